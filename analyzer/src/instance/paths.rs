//! Prunes a routine's control-flow graph to the edges that one function's source has.
//!
//! The edges to failed checks, to landing pads that only clean up, and into and out of the
//! suspensions of an `async` body are removed. Branches on constants are folded, the test after
//! `matches!` is jump-threaded, and edges for `longjmp` are added. Folding a constant is sound.
//! Which code the compiler has added is a guess, from its shape and from the names of its callees.

use smallvec::{SmallVec, smallvec};

use crate::ir::{
    BlockId, Constants, End, InstructionId, Operation, Operator, Role, Routine, StateSwitch,
    reverse_postorder,
};

/// The blocks of one function's source, and the edges between them.
pub(crate) struct InstanceCfg {
    /// In reverse postorder, from the entry.
    pub order: Vec<BlockId>,
    /// The instruction that the function starts at. Inlined code can start in mid-block.
    pub start: InstructionId,
    /// The edges out of each block, indexed by `BlockId`.
    successors: Vec<Edges>,
    /// Control can jump from any instruction back to an earlier place, by an edge that the graph
    /// does not have. A `longjmp` from a signal handler does that.
    pub has_hidden_jumps: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub to: BlockId,
    /// A call takes this edge by throwing an exception or by `longjmp`.
    pub is_thrown: bool,
    /// The edge leaves inlined code, so `to` belongs to the caller.
    pub leaves: bool,
}

impl Edge {
    pub fn plain(to: BlockId) -> Self {
        Self {
            to,
            is_thrown: false,
            leaves: false,
        }
    }

    fn thrown(to: BlockId) -> Self {
        Self {
            is_thrown: true,
            ..Self::plain(to)
        }
    }
}

/// The edges out of one block.
type Edges = SmallVec<[Edge; 2]>;

type InstructionPredicate<'a> = &'a dyn Fn(InstructionId) -> bool;

/// What the source says about instructions.
pub(crate) struct Hints<'a> {
    pub is_rust: bool,
    /// For an inlined function, tells its own instructions from its caller's.
    pub is_in_instance: Option<InstructionPredicate<'a>>,
    /// Tells the instructions that are inlined into this function.
    pub is_inlined: InstructionPredicate<'a>,
    /// Tells the instructions that stand at the invocation of a Rust macro.
    pub is_macro: InstructionPredicate<'a>,
    /// For an `async` body, tells the returns that suspend it.
    pub suspension: Option<InstructionPredicate<'a>>,
}

impl InstanceCfg {
    /// `None` if no code of an inlined function can be reached.
    pub fn new(routine: &Routine, hints: &Hints) -> Option<Self> {
        let mut successors: Vec<Edges> = routine
            .ids()
            .map(|block| possible_edges(routine, block))
            .collect();
        // An `async` body starts with a switch on its state, of which only the edge to the start is
        // kept. The other edges resume after an `.await`, where the source goes straight on.
        if hints.suspension.is_some()
            && let Some(switch) = StateSwitch::of(routine)
        {
            successors[switch.block.index()] = smallvec![Edge::plain(switch.start)];
        }
        remove_artefacts(routine, &mut successors, hints);
        thread_jumps(routine, &mut successors, hints.is_macro);

        let mut paths = Self {
            order: Vec::new(),
            start: routine[Routine::ENTRY].first(),
            successors,
            has_hidden_jumps: false,
        };
        paths.sort(routine);
        paths.add_second_returns(routine);
        if let Some(is_in_instance) = hints.is_in_instance {
            paths.confine(routine, is_in_instance)?;
        }
        Some(paths)
    }

    pub fn successors(&self, block: BlockId) -> &[Edge] {
        &self.successors[block.index()]
    }

    /// The blocks that `block` leads to without leaving the function.
    pub fn successors_inside(&self, block: BlockId) -> impl Iterator<Item = BlockId> {
        let edges = self.successors(block).iter();
        edges.filter(|edge| !edge.leaves).map(|edge| edge.to)
    }

