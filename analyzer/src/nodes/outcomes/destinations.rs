//! Follows an edge to what it stands for: the next branch of its condition, or a place in the source.

use super::OutcomeNamer;
use crate::flow::NodeId;
use crate::ir::{InstructionId, Operation};
use crate::nodes::{NodeEdge, jump_threading};
use crate::source::{Extent, Position};

/// The most nodes without code of their own that are passed over on the way to a destination.
pub(super) const MAX_SKIPPED_NODES: usize = 8;
/// The most nodes that are visited between two branches of one condition.
const MAX_NODES_BETWEEN: usize = 32;

/// Where an edge leads, past the code that its own decision still has to run.
pub(super) enum EdgeDestination {
    /// The edge leads to the code at this position, outside the head of its decision.
    Code(Position),
    /// The edge leads to another decision in the same head.
    Decision(NodeId),
    Unknown,
}

impl OutcomeNamer<'_> {
    /// The positions of the node's code, in the order that it runs.
    pub(super) fn positions(&self, node: NodeId) -> impl Iterator<Item = Position> {
        self.instructions(node)
            .filter_map(|at| self.instance.position(at))
    }

    pub(super) fn targets(&self, node: NodeId) -> Vec<NodeId> {
        let edges = self.node_codes[node.index()].edges.iter();
        edges.map(|edge| edge.to).collect()
    }

    pub(super) fn branch_position(&self, node: NodeId) -> Option<Position> {
        let branch = self.node_codes.get(node.index())?.decision(self.instance)?;
        Some(self.instance[branch].position)
    }

    /// The edge by which control leaves a node that makes no decision, unless it throws.
    pub(super) fn only_edge(&self, node: NodeId) -> Option<&NodeEdge> {
        let mut edges = self
            .node_codes
            .get(node.index())?
            .edges
            .iter()
            .filter(|it| !it.is_thrown);
        edges.next().filter(|_| edges.next().is_none())
    }

    fn instructions(&self, node: NodeId) -> impl Iterator<Item = InstructionId> {
        let code = self.node_codes.get(node.index()).into_iter();
        let all = code.flat_map(|code| code.instructions(self.instance));
        all.filter(|at| self.instance.incidental(*at).is_none())
    }

    /// Follows control from `node` to the first code outside `head`, or to the next decision. The
    /// head is the condition of an `if`, or the subject of a `switch` or a `match`.
    pub(super) fn destination(&self, mut node: NodeId, head: Extent) -> EdgeDestination {
        for _ in 0..MAX_SKIPPED_NODES {
            if let Some(position) = self.positions(node).find(|it| !head.contains(*it)) {
                return EdgeDestination::Code(position);
            }
            match self.only_edge(node) {
                Some(only) => {
                    let forced = jump_threading::forced_edge(self.instance, self.node_codes, only);
                    node = forced.unwrap_or(only).to;
                }
                None if node.index() < self.node_codes.len() => {
                    return EdgeDestination::Decision(node);
                }
                None => break,
            }
        }
        EdgeDestination::Unknown
    }

    /// The first node from `node` on that does more than jump.
    pub(super) fn past_jumps(&self, mut node: NodeId) -> NodeId {
        let routine = self.instance.routine;
        for _ in 0..MAX_SKIPPED_NODES {
            let only_jumps = self.instructions(node).all(|at| {
                routine[at].is_direct_jump() || routine[at].operation == Operation::Nothing
            });
            match self.only_edge(node) {
                Some(only) if only_jumps => node = only.to,
                _ => break,
            }
        }
        node
    }

    /// The index of the first of `branches` that control can reach from `node` before it leaves the
    /// condition in `extent`.
    pub(super) fn next_branch(
        &self,
        node: NodeId,
        branches: &[NodeId],
        extent: Extent,
    ) -> Option<usize> {
        let mut found = vec![node];
        let mut visited = 0;
        while let Some(&node) = found.get(visited).filter(|_| visited < MAX_NODES_BETWEEN) {
            visited += 1;
            if let Some(index) = branches.iter().position(|branch| *branch == node) {
                return Some(index);
            }
            // A `?:` within an operand has branches of its own, which are passed over.
            if self
                .branch_position(node)
                .is_some_and(|it| !extent.contains(it))
            {
                continue;
            }
            let edges = self
                .node_codes
                .get(node.index())
                .into_iter()
                .flat_map(|it| &it.edges);
            for edge in edges.filter(|edge| !edge.is_thrown) {
                if !found.contains(&edge.to) {
                    found.push(edge.to);
                }
            }
        }
        None
    }

    /// The truth value that `node` stores as an arm of `matches!`. It may first bind the names of the pattern.
    pub(super) fn stored_truth(&self, node: NodeId) -> Option<bool> {
        let (routine, node) = (self.instance.routine, self.past_jumps(node));
        let truth = |store: InstructionId| {
            let stored = routine[store].copied().filter(|it| it.bytes() == 1)?;
            stored.constant().filter(|it| *it <= 1).map(|it| it == 1)
        };
        let code = Vec::from_iter(
            self.instructions(node)
                .filter(|at| !routine[*at].is_direct_jump()),
        );
        truth(*code.first()?)
            .or_else(|| truth(*code.last()?).filter(|_| self.only_edge(node).is_some()))
    }
}
