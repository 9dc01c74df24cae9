//! The existing test that comes nearest to a target, and so is the one to copy.
//!
//! Of the tests that come equally near, it is the one that follows most of the target's route, and
//! then the one that does least else in the function. Where no test is on record, as in a store of
//! format 1, it is the first that ever came so near.

use std::collections::HashMap;
use std::path::Path;

use duacov_analyzer::flow::{DuaId, NodeId, Use};
use duacov_analyzer::model::{Line, Requirement};

use super::Route;
use super::explored::Explored;
use crate::coverage::records::roster::{Roster, TestSet};
use crate::coverage::session::Witness;
use crate::coverage::suite::Role;

pub struct Nearest<'a> {
    pub test: Witness,
    pub approach: Approach,
    /// The test's index there, if it is on record.
    entry: Option<(&'a Roster, u32)>,
}

/// How near a test comes, nearest first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Approach {
    /// It brings this definition to the decision on this line, which then goes another way.
    OtherBranch(Line),
    /// It reaches the use with the definition on this line.
    OtherDefinition(Line),
    /// It runs this line, the last before it leaves the route.
    Runs(Line),
}

struct Search<'a, 'b> {
    explored: &'b Explored<'a>,
    target: &'a Requirement,
    route: Vec<NodeId>,
}

impl<'a> Nearest<'a> {
    pub(super) fn find(explored: &Explored<'a>, target: DuaId, route: &Route) -> Option<Self> {
        let search = Search {
            explored,
            target: explored.model(target),
            route: route.legs.iter().flatten().copied().collect(),
        };
        search
            .on_other_branch()
            .or_else(|| search.with_other_definition())
            .or_else(|| search.furthest_along())
    }

    /// What runs the test alone for a user who is in `here`, if that is known.
    pub fn command(&self, root: &Path, here: &Path) -> Option<Vec<String>> {
        let (roster, test) = self.entry?;
        roster.command(test, root, here)
    }
}

impl<'a> Search<'a, '_> {
    fn on_other_branch(&self) -> Option<Nearest<'a>> {
        let (explored, dua) = (self.explored, self.target.dua);
        let Use::Edge(from, _) = dua.used else {
            return None;
        };
        let mut siblings = Vec::new();
        for (to, _) in explored.edges(from) {
            for (id, other) in explored.ending_in(Use::Edge(from, to)) {
                if other.variable == dua.variable && other.def == dua.def {
                    siblings.push(id);
                }
            }
        }
        let approach = Approach::OtherBranch(self.target.use_line);
        match self.best(self.covering_any(&siblings)) {
            Some(test) => Some(self.on_record(test, approach)),
            None => first_ever(
                siblings.iter().find_map(|it| explored.witness(*it)),
                approach,
            ),
        }
    }

    /// To reach the use counts only once the definition is within reach too. A test that does both
    /// is best.
    fn with_other_definition(&self) -> Option<Nearest<'a>> {
        let (explored, dua) = (self.explored, self.target.dua);
        explored.runner(dua.def)?;
        let others: Vec<DuaId> = explored
            .ending_in(dua.used)
            .filter(|(id, other)| other.variable == dua.variable && explored.witness(*id).is_some())
            .map(|(id, _)| id)
            .collect();
        let mut tests = self.covering_any(&others);
        prefer(&mut tests, &self.running(dua.def));
        let Some(test) = self.best(tests) else {
            let other = *others.first()?;
            let approach = Approach::OtherDefinition(explored.model(other).def_line);
            return first_ever(explored.witness(other), approach);
        };
        let other = others
            .into_iter()
            .find(|other| self.covering_any(&[*other]).contains(test))?;
        let approach = Approach::OtherDefinition(explored.model(other).def_line);
        Some(self.on_record(test, approach))
    }

    fn furthest_along(&self) -> Option<Nearest<'a>> {
        let mut last = *self.route.first()?;
        let mut tests = self.running(last);
        for node in &self.route {
            if !prefer(&mut tests, &self.running(*node)) {
                break;
            }
            last = *node;
        }
        if let Some(test) = self.best(tests) {
            return Some(self.on_record(test, self.runs(last)));
        }
        let nodes = self.route.iter();
        let last = *nodes
            .take_while(|node| self.explored.runner(**node).is_some())
            .last()?;
        first_ever(self.explored.runner(last), self.runs(last))
    }

    fn runs(&self, node: NodeId) -> Approach {
        if node == self.target.dua.used.node() {
            Approach::Runs(self.target.use_line)
        } else {
            Approach::Runs(self.explored.last_line(node))
        }
    }

    fn best(&self, mut tests: TestSet) -> Option<u32> {
        let function = self.explored.function;
        let roster = &function.tests.roster;
        let named = tests
            .iter()
            .filter(|it| roster.test(*it).role == Role::Test);
        let named = named.collect();
        prefer(&mut tests, &named);
        for node in &self.route {
            prefer(&mut tests, &self.running(*node));
        }
        let mut nodes_run = HashMap::<u32, usize>::new();
        for node in &function.nodes {
            for test in function.tests.running(node) & &tests {
                *nodes_run.entry(test).or_default() += 1;
            }
        }
        tests.iter().min_by_key(|test| nodes_run.get(test))
    }

    fn covering_any(&self, duas: &[DuaId]) -> TestSet {
        let mut tests = TestSet::new();
        for requirement in duas
            .iter()
            .filter_map(|dua| self.explored.requirement(*dua))
        {
            tests |= self.explored.function.tests.covering(requirement);
        }
        tests
    }

    fn running(&self, node: NodeId) -> TestSet {
        let function = self.explored.function;
        let node = function.node(self.explored.variant, node);
        node.map(|it| function.tests.running(it))
            .unwrap_or_default()
    }

    fn on_record(&self, test: u32, approach: Approach) -> Nearest<'a> {
        let roster = self.explored.function.tests.roster.as_ref();
        Nearest {
            test: roster.witness(test),
            approach,
            entry: Some((roster, test)),
        }
    }
}

fn first_ever<'a>(witness: Option<&Witness>, approach: Approach) -> Option<Nearest<'a>> {
    Some(Nearest {
        test: witness?.clone(),
        approach,
        entry: None,
    })
}

/// Narrows `tests` to those that are `better`, if there are any. Returns whether there are.
fn prefer(tests: &mut TestSet, better: &TestSet) -> bool {
    let has_some = !tests.is_disjoint(better);
    if has_some {
        *tests &= better;
    }
    has_some
}
