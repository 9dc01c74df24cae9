//! Observes a function's lines and branches, under both engines.

use serde::{Deserialize, Serialize};

use super::evidence::ProcessId;
use super::observations::{Claim, Observation, Observations};
use super::placement::may_fault;
use super::shadow_cell::CellAllocator;
use crate::base::FileAddress;
use crate::flow::{FlowGraph, NodeId};
use crate::instance::Instance;
use crate::ir::{InstructionId, Routine};
use crate::nodes::NodeCode;
use crate::requirements::{Analysed, ItemPoint};

/// The tags that tell whether a condition has gone on to its last operand.
const NOT_EVALUATED: u16 = 0;
const EVALUATED: u16 = 1;

/// Adds the observations of the items of the function that has this `number` in its routine.
pub(super) fn observe(
    number: u16,
    instance: &Instance,
    analysed: &Analysed,
    allocator: &mut CellAllocator,
    all: &mut Observations,
) {
    let on_edge = |all: &mut Observations, node: NodeId, edge: usize, observation: Observation| {
        for machine_edge in &analysed.node_codes[node.index()].edges[edge].block_edges {
            all.on_edge
                .entry(*machine_edge)
                .or_default()
                .push(observation.clone());
        }
    };
    let mut cells = Vec::new();
    for (item, point) in &analysed.item_points {
        let claim = Claim::Item(number, *item as u32);
        match point {
            ItemPoint::Before(_, at) => all.add_before(*at, Observation::Reached(claim)),
            ItemPoint::Edge(node, edge) => on_edge(all, *node, *edge, Observation::Reached(claim)),
            ItemPoint::EdgeAfter(node, edge, evaluation) => {
                // The two outcomes of an operand share a cell.
                if cells.last().is_none_or(|(known, _)| known != node) {
                    let first = &analysed.node_codes[evaluation.condition.index()];
                    let Some((cell, branch)) = allocator.take(1).zip(first.decision(instance))
                    else {
                        continue;
                    };
                    all.add_before(
                        branch,
                        Observation::Define {
                            cell,
                            tag: NOT_EVALUATED,
                        },
                    );
                    for &(from, edge) in &evaluation.operand {
                        on_edge(
                            all,
                            from,
                            edge,
                            Observation::Define {
                                cell,
                                tag: EVALUATED,
                            },
                        );
                    }
                    cells.push((*node, cell));
                }
                let used = Observation::Use {
                    cell: cells[cells.len() - 1].1,
                    lowest: NOT_EVALUATED,
                    claims: vec![None, Some(claim)],
                    verification: None,
                };
                on_edge(all, *node, *edge, used);
            }
        }
    }
}

/// What breakpoints can show of a line or a branch.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum ItemEvidence {
    /// The item has run if the breakpoint at this address was hit.
    Hit(FileAddress),
    /// The item is the edge between these nodes. It has been taken if its target has run and no other
    /// node that leads there has.
    Edge(NodeId, NodeId),
}

impl ItemEvidence {
    /// The evidence for each point of `analysed` that has any, with the index of its item.
    pub fn of(instance: &Instance, analysed: &Analysed) -> Vec<(u32, Self)> {
        let evidence = |(item, point): &(usize, ItemPoint)| {
            let evidence = match *point {
                ItemPoint::Before(node, at) => {
                    let start = start_of_stretch(instance, &analysed.node_codes[node.index()], at);
                    Self::Hit(instance.routine.address(start))
                }
                ItemPoint::Edge(node, edge) => {
                    Self::Edge(node, analysed.node_codes[node.index()].edges[edge].to)
                }
                ItemPoint::EdgeAfter(..) => return None,
            };
            Some((*item as u32, evidence))
        };
        analysed.item_points.iter().filter_map(evidence).collect()
    }

    pub fn address(&self) -> Option<FileAddress> {
        match *self {
            Self::Hit(address) => Some(address),
            Self::Edge(..) => None,
        }
    }

    /// The first process that is known to have run the item. `nodes` has the first to run each node.
    pub fn first_process(
        &self,
        graph: &FlowGraph,
        nodes: &[Option<ProcessId>],
        hit: impl Fn(FileAddress) -> Option<ProcessId>,
    ) -> Option<ProcessId> {
        match *self {
            Self::Hit(address) => hit(address),
            Self::Edge(from, to) => {
                let mut others = graph
                    .node_ids()
                    .filter(|it| *it != from && nodes[it.index()].is_some());
                nodes[to.index()]
                    .filter(|_| !others.any(|other| graph[other].successors.contains(&to)))
            }
        }
    }
}

/// The first instruction of `code` from which control is sure to get to `at`.
fn start_of_stretch(instance: &Instance, code: &NodeCode, at: InstructionId) -> InstructionId {
    let routine: &Routine = instance.routine;
    let mut start = code.start(instance);
    let mut may_have_left = false;
    for next in code
        .chain
        .iter()
        .flat_map(|block| routine[*block].instructions())
    {
        if may_have_left {
            start = next;
        }
        if next == at {
            break;
        }
        may_have_left = !routine[next].falls_through() && !routine[next].is_direct_jump()
            || may_fault(routine, instance.values, next);
    }
    start
}
