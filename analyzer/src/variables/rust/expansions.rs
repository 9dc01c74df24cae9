//! Traces the code of a crate's own macros back to their invocations.
//!
//! rustc locates that code in the macro's body, and says nothing of where it was invoked. What is known is the located
//! code before and after it, which bounds the invocations that it can be from, and the variables that it touches,
//! which the right invocation must name.

use rustc_hash::FxHashMap;

use crate::instance::{Instance, Provenance};
use crate::ir::{BlockId, InstructionId};
use crate::source::rust::{Body, Invocation};
use crate::source::{Extent, Position};

/// What is known of one instruction from a macro's body.
#[derive(Clone)]
pub(super) struct Expansion {
    /// The located code that has run before it.
    pub after: Position,
    /// The invocations that it can be from, in order.
    pub candidates: Vec<Invocation>,
}

impl Expansion {
    /// Where it stands. The first invocation of a row has run if any has. Of those in different branches none is sure
    /// to have, so the code before them all takes it.
    pub fn position(&self) -> Position {
        self.sure(&self.candidates)
            .map_or(self.after, |first| first.extent.start)
    }

    /// The first of `candidates`, if it has run whichever of them the instruction is from.
    pub fn sure(&self, candidates: &[Invocation]) -> Option<Invocation> {
        let first = *candidates.first()?;
        let is_sure = first.block.contains(self.after)
            || candidates.iter().all(|it| first.block.encloses(it.extent));
        is_sure.then_some(first)
    }
}

/// `touched` gives the bindings that an instruction reads or writes.
pub(super) fn find(
    instance: &Instance,
    body: &Body,
    predecessors: &[Vec<BlockId>],
    touched: &FxHashMap<InstructionId, Vec<usize>>,
) -> FxHashMap<InstructionId, Expansion> {
    if body.macros.is_empty()
        || instance
            .instructions()
            .all(|at| instance[at].provenance != Provenance::Elsewhere)
    {
        return FxHashMap::default();
    }
    let mut located: Vec<Position> = instance
        .instructions()
        .filter_map(|at| instance.position(at))
        .collect();
    located.sort();
    let (nexts, branches) = (next_located(instance), body.outline.branches());
    let mut expansions = FxHashMap::default();
    // By block: the last place that is sure to have run at its end.
    let mut lasts = vec![None; instance.routine.blocks.len()];
    for block in &instance.paths.order {
        let mut last = predecessors[block.index()]
            .iter()
            .filter_map(|from| lasts[from.index()])
            .min();
        let instructions: Vec<InstructionId> = instance.routine[*block].instructions().collect();
        for run in instructions.chunk_by(|one, other| {
            instance.position(*one).is_none() && instance.position(*other).is_none()
        }) {
            last = instance.position(run[0]).or(last);
            if run
                .iter()
                .all(|at| instance[*at].provenance != Provenance::Elsewhere)
            {
                continue;
            }
            let after = last.unwrap_or(body.extent.start);
            let later = instructions
                .iter()
                .filter(|at| **at > run[0])
                .find_map(|at| instance.position(*at));
            let before = later.or_else(|| {
                nexts[block.index()]
                    .iter()
                    .copied()
                    .filter(|next| *next > after)
                    .min()
            });
            let around = Extent {
                start: after,
                end: before
                    .filter(|next| *next > after)
                    .unwrap_or(body.extent.end),
            };
            let mut candidates: Vec<Invocation> = body
                .macros
                .iter()
                .copied()
                .filter(|invocation| fits(invocation, around, &located, &branches))
                .collect();
            let bindings: Vec<usize> = run
                .iter()
                .filter_map(|at| touched.get(at))
                .flatten()
                .copied()
                .collect();
            narrow(body, &mut candidates, &bindings);
            let expansion = Expansion { after, candidates };
            if let Some(invocation) = expansion.sure(&expansion.candidates) {
                last = last.max(Some(invocation.extent.start));
            }
            let own = run
                .iter()
                .filter(|at| instance[**at].provenance == Provenance::Elsewhere);
            expansions.extend(own.map(|at| (*at, expansion.clone())));
        }
        lasts[block.index()] = last;
    }
    expansions
}

/// By block: the first located code on each way on from it, as far as a few of them.
fn next_located(instance: &Instance) -> Vec<Vec<Position>> {
    const MOST: usize = 8;
    let mut firsts: Vec<Vec<Position>> = vec![Vec::new(); instance.routine.blocks.len()];
    let mut nexts = firsts.clone();
    for block in instance.paths.order.iter().rev() {
        let onward = instance
            .paths
            .successors(*block)
            .iter()
            .flat_map(|edge| &firsts[edge.to.index()]);
        let mut onward: Vec<Position> = onward.copied().collect();
        onward.sort();
        onward.dedup();
        onward.truncate(MOST);
        let own = instance.routine[*block]
            .instructions()
            .find_map(|at| instance.position(at));
        firsts[block.index()] = own.map_or_else(|| onward.clone(), |own| vec![own]);
        nexts[block.index()] = onward;
    }
    nexts
}

/// Whether code between the two ends of `around` can be from `invocation`.
///
/// It cannot if a branch that the invocation is in has located code of its own that would have come between.
fn fits(
    invocation: &Invocation,
    around: Extent,
    located: &[Position],
    branches: &[Extent],
) -> bool {
    let has_code = |from: Position, to: Position| {
        located
            .get(located.partition_point(|position| *position <= from))
            .is_some_and(|position| *position < to)
    };
    let Invocation {
        extent,
        block,
        outer_start,
        ..
    } = *invocation;
    let is_skipped = |branch: &Extent| {
        branch.encloses(extent)
            && !branch.contains(around.start)
            && has_code(branch.start, outer_start.max(branch.start))
    };
    extent.end > around.start
        && outer_start <= around.end
        && !branches.iter().chain([&block]).any(is_skipped)
        && (block.contains(around.end)
            || block.contains(around.start)
            || !has_code(extent.end, closing(block)))
}

/// What stands at a closing brace is drops, which an early exit runs too.
fn closing(block: Extent) -> Position {
    Position {
        column: block.end.column.saturating_sub(1),
        ..block.end
    }
}

/// Keeps the candidates that name all of `bindings`, if any do.
fn narrow(body: &Body, candidates: &mut Vec<Invocation>, bindings: &[usize]) {
    let names = |invocation: &Invocation, binding: &usize| {
        body.mentions.iter().any(|mention| {
            mention.binding == *binding && invocation.extent.contains(mention.position)
        })
    };
    let named: Vec<&usize> = bindings
        .iter()
        .filter(|it| candidates.iter().any(|one| names(one, it)))
        .collect();
    let names_all =
        |invocation: &Invocation| named.iter().all(|binding| names(invocation, binding));
    if candidates.iter().any(names_all) {
        candidates.retain(names_all);
    }
}
