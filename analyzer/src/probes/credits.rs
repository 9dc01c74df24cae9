//! Test attribution: finds the tests that covered each node and each DUA, from the slots that each
//! test set.
//!
//! A slot proves its [claim](super::claim_forest) and all the ancestors of that claim. So the tests
//! of a claim are the tests of its own slots and faults, and the tests of its children. One pass
//! from the leaves to the roots finds them all, with one set union for each claim, however many
//! tests there are.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use super::EvidenceDecoder;
use super::claim_forest::ClaimForest;
use super::observations::Claim;
use crate::base::FileAddress;
use crate::model::Function;

/// What each test left in the probes of one binary. The caller numbers the tests.
#[derive(Debug, Default)]
pub struct TestEvidence {
    /// For each slot of the table, the tests that set it. The list may be shorter than the table.
    pub slots: Vec<RoaringBitmap>,
    /// The instructions whose copies raised a signal, each with a test in which that happened.
    pub faults: Vec<(FileAddress, u32)>,
}

/// The tests whose probes show that they reached each part of one compiled function.
#[derive(Clone, Debug, PartialEq)]
pub struct Credits {
    /// The function's index among the functions of its routine.
    pub function: usize,
    /// The tests that ran each node, indexed by `NodeId`.
    pub nodes: Vec<RoaringBitmap>,
    /// The tests that covered each DUA, indexed by `DuaId`.
    pub duas: Vec<RoaringBitmap>,
}

/// The tests that ran each line and branch of one function, by its index in
/// [`Items::all`](crate::terms::Items::all).
pub type ItemCredits = BTreeMap<usize, RoaringBitmap>;

impl EvidenceDecoder {
    /// The covering tests of each of the routine's functions. The result is empty if no test ran
    /// the routine's probes.
    pub fn credits(
        &self,
        functions: &[Function],
        evidence: &TestEvidence,
    ) -> Vec<(Credits, ItemCredits)> {
        let Ok(forest) = &self.forest else {
            return Vec::new();
        };
        let slots = evidence.slots.get(self.first_slot..).unwrap_or_default();
        let slots = &slots[..slots.len().min(forest.slots.len())];
        let has_fault = evidence
            .faults
            .iter()
            .any(|(address, _)| self.code.contains(address));
        if !has_fault && slots.iter().all(RoaringBitmap::is_empty) {
            return Vec::new();
        }
        let mut by_claim = tests_by_claim(forest, slots, &evidence.faults);
        let mut all = Vec::new();
        let own = &functions[self.first_function..][..self.breakpoints.len()];
        for (index, function) in (self.first_function..).zip(own) {
            all.push(Credits {
                function: index,
                nodes: vec![RoaringBitmap::new(); function.nodes.len()],
                duas: vec![RoaringBitmap::new(); function.requirements.len()],
            });
        }
        let mut items = vec![ItemCredits::new(); all.len()];
        while let Some(tests) = by_claim.pop() {
            let point_claim = forest.point_claims[by_claim.len()];
            // A claim is added after its parent, so going backwards visits children first.
            if let Some(parent) = point_claim.parent {
                by_claim[parent.index()] |= &tests;
            }
            match point_claim.claim {
                Claim::Node(number, node) => all[usize::from(number)].nodes[node.index()] |= tests,
                Claim::Dua(number, dua) => all[usize::from(number)].duas[dua.index()] |= tests,
                Claim::Item(number, item) => {
                    *items[usize::from(number)].entry(item as usize).or_default() |= tests;
                }
                Claim::Unchecked(..) | Claim::Changed(..) => {}
            }
        }
        all.into_iter().zip(items).collect()
    }
}

/// For each claim, the tests that proved it directly, by one of its own slots or faults.
fn tests_by_claim(
    forest: &ClaimForest,
    slots: &[RoaringBitmap],
    faults: &[(FileAddress, u32)],
) -> Vec<RoaringBitmap> {
    let mut by_claim = vec![RoaringBitmap::new(); forest.point_claims.len()];
    for (tests, point_claim) in slots.iter().zip(&forest.slots) {
        if let Some(point_claim) = point_claim {
            by_claim[point_claim.index()] |= tests;
        }
    }
    for &(address, test) in faults {
        if let Some(point_claim) = forest.at_fault(address) {
            by_claim[point_claim.index()].insert(test);
        }
    }
    by_claim
}
