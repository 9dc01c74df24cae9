//! Finds the nodes and edges that run only once an assertion has failed. No passing test can reach
//! them.
//!
//! Which code reports a failed assertion is a guess, from the name of its function or macro. A
//! backward fixpoint then adds each node that can only lead to such code.

use super::{NodeCode, NodeEdge, jump_threading};
use crate::instance::Instance;
use crate::ir::End;

/// What only a failed assertion leads to.
pub(crate) struct Failures {
    /// For each node, including the exit, whether only a failed assertion leads to it.
    pub nodes: Vec<bool>,
    /// For each edge of each node, whether only a failed assertion takes that edge.
    pub edges: Vec<Vec<bool>>,
}

impl Failures {
    pub fn of(instance: &Instance, node_codes: &[NodeCode]) -> Self {
        let nodes = failing_nodes(instance, node_codes);
        let mut edges = Vec::with_capacity(nodes.len());
        for code in node_codes {
            let fails = code.edges.iter().map(|edge| {
                nodes[edge.to.index()] || is_forced_to_fail(instance, node_codes, &nodes, edge)
            });
            edges.push(fails.collect());
        }
        // The exit has no edges.
        edges.push(Vec::new());
        Self { nodes, edges }
    }
}

/// Whether `edge` sets a constant that sends the next decision to a failing node.
fn is_forced_to_fail(
    instance: &Instance,
    node_codes: &[NodeCode],
    fails: &[bool],
    edge: &NodeEdge,
) -> bool {
    jump_threading::forced_edge(instance, node_codes, edge)
        .is_some_and(|forced| fails[forced.to.index()])
}

fn failing_nodes(instance: &Instance, node_codes: &[NodeCode]) -> Vec<bool> {
    let mut fails: Vec<bool> = node_codes
        .iter()
        .map(|node_code| reports_failure(instance, node_code))
        .collect();
    fails.push(false);
    // The code that builds an assertion's message can have branches of its own. So a node fails too
    // if all its edges, exceptions aside, lead to failing nodes.
    let mut grew = true;
    while grew {
        grew = false;
        for (node, node_code) in node_codes.iter().enumerate().skip(1) {
            let mut onward = node_code
                .edges
                .iter()
                .filter(|edge| !edge.is_thrown)
                .peekable();
            if !fails[node] && onward.peek().is_some() && onward.all(|edge| fails[edge.to.index()])
            {
                fails[node] = true;
                grew = true;
            }
        }
    }
    fails[0] = false;
    fails
}

/// Whether the node ends the program or the test, in a function or a macro that is named for
/// assertions.
fn reports_failure(instance: &Instance, node_code: &NodeCode) -> bool {
    let is_for_assertions = |name: &[u8]| {
        let name = String::from_utf8_lossy(name).to_lowercase();
        name.contains("assert") || name.contains("unreachable")
    };
    node_code.chain.iter().any(|block| {
        let code = &instance.routine[*block];
        let is_in_macro = || is_for_assertions(instance.macro_name_at(code.last()));
        match &code.end {
            // An `assert` that throws is how some libraries report bad input, which a test can give
            // them. That does not count as never coming back.
            End::Call { callee, .. } => {
                let is_handler =
                    instance.body.is_none() && is_for_assertions(callee.symbol.as_bytes());
                (is_handler || is_in_macro()) && (instance.never_comes_back)(callee)
            }
            End::Trap => is_in_macro(),
            _ => false,
        }
    })
}
