//! The constants that variables are given, and the edges that each rules out: the grounds for
//! calling a DUA infeasible.

use super::accesses::{Accesses, Site};
use crate::flow::{Facts, Guard, NodeId};
use crate::instance::Instance;
use crate::ir::{BlockId, Constants, End, InstructionId};
use crate::nodes::NodeCode;
use crate::values::Value;
use crate::variables::Variables;

/// Of a variable that is given more constants than this, the others count as unknown.
const MAX_CONSTANTS: usize = 16;

pub(super) fn facts(
    instance: &Instance,
    variables: &Variables,
    node_codes: &[NodeCode],
    accesses: &[Accesses],
) -> Facts {
    let mut facts = Facts {
        constants: Vec::new(),
        guards: Vec::new(),
    };
    if instance.paths.has_hidden_jumps {
        return facts;
    }
    // By variable: the constants that count.
    let mut known = vec![Vec::new(); variables.tracked.len()];
    for (node, accesses) in accesses.iter().enumerate() {
        for def in &accesses.defs {
            let is_private = variables.tracked[def.variable.index()].private.is_some();
            let (Some(constant), true) = (def.assignment.constant, is_private) else {
                continue;
            };
            let known = &mut known[def.variable.index()];
            if known.len() < MAX_CONSTANTS && !known.contains(&constant) {
                known.push(constant);
            }
            if known.contains(&constant) {
                facts
                    .constants
                    .push((NodeId::new(node), def.variable, constant));
            }
        }
    }
    for (node, code) in node_codes.iter().enumerate() {
        for read in &accesses[node].p_uses {
            let Some(home) = variables.tracked[read.variable.index()].private else {
                continue;
            };
            let mut taken = Vec::new();
            for &constant in &known[read.variable.index()] {
                if let Some(edge) = edge_taken(
                    instance,
                    code,
                    read,
                    &|at| reads(instance, at, home),
                    constant,
                    false,
                ) {
                    taken.push((constant, edge));
                }
            }
            for way in &code.ways {
                let excluded: Vec<u64> = taken
                    .iter()
                    .filter(|(_, edge)| !way.edges.contains(edge))
                    .map(|(constant, _)| *constant)
                    .collect();
                if !excluded.is_empty() {
                    facts.guards.push(Guard {
                        from: NodeId::new(node),
                        to: way.to,
                        variable: read.variable,
                        excluded,
                    });
                }
            }
        }
    }
    facts
}

/// Whether the instruction `at` only reads the variable with this place and size.
fn reads(instance: &Instance, at: InstructionId, (home, size): (Value, u64)) -> bool {
    let access = instance.values[at].access;
    access.is_some_and(|access| access.place == home && access.size <= size && !access.writes)
}

/// The edge by which the decision leaves the node when each instruction that `reads_it` finds
/// `constant`, if that settles it. It may go through a jump table only if it `follows_tables`.
pub(super) fn edge_taken(
    instance: &Instance,
    node_code: &NodeCode,
    read: &Site,
    reads_it: &dyn Fn(InstructionId) -> bool,
    constant: u64,
    follows_tables: bool,
) -> Option<(BlockId, BlockId)> {
    let mut constants = Constants::unknown();
    let mut block = instance.routine.block_of(read.at);
    let mut first = read.at;
    // Earlier in the chain, a call or a check could come between the read and the branch.
    if Some(&block) != node_code.chain.last() {
        return None;
    }
    loop {
        let mut entry = None;
        for at in instance.routine[block]
            .instructions()
            .filter(|at| *at >= first)
        {
            for table in &instance.routine.jump_tables {
                if follows_tables && table.index.0 == at {
                    let index = constants.value(table.index.1);
                    entry = index.and_then(|index| table.entries.get(index as usize));
                }
            }
            constants.step(&instance.routine[at], reads_it(at).then_some(constant));
        }
        let next = match instance.routine[block].end {
            End::Goto(next) => next,
            End::Branch { taken, otherwise } => {
                if constants.holds(&instance.routine[instance.routine[block].last()])? {
                    taken
                } else {
                    otherwise
                }
            }
            End::Indirect(_) => *entry?,
            _ => return None,
        };
        if !node_code.tests.contains(&next) {
            return node_code
                .ways
                .iter()
                .any(|way| way.edges.contains(&(block, next)))
                .then_some((block, next));
        }
        block = next;
        first = instance.routine[next].first();
    }
}
