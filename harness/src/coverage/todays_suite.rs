//! Tells which of the tests on record are part of the suite as it is today.
//!
//! The test index has the latest run of each test, and forgets a deleted test once the rest of its program
//! passes. It cannot see that a whole program has gone. So a test is also taken to be gone if the command
//! that last ran it has passed again without it.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use super::records::test_index::{TestIndex, TestSet};
use super::session::Session;
use super::storage::{self, SessionEntry};
use crate::base::checksum::Checksum;
use crate::base::error::Result;
use crate::store::Snapshot;

/// The tests in `index` that are not gone, and are not known to have failed in their latest run.
pub fn tests(snapshot: &Snapshot, index: &TestIndex) -> Result<TestSet> {
    let entries = storage::entries(snapshot)?;
    let mut suites = SuitesRun {
        snapshot,
        known: HashMap::new(),
    };
    let with_tests = BTreeSet::from_iter(index.tests.iter().map(|it| it.last_run.session));
    let mut repeated = BTreeSet::new();
    for earlier in entries
        .iter()
        .filter(|it| with_tests.contains(&it.session.run.id))
    {
        for later in entries
            .iter()
            .filter(|it| may_repeat(&it.session, &earlier.session))
        {
            // The same words are another command in another folder, and then run other suites.
            if !suites.of(earlier)?.is_disjoint(&suites.of(later)?) {
                repeated.insert(earlier.session.run.id);
                break;
            }
        }
    }
    let all = (0..).zip(&index.tests);
    let todays = all.filter(|(_, test)| {
        !repeated.contains(&test.last_run.session) && test.passed != Some(false)
    });
    Ok(todays.map(|(number, _)| number).collect())
}

/// Whether `later` has run the command of `earlier` again, and passed. The shards of one commit may have one
/// command, and be told apart by their environment.
fn may_repeat(later: &Session, earlier: &Session) -> bool {
    let (new, old) = (&later.run, &earlier.run);
    new.id > old.id
        && (&new.command, &new.label) == (&old.command, &old.label)
        && new.status == 0
        && !new.interrupted
        && !((later.imported || earlier.imported) && new.commit == old.commit)
}

/// Reads which suites each session has run.
struct SuitesRun<'a> {
    snapshot: &'a Snapshot<'a>,
    known: HashMap<Checksum, BTreeSet<String>>,
}

impl SuitesRun<'_> {
    fn of(&mut self, entry: &SessionEntry) -> Result<BTreeSet<String>> {
        let keys = match self.known.entry(entry.coverage) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(vacant) => {
                vacant.insert(storage::session_coverage(self.snapshot, entry)?.suite_keys())
            }
        };
        Ok(keys.clone())
    }
}
