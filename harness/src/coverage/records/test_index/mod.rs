//! The test index: an inverted index from each DUA and each node to all the tests that reached it.

mod merge;
mod sets;
mod stored;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use duacov_analyzer::model::Key;
use roaring::RoaringBitmap;

pub(super) use merge::{Addend, merge};
pub use sets::{SetId, TestSetInterner};

use super::Identity;
use crate::coverage::session::Witness;
use crate::coverage::suite::{Suite, Test};

/// Indices into [`TestIndex::tests`].
pub type TestSet = RoaringBitmap;

/// The tests of one session, or the last run of each test over many sessions, with what each test
/// reached.
#[derive(Default)]
pub struct TestIndex {
    pub suites: Vec<Suite>,
    /// The tests, grouped by suite.
    pub tests: Vec<Test>,
    /// The distinct sets of tests, by [`SetId`]. Most DUAs share their set with others. No set is
    /// empty.
    pub(super) sets: Vec<TestSet>,
    pub functions: BTreeMap<Identity, CoveringTests>,
}

/// The set of tests that reached each part of one function, sorted by part.
pub type CoveringTests = Arc<[(FunctionPart, SetId)]>;

/// Something in a function that a test can reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FunctionPart {
    Dua(Key),
    Node(Key),
    /// Marks the tests that were seen through breakpoints. A breakpoint traps once in a run, so
    /// later tests may have reached the same code unseen.
    Breakpoints,
}

/// The tests that reached `part`, if any did.
pub fn find(covering_tests: &CoveringTests, part: FunctionPart) -> Option<SetId> {
    let index = covering_tests
        .binary_search_by_key(&part, |(part, _)| *part)
        .ok()?;
    Some(covering_tests[index].1)
}

impl TestIndex {
    pub fn union(&self, sets: &[SetId]) -> TestSet {
        let mut union = TestSet::new();
        for set in sets {
            union |= &self.sets[set.index()];
        }
        union
    }

    /// Whether each set, by its [`SetId`], has one of `tests`.
    pub fn sets_with_any_of(&self, tests: &TestSet) -> Vec<bool> {
        self.sets
            .iter()
            .map(|set| !set.is_disjoint(tests))
            .collect()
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

    /// The commands that run `tests`, for a user whose working directory is `here`.
    pub fn commands(&self, tests: &TestSet, root: &Path, here: &Path) -> Vec<Vec<String>> {
        let tests: Vec<&Test> = tests.iter().map(|index| self.test(index)).collect();
        let mut commands = Vec::new();
        for tests in tests.chunk_by(|one, other| one.suite == other.suite) {
            commands.extend(self.suites[tests[0].suite].commands(tests, root, here));
        }
        commands
    }

    /// The command that runs one test alone, if it is known.
    pub fn command(&self, index: u32, root: &Path, here: &Path) -> Option<Vec<String>> {
        self.commands(&TestSet::from([index]), root, here).pop()
    }
}
