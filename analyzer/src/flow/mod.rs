//! The graph theory: flow graphs, their DUAs, and subsumption. Nothing here knows machine code.
//!
//! A function that takes `duas` expects them sorted, as [`FlowGraph::duas`] gives them.

mod classes;
mod dominators;
mod duas;
mod future;
mod graph;
mod guaranteed;
mod infeasible;
mod nodes;
mod region;
mod sa;
mod samples;
mod sets;
mod subsumed;
#[cfg(test)]
mod tests;

pub use classes::{ClassId, Subsumption};
pub use graph::{Dua, DuaId, FlowGraph, Node, NodeId, Use, VariableId};
pub(crate) use guaranteed::guaranteed;
pub(crate) use infeasible::{Facts, Guard, infeasible};
pub use nodes::NodeSubsumption;
