//! What one session covered.

use std::collections::{BTreeMap, BTreeSet};

use duacov_analyzer::model::Function;
use duacov_analyzer::terms::Terms;
use duacov_analyzer::{Coverage, ProcessId, Verdict};

use super::{Identity, Record};

/// It holds no time and no session, so runs that cover the same share one file in the store.
#[derive(Default)]
pub struct Observed {
    /// The catalogue's names for the session's binaries.
    pub objects: BTreeSet<String>,
    pub(super) tests: Vec<String>,
    /// Those that were entered.
    pub(super) functions: BTreeMap<Identity, Record>,
}

impl Observed {
    /// Adds what one compiled copy covered. Until [`Self::name_tests`], records hold the ids of
    /// processes.
    pub fn add(&mut self, function: &Function, terms: &Terms, coverage: Coverage) {
        let record = self.functions.entry(Identity::of(function)).or_default();
        for (requirement, verdict) in function.requirements.iter().zip(coverage.duas) {
            let process = match verdict {
                Verdict::Covered(process) => Some(process.index()),
                Verdict::Undecided => None,
                Verdict::Missed => continue,
            };
            let first = record
                .duas
                .entry(terms.of(&function.graph, &requirement.dua).key())
                .or_default();
            *first = first.iter().copied().chain(process).min();
        }
        for (node, process) in function.nodes.iter().zip(coverage.nodes) {
            if let Some(process) = process.map(ProcessId::index) {
                record
                    .nodes
                    .entry(node.key)
                    .and_modify(|first| *first = process.min(*first))
                    .or_insert(process);
            }
        }
        record.fallback = record.fallback.take().or(coverage.fallback);
    }

    /// Lists the processes that were the first to cover something.
    pub fn name_tests(&mut self, name: impl Fn(ProcessId) -> String) {
        let mut indices = BTreeMap::new();
        for record in self.functions.values_mut() {
            for test in record
                .duas
                .values_mut()
                .flatten()
                .chain(record.nodes.values_mut())
            {
                *test = *indices.entry(*test).or_insert_with(|| {
                    self.tests.push(name(ProcessId::new(*test)));
                    self.tests.len() - 1
                });
            }
        }
    }

    pub fn is_well_formed(&self) -> bool {
        let records = self.functions.values();
        let mut tests =
            records.flat_map(|record| record.duas.values().flatten().chain(record.nodes.values()));
        tests.all(|test| *test < self.tests.len())
    }
}
