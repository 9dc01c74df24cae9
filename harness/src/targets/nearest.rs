//! The existing test that comes nearest to a target, and so is the one to copy.
//!
//! The store knows only the first test to cover each DUA and to run each node, so the choice is among those.

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::Line;

use super::Route;
use super::map::Map;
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
    pub(super) fn find(map: &Map<'a>, target: DuaId, route: &Route) -> Option<Self> {
        let (dua, use_line) = (map.model(target).dua, map.model(target).use_line);
        let test = |other| map.requirement(other)?.status.witness();
        let same_variable = |used| {
            map.ending_in(used)
                .filter(move |(_, other)| other.variable == dua.variable)
        };

        let other_branch = || {
            let Use::Edge(from, _) = dua.used else {
                return None;
            };
            let siblings = map
                .edges(from)
                .flat_map(|(to, _)| same_variable(Use::Edge(from, to)));
            let test = siblings
                .filter(|(_, other)| other.def == dua.def)
                .find_map(|(other, _)| test(other))?;
            Some(Self {
                test,
                approach: Approach::OtherBranch(use_line),
            })
        };
        // To reach the use counts only once the definition is within reach too.
        let other_definition = || {
            let defining = map.runner(dua.def)?;
            let covered =
                same_variable(dua.used).filter_map(|(other, _)| Some((test(other)?, other)));
            let (test, other) = covered.min_by_key(|(test, _)| *test != defining)?;
            Some(Self {
                test,
                approach: Approach::OtherDefinition(map.model(other).def_line),
            })
        };
        let furthest = || {
            let (test, node) = route
                .legs
                .iter()
                .flatten()
                .map_while(|node| Some((map.runner(*node)?, *node)))
                .last()?;
            let line = if node == dua.used.node() {
                use_line
            } else {
                map.last_line(node)
            };
            Some(Self {
                test,
                approach: Approach::Runs(line),
            })
        };
        other_branch().or_else(other_definition).or_else(furthest)
    }
}
