//! Dominators and post-dominators, by the iteration of Cooper, Harvey and Kennedy.

use std::ops::Range;

use super::graph::{FlowGraph, NodeId};
use crate::base::order::reverse_postorder;

/// A dominator tree, or a post-dominator tree.
pub(super) struct Dominators {
    /// By `NodeId`: the immediate dominator. The root has none, nor has a node that it cannot
    /// reach.
    parents: Vec<Option<NodeId>>,
    /// By `NodeId`: the place in reverse postorder, where a dominator always comes first.
    ranks: Vec<usize>,
    /// By `NodeId`: the places that the node and those below it take in a preorder of the tree.
    spans: Vec<Range<usize>>,
}

impl Dominators {
    pub fn of(graph: &FlowGraph) -> Self {
        let predecessors = graph.predecessors();
        Self::new(graph.nodes.len(), &graph.reverse_postorder(), |node| {
            &predecessors[node.index()]
        })
    }

    pub fn post(graph: &FlowGraph) -> Self {
        let predecessors = graph.predecessors();
        let order = reverse_postorder(graph.exit, graph.nodes.len(), |node| {
            predecessors[node.index()].iter().copied()
        });
        Self::new(graph.nodes.len(), &order, |node| &graph[node].successors)
    }

    fn new<'a>(nodes: usize, order: &[NodeId], before: impl Fn(NodeId) -> &'a [NodeId]) -> Self {
        let mut tree = Self {
            parents: vec![None; nodes],
            ranks: vec![usize::MAX; nodes],
            spans: vec![0..0; nodes],
        };
        for (rank, node) in order.iter().enumerate() {
            tree.ranks[node.index()] = rank;
        }
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &node in &order[1..] {
                let parent = before(node)
                    .iter()
                    .copied()
                    .filter(|other| *other == order[0] || tree.parents[other.index()].is_some())
                    .reduce(|a, b| tree.common(a, b));
                changed |= std::mem::replace(&mut tree.parents[node.index()], parent) != parent;
            }
        }
        tree.number(order);
        tree
    }

    fn number(&mut self, order: &[NodeId]) {
        let mut sizes = vec![1; self.parents.len()];
        for node in order.iter().rev() {
            if let Some(parent) = self.parents[node.index()] {
                sizes[parent.index()] += sizes[node.index()];
            }
        }
        // A span grows as the node's children take their places in it.
        for node in order {
            let mut start = 0;
            if let Some(parent) = self.parents[node.index()] {
                start = self.spans[parent.index()].end;
                self.spans[parent.index()].end += sizes[node.index()];
            }
            self.spans[node.index()] = start..start + 1;
        }
    }

    fn common(&self, mut a: NodeId, mut b: NodeId) -> NodeId {
        while a != b {
            let later = if self.ranks[a.index()] > self.ranks[b.index()] {
                &mut a
            } else {
                &mut b
            };
            *later = self.parents[later.index()]
                .expect("only the root has no parent, and it comes first");
        }
        a
    }

    /// The node itself, then its dominators up to the root.
    pub fn chain(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(node), |node| self.parents[node.index()])
    }

    /// A node dominates itself. Both must be in the tree.
    pub fn dominates(&self, a: NodeId, b: NodeId) -> bool {
        self.spans[a.index()].contains(&self.spans[b.index()].start)
    }
}
