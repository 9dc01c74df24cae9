//! Maps positions in Rust source to the instructions that are located there, and back.
//!
//! "Order of execution" here is that of [`Instance::instructions`], in which each instruction comes
//! after those that must run before it. An instruction's *rank* is its index in that order.

use rustc_hash::FxHashMap;

use super::expansions::{self, Expansion};
use crate::instance::Instance;
use crate::ir::{BlockId, InstructionId};
use crate::source::rust::{AnchorKind, Body, Invocation, SourceAnchor};
use crate::source::{Extent, Position};

pub(super) struct CodeMap<'a> {
    instance: &'a Instance<'a>,
    body: &'a Body,
    /// The position, rank and id of each instruction that has a position, sorted in that order.
    located: Vec<(Position, usize, InstructionId)>,
    /// The instructions in the order of execution.
    order: Vec<InstructionId>,
    /// The rank of each instruction, indexed by `InstructionId`.
    ranks: Vec<usize>,
    /// The predecessors of each block on the function's own paths, indexed by `BlockId`.
    predecessors: Vec<Vec<BlockId>>,
    expansions: FxHashMap<InstructionId, Expansion>,
}

impl<'a> CodeMap<'a> {
    /// `accessed` gives the bindings that an instruction reads or writes.
    pub fn new(
        instance: &'a Instance<'a>,
        body: &'a Body,
        accessed: &FxHashMap<InstructionId, Vec<usize>>,
    ) -> Self {
        let mut predecessors = vec![Vec::new(); instance.routine.blocks.len()];
        for from in &instance.cfg.order {
            for edge in instance.cfg.successors(*from) {
                predecessors[edge.to.index()].push(*from);
            }
        }
        let ranks = vec![usize::MAX; instance.routine.instructions.len()];
        let expansions = expansions::find(instance, body, &predecessors, accessed);
        let mut map = Self {
            instance,
            body,
            located: Vec::new(),
            order: instance.instructions().collect(),
            ranks,
            predecessors,
            expansions,
        };
        for (rank, at) in instance.instructions().enumerate() {
            map.ranks[at.index()] = rank;
            if let Some(position) = map.position(at) {
                map.located.push((position, rank, at));
            }
        }
        map.located.sort();
        map
    }

    pub fn rank(&self, at: InstructionId) -> usize {
        self.ranks[at.index()]
    }

    pub fn predecessors(&self, block: BlockId) -> &[BlockId] {
        &self.predecessors[block.index()]
    }

    pub fn expansion(&self, at: InstructionId) -> Option<&Expansion> {
        self.expansions.get(&at)
    }

    /// The position assigned to each instruction that comes from a macro's body.
    pub fn expanded(&self) -> FxHashMap<InstructionId, Position> {
        self.expansions
            .iter()
            .map(|(at, expansion)| (*at, expansion.position()))
            .collect()
    }

    /// The source position of the instruction `at`. Code from a macro's body gets the position of
    /// the first invocation that it can be from.
    pub fn position(&self, at: InstructionId) -> Option<Position> {
        self.instance
            .position(at)
            .or_else(|| Some(self.expansion(at)?.candidates.first()?.extent.start))
    }

    /// A source position that is sure to have run once the instruction `at` has. It is the
    /// instruction's own, except for code from a macro's body whose invocation is in doubt, which
    /// gets an earlier one.
    pub fn dominating_position(&self, at: InstructionId) -> Option<Position> {
        self.instance
            .position(at)
            .or_else(|| Some(self.expansion(at)?.position()))
    }

    /// Whether the instruction `later` belongs to the same statement as `earlier`, which is located
    /// at `position`. If `later` has no position, it belongs there only if no branch and no other
    /// statement lies between the two.
    pub fn is_in_statement_of(
        &self,
        earlier: InstructionId,
        position: Position,
        later: InstructionId,
    ) -> bool {
        let statement = self.statement_at(position);
        if let Some(own) = self.position(later) {
            return self.statement_at(own) == statement;
        }
        let between = self.order.get(self.rank(earlier)..self.rank(later));
        let mut positions = between
            .into_iter()
            .flatten()
            .filter_map(|at| self.position(*at));
        self.runs_straight(earlier, later) && positions.all(|it| self.statement_at(it) == statement)
    }

