//! Which test to write next: the best outstanding DUAs, each with a way to reach it.
//!
//! `candidates` finds the DUAs that are worth a test, and `rank` chooses among them. `checks` takes
//! the chosen to the prover, whose verdicts can change the choice, so those three go in rounds. For
//! each that stays, `route` puts the path in the terms of the source, and `nearest` finds the test
//! to start from.

mod candidates;
mod checks;
mod explored;
mod nearest;
mod rank;
mod route;

use std::collections::{BTreeMap, HashMap};

use duacov_analyzer::prove::{Hindrance, Input};

use crate::coverage::examiner::Examiner;
use crate::coverage::view::{Function, Requirement, View};
use crate::coverage::workspace::Workspace;
use candidates::Candidate;
use checks::{Verdict, Verdicts};
pub use explored::Decision;
use explored::Explored;
pub use nearest::{Approach, Nearest};
use rank::Choice;
pub use route::{Route, Turn};

/// Each round has the prover load the binaries again. After the last, the rest go unchecked.
const MOST_ROUNDS: usize = 12;
/// A round checks so many more than are shown, because some will drop out.
const SPARE: usize = 10;
/// A list of all the hidden gaps can run to thousands, and to check each would take minutes.
const CHECKED_GAPS: usize = 100;

pub struct Target<'a> {
    pub function: &'a Function,
    pub requirement: &'a Requirement,
    pub kind: Kind,
    /// The outstanding DUAs that a test of this one covers, beyond those of the targets before it.
    pub gain: usize,
    /// A waived or infeasible DUA that every test of this one would cover too. It is then likely
    /// impossible.
    pub obstacle: Option<Obstacle<'a>>,
    /// It is a hidden gap that needs two or more decisions to go as they never have with those
    /// values.
    ///
    /// That makes for a high gain. But where all the code has run, it often means that the
    /// decisions contradict.
    pub compound: bool,
    pub route: Route,
    /// The prover has found the route, and no decision on it contradicts another.
    pub is_solved: bool,
    /// Arguments that cover it, if they alone decide the route.
    pub inputs: Option<Vec<Input>>,
    pub hindrance: Option<Hindrance>,
    pub nearest: Option<Nearest<'a>>,
}

pub struct Obstacle<'a> {
    pub requirement: &'a Requirement,
    /// "waived" or "infeasible".
    pub status: &'static str,
    pub reason: String,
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

/// Which candidates can be targets.
type Wanted = fn(&Candidate) -> bool;

/// What to look for.
struct Search {
    wanted: Wanted,
    /// The most targets, and how many of the first the prover checks.
    limit: usize,
    checked: usize,
}

/// Up to `limit` targets, best first.
pub fn best<'a>(workspace: &Workspace, view: &'a View, limit: usize) -> Vec<Target<'a>> {
    let functions = view.functions.iter().filter(|it| has_outstanding(it));
    let search = Search {
        wanted: |_| true,
        limit,
        checked: limit,
    };
    find(workspace, functions.collect(), &search)
}

/// As [`best`], but only hidden gaps, and none that may be covered already or is likely impossible.
pub fn hidden_gaps<'a>(workspace: &Workspace, view: &'a View, limit: usize) -> Vec<Target<'a>> {
    let mut functions: Vec<&Function> = view.functions.iter().collect();
    functions.retain(|function| has_outstanding(function) && is_entered(function));
    let search = Search {
        wanted: |it| it.kind == Kind::Hidden && !it.undecided && it.obstacle.is_none(),
        limit,
        checked: limit.min(CHECKED_GAPS),
    };
    find(workspace, functions, &search)
}

/// The choices that stand once the prover has checked them, and its verdicts by function.
fn choose_and_check(
    workspace: &Workspace,
    functions: &[&Function],
    search: &Search,
) -> (Vec<Choice>, Vec<Verdicts>) {
    let mut verdicts: Vec<Verdicts> = functions.iter().map(|_| Verdicts::default()).collect();
    let examiner = Examiner::new(&workspace.root, &workspace.cache, None);
    let with_spare = search.checked.saturating_add(SPARE);
    let mut settled = None;
    for _ in 0..MOST_ROUNDS {
        let choices = choose(workspace, functions, &verdicts, with_spare, search.wanted);
        let mut first = choices.iter().take(search.checked);
        if first.all(|choice| choice.verdict(&verdicts).is_some()) {
            settled = Some(choices);
            break;
        }
        let unchecked = unchecked(functions, &choices, &verdicts);
        checks::check(&examiner, functions, &unchecked, &mut verdicts);
    }
    examiner.finish();

    let mut choices = match settled {
        Some(choices) if search.checked == search.limit => choices,
        _ => {
            verdicts.iter_mut().for_each(Verdicts::close);
            choose(workspace, functions, &verdicts, search.limit, search.wanted)
        }
    };
    choices.truncate(search.limit);
    (choices, verdicts)
}

