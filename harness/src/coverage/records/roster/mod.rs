//! Every test that reached each DUA and each node.

mod sets;
mod stored;
mod sum;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use duacov_analyzer::model::Key;
use roaring::RoaringBitmap;

pub use sets::{SetId, Sets};
pub(super) use sum::{Addend, sum};

use super::Identity;
use crate::coverage::session::Witness;
use crate::coverage::suite::{Suite, Test};

/// Indices into [`Roster::tests`].
pub type TestSet = RoaringBitmap;

/// The tests of one session, or the last run of each test over many.
#[derive(Default)]
pub struct Roster {
    pub suites: Vec<Suite>,
    /// By suite.
    pub tests: Vec<Test>,
    /// Most DUAs share their tests with others. None is empty.
    pub(super) sets: Vec<TestSet>,
    pub functions: BTreeMap<Identity, Reach>,
}

/// The tests that reached each part of one function, in order of part.
pub type Reach = Arc<[(Part, SetId)]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Dua(Key),
    Node(Key),
    /// A breakpoint traps once in a run, so other tests may have come after these unseen.
    Breakpoints,
}

/// The tests that reached `part`, if any did.
pub fn find(reach: &Reach, part: Part) -> Option<SetId> {
    let index = reach.binary_search_by_key(&part, |(part, _)| *part).ok()?;
    Some(reach[index].1)
}

impl Roster {
    pub fn union(&self, sets: &[SetId]) -> TestSet {
        let mut union = TestSet::new();
        for set in sets {
            union |= &self.sets[set.index()];
        }
        union
    }

    pub fn test(&self, index: u32) -> &Test {
        &self.tests[index as usize]
    }

    pub fn name(&self, index: u32) -> String {
        let test = self.test(index);
        self.suites[test.suite].full_name(test)
    }

    pub fn witness(&self, index: u32) -> Witness {
        let last_run = self.test(index).last_run;
        Witness {
            session: last_run.session,
            number: last_run.number,
            test: self.name(index),
        }
    }

    /// What runs `tests`, for a user who is in `here`.
    pub fn commands(&self, tests: &TestSet, root: &Path, here: &Path) -> Vec<Vec<String>> {
        let tests: Vec<&Test> = tests.iter().map(|index| self.test(index)).collect();
        let mut commands = Vec::new();
        for tests in tests.chunk_by(|one, other| one.suite == other.suite) {
            commands.extend(self.suites[tests[0].suite].commands(tests, root, here));
        }
        commands
    }

    /// What runs one test alone, if that is known.
    pub fn command(&self, index: u32, root: &Path, here: &Path) -> Option<Vec<String>> {
        self.commands(&TestSet::from([index]), root, here).pop()
    }
}
