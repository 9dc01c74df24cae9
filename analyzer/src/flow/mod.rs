//! The graph theory: flow graphs, their DUAs, and subsumption. Nothing here knows machine code.

mod graph;

pub use graph::{Dua, DuaId, FlowGraph, Node, NodeId, Use, VariableId};