    /// Whether control can come back to `block`.
    pub fn is_in_loop(&self, block: BlockId) -> bool {
        let onward = |from| self.successors_inside(from);
        let reached =
            reverse_postorder(block, self.successors.len(), |from| onward(from).collect());
        reached.into_iter().flat_map(onward).any(|to| to == block)
    }

    fn sort(&mut self, routine: &Routine) {
        let entry = routine.block_of(self.start);
        self.order = reverse_postorder(entry, routine.blocks.len(), |block| {
            self.successors_inside(block).collect()
        });
    }

    /// Adds an edge from each call that can follow a `setjmp` back to where the `setjmp` returns,
    /// because any such call may do a `longjmp`.
    fn add_second_returns(&mut self, routine: &Routine) {
        self.has_hidden_jumps = routine.has_outside_entries;
        for block in self.order.clone() {
            let End::Call {
                callee,
                returns: Some(again),
                ..
            } = &routine[block].end
            else {
                continue;
            };
            if callee.role != Role::ReturnsTwice {
                continue;
            }
            self.has_hidden_jumps = true;
            let reached = reverse_postorder(*again, routine.blocks.len(), |block| {
                self.successors(block).iter().map(|edge| edge.to).collect()
            });
            for later in reached {
                let edges = &mut self.successors[later.index()];
                if matches!(routine[later].end, End::Call { .. })
                    && edges.iter().all(|edge| edge.to != *again)
                {
                    edges.push(Edge::thrown(*again));
                }
            }
        }
    }

    /// Restricts the graph to an inlined function: to the blocks on a path from its first
    /// instruction to another of its own. `None` if none of its instructions can be reached.
    fn confine(
        &mut self,
        routine: &Routine,
        is_in_instance: &dyn Fn(InstructionId) -> bool,
    ) -> Option<()> {
        self.start = self
            .order
            .iter()
            .flat_map(|block| routine[*block].instructions())
            .find(|at| is_in_instance(*at))?;
        let entry = routine.block_of(self.start);
        let mut inside: Vec<bool> = routine
            .ids()
            .map(|block| routine[block].instructions().any(is_in_instance))
            .collect();
        // Backward reachability from the function's own blocks, iterated to a fixpoint. An edge
        // back to the entry does not count, because it starts another call of the function.
        let mut grew = true;
        while grew {
            grew = false;
            for block in self.order.iter().rev() {
                let leads_back = self
                    .successors(*block)
                    .iter()
                    .any(|edge| edge.to != entry && inside[edge.to.index()]);
                if leads_back && !inside[block.index()] {
                    inside[block.index()] = true;
                    grew = true;
                }
            }
        }
        for edge in self.successors.iter_mut().flatten() {
            edge.leaves = edge.to == entry || !inside[edge.to.index()];
        }
        self.sort(routine);
        Some(())
    }
}

/// The edges out of `block`, except those to landing pads that only clean up, and those that a
/// constant condition rules out.
fn possible_edges(routine: &Routine, block: BlockId) -> Edges {
    match routine[block].end {
        End::Call {
            returns,
            pad,
            catches,
            ..
        } => {
            let mut edges: Edges = returns.into_iter().map(Edge::plain).collect();
            if catches && let Some(pad) = pad {
                edges.push(Edge::thrown(pad));
            }
            edges
        }
        End::Branch { taken, otherwise } => match constant_condition(routine, block) {
            Some(true) => smallvec![Edge::plain(taken)],
            Some(false) => smallvec![Edge::plain(otherwise)],
            None if taken == otherwise => smallvec![Edge::plain(otherwise)],
            None => smallvec![Edge::plain(otherwise), Edge::plain(taken)],
        },
        ref end => end.successors().into_iter().map(Edge::plain).collect(),
    }
}

