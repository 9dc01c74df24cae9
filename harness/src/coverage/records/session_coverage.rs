//! The coverage of one session, and the recorder that builds it from the analyzer's verdicts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::Function;
use duacov_analyzer::terms::{Items, Terms};
use duacov_analyzer::{Coverage, Credits, ProcessId, Verdict};
use duacov_analyzer::{ItemCoverage, ItemCredits};

use super::test_index::{self, Addend, FunctionPart, SetId, TestIndex, TestSet, TestSetInterner};
use super::{CoverageRecord, Identity};

/// What one session covered. It holds no time and no session id, so runs that cover the same share
/// one file in the store.
#[derive(Default)]
pub struct SessionCoverage {
    /// The catalogue's names for the session's binaries.
    pub binaries: BTreeSet<String>,
    /// The names of the tests that were the first to cover something.
    pub(super) tests: Vec<String>,
    /// The records of the functions that were entered.
    pub(super) functions: BTreeMap<Identity, CoverageRecord>,
    pub(super) test_index: Arc<TestIndex>,
}

/// Collects what compiled copies covered, under the identities of their source functions.
pub struct Recorder {
    /// The session's tests. Of two tests that cover the same, the one that is earlier here is the
    /// witness.
    test_index: TestIndex,
    /// For each `ProcessId`: the test that is credited with the process's breakpoint hits, and the
    /// set that has only that test.
    by_process: Vec<(u32, SetId)>,
    sets: TestSetInterner,
    functions: BTreeMap<Identity, (CoverageRecord, Vec<(FunctionPart, SetId)>)>,
}

impl SessionCoverage {
    /// The keys of the suites that the session has run.
    pub fn suite_keys(&self) -> BTreeSet<String> {
        self.test_index
            .suites
            .iter()
            .map(|it| it.key.clone())
            .collect()
    }

    /// Whether each test that a record names is in `tests`.
    pub fn is_well_formed(&self) -> bool {
        let records = self.functions.values();
        let mut tests =
            records.flat_map(|record| record.duas.values().flatten().chain(record.nodes.values()));
        tests.all(|test| *test < self.tests.len())
    }
}

impl Recorder {
    /// `test_index` lists the session's tests, and `by_process` has the index of one test for each
    /// process.
    pub fn new(test_index: TestIndex, by_process: &[u32]) -> Self {
        let mut sets = TestSetInterner::default();
        let by_process = by_process
            .iter()
            .map(|test| (*test, sets.intern(&TestSet::from([*test]))))
            .collect();
        Self {
            test_index,
            by_process,
            sets,
            functions: BTreeMap::new(),
        }
    }

    /// Whether [`Self::add`] needs to be told which tests covered each DUA. With a single test, the
    /// verdicts are enough.
    pub fn needs_credits(&self) -> bool {
        self.test_index.tests.len() > 1
    }

    /// Adds what one compiled copy covered. `credits` says which tests covered each DUA and node of
    /// that copy, if its probes ran.
    pub fn add(
        &mut self,
        function: &Function,
        terms: &Terms,
        items: &Items,
        (coverage, items_run): (Coverage, ItemCoverage),
        credits: Option<&(Credits, ItemCredits)>,
    ) {
        let identity = Identity::of(function);
        let (mut record, mut covering_tests) = self.functions.remove(&identity).unwrap_or_default();
        for (index, verdict) in coverage.duas.into_iter().enumerate() {
            if verdict == Verdict::Missed {
                continue;
            }
            let dua = &function.requirements[index].dua;
            let key = terms.of(&function.graph, dua).key();
            let first = record.duas.entry(key).or_default();
            if let Verdict::Covered(process) = verdict {
                let tests = credits.map(|(it, _)| &it.duas[index]);
                let test = self.credit(FunctionPart::Dua(key), tests, process, &mut covering_tests);
                *first = Some(first.map_or(test, |first| first.min(test)));
            }
        }
        let nodes = coverage
            .nodes
            .into_iter()
            .enumerate()
            .filter_map(|(index, process)| {
                Some((
                    function.nodes[index].key,
                    process?,
                    credits.map(|(it, _)| &it.nodes[index]),
                ))
            });
        let items = items_run.into_iter().map(|(index, process)| {
            (
                items.all[index].key,
                process,
                credits.and_then(|(_, it)| it.get(&index)),
            )
        });
        for (key, process, tests) in nodes.chain(items) {
            let test = self.credit(FunctionPart::Node(key), tests, process, &mut covering_tests);
            let first = record.nodes.entry(key).or_insert(test);
            *first = test.min(*first);
        }
        record.fallback = record.fallback.or(coverage.fallback);
        self.functions.insert(identity, (record, covering_tests));
    }

    /// Notes a hidden write: the use of `dua` has found its variable changed where no definition
    /// was seen.
    pub fn add_hidden_write(&mut self, function: &Function, terms: &Terms, dua: DuaId) {
        let dua = &function.requirements[dua.index()].dua;
        let variable = function.variables[dua.variable.index()].clone();
        let (record, _) = self.functions.entry(Identity::of(function)).or_default();
        record
            .hidden_writes
            .insert((variable, terms.of(&function.graph, dua).key()));
    }

    /// Adds `part` to `covering_tests`, and returns the first of its tests. Those are the `tests`
    /// whose probes show the part or, if there are none, the test of the `process` that hit its
    /// breakpoint.
    fn credit(
        &mut self,
        part: FunctionPart,
        tests: Option<&TestSet>,
        process: ProcessId,
        covering_tests: &mut Vec<(FunctionPart, SetId)>,
    ) -> usize {
        if let Some(tests) = tests
            && let Some(first) = tests.min()
        {
            covering_tests.push((part, self.sets.intern(tests)));
            return first as usize;
        }
        let (test, set) = self.by_process[process.index()];
        covering_tests.push((part, set));
        if self.needs_credits() {
            covering_tests.push((FunctionPart::Breakpoints, set));
        }
        test as usize
    }

    /// Completes the session's coverage. `binaries` are the catalogue's names for its binaries.
    pub fn finish(self, binaries: BTreeSet<String>) -> SessionCoverage {
        let mut test_index = self.test_index;
        test_index.sets = self.sets.into_list();
        let mut coverage = SessionCoverage {
            binaries,
            ..SessionCoverage::default()
        };
        // Only the names of witnesses are kept, so the tests in the records are numbered again.
        let mut indices = vec![None; test_index.tests.len()];
        for (identity, (mut record, covering_tests)) in self.functions {
            let duas = record.duas.values_mut().flatten();
            for test in duas.chain(record.nodes.values_mut()) {
                let number = *test;
                *test = *indices[number].get_or_insert_with(|| {
                    coverage.tests.push(test_index.name(number as u32));
                    coverage.tests.len() - 1
                });
            }
            test_index
                .functions
                .insert(identity.clone(), covering_tests.into());
            coverage.functions.insert(identity, record);
        }
        // Merging the index alone sorts it, and joins the entries from the copies of each function.
        coverage.test_index = Arc::new(test_index::merge(&[Addend {
            test_index: Arc::new(test_index),
            stamp: None,
        }]));
        coverage
    }
}
