//! Finds the covering tests of each DUA and node of the current functions, in the test index.

use std::collections::HashMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Function, Node, Requirement, View};
use crate::coverage::records::Aggregate;
use crate::coverage::records::test_index::{
    self, CoveringTests, FunctionPart, SetId, TestIndex, TestSet,
};

/// A set of tests, given as the union of these interned sets. Equal lists have equal unions, so
/// comparing lists is a cheap way to group them.
pub type SetIds = SmallVec<[SetId; 1]>;

/// The part of the test index that is about one function.
#[derive(Default)]
pub struct FunctionTests {
    pub test_index: Arc<TestIndex>,
    /// One table for each identity that the function has, or had before it moved.
    pub tables: Vec<CoveringTests>,
}

impl View {
    /// Marks each covered DUA that none of `todays_tests` covers. Call this after [`Self::add_tests`].
    pub fn mark_earlier_coverage(&mut self, todays_tests: &TestSet) {
        let is_todays = self.test_index.sets_with_any_of(todays_tests);
        for Function {
            requirements,
            tests,
            ..
        } in &mut self.functions
        {
            for requirement in requirements
                .iter_mut()
                .filter(|it| it.status.witness().is_some())
            {
                let sets = tests.sets_covering(requirement);
                requirement.is_covered_only_earlier =
                    !sets.iter().any(|set| is_todays[set.index()]);
            }
        }
    }

    /// Gives each function its covering tests from `aggregate`. Call this before [`View::select`].
    pub fn add_tests(&mut self, aggregate: &Aggregate) {
        self.test_index = aggregate.test_index();
        let mut tables = HashMap::<_, Vec<CoveringTests>>::new();
        for (identity, covering_tests) in &self.test_index.functions {
            match aggregate.current_identity(identity, &self.identities) {
                Some(owner) => tables
                    .entry(owner)
                    .or_default()
                    .push(Arc::clone(covering_tests)),
                None => self.gone.push(identity.clone()),
            }
        }
        for function in &mut self.functions {
            let own = function.identities().filter_map(|it| tables.get(it));
            function.tests = FunctionTests {
                test_index: Arc::clone(&self.test_index),
                tables: own.flatten().cloned().collect(),
            };
        }
    }
}

impl FunctionTests {
    /// The sets of tests that cover `requirement`. Empty unless it counts as covered.
    pub fn sets_covering(&self, requirement: &Requirement) -> SetIds {
        if requirement.status.witness().is_none() {
            return SetIds::new();
        }
        let parts = requirement.keys().map(FunctionPart::Dua);
        parts.flat_map(|part| self.sets(part)).collect()
    }

    pub fn covering(&self, requirement: &Requirement) -> TestSet {
        self.test_index.union(&self.sets_covering(requirement))
    }

    pub fn running(&self, node: &Node) -> TestSet {
        self.test_index
            .union(&self.sets(FunctionPart::Node(node.key)))
    }

    pub fn sets(&self, part: FunctionPart) -> SetIds {
        let tables = self.tables.iter();
        tables.filter_map(|it| test_index::find(it, part)).collect()
    }
}
