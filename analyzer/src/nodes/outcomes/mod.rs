//! Names the outcomes of each decision, such as `true`, `Err(code)` or `case 3`.
//!
//! A compiler inverts jumps freely, so an edge is named by where it arrives. Each decision belongs
//! to the smallest construct of the source's outline that holds its branch, and that construct says
//! where each of its outcomes leads. The match is a guess. Edges that do not fit their construct
//! get no name, because a wrong "true" would be worse than none.

mod choices;
mod conditions;
mod early_exits;
mod question_marks;

use rustc_hash::FxHashMap;

use super::{Failures, NodeCode, jump_threading};
use crate::flow::NodeId;
use crate::instance::{CodeOrigin, Instance};
use crate::model::Outcome;
use crate::source::outline::Outline;
use crate::source::{Extent, Position};

/// The most nodes that the search for where an edge leads visits. The search skips each node that
/// has one successor and no code outside the head of the decision.
const MAX_SKIPPED_NODES: usize = 6;

/// Why control takes one edge out of a node.
#[derive(Clone)]
pub(crate) struct EdgeOutcome {
    pub outcome: Outcome,
    pub label: Option<String>,
}

struct OutcomeNamer<'a> {
    instance: &'a Instance<'a>,
    node_codes: &'a [NodeCode],
    /// The names of the variables that a node reads.
    reads: &'a dyn Fn(NodeId) -> Vec<&'a str>,
    /// The outer list has an entry for each node, and an inner list one for each of its edges.
    exits: Vec<Vec<EdgeOutcome>>,
}

/// A construct of the source, by its index in the outline.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Construct {
    Condition(usize),
    MultiwayBranch(usize),
}

/// The outcome of each edge, by node and then by edge. `reads` gives the names of the variables
/// that a node reads.
pub(crate) fn exits<'a>(
    instance: &'a Instance<'a>,
    outline: &Outline,
    node_codes: &'a [NodeCode],
    reads: &'a dyn Fn(NodeId) -> Vec<&'a str>,
    failures: &Failures,
) -> Vec<Vec<EdgeOutcome>> {
    let exits = node_codes
        .iter()
        .map(|node_code| unnamed(instance, node_code))
        .collect();
    let mut namer = OutcomeNamer {
        instance,
        node_codes,
        reads,
        exits,
    };
    let mut deciders: FxHashMap<Construct, Vec<NodeId>> = FxHashMap::default();
    for node in in_reverse_postorder(instance, node_codes) {
        let Some(branch) = node_codes[node.index()].decision(instance) else {
            continue;
        };
        // A branch in a macro's body only inherits its position. The later comparisons of the same
        // decision may have positions of their own.
        let mut tests = node_codes[node.index()]
            .tests
            .iter()
            .flat_map(|test| instance.routine[*test].instructions());
        let position = match instance[branch].code_origin {
            CodeOrigin::Elsewhere => tests.find_map(|at| instance.position(at)),
            _ => Some(instance[branch].position),
        };
        if let Some(position) = position
            && !namer.name_question_mark(node)
            && let Some(construct) = construct_at(outline, position)
        {
            deciders.entry(construct).or_default().push(node);
        }
    }
    for (construct, nodes) in deciders {
        match construct {
            Construct::Condition(index) => namer.name_condition(&outline.conditions[index], &nodes),
            Construct::MultiwayBranch(index) => {
                namer.name_choice(&outline.multiway_branches[index], &nodes)
            }
        }
    }
    for node in 0..node_codes.len() {
        namer.name_early_exits(NodeId::new(node), &failures.edges[node]);
    }
    namer.exits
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
        })
        .collect()
}

/// The nodes that have code, in the reverse postorder of their first blocks.
fn in_reverse_postorder(instance: &Instance, node_codes: &[NodeCode]) -> Vec<NodeId> {
    let heads = node_codes
        .iter()
        .enumerate()
        .filter_map(|(node, node_code)| Some((*node_code.chain.first()?, node)));
    let heads: FxHashMap<_, _> = heads.collect();
    instance
        .cfg
        .order
        .iter()
        .filter_map(|block| heads.get(block).copied().map(NodeId::new))
        .collect()
}

/// The smallest construct whose branches may stand at `position`.
fn construct_at(outline: &Outline, position: Position) -> Option<Construct> {
    let mut holders = Vec::new();
    for (index, condition) in outline.conditions.iter().enumerate() {
        if condition.extent.contains(position) {
            holders.push((condition.extent, Construct::Condition(index)));
        }
    }
    for (index, choice) in outline.multiway_branches.iter().enumerate() {
        let patterns = choice.arms.iter().filter_map(|arm| arm.pattern);
        for extent in patterns.chain([choice.head]) {
            if extent.contains(position) || position == Position::on(extent.start.line) {
                holders.push((extent, Construct::MultiwayBranch(index)));
            }
        }
    }
    let innermost = holders
        .into_iter()
        .max_by_key(|(extent, _)| (extent.start, std::cmp::Reverse(extent.end)));
    innermost.map(|(_, construct)| construct)
}

fn holds(extent: Option<Extent>, position: Position) -> bool {
    extent.is_some_and(|extent| extent.contains(position))
}

/// Where an edge leads, past the code that its own decision still has to run.
enum EdgeDestination {
    /// The edge leads to the code at this position, outside the head of its decision.
    Code(Position),
    /// The edge leads to another decision in the same head.
    Decision(NodeId),
    Unknown,
}

impl OutcomeNamer<'_> {
    fn positions(&self, node: NodeId) -> impl Iterator<Item = Position> {
        let instructions = self
            .node_codes
            .get(node.index())
            .into_iter()
            .flat_map(|node_code| node_code.instructions(self.instance));
        instructions.filter_map(|at| self.instance.position(at))
    }

    fn targets(&self, node: NodeId) -> Vec<NodeId> {
        self.node_codes[node.index()]
            .edges
            .iter()
            .map(|edge| edge.to)
            .collect()
    }

    /// Whether the decision of `node` only tests a constant that each edge into it has set.
    fn has_forced_outcome(&self, node: NodeId) -> bool {
        let mut edges_in = self
            .node_codes
            .iter()
            .flat_map(|node_code| &node_code.edges)
            .filter(|edge| edge.to == node)
            .peekable();
        edges_in.peek().is_some()
            && edges_in.all(|edge| {
                jump_threading::forced_edge(self.instance, self.node_codes, edge).is_some()
            })
    }

    /// Follows control from `node` to the first code outside `head`, or to the next decision. The
    /// head is the condition of an `if`, or the subject of a `switch` or a `match`.
    fn destination(&self, mut node: NodeId, head: Extent) -> EdgeDestination {
        for _ in 0..MAX_SKIPPED_NODES {
            if let Some(position) = self
                .positions(node)
                .find(|position| !head.contains(*position))
            {
                return EdgeDestination::Code(position);
            }
            match self
                .node_codes
                .get(node.index())
                .map(|node_code| &node_code.edges[..])
            {
                Some([only]) => {
                    node = jump_threading::forced_edge(self.instance, self.node_codes, only)
                        .unwrap_or(only)
                        .to
                }
                Some(_) => return EdgeDestination::Decision(node),
                None => break,
            }
        }
        EdgeDestination::Unknown
    }
}
