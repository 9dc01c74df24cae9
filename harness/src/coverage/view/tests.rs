//! The tests that reach each part of today's functions.

use std::collections::HashMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Node, Requirement, View};
use crate::coverage::records::Aggregate;
use crate::coverage::records::roster::{self, Part, Reach, Roster, SetId, TestSet};

/// Sets whose union is meant. Equal lists are a cheap way to find equal unions.
pub type SetIds = SmallVec<[SetId; 1]>;

/// One function's share of the roster.
#[derive(Default)]
pub struct FunctionTests {
    pub roster: Arc<Roster>,
    /// One for each name that it has, or had before it moved.
    pub reaches: Vec<Reach>,
}

impl View {
    /// Call it before any selection.
    pub fn add_tests(&mut self, aggregate: &Aggregate) {
        self.roster = aggregate.roster();
        let mut reaches = HashMap::<_, Vec<Reach>>::new();
        for (identity, reach) in &self.roster.functions {
            match aggregate.owner(identity, &self.identities) {
                Some(owner) => reaches.entry(owner).or_default().push(Arc::clone(reach)),
                None => self.gone.push(identity.clone()),
            }
        }
        for function in &mut self.functions {
            let own = function.identities().filter_map(|it| reaches.get(it));
            function.tests = FunctionTests {
                roster: Arc::clone(&self.roster),
                reaches: own.flatten().cloned().collect(),
            };
        }
    }
}

impl FunctionTests {
    /// None unless it counts as covered.
    pub fn sets_covering(&self, requirement: &Requirement) -> SetIds {
        if requirement.status.witness().is_none() {
            return SetIds::new();
        }
        let parts = requirement.keys().map(Part::Dua);
        parts.flat_map(|part| self.sets(part)).collect()
    }

    pub fn covering(&self, requirement: &Requirement) -> TestSet {
        self.roster.union(&self.sets_covering(requirement))
    }

    pub fn running(&self, node: &Node) -> TestSet {
        self.roster.union(&self.sets(Part::Node(node.key)))
    }

    pub fn sets(&self, part: Part) -> SetIds {
        let reaches = self.reaches.iter();
        reaches.filter_map(|it| roster::find(it, part)).collect()
    }
}