    /// The index of the innermost statement with a semicolon that holds `position`.
    fn statement_at(&self, position: Position) -> Option<usize> {
        let all = &self.body.simple_statements;
        let started = &all[..all.partition_point(|statement| statement.start <= position)];
        started
            .iter()
            .rposition(|statement| statement.contains(position))
    }

    /// Whether the instruction `at`, which is located at `anchor`, runs before the operands that
    /// lie between `anchor` and `mention`. Operands are evaluated from left to right, so such an
    /// instruction cannot carry out the mention.
    pub fn is_too_early(&self, at: InstructionId, anchor: Position, mention: Position) -> bool {
        let between = self
            .within(Extent {
                start: anchor,
                end: mention,
            })
            .iter();
        // The code at a `?` leaves the function, so no operand waits for it.
        let earlier = between.filter(|(position, ..)| {
            let rest = self.instance.text.between(*position, mention);
            ![anchor, mention].contains(position) && !rest.starts_with(b"?")
        });
        earlier
            .map(|(_, rank, _)| *rank)
            .min()
            .is_some_and(|first| self.rank(at) < first)
    }

    /// Whether the instruction `at` runs after some code that lies between the mentions at `first` and
    /// at `second`.
    pub fn follows_code_between(
        &self,
        at: InstructionId,
        first: Position,
        second: Position,
    ) -> bool {
        let mut between = self
            .within(Extent {
                start: first,
                end: second,
            })
            .iter();
        between
            .any(|(position, rank, _)| ![first, second].contains(position) && *rank < self.rank(at))
    }

    /// An instruction located at `anchor` that is sure to run no earlier than the use of the
    /// operand at `mention`.
    pub fn at_anchor(&self, anchor: SourceAnchor, mention: Position) -> Option<InstructionId> {
        let there = self
            .within(Extent {
                start: anchor.position,
                end: anchor.position,
            })
            .iter()
            .map(|(.., at)| *at);
        let mut there = there.filter(|at| {
            self.instance.position(*at).is_some()
                && !self.is_too_early(*at, anchor.position, mention)
        });
        let first = there.next()?;
        let mut there = there.filter(|at| !self.instance.routine[*at].is_direct_jump());
        if anchor.kind != AnchorKind::AfterEarlierOperand {
            return Some(first);
        }
        // The first instructions here belong to an earlier operand, so take the last, provided that
        // straight-line code leads to it.
        there.try_fold(first, |earlier, later| {
            self.runs_straight(earlier, later).then_some(later)
        })
    }

    /// Whether `anchor` is the start of a macro around `mention` whose code has a branch.
    pub fn starts_branching_macro(&self, anchor: SourceAnchor, mention: Position) -> bool {
        let extents = self.body.macros.iter().map(|invocation| invocation.extent);
        let around = extents.filter(|it| it.start == anchor.position && it.contains(mention));
        let mut code = around.flat_map(|extent| self.within(extent));
        code.any(|(.., at)| self.instance.routine[*at].condition().is_some())
    }

    /// Whether the instruction `at` runs before a branch that `invocation` itself makes, as the
    /// operands of `assert_eq!` do and its message does not.
    pub fn precedes_branch_of(&self, at: InstructionId, invocation: Invocation) -> bool {
        let mut code = self.within(invocation.extent).iter();
        code.any(|(position, rank, branch)| {
            *position == invocation.extent.start
                && *rank > self.rank(at)
                && self.instance.routine[*branch].condition().is_some()
        })
    }

