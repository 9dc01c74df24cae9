//! Traces the code of a crate's own macros back to their invocations.
//!
//! rustc locates that code in the macro's body, and does not record where the macro was invoked. By
//! default only the macros of other crates are located at the call site: see
//! <https://doc.rust-lang.org/nightly/std/attribute.collapse_debuginfo.html>.
//!
//! So the invocation is guessed from three things:
//!
//! 1. The located code before and after the instruction bounds the invocations that it can be from.
//! 2. The invocation must be able to expand to the macro in whose body the instruction is located.
//! 3. The invocation must name the variables that the instruction accesses.

use rustc_hash::FxHashMap;

use crate::instance::{CodeOrigin, Instance};
use crate::ir::{BlockId, InstructionId};
use crate::source::rust::{Body, Invocation, Syntax, may_expand_to};
use crate::source::{Extent, Position};

/// What is known of one instruction from a macro's body.
#[derive(Clone)]
pub(super) struct Expansion {
    /// The position of the last located code that is sure to have run before the instruction.
    pub after: Position,
    /// The invocations that the instruction can be from, in order.
    pub candidates: Vec<Invocation>,
}

impl Expansion {
    /// The position to give the instruction. Of several invocations in a row, the first has run if
    /// any has. Of invocations in different branches, none is sure to have run, so the position is
    /// that of the code before them all.
    pub fn position(&self) -> Position {
        self.dominating_invocation(&self.candidates)
            .map_or(self.after, |first| first.extent.start)
    }

    /// The first of `candidates`, if it is sure to have run, no matter which of them the
    /// instruction is from.
    pub fn dominating_invocation(&self, candidates: &[Invocation]) -> Option<Invocation> {
        let first = *candidates.first()?;
        let is_sure = first.block.contains(self.after)
            || candidates.iter().all(|it| first.block.encloses(it.extent));
        is_sure.then_some(first)
    }
}

/// Traces each instruction that comes from a macro's body, in one forward pass over the blocks.
/// `accessed` gives the bindings that an instruction reads or writes.
pub(super) fn find(
    instance: &Instance,
    body: &Body,
    predecessors: &[Vec<BlockId>],
    accessed: &FxHashMap<InstructionId, Vec<usize>>,
) -> FxHashMap<InstructionId, Expansion> {
    if body.macros.is_empty()
        || !instance
            .instructions()
            .any(|at| is_from_macro(instance, at))
    {
        return FxHashMap::default();
    }
    let mut located: Vec<Position> = instance
        .instructions()
        .filter_map(|at| instance.position(at))
        .collect();
    located.sort();
    let mut tracer = ExpansionTracer {
        instance,
        body,
        accessed,
        located,
        nexts: next_located(instance),
        branches: body.outline.branches(),
        expansions: FxHashMap::default(),
    };
    // For each block, the last source position that is sure to have run at its end. At a join, the
    // earliest position of the predecessors holds.
    let mut lasts = vec![None; instance.routine.blocks.len()];
    for &block in &instance.cfg.order {
        let on_entry = predecessors[block.index()]
            .iter()
            .filter_map(|from| lasts[from.index()])
            .min();
        lasts[block.index()] = tracer.trace_block(block, on_entry);
    }
    tracer.expansions
}

struct ExpansionTracer<'a> {
    instance: &'a Instance<'a>,
    body: &'a Body,
    accessed: &'a FxHashMap<InstructionId, Vec<usize>>,
    /// The positions that have code, in order.
    located: Vec<Position>,
    /// See [`next_located`].
    nexts: Vec<Vec<Position>>,
    branches: Vec<Extent>,
    expansions: FxHashMap<InstructionId, Expansion>,
}

