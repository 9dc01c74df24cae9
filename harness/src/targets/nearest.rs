//! The existing test that comes nearest to a target, and so is the one to copy.
//!
//! The store knows only the first test to cover each DUA and to run each node, so the choice is
//! among those.

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::{Line, Requirement};

use super::Route;
use super::explored::Explored;
use crate::coverage::session::Witness;

pub struct Nearest<'a> {
    pub test: &'a Witness,
    pub approach: Approach,
}

/// How near a test comes, nearest first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Approach {
    /// It brings this definition to the decision on this line, which then goes another way.
    OtherBranch(Line),
    /// It reaches the use with the definition on this line.
    OtherDefinition(Line),
    /// It runs this line, the last before the route leaves the code that has run.
    Runs(Line),
}

impl<'a> Nearest<'a> {
    pub(super) fn find(explored: &Explored<'a>, target: DuaId, route: &Route) -> Option<Self> {
        let target = explored.model(target);
        Self::on_other_branch(explored, target)
            .or_else(|| Self::with_other_definition(explored, target))
            .or_else(|| Self::furthest_along(explored, target, route))
    }

    fn on_other_branch(explored: &Explored<'a>, target: &Requirement) -> Option<Self> {
        let Use::Edge(from, _) = target.dua.used else {
            return None;
        };
        for (to, _) in explored.edges(from) {
            for (id, other) in explored.ending_in(Use::Edge(from, to)) {
                if other.variable == target.dua.variable
                    && other.def == target.dua.def
                    && let Some(test) = explored.witness(id)
                {
                    return Some(Self {
                        test,
                        approach: Approach::OtherBranch(target.use_line),
                    });
                }
            }
        }
        None
    }

    /// To reach the use counts only once the definition is within reach too. A test that does both
    /// is best.
    fn with_other_definition(explored: &Explored<'a>, target: &Requirement) -> Option<Self> {
        let defining = explored.runner(target.dua.def)?;
        let (test, id) = explored
            .ending_in(target.dua.used)
            .filter(|(_, other)| other.variable == target.dua.variable)
            .filter_map(|(id, _)| Some((explored.witness(id)?, id)))
            .min_by_key(|(test, _)| *test != defining)?;
        Some(Self {
            test,
            approach: Approach::OtherDefinition(explored.model(id).def_line),
        })
    }

    fn furthest_along(
        explored: &Explored<'a>,
        target: &Requirement,
        route: &Route,
    ) -> Option<Self> {
        let nodes = route.legs.iter().flatten();
        let (test, node) = nodes
            .map_while(|node| Some((explored.runner(*node)?, *node)))
            .last()?;
        let line = if node == target.dua.used.node() {
            target.use_line
        } else {
            explored.last_line(node)
        };
        Some(Self {
            test,
            approach: Approach::Runs(line),
        })
    }
}
