//! An analysis cut up by routine, so that a caller can leave unread the parts that did not run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Analysis;
use crate::base::FileAddress;
use crate::model::Function;
use crate::probes::{Coverage, Credits, Evidence, Legend, Plan, TestEvidence};
use crate::terms::Terms;

/// The functions of one routine.
pub struct Part {
    pub functions: Vec<Function>,
    /// One for each of `functions`.
    pub terms: Vec<Terms>,
    pub footprint: Footprint,
    pub reader: Reader,
}

/// Where the evidence of a run shows that a routine has run.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Footprint {
    code: Range<FileAddress>,
    slots: Range<usize>,
}

/// Reads the evidence about one routine. An archive's routines never run, and have nothing to read.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reader(Option<Legend>);

impl Analysis {
    /// Takes all the functions out, in order. [`Self::coverage`] then finds nothing.
    pub fn take_parts(&mut self) -> Vec<Part> {
        let mut functions = std::mem::take(&mut self.functions).into_iter();
        let mut terms = std::mem::take(&mut self.terms).into_iter();
        let mut legends = std::mem::take(&mut self.legends).into_iter();
        let mut parts = Vec::new();
        while functions.len() > 0 {
            let legend = legends.next().map(Legend::counting_from_zero);
            let count = legend.as_ref().map_or(1, Legend::function_count);
            let footprint = match &legend {
                Some(legend) => Footprint {
                    code: legend.code(),
                    slots: legend.slots(),
                },
                None => Footprint::default(),
            };
            parts.push(Part {
                functions: functions.by_ref().take(count).collect(),
                terms: terms.by_ref().take(count).collect(),
                footprint,
                reader: Reader(legend),
            });
        }
        parts
    }
}

impl Footprint {
    /// If not, the routine's [`Reader`] would find no coverage.
    pub fn shows_in(&self, plan: &Plan, evidence: &Evidence) -> bool {
        let [first, last] = [self.code.start, self.code.end]
            .map(|address| plan.breakpoints.partition_point(|it| it.address < address));
        let slots = evidence.slots.get(self.slots.clone()).unwrap_or_default();
        let breakpoints = evidence.breakpoints.get(first..last).unwrap_or_default();
        let mut faults = evidence.faults.iter();
        slots.iter().chain(breakpoints).any(Option::is_some)
            || faults.any(|(address, _)| self.code.contains(address))
    }
}

impl Reader {
    /// The coverage of each of the part's `functions` that the run entered, by its index there.
    pub fn coverage(
        &self,
        functions: &[Function],
        plan: &Plan,
        evidence: &Evidence,
    ) -> Vec<Coverage> {
        match &self.0 {
            Some(legend) => legend.coverage(functions, plan, evidence),
            None => Vec::new(),
        }
    }

    /// The tests that reached each of the part's `functions`, or none if no test ran its probes.
    pub fn credits(&self, functions: &[Function], evidence: &TestEvidence) -> Vec<Credits> {
        match &self.0 {
            Some(legend) => legend.credits(functions, evidence),
            None => Vec::new(),
        }
    }
}
