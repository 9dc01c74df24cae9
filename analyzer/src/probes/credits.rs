//! Tells which tests reached each node and each DUA, from the slots that each test set.
//!
//! A slot proves its fact and all that fact's ancestors. So the tests of a fact are those of its
//! own slots and faults, and those of its children. One pass from the leaves to the roots finds
//! them all, with a union of sets for each fact, however many tests there are.

use roaring::RoaringBitmap;

use super::Legend;
use super::claim_forest::ClaimForest;
use super::observations::Claim;
use crate::base::FileAddress;
use crate::model::Function;

/// What each test left in the probes of one binary. The caller numbers the tests.
#[derive(Debug, Default)]
pub struct TestEvidence {
    /// By slot of the table: the tests that set it. It may end early.
    pub slots: Vec<RoaringBitmap>,
    /// The instructions whose copies raised a signal, each with a test in which that happened.
    pub faults: Vec<(FileAddress, u32)>,
}

/// The tests whose probes show that they reached each part of one compiled function.
#[derive(Clone, Debug, PartialEq)]
pub struct Credits {
    /// The index among those of its part.
    pub function: usize,
    /// By `NodeId`.
    pub nodes: Vec<RoaringBitmap>,
    /// By `DuaId`.
    pub duas: Vec<RoaringBitmap>,
}

impl Legend {
    /// One for each of the routine's functions, or none if no test ran its probes.
    pub fn credits(&self, functions: &[Function], evidence: &TestEvidence) -> Vec<Credits> {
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
        let mut by_fact = tests_by_fact(forest, slots, &evidence.faults);
        let mut all = Vec::new();
        let own = &functions[self.first_function..][..self.breakpoints.len()];
        for (index, function) in (self.first_function..).zip(own) {
            all.push(Credits {
                function: index,
                nodes: vec![RoaringBitmap::new(); function.nodes.len()],
                duas: vec![RoaringBitmap::new(); function.requirements.len()],
            });
        }
        while let Some(tests) = by_fact.pop() {
            let fact = forest.facts[by_fact.len()];
            // A fact is made after its parent.
            if let Some(parent) = fact.parent {
                by_fact[parent.index()] |= &tests;
            }
            match fact.claim {
                Claim::Node(number, node) => all[usize::from(number)].nodes[node.index()] |= tests,
                Claim::Dua(number, dua) => all[usize::from(number)].duas[dua.index()] |= tests,
                Claim::Unchecked(..) | Claim::Changed(..) => {}
            }
        }
        all
    }
}

/// The tests that showed each fact directly.
fn tests_by_fact(
    forest: &ClaimForest,
    slots: &[RoaringBitmap],
    faults: &[(FileAddress, u32)],
) -> Vec<RoaringBitmap> {
    let mut by_fact = vec![RoaringBitmap::new(); forest.facts.len()];
    for (tests, fact) in slots.iter().zip(&forest.slots) {
        if let Some(fact) = fact {
            by_fact[fact.index()] |= tests;
        }
    }
    for &(address, test) in faults {
        if let Some(fact) = forest.at_fault(address) {
            by_fact[fact.index()].insert(test);
        }
    }
    by_fact
}
