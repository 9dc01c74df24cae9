//! An analysis whose functions stay encoded until they are needed.
//!
//! A run needs the whole plan, but reads the evidence only of the routines that ran. Encoded, the
//! rest take a fifth of the memory, and no time.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::FileAddress;
use crate::model::{Function, Skipped, SourceFile};
use crate::probes::{Change, Coverage, Credits, Evidence, Legend, Plan, TestEvidence};
use crate::source::Digest;
use crate::terms::Terms;

/// Everything known about a binary before it runs.
///
/// Only the build of this crate that serialized one may read it back, and only if it is undamaged.
#[derive(Default, Serialize, Deserialize)]
pub struct Packed {
    /// Those that have functions, in order of address.
    pub routines: Vec<PackedRoutine>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The files under the root that its debug info names, and that are not in scope.
    pub left_out: Vec<String>,
    /// What the paths of its functions start with.
    pub crates: BTreeSet<String>,
    /// It is an rlib or a static library, which no process runs. Its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct PackedRoutine {
    /// Of its functions. They hold no addresses, so it is equal wherever the same code is linked.
    pub digest: Digest,
    #[serde(with = "serde_bytes")]
    functions: Vec<u8>,
    /// Empty in an archive.
    #[serde(with = "serde_bytes")]
    legend: Vec<u8>,
    /// Where the evidence of a run shows that it has run.
    code: Range<FileAddress>,
    slots: Range<usize>,
}

/// A routine of a linked binary, decoded.
pub struct Unpacked {
    pub functions: Vec<Function>,
    /// One for each of `functions`.
    pub terms: Vec<Terms>,
    legend: Legend,
}

/// A [`Packed`] with every function decoded.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Analysis {
    pub functions: Vec<Function>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// It is an rlib or a static library, which no process runs. Its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
    legends: Vec<Legend>,
}

impl Packed {
    /// The routines that `evidence` has anything on.
    pub fn reached(&self, evidence: &Evidence) -> Vec<&PackedRoutine> {
        let mut routines: Vec<&PackedRoutine> = self.routines.iter().collect();
        routines.retain(|routine| routine.shows_in(&self.plan, evidence));
        routines
    }

    pub(crate) fn unpack(self) -> Analysis {
        let mut analysis = Analysis {
            skipped: self.skipped,
            sources: self.sources,
            is_archive: self.is_archive,
            plan: self.plan,
            ..Analysis::default()
        };
        for routine in self.routines {
            if !self.is_archive {
                let legend: Legend = decode(&routine.legend);
                let first = analysis.functions.len();
                analysis.legends.push(legend.counting_from(first));
            }
            analysis.functions.extend(routine.functions().0);
        }
        analysis
    }
}

impl PackedRoutine {
    pub(super) fn new(functions: &[Function], terms: &[Terms]) -> Self {
        let functions = encode(&(functions, terms));
        Self {
            digest: Digest::of(&functions),
            functions,
            ..Self::default()
        }
    }

    pub(super) fn set_legend(&mut self, legend: &Legend) {
        self.code = legend.code();
        self.slots = legend.slots();
        self.legend = encode(legend);
    }

    /// With the terms of each.
    pub fn functions(&self) -> (Vec<Function>, Vec<Terms>) {
        decode(&self.functions)
    }

    /// For one that a run has [reached](Packed::reached).
    pub fn unpack(&self) -> Unpacked {
        let (functions, terms) = self.functions();
        Unpacked {
            functions,
            terms,
            legend: decode(&self.legend),
        }
    }

    fn shows_in(&self, plan: &Plan, evidence: &Evidence) -> bool {
        let [first, last] = [self.code.start, self.code.end]
            .map(|address| plan.breakpoints.partition_point(|it| it.address < address));
        let slots = evidence.slots.get(self.slots.clone()).unwrap_or_default();
        let breakpoints = evidence.breakpoints.get(first..last).unwrap_or_default();
        let mut faults = evidence.faults.iter();
        slots.iter().chain(breakpoints).any(Option::is_some)
            || faults.any(|(address, _)| self.code.contains(address))
    }
}

impl Unpacked {
    /// The coverage of each of its functions that the run entered, by its index here.
    pub fn coverage(&self, plan: &Plan, evidence: &Evidence) -> Vec<Coverage> {
        self.legend.coverage(&self.functions, plan, evidence)
    }

    /// The uses at which the run found a variable changed where the analysis saw no definition.
    pub fn changes(&self, evidence: &Evidence) -> Vec<Change> {
        self.legend.changes(evidence)
    }

    /// The tests that reached each of its functions, or none if no test ran its probes.
    pub fn credits(&self, evidence: &TestEvidence) -> Vec<Credits> {
        self.legend.credits(&self.functions, evidence)
    }
}

impl Analysis {
    /// The coverage of each function that the run entered.
    pub fn coverage(&self, evidence: &Evidence) -> Vec<Coverage> {
        self.legends
            .par_iter()
            .flat_map_iter(|legend| legend.coverage(&self.functions, &self.plan, evidence))
            .collect()
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = postcard::to_stdvec(value).expect("every sequence knows its length");
    bytes.shrink_to_fit();
    bytes
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("this build has encoded it")
}
