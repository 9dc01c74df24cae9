//! The aggregate: the sum of all sessions, stored so that no command has to read each session.
//!
//! For each DUA and node, the aggregate keeps one *witness*: the test that reached it in the
//! session that started first. So the sum is the same in whatever order sessions are added, as when
//! shards are imported. The aggregate's test index has all the tests that reached each DUA and node
//! in their last runs.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::test_index::{self, Addend, FunctionPart, TestIndex, TestSet};
use super::{CoverageRecord, Duplicates, Identity, SessionCoverage};
use crate::coverage::session::{SessionId, Witness};
use crate::coverage::suite::SessionStamp;

/// The most test indexes that wait to be merged. Merging many at once is quicker than merging them
/// one by one, but they take memory while they wait.
const MAX_UNMERGED: usize = 32;

#[derive(Default)]
pub struct Aggregate {
    /// The witnesses that the coverage records refer to by index.
    pub witnesses: Vec<Arc<Witness>>,
    pub(super) functions: BTreeMap<Identity, CoverageRecord>,
    pub duplicates: Duplicates,
    /// The test indexes that have been added, and that [`Self::test_index`] merges.
    pub(super) test_indexes: Vec<Addend>,
}

impl Aggregate {
    /// The sum of no sessions.
    pub fn new(duplicates: Duplicates) -> Self {
        Self {
            duplicates,
            ..Self::default()
        }
    }

    /// Adds a session. The session that started first gets the credit for a DUA or a node, so the
    /// order in which sessions are added does not matter.
    ///
    /// Returns whether this session is now the witness of any DUA or node.
    pub fn add(&mut self, session: SessionId, number: u32, coverage: &SessionCoverage) -> bool {
        if self.test_indexes.len() >= MAX_UNMERGED {
            let test_index = self.test_index();
            self.test_indexes = vec![Addend {
                test_index,
                stamp: None,
            }];
        }
        self.test_indexes.push(Addend {
            test_index: Arc::clone(&coverage.test_index),
            stamp: Some(SessionStamp { session, number }),
        });
        let mut witnesses = SessionWitnesses {
            session,
            number,
            tests: &coverage.tests,
            all: &mut self.witnesses,
            indices: HashMap::new(),
        };
        for (identity, new) in &coverage.functions {
            let record = self.functions.entry(identity.clone()).or_default();
            add_record(record, new, &mut witnesses);
        }
        !witnesses.indices.is_empty()
    }

    /// The number of functions, DUAs, hidden writes and fallbacks in the records. It grows when a
    /// session adds a fact that needs no witness, which the result of [`Self::add`] does not show.
    pub fn entry_count(&self) -> usize {
        let records = self.functions.values();
        records
            .map(|record| {
                1 + record.duas.len()
                    + record.hidden_writes.len()
                    + usize::from(record.fallback.is_some())
            })
            .sum()
    }

    /// What `tests` covered in their latest runs. A DUA that no session could decide stays undecided.
    pub fn of_tests(&self, tests: &TestSet) -> Self {
        let test_index = self.test_index();
        let first_tests = Vec::from_iter(test_index.sets.iter().map(|set| (set & tests).min()));
        let mut functions = BTreeMap::new();
        for (identity, all) in &self.functions {
            let mut record = CoverageRecord {
                duas: all
                    .duas
                    .iter()
                    .filter(|(_, test)| test.is_none())
                    .map(|(key, _)| (*key, None))
                    .collect(),
                nodes: BTreeMap::new(),
                fallback: all.fallback.clone(),
                hidden_writes: all.hidden_writes.clone(),
            };
            for (part, set) in test_index
                .functions
                .get(identity)
                .into_iter()
                .flat_map(|it| it.iter())
            {
                match (part, first_tests[set.index()]) {
                    (FunctionPart::Dua(key), Some(test)) => {
                        _ = record.duas.insert(*key, Some(test as usize))
                    }
                    (FunctionPart::Node(key), Some(test)) => {
                        _ = record.nodes.insert(*key, test as usize)
                    }
                    _ => {}
                }
            }
            functions.insert(identity.clone(), record);
        }
        let witnesses =
            (0..test_index.tests.len() as u32).map(|test| Arc::new(test_index.witness(test)));
        Self {
            witnesses: witnesses.collect(),
            functions,
            duplicates: self.duplicates.clone(),
            test_indexes: vec![Addend {
                test_index,
                stamp: None,
            }],
        }
    }

    /// The merged test index of all the sessions.
    pub fn test_index(&self) -> Arc<TestIndex> {
        match &self.test_indexes[..] {
            [
                Addend {
                    test_index,
                    stamp: None,
                },
            ] => Arc::clone(test_index),
            addends => Arc::new(test_index::merge(addends)),
        }
    }