fn find<'a>(
    workspace: &Workspace,
    functions: Vec<&'a Function>,
    search: &Search,
) -> Vec<Target<'a>> {
    let (choices, verdicts) = choose_and_check(workspace, &functions, search);
    let mut by_variant = HashMap::new();
    let mut targets = Vec::new();
    for choice in choices {
        let function = functions[choice.function];
        let variant = function.requirements[choice.candidate.requirement].variant;
        let explored = by_variant
            .entry((choice.function, variant))
            .or_insert_with(|| Explored::new(function, &function.variants[variant]));
        targets.push(Target::new(&choice, explored, &verdicts[choice.function]));
    }
    targets
}

/// The functions that tests enter mostly fill the list, and the rest then need no subsumption.
fn choose(
    workspace: &Workspace,
    functions: &[&Function],
    verdicts: &[Verdicts],
    limit: usize,
    wanted: Wanted,
) -> Vec<Choice> {
    let choices = choose_among(workspace, functions, verdicts, limit, wanted, is_entered);
    if choices.len() == limit && choices.iter().all(Choice::beats_new_functions) {
        return choices;
    }
    choose_among(workspace, functions, verdicts, limit, wanted, |_| true)
}

fn choose_among(
    workspace: &Workspace,
    functions: &[&Function],
    verdicts: &[Verdicts],
    limit: usize,
    wanted: Wanted,
    takes: fn(&Function) -> bool,
) -> Vec<Choice> {
    let indices: Vec<usize> = (0..functions.len())
        .filter(|index| takes(functions[*index]))
        .collect();
    let taken: Vec<_> = indices
        .iter()
        .map(|index| (functions[*index], &verdicts[*index]))
        .collect();
    workspace.prepare_subsumption(taken.iter().map(|(function, _)| *function));
    let mut choices = rank::best(&taken, limit, wanted);
    for choice in &mut choices {
        choice.function = indices[choice.function];
    }
    choices
}

/// By function: the first requirements of those `choices` that have no verdict.
fn unchecked(
    functions: &[&Function],
    choices: &[Choice],
    verdicts: &[Verdicts],
) -> BTreeMap<usize, Vec<usize>> {
    let mut unchecked = BTreeMap::<_, Vec<_>>::new();
    for choice in choices.iter().filter(|it| it.verdict(verdicts).is_none()) {
        let own = unchecked.entry(choice.function).or_default();
        if own.len() < verdicts[choice.function].allowance(functions[choice.function]) {
            own.push(choice.candidate.requirement);
        }
    }
    unchecked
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
    fn new(choice: &Choice, explored: &Explored<'a>, verdicts: &Verdicts) -> Self {
        let function = explored.function;
        let candidate = choice.candidate;
        let requirement = &function.requirements[candidate.requirement];
        let solution = verdicts
            .get(candidate.requirement)
            .and_then(Verdict::solution);
        let route = match solution {
            Some(solution) => Route::along(explored, requirement.dua, solution.legs.clone()),
            None => Route::shortest(explored, requirement.dua),
        };
        Self {
            function,
            requirement,
            kind: candidate.kind,
            gain: choice.gain,
            compound: choice.compound,
            obstacle: candidate
                .obstacle
                .map(|index| Obstacle::new(function, index, verdicts)),
            nearest: Nearest::find(explored, requirement.dua, &route),
            route,
            is_solved: solution.is_some(),
            inputs: solution.and_then(|solution| solution.inputs.clone()),
            hindrance: solution.and_then(|solution| solution.hindrance),
        }
    }
}

impl<'a> Obstacle<'a> {
    fn new(function: &'a Function, index: usize, verdicts: &Verdicts) -> Self {
        let requirement = &function.requirements[index];
        let (status, reason) = match verdicts.get(index).and_then(Verdict::proof) {
            Some(proof) => ("infeasible", proof),
            None => (
                requirement.status.name(),
                requirement.status.reason().unwrap_or_default(),
            ),
        };
        Self {
            requirement,
            status,
            reason: reason.to_owned(),
        }
    }
}
