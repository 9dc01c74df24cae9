//! The constants that variables are given, and the edges that each rules out: the grounds for calling a DUA infeasible.

use iced_x86::InstructionInfoFactory;

use super::accesses::{Accesses, Site};
use crate::decode::{BlockId, Constants, End, Value};
use crate::flow::{Facts, Guard, NodeId};
use crate::graph::Region;
use crate::variables::Variables;
use crate::view::View;

/// Of a variable that is given more constants than this, the others count as unknown.
const MAX_CONSTANTS: usize = 16;

pub(super) fn facts(
    view: &View,
    variables: &Variables,
    regions: &[Region],
    accesses: &[Accesses],
) -> Facts {
    let mut facts = Facts {
        constants: Vec::new(),
        guards: Vec::new(),
    };
    if view.paths.is_wild {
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
    let mut info = InstructionInfoFactory::new();
    for (node, region) in regions.iter().enumerate() {
        for read in &accesses[node].p_uses {
            let Some(home) = variables.tracked[read.variable.index()].private else {
                continue;
            };
            let decided = |constant: &u64| {
                Some((
                    *constant,
                    edge_taken(view, region, read, home, *constant, &mut info)?,
                ))
            };
            let taken: Vec<_> = known[read.variable.index()]
                .iter()
                .filter_map(decided)
                .collect();
            for way in &region.ways {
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

/// The edge by which the decision leaves `region` when the variable at `home` holds `constant`, if that settles it.
fn edge_taken(
    view: &View,
    region: &Region,
    read: &Site,
    (home, size): (Value, u64),
    constant: u64,
    info: &mut InstructionInfoFactory,
) -> Option<(BlockId, BlockId)> {
    let (mut constants, mut block, mut first) = (
        Constants::unknown(),
        view.routine.block_of(read.at),
        read.at,
    );
    // Earlier in the chain, a call or a check could come between the read and the branch.
    if Some(&block) != region.chain.last() {
        return None;
    }
    loop {
        for at in view.routine[block].instructions().filter(|at| *at >= first) {
            let reads_it = view.values[at].access.is_some_and(|access| {
                access.place == home && access.size <= size && !access.writes
            });
            constants.step(&view.routine[at], reads_it.then_some(constant), info);
        }
        let next = match view.routine[block].end {
            End::Goto(next) => next,
            End::Branch { taken, otherwise } => {
                if constants.holds(&view.routine[view.routine[block].last()])? {
                    taken
                } else {
                    otherwise
                }
            }
            _ => return None,
        };
        if !region.tests.contains(&next) {
            return region
                .ways
                .iter()
                .any(|way| way.edges.contains(&(block, next)))
                .then_some((block, next));
        }
        (block, first) = (next, view.routine[next].first());
    }
}
