//! Test target selection: the outstanding DUAs that are most worth a new test, each with a path
//! that reaches it.
//!
//! `candidates` finds the DUAs that are worth a test, by subsumption. `rank` chooses among the
//! candidates by greedy set cover. `checks` takes the chosen ones to the prover, whose verdicts can
//! change the choice, so these three steps repeat in rounds. For each target that remains, `route`
//! describes the path in the terms of the source, and `nearest` finds an existing test to start
//! from.
//!
//! All of this is advice to the user. No guess that is made here changes what counts as covered.

mod candidates;
mod checks;
mod covered_graph;
mod nearest;
mod rank;
mod route;

use std::collections::{BTreeMap, HashMap};

use duacov_analyzer::prove::{ArgumentValue, PathCaution};

use crate::coverage::prover_client::ProverClient;
use crate::coverage::view::{Function, Requirement, View};
use crate::coverage::workspace::Workspace;
use candidates::Candidate;
use checks::{Verdict, Verdicts};
use covered_graph::CoveredGraph;
pub use covered_graph::Decision;
pub use nearest::{NearestTest, Proximity};
use rank::RankedCandidate;
pub use route::{Route, RouteDecision};

/// The limit on rounds, each of which makes the prover load the binaries again. Targets that have
/// no verdict after the last round stay unchecked.
const MAX_ROUNDS: usize = 12;
/// A round checks this many more candidates than will be shown, because the prover will rule some
/// out.
const SPARE: usize = 10;
/// How many of the best hidden gaps the prover checks. A list of all of them can run to thousands,
/// and checking each would take minutes.
const CHECKED_GAPS: usize = 100;

/// A DUA to write a test for, with what helps to write that test.
pub struct Target<'a> {
    pub function: &'a Function,
    pub requirement: &'a Requirement,
    pub kind: GapKind,
    /// How many outstanding DUAs a test of this target covers, beyond what the tests of the earlier
    /// targets cover.
    pub gain: usize,
    /// A waived or infeasible DUA that every test of this target would cover too. If there is one,
    /// the target is probably impossible.
    pub blocking_dua: Option<BlockingDua<'a>>,
    /// The target is a hidden gap whose test would cover outstanding p-uses of two or more
    /// decisions. So those decisions must go as they never have with those values.
    ///
    /// Such a target has a high gain. But since all of its code has run already, the reason is
    /// often that the decisions contradict each other.
    pub compound: bool,
    pub route: Route,
    /// The route is a feasible path that the prover has found: no decision on it contradicts
    /// another.
    pub is_solved: bool,
    /// Arguments of the function that cover the target, if they alone decide the route.
    pub inputs: Option<Vec<ArgumentValue>>,
    /// Why the feasible path may still not be worth a test.
    pub path_caution: Option<PathCaution>,
    pub nearest: Option<NearestTest<'a>>,
}

/// A waived or infeasible DUA that a target subsumes.
pub struct BlockingDua<'a> {
    pub requirement: &'a Requirement,
    /// "waived" or "infeasible".
    pub status: &'static str,
    pub reason: String,
}

/// How much of a target the tests already reach. The variant that reaches most is first, and ranks
/// best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum GapKind {
    /// The definition, the use and its outcome have all run, so neither line nor branch coverage shows
    /// a gap.
    Hidden,
    /// The function has run, but the definition, the use or its outcome has not.
    NewCode,
    /// No test enters the function.
    NewFunction,
}

/// Which candidates can be targets.
type CandidateFilter = fn(&Candidate) -> bool;

/// What to look for.
struct TargetSearch {
    wanted: CandidateFilter,
    /// The most targets to return.
    limit: usize,
    /// How many of the best targets the prover must check.
    checked: usize,
}

/// Up to `limit` targets, best first.
pub fn best<'a>(workspace: &Workspace, view: &'a View, limit: usize) -> Vec<Target<'a>> {
    let functions = view.functions.iter().filter(|it| has_outstanding(it));
    let search = TargetSearch {
        wanted: |_| true,
        limit,
        checked: limit,
    };
    find(workspace, functions.collect(), &search)
}

/// Like [`best`], but returns only hidden gaps, and none that may be covered already or is probably
/// impossible.
pub fn hidden_gaps<'a>(workspace: &Workspace, view: &'a View, limit: usize) -> Vec<Target<'a>> {
    let mut functions: Vec<&Function> = view.functions.iter().collect();
    functions.retain(|function| has_outstanding(function) && function.has_run());
    let search = TargetSearch {
        wanted: |it| it.kind == GapKind::Hidden && !it.undecided && it.blocking_dua.is_none(),
        limit,
        checked: limit.min(CHECKED_GAPS),
    };
    find(workspace, functions, &search)
}