/// Whether the branch that ends `block` is taken, if a constant decides that. Without optimisation,
/// LLVM still tests `if false` at run time: `xor eax, eax; test al, 1; jne`.
fn constant_condition(routine: &Routine, block: BlockId) -> Option<bool> {
    let [.., set, test, jump] = &routine.instructions[routine[block].span.clone()] else {
        return None;
    };
    if set.memory().is_some() || !matches!(test.comparison(), Some((Operator::And, ..))) {
        return None;
    }
    let mut constants = Constants::unknown();
    constants.step(set, None);
    constants.step(test, None);
    constants.holds(jump)
}

/// Whether `block` ends in a way that the source does not have: a failed check, or a suspension.
fn is_artefact(routine: &Routine, block: BlockId, hints: &Hints) -> bool {
    let last = routine[block].last();
    match &routine[block].end {
        End::Call { callee, .. } => callee.role == Role::Failure,
        End::Trap => {
            routine[last].operation == Operation::Trap { is_check: true }
                || hints.is_rust && routine[block].span.len() == 1
        }
        End::Return => hints.suspension.is_some_and(|suspends| suspends(last)),
        _ => false,
    }
}

/// Removes the edges into artefacts, and the edges by which an inlined callee gives up for good. A
/// branch of the function's own to such a callee stays.
fn remove_artefacts(routine: &Routine, successors: &mut [Edges], hints: &Hints) {
    let is_inlined = |block: BlockId| (hints.is_inlined)(routine[block].last());
    let may_jump_back = routine.callees().any(|it| it.role == Role::ReturnsTwice);
    let gives_up = |block: BlockId| {
        matches!(&routine[block].end, End::Call { callee, .. } if callee.never_returns)
            && is_inlined(block)
            && successors[block.index()].is_empty()
            && !may_jump_back
    };
    let artefacts = leading_only_to(routine, successors, |block| {
        is_artefact(routine, block, hints)
    });
    let dead_ends = leading_only_to(routine, successors, |block| {
        artefacts[block.index()] || gives_up(block)
    });
    // A function can be one unconditional failure, such as a division by a constant 0.
    for from in routine.ids() {
        let removed = if is_inlined(from) {
            &dead_ends
        } else {
            &artefacts
        };
        if !removed[Routine::ENTRY.index()] {
            successors[from.index()].retain(|edge| !removed[edge.to.index()]);
        }
    }
}

/// For each block, whether it `is_end` or does nothing but lead to such blocks.
fn leading_only_to(
    routine: &Routine,
    successors: &[Edges],
    is_end: impl Fn(BlockId) -> bool,
) -> Vec<bool> {
    let mut found: Vec<bool> = routine.ids().map(is_end).collect();
    // In postorder a block comes after its successors, back edges aside, so one pass is enough.
    for block in routine.order.iter().rev() {
        let edges = &successors[block.index()];
        let does_work =
            matches!(&routine[*block].end, End::Call { callee, .. } if callee.role != Role::Drop);
        found[block.index()] |=
            !does_work && !edges.is_empty() && edges.iter().all(|edge| found[edge.to.index()]);
    }
    found
}

/// Jump threading: leads each arm that sets a constant past the test of that constant.
///
/// `if matches!(…)` stores true or false in each arm, and tests that value where the arms join. The
/// source has only one decision.
fn thread_jumps(routine: &Routine, successors: &mut [Edges], is_macro: InstructionPredicate) {
    for &join in &routine.order {
        let End::Branch { taken, otherwise } = routine[join].end else {
            continue;
        };
        if routine[join].span.len() > 2
            || !is_macro(routine[join].first())
            || successors[join.index()].len() < 2
        {
            continue;
        }
        let arms = &routine[join].predecessors;
        let outcomes: Option<Vec<bool>> = arms
            .iter()
            .map(|arm| jumps_after(routine, *arm, join))
            .collect();
        let Some(outcomes) = outcomes else { continue };
        for (arm, jumps) in arms.iter().zip(outcomes) {
            for edge in &mut successors[arm.index()] {
                edge.to = if jumps { taken } else { otherwise };
            }
        }
    }
}