    /// The first instruction in `extent` on each path from the function's entry.
    pub fn entries(&self, extent: Extent) -> Vec<InstructionId> {
        let routine = self.instance.routine;
        let mut firsts = FxHashMap::default();
        for (.., at) in self.within(extent) {
            let first = firsts.entry(routine.block_of(*at)).or_insert(*at);
            *first = (*first).min(*at);
        }
        if firsts.is_empty() {
            return Vec::new();
        }
        let mut entries = Vec::new();
        let mut seen = vec![false; routine.blocks.len()];
        let mut worklist = vec![routine.block_of(self.instance.cfg.start)];
        while let Some(block) = worklist.pop() {
            if seen[block.index()] {
                continue;
            }
            seen[block.index()] = true;
            match firsts.get(&block) {
                Some(first) => entries.push(self.outside_loops(*first, extent)),
                None => worklist.extend(self.instance.cfg.successors_inside(block)),
            }
        }
        entries.sort();
        entries.dedup();
        entries
    }

    /// Moves an entry out of a loop, so that an event on it does not happen again in each
    /// iteration. If `first` starts a loop that lies in `extent`, returns the empty instruction of
    /// the loop's preheader. Otherwise returns `first`.
    fn outside_loops(&self, first: InstructionId, extent: Extent) -> InstructionId {
        let routine = self.instance.routine;
        let Some(position) = self.position(first) else {
            return first;
        };
        let mut loops = self.body.loops.iter();
        let is_in_loop = loops.any(|inner| inner.start >= extent.start && inner.contains(position));
        if !is_in_loop && !self.may_start_loop_of_macro(first, position, extent) {
            return first;
        }
        let mut block = routine.block_of(first);
        // The bound ends the search in a cycle of blocks that have no location.
        for _ in 0..routine.blocks.len() {
            let before = self.predecessors(block);
            if let Some(preheader) = before.iter().find(|from| routine.is_preheader(**from)) {
                return routine[*preheader].first();
            }
            match *before {
                [only] if self.is_unlocated(only) => block = only,
                _ => break,
            }
        }
        first
    }

    /// Whether `first`, which is located at `position`, starts its block and is part of a macro in
    /// `extent`. The source does not show a loop in the macro's body, so any such block may start
    /// one.
    fn may_start_loop_of_macro(
        &self,
        first: InstructionId,
        position: Position,
        extent: Extent,
    ) -> bool {
        let routine = self.instance.routine;
        let mut block = routine[routine.block_of(first)].instructions();
        let mut invocations = self.body.macros.iter().map(|invocation| invocation.extent);
        block.find(|at| self.position(*at).is_some()) == Some(first)
            && invocations.any(|it| extent.contains(it.start) && it.contains(position))
            && !self.may_start_outer_loop(extent)
    }

    /// Whether `extent` lies in a loop that has no code before `extent`, so that the loop and
    /// `extent` start at the same instruction.
    fn may_start_outer_loop(&self, extent: Extent) -> bool {
        let mut around = self.body.loops.iter();
        around.any(|outer| {
            let before = self.within(Extent {
                start: outer.start,
                end: extent.start,
            });
            outer.contains(extent.start)
                && before
                    .iter()
                    .all(|(position, ..)| [outer.start, extent.start].contains(position))
        })
    }

    fn is_unlocated(&self, block: BlockId) -> bool {
        let mut instructions = self.instance.routine[block].instructions();
        instructions.all(|at| self.position(at).is_none())
    }

    fn within(&self, extent: Extent) -> &[(Position, usize, InstructionId)] {
        let start = self
            .located
            .partition_point(|(position, ..)| *position < extent.start);
        let rest = &self.located[start..];
        &rest[..rest.partition_point(|(position, ..)| *position <= extent.end)]
    }

    /// Whether no branch or join lies between the two instructions.
    fn runs_straight(&self, from: InstructionId, to: InstructionId) -> bool {
        let mut block = self.instance.routine.block_of(from);
        let goal = self.instance.routine.block_of(to);
        while block != goal {
            match self.instance.cfg.successors(block) {
                [only] if self.predecessors[only.to.index()].len() == 1 && !only.leaves => {
                    block = only.to
                }
                _ => return false,
            }
        }
        true
    }
}