/// Alternates between ranking and the prover, until the best choices all have verdicts or the
/// rounds run out. Returns the final choices, and the verdicts for each function.
fn choose_and_check(
    workspace: &Workspace,
    functions: &[&Function],
    search: &TargetSearch,
) -> (Vec<RankedCandidate>, Vec<Verdicts>) {
    let mut verdicts: Vec<Verdicts> = functions.iter().map(|_| Verdicts::default()).collect();
    let prover = ProverClient::new(&workspace.root, &workspace.cache, None);
    let with_spare = search.checked.saturating_add(SPARE);
    let mut settled = None;
    for _ in 0..MAX_ROUNDS {
        let choices = choose(workspace, functions, &verdicts, with_spare, search.wanted);
        let mut first = choices.iter().take(search.checked);
        if first.all(|choice| choice.verdict(&verdicts).is_some()) {
            settled = Some(choices);
            break;
        }
        let unchecked = unchecked(functions, &choices, &verdicts);
        checks::check(&prover, functions, &unchecked, &mut verdicts);
    }
    prover.finish();

    // Rank once more if the rounds ran out, or if more targets are wanted than were checked.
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
    search: &TargetSearch,
) -> Vec<Target<'a>> {
    let (choices, verdicts) = choose_and_check(workspace, &functions, search);
    let mut by_variant = HashMap::new();
    let mut targets = Vec::new();
    for choice in choices {
        let function = functions[choice.function];
        let variant = function.requirements[choice.candidate.requirement].variant;
        let covered_graph = by_variant
            .entry((choice.function, variant))
            .or_insert_with(|| CoveredGraph::new(function, &function.variants[variant]));
        targets.push(Target::new(
            &choice,
            covered_graph,
            &verdicts[choice.function],
        ));
    }
    targets
}

/// Ranks the candidates of `functions`.
///
/// It first tries only the functions that tests enter. These usually fill the list, and then the
/// subsumption of the other functions need not be computed.
fn choose(
    workspace: &Workspace,
    functions: &[&Function],
    verdicts: &[Verdicts],
    limit: usize,
    wanted: CandidateFilter,
) -> Vec<RankedCandidate> {
    let choices = choose_among(
        workspace,
        functions,
        verdicts,
        limit,
        wanted,
        Function::has_run,
    );
    if choices.len() == limit && choices.iter().all(RankedCandidate::beats_new_functions) {
        return choices;
    }
    choose_among(workspace, functions, verdicts, limit, wanted, |_| true)
}

/// Ranks the candidates of the functions that `includes` accepts. The choices index `functions`.
fn choose_among(
    workspace: &Workspace,
    functions: &[&Function],
    verdicts: &[Verdicts],
    limit: usize,
    wanted: CandidateFilter,
    includes: fn(&Function) -> bool,
) -> Vec<RankedCandidate> {
    let indices: Vec<usize> = (0..functions.len())
        .filter(|index| includes(functions[*index]))
        .collect();
    let included: Vec<_> = indices
        .iter()
        .map(|index| (functions[*index], &verdicts[*index]))
        .collect();
    workspace.prepare_subsumption(included.iter().map(|(function, _)| *function));
    let mut choices = rank::best(&included, limit, wanted);
    for choice in &mut choices {
        choice.function = indices[choice.function];
    }
    choices
}

/// The requirements to check in the next round, by the index of their function: the best `choices`
/// that have no verdict, up to each function's allowance.
fn unchecked(
    functions: &[&Function],
    choices: &[RankedCandidate],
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

impl<'a> Target<'a> {
    fn new(
        choice: &RankedCandidate,
        covered_graph: &CoveredGraph<'a>,
        verdicts: &Verdicts,
    ) -> Self {
        let function = covered_graph.function;
        let candidate = choice.candidate;
        let requirement = &function.requirements[candidate.requirement];
        let path = verdicts
            .get(candidate.requirement)
            .and_then(Verdict::feasible_path);
        let route = match path {
            Some(path) => Route::along(covered_graph, requirement.dua, path.legs.clone()),
            None => Route::shortest(covered_graph, requirement.dua),
        };
        Self {
            function,
            requirement,
            kind: candidate.kind,
            gain: choice.gain,
            compound: choice.compound,
            blocking_dua: candidate
                .blocking_dua
                .map(|index| BlockingDua::new(function, index, verdicts)),
            nearest: NearestTest::find(covered_graph, requirement.dua, &route),
            route,
            is_solved: path.is_some(),
            inputs: path.and_then(|path| path.inputs.clone()),
            path_caution: path.and_then(|path| path.hindrance),
        }
    }
}

impl<'a> BlockingDua<'a> {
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
