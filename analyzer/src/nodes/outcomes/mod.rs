//! Names the outcomes of each decision, such as `true`, `Err(code)` or `case 3`.
//!
//! A compiler inverts jumps freely, so the machine code alone does not tell which edge is "true". Each
//! decision belongs to the smallest construct of the source's outline that holds its branch, and the
//! decisions of a construct are matched with it as a whole. An edge that does not fit is named by the
//! comparison that holds on it, because a wrong "true" would be worse than none.

mod arrivals;
mod branches;
mod choices;
mod comparisons;
mod conditions;
mod constructs;
mod destinations;
mod early_exits;
mod empty_arms;
mod polarity;
mod question_marks;
mod short_circuits;

use rustc_hash::FxHashSet;

pub(crate) use branches::{Evaluation, SourceBranch};
use comparisons::Comparison;
use constructs::Construct;

use super::{Failures, NodeCode};
use crate::flow::NodeId;
use crate::instance::Instance;
use crate::model::Outcome;
use crate::source::outline::Outline;
use crate::source::{Extent, Position};

/// Why control takes one edge out of a node.
#[derive(Clone)]
pub(crate) struct EdgeOutcome {
    pub outcome: Outcome,
    /// What the source calls the outcome.
    pub label: Option<String>,
    /// What holds on an edge that has no label. Compilers word this differently.
    pub comparison: Option<String>,
}

/// What the decisions of one function are in its source.
pub(crate) struct Decisions {
    /// The outer list has an entry for each node, and an inner list one for each of its edges.
    pub exits: Vec<Vec<EdgeOutcome>>,
    /// For each node, the text of what its decision tests, and the extent of that if it is one operand
    /// of a condition.
    pub conditions: Vec<Option<(String, Option<Extent>)>>,
    pub branches: Vec<SourceBranch>,
}

/// The names of the locals that a node reads.
#[derive(Default)]
pub(crate) struct NamesRead<'a> {
    pub all: Vec<&'a str>,
    /// Those that go into the node's decision.
    pub tested: Vec<&'a str>,
}

/// Fills in the fields that it shares with [`Decisions`].
struct OutcomeNamer<'a> {
    instance: &'a Instance<'a>,
    outline: &'a Outline,
    node_codes: &'a [NodeCode],
    reads: &'a dyn Fn(NodeId) -> NamesRead<'a>,
    exits: Vec<Vec<EdgeOutcome>>,
    conditions: Vec<Option<(String, Option<Extent>)>>,
    branches: Vec<SourceBranch>,
    /// The decisions that need no branches of their own, because they are part of others.
    is_explained: FxHashSet<NodeId>,
}

impl EdgeOutcome {
    pub fn name(&self) -> Option<&String> {
        self.label.as_ref().or(self.comparison.as_ref())
    }
}

impl Decisions {
    pub fn of<'a>(
        instance: &'a Instance<'a>,
        outline: &'a Outline,
        node_codes: &'a [NodeCode],
        reads: &'a dyn Fn(NodeId) -> NamesRead<'a>,
        failures: &Failures,
    ) -> Self {
        let exits = node_codes.iter().map(|code| unnamed(instance, code));
        let mut namer = OutcomeNamer {
            instance,
            outline,
            node_codes,
            reads,
            exits: exits.collect(),
            conditions: vec![None; node_codes.len()],
            branches: Vec::new(),
            is_explained: FxHashSet::default(),
        };
        for (construct, nodes) in namer.decisions_by_construct() {
            match construct {
                Construct::Condition(index) => {
                    for copy in namer.copies_of_guard(&outline.conditions[index], &nodes) {
                        namer.name_condition(&outline.conditions[index], copy);
                    }
                }
                Construct::MultiwayBranch(index) => {
                    namer.name_choice(&outline.multiway_branches[index], &nodes)
                }
                Construct::Matches(index) => {
                    let test = &outline.pattern_tests[index];
                    let arms = namer.name_matches(test, &nodes);
                    for (edges, outcome) in arms.into_iter().zip(["true", "false"]) {
                        let branch =
                            SourceBranch::new(instance, test.extent, outcome.to_owned(), edges);
                        namer.branches.push(branch);
                    }
                }
            }
        }
        for node in (0..node_codes.len()).map(NodeId::new) {
            namer.name_early_exits(node, &failures.edges[node.index()]);
            namer.name_by_comparison(node);
        }
        namer.add_unmatched_branches();
        let OutcomeNamer {
            mut exits,
            mut conditions,
            branches,
            ..
        } = namer;
        // The exit node has no code.
        exits.push(Vec::new());
        conditions.push(None);
        Self {
            exits,
            conditions,
            branches,
        }
    }
}

impl OutcomeNamer<'_> {
    /// Notes that `node` tests the code in `extent`, which `is_operand` of a condition or is more.
    fn set_condition(&mut self, node: NodeId, extent: Extent, is_operand: bool) {
        let text = branches::condition_text(self.instance, extent);
        self.conditions[node.index()] = Some((text, is_operand.then_some(extent)));
    }

    fn name_by_comparison(&mut self, node: NodeId) {
        let exits = &mut self.exits[node.index()];
        if exits.iter().all(|exit| exit.label.is_none())
            && let Some(comparison) = Comparison::of(self.instance, &self.node_codes[node.index()])
        {
            for (exit, name) in exits
                .iter_mut()
                .zip(comparison.names().into_iter().flatten())
            {
                exit.comparison = Some(name);
            }
        }
    }
}

/// The outcomes that the edges of a node keep if no construct of the source names them.
fn unnamed(instance: &Instance, node_code: &NodeCode) -> Vec<EdgeOutcome> {
    let otherwise = if node_code.decision(instance).is_some() {
        Outcome::Arm
    } else {
        Outcome::Next
    };
    let outcomes = node_code.edges.iter().map(|edge| {
        if edge.is_thrown {
            Outcome::Thrown
        } else {
            otherwise
        }
    });
    outcomes
        .map(|outcome| EdgeOutcome {
            outcome,
            label: None,
            comparison: None,
        })
        .collect()
}

fn holds(extent: Option<Extent>, position: Position) -> bool {
    extent.is_some_and(|extent| extent.contains(position))
}
