//! An analysis whose functions stay encoded until they are needed.
//!
//! A run needs the whole plan, but reads the evidence only for the routines that ran. The other
//! routines stay encoded, which takes a fifth of the memory and no time for decoding.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::FileAddress;
use crate::model::{Function, Skipped, SourceFile};
use crate::probes::{Change, Coverage, Credits, Evidence, EvidenceDecoder, Plan, TestEvidence};
use crate::probes::{ItemCoverage, ItemCredits};
use crate::source::Digest;
use crate::terms::{Items, Terms};

/// Everything known about a binary before it runs.
///
/// A serialized `Packed` may be read back only by the build of this crate that wrote it, and only
/// if the bytes are undamaged.
#[derive(Default, Serialize, Deserialize)]
pub struct Packed {
    /// The routines that hold at least one analysed function, in order of address.
    pub routines: Vec<PackedRoutine>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The files under the root that the binary's debug info names, but that are not in scope.
    pub left_out: Vec<String>,
    /// The first segments of the functions' paths. In Rust these are the names of crates.
    pub crates: BTreeSet<String>,
    /// The binary is an rlib or a static library. No process runs it, so its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
}

/// One routine's functions and its evidence decoder, in encoded form.
#[derive(Default, Serialize, Deserialize)]
pub struct PackedRoutine {
    /// The digest of the encoded functions. They hold no addresses, so the digest is the same
    /// wherever the same code is linked.
    pub digest: Digest,
    #[serde(with = "serde_bytes")]
    functions: Vec<u8>,
    /// The encoded [`Items`] of each function.
    #[serde(with = "serde_bytes")]
    items: Vec<u8>,
    /// The encoded [`EvidenceDecoder`]. It is empty in an archive.
    #[serde(with = "serde_bytes")]
    decoder: Vec<u8>,
    /// The routine's addresses. Together with `slots`, they show without decoding whether a run has
    /// left evidence about the routine.
    code: Range<FileAddress>,
    slots: Range<usize>,
}

/// A routine of a linked binary, decoded.
pub struct Unpacked {
    pub functions: Vec<Function>,
    /// The terms of each of `functions`.
    pub terms: Vec<Terms>,
    /// The lines and branches of each of `functions`.
    pub items: Vec<Items>,
    decoder: EvidenceDecoder,
}

/// A [`Packed`] with every function decoded.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Analysis {
    pub functions: Vec<Function>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The binary is an rlib or a static library. No process runs it, so its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
    decoders: Vec<EvidenceDecoder>,
}

impl Packed {
    /// The routines for which `evidence` holds a set slot, a breakpoint hit or a fault.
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
                let decoder: EvidenceDecoder = decode(&routine.decoder);
                let first = analysis.functions.len();
                analysis.decoders.push(decoder.counting_from(first));
            }
            analysis.functions.extend(routine.functions().0);
        }
        analysis
    }
}

impl PackedRoutine {
    pub(super) fn new(functions: &[Function], terms: &[Terms], items: &[Items]) -> Self {
        let functions = encode(&(functions, terms));
        let items = encode(&items);
        Self {
            digest: Digest::of(&[functions.as_slice(), &items].concat()),
            functions,
            items,
            ..Self::default()
        }
    }

    pub(super) fn set_decoder(&mut self, decoder: &EvidenceDecoder) {
        self.code = decoder.code();
        self.slots = decoder.slots();
        self.decoder = encode(decoder);
    }

    /// Decodes the routine's functions, and the terms of each.
    pub fn functions(&self) -> (Vec<Function>, Vec<Terms>) {
        decode(&self.functions)
    }

    /// Decodes the lines and branches of each of the routine's functions.
    pub fn items(&self) -> Vec<Items> {
        decode(&self.items)
    }

    /// Decodes the routine together with its evidence decoder. Call this for a routine that a run
    /// has [reached](Packed::reached). The routines of an archive have no decoder.
    pub fn unpack(&self) -> Unpacked {
        let (functions, terms) = self.functions();
        Unpacked {
            functions,
            terms,
            items: self.items(),
            decoder: decode(&self.decoder),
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
    /// The coverage of each of the routine's functions that the run entered. [`Coverage::function`]
    /// is an index into [`Self::functions`].
    pub fn coverage(&self, plan: &Plan, evidence: &Evidence) -> Vec<Coverage> {
        without_items(self.coverage_with_items(plan, evidence))
    }

    /// The same as [`Self::coverage`], with the lines and branches that ran in each function.
    pub fn coverage_with_items(
        &self,
        plan: &Plan,
        evidence: &Evidence,
    ) -> Vec<(Coverage, ItemCoverage)> {
        self.decoder.coverage(&self.functions, plan, evidence)
    }

    /// The uses at which the run found a variable changed where the analysis saw no definition.
    pub fn changes(&self, evidence: &Evidence) -> Vec<Change> {
        self.decoder.changes(evidence)
    }

    /// The covering tests of each of the routine's functions. The result is empty if no test ran
    /// the routine's probes.
    pub fn credits(&self, evidence: &TestEvidence) -> Vec<Credits> {
        without_items(self.credits_with_items(evidence))
    }

    /// The same as [`Self::credits`], with the tests that ran each line and branch.
    pub fn credits_with_items(&self, evidence: &TestEvidence) -> Vec<(Credits, ItemCredits)> {
        self.decoder.credits(&self.functions, evidence)
    }
}

impl Analysis {
    /// The coverage of each function that the run entered.
    pub fn coverage(&self, evidence: &Evidence) -> Vec<Coverage> {
        self.decoders
            .par_iter()
            .flat_map_iter(|decoder| decoder.coverage(&self.functions, &self.plan, evidence))
            .map(|(coverage, _)| coverage)
            .collect()
    }
}

fn without_items<T, Items>(all: Vec<(T, Items)>) -> Vec<T> {
    all.into_iter().map(|(own, _)| own).collect()
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = postcard::to_stdvec(value).expect("every sequence knows its length");
    bytes.shrink_to_fit();
    bytes
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("this build has encoded it")
}
