//! Which test to write next: the best outstanding DUAs, each with a way to reach it.
//!
//! `candidates` finds the DUAs that are worth a test, and `rank` chooses among them. For each that
//! is chosen, `route` finds a path, and `nearest` the test to start from.

mod candidates;
mod explored;
mod nearest;
mod rank;
mod route;

use std::collections::HashMap;

use crate::coverage::view::{Function, Requirement, View};
use crate::coverage::workspace::Workspace;
pub use explored::Decision;
use explored::Explored;
pub use nearest::{Approach, Nearest};
use rank::Choice;
pub use route::{Route, Turn};

pub struct Target<'a> {
    pub function: &'a Function,
    pub requirement: &'a Requirement,
    pub kind: Kind,
    /// The outstanding DUAs that a test of this one covers, beyond those of the targets before it.
    pub gain: usize,
    /// A waived or infeasible DUA that every test of this one would cover too. It is then likely
    /// impossible.
    pub obstacle: Option<&'a Requirement>,
    /// It is a hidden gap that needs two or more decisions to go as they never have with those
    /// values.
    ///
    /// That makes for a high gain. But where all the code has run, it often means that the
    /// decisions contradict.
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
    let incomplete = view.functions.iter().filter(|it| has_outstanding(it));
    // The functions that tests enter mostly fill the list, and the rest then need no subsumption.
    let mut functions: Vec<&Function> = incomplete.clone().filter(|it| is_entered(it)).collect();
    let mut choices = choose(workspace, &functions, limit);
    if choices.len() < limit || !choices.iter().all(Choice::beats_new_functions) {
        functions = incomplete.collect();
        choices = choose(workspace, &functions, limit);
    }

    let mut by_variant = HashMap::new();
    let mut targets = Vec::new();
    for choice in choices {
        let function = functions[choice.function];
        let variant = function.requirements[choice.candidate.requirement].variant;
        let explored = by_variant
            .entry((choice.function, variant))
            .or_insert_with(|| Explored::new(function, &function.variants[variant]));
        targets.push(Target::new(&choice, explored));
    }
    targets
}

fn choose(workspace: &Workspace, functions: &[&Function], limit: usize) -> Vec<Choice> {
    workspace.prepare_subsumption(functions.iter().copied());
    rank::best(functions, limit)
}

fn has_outstanding(function: &Function) -> bool {
    function
        .requirements
        .iter()
        .any(|it| it.status.is_outstanding())
}

fn is_entered(function: &Function) -> bool {
    function.nodes.iter().any(|node| node.ran.is_some())
}

impl<'a> Target<'a> {
    fn new(choice: &Choice, explored: &Explored<'a>) -> Self {
        let function = explored.function;
        let candidate = choice.candidate;
        let requirement = &function.requirements[candidate.requirement];
        let route = Route::new(explored, requirement.dua);
        Self {
            function,
            requirement,
            kind: candidate.kind,
            gain: choice.gain,
            compound: choice.compound,
            obstacle: candidate
                .obstacle
                .map(|index| &function.requirements[index]),
            nearest: Nearest::find(explored, requirement.dua, &route),
            route,
        }
    }
}