/// Whether the branch that ends `join` jumps when control comes from `arm`, if a constant decides
/// that.
fn jumps_after(routine: &Routine, arm: BlockId, join: BlockId) -> Option<bool> {
    if !matches!(routine[arm].end, End::Goto(_)) {
        return None;
    }
    let mut constants = Constants::unknown();
    for at in routine[arm]
        .instructions()
        .chain(routine[join].instructions())
    {
        constants.step(&routine[at], None);
    }
    constants.holds(&routine[routine[join].last()])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lift::tests::with_routine;

    const C: Hints = Hints {
        is_rust: false,
        is_in_instance: None,
        is_inlined: &|_| false,
        is_macro: &|_| false,
        suspension: None,
    };
    /// Block 1 calls a function that never returns, and block 2 returns.
    const MAY_END: &str = "test edi, edi; je 1f; call ends; 1: ret";
    /// Blocks 1 and 2 set a flag, which block 3 tests to choose between blocks 4 and 5.
    const MATCHES: &str = "test edi, edi; je 1f; mov al, 1; jmp 2f; 1: mov al, 0; \
                           2: test al, 1; jne 3f; ret; 3: ret";

    fn paths(assembly: &str, hints: &Hints) -> Option<InstanceCfg> {
        with_routine(assembly, |routine| InstanceCfg::new(routine, hints))
    }

    fn targets(assembly: &str, hints: &Hints, block: usize) -> Vec<usize> {
        let paths = paths(assembly, hints).unwrap();
        paths
            .successors_inside(BlockId::new(block))
            .map(BlockId::index)
            .collect()
    }

    #[test]
    fn a_constant_condition_has_one_edge() {
        let assembly = "xor eax, eax; test al, 1; jne 1f; ret; 1: ret";
        assert_eq!(targets(assembly, &C, 0), [1]);
    }

    #[test]
    fn a_call_that_never_returns_is_a_path_unless_an_inlined_callee_chooses_it() {
        let inlined = Hints {
            is_inlined: &|_| true,
            ..C
        };
        assert_eq!(targets(MAY_END, &C, 0), [1, 2]);
        assert_eq!(targets(MAY_END, &inlined, 0), [2]);
        let after_own_branch = Hints {
            is_inlined: &|at| at.index() == 2,
            ..C
        };
        assert_eq!(targets(MAY_END, &after_own_branch, 0), [1, 2]);
    }

    #[test]
    fn a_bare_trap_in_rust_is_no_path() {
        let rust = Hints { is_rust: true, ..C };
        assert_eq!(targets("test edi, edi; je 1f; ud2; 1: ret", &rust, 0), [2]);
    }

    #[test]
    fn the_arms_of_a_macro_skip_the_test_that_they_settle() {
        let in_macro = Hints {
            is_macro: &|_| true,
            ..C
        };
        assert_eq!(targets(MATCHES, &in_macro, 1), [5]);
        assert_eq!(targets(MATCHES, &in_macro, 2), [4]);
    }

    #[test]
    fn a_flag_that_the_programmer_set_is_still_tested() {
        assert_eq!(targets(MATCHES, &C, 1), [3]);
    }

    #[test]
    fn inlined_code_starts_at_its_own_first_instruction_and_ends_with_its_last() {
        let inlined = Hints {
            is_in_instance: Some(&|at| (1..=3).contains(&at.index())),
            ..C
        };
        let paths = paths("nop; test edi, edi; je 1f; nop; 1: ret", &inlined).unwrap();
        assert_eq!(paths.start, InstructionId::new(1));
        assert_eq!(paths.order, [BlockId::new(0), BlockId::new(1)]);
    }

    #[test]
    fn an_inlined_function_without_code_has_no_paths() {
        let inlined = Hints {
            is_in_instance: Some(&|_| false),
            ..C
        };
        assert!(paths("ret", &inlined).is_none());
    }
}
