//! Merges the test indexes of several sessions.
//!
//! **Problem.** A test that runs again may reach less than it did, and a test may be deleted. So
//! the merge cannot be a plain union. And shards arrive in any order.
//!
//! **Idea.** The last writer wins: each test keeps what it reached in its latest session, and
//! nothing from the others. A suite remembers the latest session in which all its tests ran, and a
//! test that last ran before that session is dropped. The remaining tests are numbered again, by
//! suite and name.
//!
//! **Invariant.** Both rules take a maximum, so the merge is commutative and associative.
//!
//! **Example.** Session 1 runs all of a suite, which is A and B. Session 2 runs only A, and the sum
//! has B from 1 and A from 2. B is deleted, and session 3 runs all again. The sum has only its A.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{FunctionPart, SetId, TestIndex, TestSet, TestSetInterner};
use crate::coverage::records::Identity;
use crate::coverage::session::SessionId;
use crate::coverage::suite::{Role, SessionStamp, Suite, Test};

/// A test index to merge.
#[derive(Clone)]
pub struct Addend {
    pub test_index: Arc<TestIndex>,
    /// The session that all the index's tests ran in. The index of a single session holds no time,
    /// and gets it here. `None` for a merged index, whose tests have stamps of their own.
    pub stamp: Option<SessionStamp>,
}

/// The index of an addend, and one of its sets.
type AddendSet = (usize, SetId);

pub fn merge(addends: &[Addend]) -> TestIndex {
    let mut sum = TestIndex::default();
    let suites = latest_suites(addends);
    let mut numbers: Vec<Vec<Option<u32>>> = Vec::new();
    for addend in addends {
        numbers.push(vec![None; addend.test_index.tests.len()]);
    }
    for ((key, role, name), (last_run, addend, index)) in latest_tests(addends) {
        let suite = &suites[key];
        if suite.last_whole_run > Some(last_run.session) {
            continue;
        }
        if sum.suites.last().is_none_or(|last| last.key != key) {
            sum.suites.push(suite.clone());
        }
        numbers[addend][index] = Some(sum.tests.len() as u32);
        sum.tests.push(Test {
            suite: sum.suites.len() - 1,
            role,
            name: name.to_owned(),
            last_run,
            passed: addends[addend].test_index.tests[index].passed,
        });
    }

    let mut renumbering = Renumbering {
        addends,
        numbers,
        sets: TestSetInterner::default(),
        known: FxHashMap::default(),
    };
    for (identity, parts) in renumbering.parts_by_function() {
        let covering_tests = renumbering.join(parts);
        if !covering_tests.is_empty() {
            sum.functions
                .insert(identity.clone(), covering_tests.into());
        }
    }
    sum.sets = renumbering.sets.into_list();
    sum
}

/// Each suite as its latest session describes it, by the suite's key.
fn latest_suites(addends: &[Addend]) -> BTreeMap<&str, Suite> {
    let mut latest = BTreeMap::<&str, (SessionId, &Suite)>::new();
    let mut whole_runs = BTreeMap::<&str, Option<SessionId>>::new();
    for Addend { test_index, stamp } in addends {
        for test in &test_index.tests {
            let suite = &test_index.suites[test.suite];
            let session = stamp.unwrap_or(test.last_run).session;
            let known = latest.entry(&suite.key).or_insert((session, suite));
            if session > known.0 {
                *known = (session, suite);
            }
        }
        for suite in &test_index.suites {
            let whole_run = suite
                .last_whole_run
                .map(|own| stamp.map_or(own, |stamp| stamp.session));
            let known = whole_runs.entry(&suite.key).or_default();
            *known = whole_run.max(*known);
        }
    }
    let mut suites = BTreeMap::new();
    for (key, (_, suite)) in latest {
        let suite = Suite {
            last_whole_run: whole_runs[key],
            ..suite.clone()
        };
        suites.insert(key, suite);
    }
    suites
}

/// The last run of each test: its stamp, the index of its addend, and the test's index in that
/// addend. The map's key is the suite's key, the test's role and the test's name.
fn latest_tests(addends: &[Addend]) -> BTreeMap<(&str, Role, &str), (SessionStamp, usize, usize)> {
    let mut latest = BTreeMap::new();
    for (addend, Addend { test_index, stamp }) in addends.iter().enumerate() {
        for (index, test) in test_index.tests.iter().enumerate() {
            let key = test_index.suites[test.suite].key.as_str();
            let run = (stamp.unwrap_or(test.last_run), addend, index);
            let known = latest
                .entry((key, test.role, test.name.as_str()))
                .or_insert(run);
            if run.0.session > known.0.session {
                *known = run;
            }
        }
    }
    latest
}

/// Turns the sets of the addends into those of the sum.
struct Renumbering<'a> {
    addends: &'a [Addend],
    /// For each addend and each of its tests: the test's index in the sum, or `None` if this run of
    /// the test does not count.
    numbers: Vec<Vec<Option<u32>>>,
    sets: TestSetInterner,
    /// A memo of the unions that have been computed. An empty union is `None`.
    known: FxHashMap<SmallVec<[AddendSet; 2]>, Option<SetId>>,
}

