//! The constants that variables are given, and the edges that each rules out: the grounds for calling a DUA infeasible.

use super::accesses::{Accesses, Site};
use crate::flow::{Facts, Guard, NodeId};
use crate::instance::Instance;
use crate::ir::{BlockId, Constants, End};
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
    let mut known = vec![Vec::new(); variables.tracked.len()];
    for (node, accesses) in accesses.iter().enumerate() {
        for (variable, constant) in accesses
            .defs
            .iter()
            .filter_map(|def| Some((def.variable, def.assignment.constant?)))
        {
            let known = &mut known[variable.index()];
            known.extend(
                (known.len() < MAX_CONSTANTS && !known.contains(&constant)).then_some(constant),
            );
            facts.constants.extend(known.contains(&constant).then_some((
                NodeId::new(node),
                variable,
                constant,
            )));
        }
    }
    for (node, node_code) in node_codes.iter().enumerate() {
        for read in &accesses[node].p_uses {
            let Some(home) = variables.tracked[read.variable.index()].private else {
                continue;
            };
            let decided = |constant: &u64| {
                Some((
                    *constant,
                    edge_taken(instance, node_code, read, home, *constant)?,
                ))
            };
            let taken: Vec<_> = known[read.variable.index()]
                .iter()
                .filter_map(decided)
                .collect();
            for way in &node_code.ways {
                let excluded: Vec<_> = taken
                    .iter()
                    .filter(|(_, edge)| !way.edges.contains(edge))
                    .map(|(constant, _)| *constant)
                    .collect();
                let guard = Guard {
                    from: NodeId::new(node),
                    to: way.to,
                    variable: read.variable,
                    excluded,
                };
                facts
                    .guards
                    .extend((!guard.excluded.is_empty()).then_some(guard));
            }
        }
    }
    facts
}

/// The edge by which the decision leaves `node_code` when the variable at `home` holds `constant`, if that settles it.
fn edge_taken(
    instance: &Instance,
    node_code: &NodeCode,
    read: &Site,
    (home, size): (Value, u64),
    constant: u64,
) -> Option<(BlockId, BlockId)> {
    let (mut constants, mut block, mut first) = (
        Constants::unknown(),
        instance.routine.block_of(read.at),
        read.at,
    );
    // Earlier in the chain, a call or a check could come between the read and the branch.
    if Some(&block) != node_code.chain.last() {
        return None;
    }
    loop {
        for at in instance.routine[block]
            .instructions()
            .filter(|at| *at >= first)
        {
            let reads_it = instance.values[at].access.is_some_and(|access| {
                access.place == home && access.size <= size && !access.writes
            });
            constants.step(&instance.routine[at], reads_it.then_some(constant));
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
            _ => return None,
        };
        if !node_code.tests.contains(&next) {
            return node_code
                .ways
                .iter()
                .any(|way| way.edges.contains(&(block, next)))
                .then_some((block, next));
        }
        (block, first) = (next, instance.routine[next].first());
    }
}