impl ExpansionTracer<'_> {
    /// Traces the macro code in `block`. `last` is the last source position that is sure to have
    /// run before the block, and the result is the same for the end of the block.
    fn trace_block(&mut self, block: BlockId, mut last: Option<Position>) -> Option<Position> {
        let instance = self.instance;
        let instructions: Vec<InstructionId> = instance.routine[block].instructions().collect();
        // A run is either one located instruction, or consecutive instructions without a position
        // of their own that come from one macro.
        let mut current = None;
        let runs = instructions.chunk_by(|one, other| {
            current = macro_name(instance, *one).or(current);
            let is_same_macro = current
                .zip(macro_name(instance, *other))
                .is_none_or(|(a, b)| a == b);
            is_same_macro
                && instance.position(*one).is_none()
                && instance.position(*other).is_none()
        });
        for run in runs {
            last = instance.position(run[0]).or(last);
            if !run.iter().any(|at| is_from_macro(instance, *at)) {
                continue;
            }
            let expansion = self.trace_run(run, last.unwrap_or(self.body.extent.start));
            if let Some(invocation) = expansion.dominating_invocation(&expansion.candidates) {
                last = last.max(Some(invocation.extent.start));
            }
            for &at in run {
                if is_from_macro(instance, at) {
                    self.expansions.insert(at, expansion.clone());
                }
            }
        }
        last
    }

    fn trace_run(&self, run: &[InstructionId], after: Position) -> Expansion {
        let around = Extent {
            start: after,
            end: self
                .next_after(run[0], after)
                .unwrap_or(self.body.extent.end),
        };
        let invocations = self.body.macros.iter().copied();
        let mut candidates: Vec<Invocation> = invocations
            .filter(|invocation| self.fits(invocation, around))
            .collect();
        self.narrow_by_macro(&mut candidates, run);
        let bindings = run.iter().filter_map(|at| self.accessed.get(at)).flatten();
        narrow(self.body, &mut candidates, bindings.copied().collect());
        Expansion { after, candidates }
    }

    /// Keeps the candidates that can expand to the macro in which `run` is located, if any can.
    fn narrow_by_macro(&self, candidates: &mut Vec<Invocation>, run: &[InstructionId]) {
        let instance = self.instance;
        let mut own = run.iter().filter(|at| is_from_macro(instance, **at));
        let Some((inner, file)) = own.find_map(|at| instance.enclosing_macro(*at)) else {
            return;
        };
        let own_file = instance
            .description
            .file
            .and_then(|it| instance.files.syntax(it));
        let files: Vec<&Syntax> = own_file.into_iter().chain([file]).collect();
        let fits = |candidate: &Invocation| {
            let outer = String::from_utf8_lossy(instance.text.word_at(candidate.name));
            may_expand_to(&files, &outer, inner)
        };
        if candidates.iter().any(fits) {
            candidates.retain(fits);
        }
    }

    /// The position of the located code that runs next after `at`, if that lies beyond `after` in
    /// the source.
    fn next_after(&self, at: InstructionId, after: Position) -> Option<Position> {
        let block = self.instance.routine.block_of(at);
        let in_block = self.instance.routine[block]
            .instructions()
            .filter(|later| *later > at)
            .find_map(|later| self.instance.position(later));
        let nexts = match &in_block {
            Some(next) => std::slice::from_ref(next),
            None => &self.nexts[block.index()],
        };
        nexts.iter().copied().filter(|next| *next > after).min()
    }

    /// Whether code between the two ends of `around` can be from `invocation`.
    ///
    /// It cannot if a branch that the invocation is in has located code of its own that would have
    /// come between.
    fn fits(&self, invocation: &Invocation, around: Extent) -> bool {
        let Invocation {
            extent,
            block,
            outer_start,
            ..
        } = *invocation;
        if extent.end <= around.start || outer_start > around.end {
            return false;
        }
        let skips_code_before = self.branches.iter().chain([&block]).any(|branch| {
            branch.encloses(extent)
                && !branch.contains(around.start)
                && self.has_code_between(branch.start, outer_start)
        });
        let skips_code_after = !block.contains(around.start)
            && !block.contains(around.end)
            && self.has_code_between(extent.end, closing(block));
        !skips_code_before && !skips_code_after
    }

    fn has_code_between(&self, from: Position, to: Position) -> bool {
        let next = self.located.partition_point(|position| *position <= from);
        self.located
            .get(next)
            .is_some_and(|position| *position < to)
    }
}

fn is_from_macro(instance: &Instance, at: InstructionId) -> bool {
    instance[at].code_origin == CodeOrigin::Elsewhere
}

fn macro_name<'a>(instance: &Instance<'a>, at: InstructionId) -> Option<&'a str> {
    let own = is_from_macro(instance, at).then(|| instance.enclosing_macro(at))?;
    own.map(|(name, _)| name)
}

/// For each block, the first located position on each path that leaves it. Only the earliest few
/// are kept.
fn next_located(instance: &Instance) -> Vec<Vec<Position>> {
    const MOST: usize = 8;
    let mut firsts: Vec<Vec<Position>> = vec![Vec::new(); instance.routine.blocks.len()];
    let mut nexts = firsts.clone();
    for block in instance.cfg.order.iter().rev() {
        let onward = instance
            .cfg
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

/// The position just before the closing brace of `block`. The code at the brace itself is drops,
/// which an early exit runs too.
fn closing(block: Extent) -> Position {
    Position {
        column: block.end.column.saturating_sub(1),
        ..block.end
    }
}

/// Keeps the candidates that name all of `bindings`, if any do.
fn narrow(body: &Body, candidates: &mut Vec<Invocation>, mut bindings: Vec<usize>) {
    // A binding that no candidate names tells nothing.
    bindings.retain(|binding| {
        candidates
            .iter()
            .any(|candidate| names(body, candidate, *binding))
    });
    let mut naming_all = candidates.clone();
    naming_all.retain(|candidate| {
        bindings
            .iter()
            .all(|binding| names(body, candidate, *binding))
    });
    if !naming_all.is_empty() {
        *candidates = naming_all;
    }
}

/// Whether `invocation` contains a mention of `binding`.
fn names(body: &Body, invocation: &Invocation, binding: usize) -> bool {
    body.mentions
        .iter()
        .any(|mention| mention.binding == binding && invocation.extent.contains(mention.position))
}