impl<'a> Renumbering<'a> {
    fn parts_by_function(&self) -> BTreeMap<&'a Identity, Vec<(FunctionPart, AddendSet)>> {
        let mut functions = BTreeMap::<_, Vec<_>>::new();
        for (index, addend) in self.addends.iter().enumerate() {
            if self.numbers[index].iter().all(Option::is_none) {
                continue;
            }
            for (identity, covering_tests) in &addend.test_index.functions {
                let parts = covering_tests
                    .iter()
                    .map(|(part, set)| (*part, (index, *set)));
                functions.entry(identity).or_default().extend(parts);
            }
        }
        functions
    }

    /// Unites the sets of each part of one function. `parts` may come in any order, and a part may
    /// come more than once.
    fn join(&mut self, mut parts: Vec<(FunctionPart, AddendSet)>) -> Vec<(FunctionPart, SetId)> {
        parts.sort();
        parts.dedup();
        let mut covering_tests = Vec::new();
        for same in parts.chunk_by(|one, other| one.0 == other.0) {
            if let Some(set) = self.union(same.iter().map(|(_, addend_set)| *addend_set).collect())
            {
                covering_tests.push((same[0].0, set));
            }
        }
        covering_tests
    }

    fn union(&mut self, addend_sets: SmallVec<[AddendSet; 2]>) -> Option<SetId> {
        if let Some(known) = self.known.get(&addend_sets) {
            return *known;
        }
        let mut union = TestSet::new();
        for &(addend, set) in &addend_sets {
            let numbers = &self.numbers[addend];
            let old = &self.addends[addend].test_index.sets[set.index()];
            union.extend(old.iter().filter_map(|test| numbers[test as usize]));
        }
        let set = (!union.is_empty()).then(|| self.sets.intern(&union));
        self.known.insert(addend_sets, set);
        set
    }
}

#[cfg(test)]
mod tests {
    use duacov_analyzer::model::Key;

    use super::*;
    use crate::base::time::Time;
    use crate::coverage::sample;
    use crate::coverage::suite::Runner;

    /// A session in which each test covers the one DUA that is given with it.
    fn session(started: i64, is_whole: bool, tests: &[(&str, u64)]) -> Addend {
        let mut test_index = TestIndex::default();
        test_index.suites.push(Suite {
            key: "suite".to_owned(),
            label: String::new(),
            runner: Runner::Libtest,
            directory: String::new(),
            arguments: Vec::new(),
            last_whole_run: is_whole.then(SessionId::default),
        });
        let mut covering_tests = Vec::new();
        for (index, (name, dua)) in (0..).zip(tests) {
            test_index.tests.push(Test {
                passed: None,
                suite: 0,
                role: Role::Test,
                name: (*name).to_owned(),
                last_run: SessionStamp::default(),
            });
            test_index.sets.push(TestSet::from([index]));
            covering_tests.push((FunctionPart::Dua(Key(*dua)), SetId(index)));
        }
        test_index
            .functions
            .insert(sample::identity("f"), covering_tests.into());
        let session = SessionId {
            started: Time(started),
            random: 0,
        };
        Addend {
            test_index: Arc::new(test_index),
            stamp: Some(SessionStamp { session, number: 0 }),
        }
    }

    /// Merges the sessions one at a time, and returns each test with its DUA.
    fn added(sessions: &[&Addend]) -> Vec<(String, FunctionPart)> {
        let mut test_index = Arc::new(TestIndex::default());
        for session in sessions {
            let stamp = None;
            test_index = Arc::new(merge(&[Addend { test_index, stamp }, (*session).clone()]));
        }
        let mut pairs = Vec::new();
        for (part, set) in test_index.functions[&sample::identity("f")].iter() {
            for test in test_index.union(&[*set]) {
                pairs.push((test_index.name(test), *part));
            }
        }
        pairs
    }

    #[test]
    fn the_last_run_of_a_test_counts_in_either_order() {
        let first = session(1, true, &[("a", 1), ("b", 2)]);
        let second = session(2, false, &[("a", 3)]);
        let expected =
            [("b", 2), ("a", 3)].map(|(name, dua)| (name.into(), FunctionPart::Dua(Key(dua))));
        assert_eq!(added(&[&first, &second]), expected);
        assert_eq!(added(&[&second, &first]), expected);
    }

    #[test]
    fn a_test_that_a_whole_run_lacks_is_dropped_in_either_order() {
        let first = session(1, true, &[("a", 1), ("b", 2)]);
        let second = session(2, true, &[("a", 1)]);
        let expected = [("a".to_owned(), FunctionPart::Dua(Key(1)))];
        assert_eq!(added(&[&first, &second]), expected);
        assert_eq!(added(&[&second, &first]), expected);
    }
}