    /// The coverage records of each `current` function: its own record, and those from before it
    /// moved.
    pub fn records<'a>(
        &'a self,
        current: &'a BTreeSet<Identity>,
    ) -> HashMap<&'a Identity, Vec<&'a CoverageRecord>> {
        let mut records = HashMap::<_, Vec<_>>::new();
        for (identity, record) in &self.functions {
            if let Some(owner) = self.current_identity(identity, current) {
                records.entry(owner).or_default().push(record);
            }
        }
        records
    }

    /// The `current` function that inherits what was recorded under `identity`: the same function,
    /// or the one that it has moved to.
    pub fn current_identity<'a>(
        &self,
        identity: &Identity,
        current: &'a BTreeSet<Identity>,
    ) -> Option<&'a Identity> {
        current
            .get(identity)
            .or_else(|| self.duplicates.moved_to(identity, current))
    }
}

/// Makes a witness of each test of one session, when that test first turns out to be the earliest
/// to reach something.
struct SessionWitnesses<'a> {
    session: SessionId,
    number: u32,
    tests: &'a [String],
    /// The aggregate's witnesses.
    all: &'a mut Vec<Arc<Witness>>,
    /// The index in `all` of each test that has become a witness.
    indices: HashMap<usize, usize>,
}

impl SessionWitnesses<'_> {
    /// The index of the `known` witness if its session started earlier than this one. Otherwise,
    /// the index of the witness for `test`.
    fn earliest(&mut self, known: Option<usize>, test: usize) -> usize {
        if let Some(known) = known
            && self.all[known].session < self.session
        {
            return known;
        }
        *self.indices.entry(test).or_insert_with(|| {
            self.all.push(Arc::new(Witness {
                session: self.session,
                number: self.number,
                test: self.tests[test].clone(),
            }));
            self.all.len() - 1
        })
    }
}

fn add_record(sum: &mut CoverageRecord, new: &CoverageRecord, witnesses: &mut SessionWitnesses) {
    for (key, test) in &new.duas {
        // An undecided DUA gets an entry without a witness. It never takes a witness away from an
        // entry that has one.
        let known = sum.duas.entry(*key).or_default();
        if let Some(test) = *test {
            *known = Some(witnesses.earliest(*known, test));
        }
    }
    for (key, test) in &new.nodes {
        let known = sum.nodes.get(key).copied();
        sum.nodes.insert(*key, witnesses.earliest(known, *test));
    }
    sum.hidden_writes.extend(new.hidden_writes.iter().cloned());
    // Any of the reasons would do. Taking the least makes the result independent of the order of
    // the sessions.
    if let Some(reason) = &new.fallback
        && sum.fallback.as_ref().is_none_or(|known| reason < known)
    {
        sum.fallback = Some(reason.clone());
    }
}

#[cfg(test)]
mod tests {
    use duacov_analyzer::model::Key;

    use super::*;
    use crate::base::time::Time;
    use crate::coverage::sample;

    const DUA: Key = Key(1);

    /// Adds a session whose one test covers the DUA, or else leaves it undecided.
    fn add(aggregate: &mut Aggregate, started: i64, covers: bool) -> bool {
        let record = CoverageRecord {
            duas: [(DUA, covers.then_some(0))].into(),
            ..CoverageRecord::default()
        };
        let coverage = SessionCoverage {
            tests: vec![format!("test at {started}")],
            functions: [(sample::identity("f"), record)].into(),
            ..SessionCoverage::default()
        };
        aggregate.add(
            SessionId {
                started: Time(started),
                random: 0,
            },
            1,
            &coverage,
        )
    }

    fn witness(aggregate: &Aggregate) -> Option<&str> {
        let index = aggregate.functions[&sample::identity("f")].duas[&DUA]?;
        Some(&aggregate.witnesses[index].test)
    }

    #[test]
    fn the_session_that_started_first_has_the_credit_in_either_order() {
        for [first, second] in [[1, 2], [2, 1]] {
            let mut aggregate = Aggregate::default();
            assert!(add(&mut aggregate, first, true));
            assert_eq!(add(&mut aggregate, second, true), second < first);
            assert_eq!(witness(&aggregate), Some("test at 1"));
        }
    }

    #[test]
    fn an_undecided_session_neither_covers_nor_uncovers() {
        let mut aggregate = Aggregate::default();
        assert!(!add(&mut aggregate, 1, false));
        assert_eq!(witness(&aggregate), None);
        add(&mut aggregate, 3, true);
        add(&mut aggregate, 2, false);
        assert_eq!(witness(&aggregate), Some("test at 3"));
    }
}
