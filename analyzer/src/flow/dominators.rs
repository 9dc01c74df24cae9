//! Dominators and post-dominators, by the iteration of Cooper, Harvey and Kennedy.

use super::graph::{FlowGraph, NodeId, reverse_postorder};

/// A dominator tree, or a post-dominator tree.
pub(super) struct Dominators {
    /// By `NodeId`: the immediate dominator. The root has none, nor has a node that it cannot reach.
    parents: Vec<Option<NodeId>>,
    /// By `NodeId`: the place in reverse postorder, where a dominator always comes first.
    ranks: Vec<usize>,
}

impl Dominators {
    pub fn of(graph: &FlowGraph) -> Self {
        let predecessors = graph.predecessors();
        Self::new(graph.nodes.len(), &graph.reverse_postorder(), |node| &predecessors[node.index()])
    }

    pub fn post(graph: &FlowGraph) -> Self {
        let predecessors = graph.predecessors();
        let order = reverse_postorder(graph.nodes.len(), graph.exit, |node| &predecessors[node.index()]);
        Self::new(graph.nodes.len(), &order, |node| &graph[node].successors)
    }

    fn new<'a>(nodes: usize, order: &[NodeId], before: impl Fn(NodeId) -> &'a [NodeId]) -> Self {
        let mut tree = Self { parents: vec![None; nodes], ranks: vec![usize::MAX; nodes] };
        for (rank, node) in order.iter().enumerate() {
            tree.ranks[node.index()] = rank;
        }
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for &node in &order[1..] {
                let placed = |other: &NodeId| *other == order[0] || tree.parents[other.index()].is_some();
                let parent = before(node).iter().copied().filter(placed).reduce(|a, b| tree.common(a, b));
                changed |= std::mem::replace(&mut tree.parents[node.index()], parent) != parent;
            }
        }
        tree
    }

    fn common(&self, mut a: NodeId, mut b: NodeId) -> NodeId {
        while a != b {
            let later = if self.ranks[a.index()] > self.ranks[b.index()] { &mut a } else { &mut b };
            *later = self.parents[later.index()].expect("only the root has no parent, and it comes first");
        }
        a
    }

    /// The node itself, then its dominators up to the root.
    pub fn chain(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(node), |node| self.parents[node.index()])
    }

    /// A node dominates itself.
    pub fn dominates(&self, a: NodeId, b: NodeId) -> bool {
        self.chain(b).find(|above| self.ranks[above.index()] <= self.ranks[a.index()]) == Some(a)
    }
}
