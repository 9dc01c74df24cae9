//! Which test to write next: the best outstanding DUAs, each with a way to reach it.

mod candidates;
mod map;
mod nearest;
mod rank;
mod route;

use std::collections::HashMap;

use crate::coverage::view::{Function, Requirement, View};
use crate::coverage::workspace::Workspace;
pub use map::Decision;
use map::Map;
pub use nearest::{Approach, Nearest};
pub use route::{Route, Turn};

pub struct Target<'a> {
    pub function: &'a Function,
    pub requirement: &'a Requirement,
    pub kind: Kind,
    /// The outstanding DUAs that a test of this one covers, beyond those of the targets before it.
    pub gain: usize,
    /// A waived or infeasible DUA that every test of this one would cover too. It is then likely impossible.
    pub obstacle: Option<&'a Requirement>,
    /// It is a hidden gap that needs two or more decisions to go as they never have with those values.
    ///
    /// That makes for a high gain. But where all the code has run, it often means that the decisions contradict.
    pub compound: bool,
    pub route: Route,
    pub nearest: Option<Nearest<'a>>,
}

/// How much of a target the tests already reach, most first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Its definition and its use have both run, so line coverage shows no gap.
    Hidden,
    /// Its function has run, but not its definition, its use, or where its branch leads.
    NewCode,
    /// No test enters its function.
    NewFunction,
}

/// Up to `limit` targets, best first.
pub fn best<'a>(workspace: &Workspace, view: &'a View, limit: usize) -> Vec<Target<'a>> {
    let open = |function: &&Function| {
        function
            .requirements
            .iter()
            .any(|it| it.status.is_outstanding())
    };
    let entered = |function: &&Function| function.nodes.iter().any(|node| node.ran.is_some());
    let best = |functions: &[&Function]| {
        workspace.prepare_subsumption(functions.iter().copied());
        rank::best(functions, limit)
    };
    // The functions that tests enter mostly fill the list, and the rest then need no subsumption.
    let mut functions: Vec<&Function> =
        view.functions.iter().filter(entered).filter(open).collect();
    let mut choices = best(&functions);
    if choices.len() < limit || !choices.iter().all(rank::Choice::beats_new_functions) {
        functions = view.functions.iter().filter(open).collect();
        choices = best(&functions);
    }

    let mut maps = HashMap::new();
    let describe = |choice: rank::Choice| {
        let (function, candidate) = (functions[choice.function], choice.candidate);
        let requirement = &function.requirements[candidate.requirement];
        let variant = &function.variants[requirement.variant];
        let map = maps
            .entry((choice.function, requirement.variant))
            .or_insert_with(|| Map::new(function, variant));
        let route = Route::new(map, requirement.dua);
        Target {
            function,
            requirement,
            kind: candidate.kind,
            gain: choice.gain,
            compound: choice.compound,
            obstacle: candidate
                .obstacle
                .map(|index| &function.requirements[index]),
            nearest: Nearest::find(map, requirement.dua, &route),
            route,
        }
    };
    choices.into_iter().map(describe).collect()
}
