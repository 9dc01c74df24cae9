//! A function as the paper sees it: nodes that define and use variables.

use serde::{Deserialize, Serialize};

use crate::id::id;

id!(
    /// A node of one flow graph.
    pub NodeId
);
id!(
    /// A variable of one flow graph.
    pub VariableId
);
id!(
    /// A DUA of one flow graph.
    pub DuaId
);

/// A flow graph. The entry has no predecessors and the exit no successors.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FlowGraph {
    pub nodes: Vec<Node>,
    pub entry: NodeId,
    pub exit: NodeId,
}

/// Straight-line code. No list holds an item twice.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Node {
    pub successors: Vec<NodeId>,
    /// Read before the node's own definitions.
    pub c_uses: Vec<VariableId>,
    pub defs: Vec<VariableId>,
    /// Read by the node's decision, after its definitions.
    pub p_uses: Vec<VariableId>,
}

/// A definition-use association.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Dua {
    pub variable: VariableId,
    pub def: NodeId,
    pub used: Use,
}

/// Where a DUA ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Use {
    /// A c-use.
    Node(NodeId),
    /// A p-use, on one edge out of the deciding node.
    Edge(NodeId, NodeId),
}

impl Use {
    /// The node that reads the variable.
    pub fn node(self) -> NodeId {
        match self {
            Use::Node(node) | Use::Edge(node, _) => node,
        }
    }
}
