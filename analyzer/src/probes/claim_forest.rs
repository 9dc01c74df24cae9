//! What each slot of the table, and each fault, proves about one routine.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::observations::Claim;
use crate::base::FileAddress;
use crate::base::id::id;

id!(pub(super) FactId);

/// A claim, at one point of the code.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Fact {
    pub claim: Claim,
    /// What must have happened before.
    pub parent: Option<FactId>,
}

/// What each piece of evidence about one routine proves: a fact, and so all its ancestors.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct ClaimForest {
    pub facts: Vec<Fact>,
    /// What each slot of the routine's part of the table proves.
    pub slots: Vec<Option<FactId>>,
    /// What a fault in each instruction proves, in order of address.
    pub faults: Vec<(FileAddress, FactId)>,
}

impl ClaimForest {
    /// Those of all the routines wait in memory to be linked.
    pub fn shrunk(mut self) -> Self {
        self.facts.shrink_to_fit();
        self.slots.shrink_to_fit();
        self.faults.shrink_to_fit();
        self
    }

    /// What a fault in the instruction at `address` proves.
    pub fn at_fault(&self, address: FileAddress) -> Option<FactId> {
        let index = self
            .faults
            .binary_search_by_key(&address, |(address, _)| *address)
            .ok()?;
        Some(self.faults[index].1)
    }

    pub fn add_fact(&mut self, claim: Claim, parent: Option<FactId>) -> FactId {
        self.facts.push(Fact { claim, parent });
        FactId::new(self.facts.len() - 1)
    }

    /// Adds a slot that proves `fact` for each of `tags`, and tells where that of tag 0 would be.
    pub fn add_row(&mut self, tags: &Range<usize>, fact: Option<FactId>) -> usize {
        self.slots.resize(self.slots.len().max(tags.start), None);
        let start = self.slots.len() - tags.start;
        self.slots.resize(start + tags.end, fact);
        start
    }

    /// Makes each slot from `first` on prove one of `claims` too.
    pub fn add_to_slots(&mut self, first: usize, claims: &[Option<Claim>]) {
        for (slot, claim) in (first..).zip(claims) {
            if let Some(claim) = *claim {
                self.slots[slot] = Some(self.add_fact(claim, self.slots[slot]));
            }
        }
    }
}
