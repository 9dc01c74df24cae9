//! The ways through a function that its source has, as against those that the compiler added.

use smallvec::SmallVec;

use crate::ir::{
    BlockId, Constants, End, InstructionId, Operation, Operator, Role, Routine, reverse_postorder,
};

/// The blocks of one function's source, and the edges between them.
pub(crate) struct Paths {
    /// In reverse postorder, from the entry.
    pub order: Vec<BlockId>,
    /// The instruction that the function starts at. Inlined code can start in mid-block.
    pub start: InstructionId,
    /// By block. `None` is the way out of inlined code.
    successors: Vec<SmallVec<[Edge; 2]>>,
    /// Control can leave any instruction for a place further up, as `longjmp` from a signal handler does.
    pub has_hidden_jumps: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub to: BlockId,
    /// A call takes it by throwing or by `longjmp`.
    pub is_thrown: bool,
    /// It leaves inlined code, so `to` belongs to the caller.
    pub leaves: bool,
}

type Test<'a> = &'a dyn Fn(InstructionId) -> bool;

/// What the source says about instructions.
pub(crate) struct Hints<'a> {
    pub is_rust: bool,
    /// For an inlined function: its own, and not its caller's.
    pub is_member: Option<Test<'a>>,
    /// Inlined into this function.
    pub is_borrowed: Test<'a>,
    /// Added by a library macro.
    pub is_macro: Test<'a>,
    /// For an `async` body: hands control back while it waits.
    pub suspension: Option<Test<'a>>,
}

impl Paths {
    /// `None` if no code of an inlined function can be reached.
    pub fn new(routine: &Routine, hints: &Hints) -> Option<Self> {
        let Hints {
            is_rust,
            is_member,
            is_borrowed,
            is_macro,
            suspension,
        } = *hints;
        let mut successors = plain_edges(routine);
        let is_artefact = |block: BlockId| {
            let last = routine[block].last();
            match &routine[block].end {
                End::Call { callee, .. } => {
                    callee.role == Role::Failure || callee.never_returns && is_borrowed(last)
                }
                End::Trap => {
                    routine[last].operation == Operation::Trap { is_check: true }
                        || is_rust && routine[block].span.len() == 1
                }
                End::Return => suspension.is_some_and(|suspends| suspends(last)),
                _ => false,
            }
        };
        if suspension.is_some() {
            // The first jump table picks the state to resume. Its first entry starts the body, and the others
            // come back to where an `.await` left off, which the source sees as going straight on.
            let dispatch = routine
                .order
                .iter()
                .find(|block| matches!(routine[**block].end, End::Indirect(_)));
            if let Some(dispatch) = dispatch.filter(|dispatch| **dispatch == Routine::ENTRY) {
                successors[dispatch.index()].truncate(1);
            }
        }
        remove_artefacts(routine, &mut successors, is_artefact);
        skip_settled_tests(routine, &mut successors, is_macro);

        let mut paths = Self {
            order: Vec::new(),
            start: routine[Routine::ENTRY].first(),
            successors,
            has_hidden_jumps: false,
        };
        paths.sort(routine);
        paths.add_second_returns(routine);
        if let Some(is_member) = is_member {
            paths.confine(routine, is_member)?;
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

    fn sort(&mut self, routine: &Routine) {
        let entry = routine.block_of(self.start);
        self.order = reverse_postorder(entry, routine.blocks.len(), |block| {
            self.successors_inside(block).collect()
        });
    }

    /// Any call after a `setjmp` may come back as its second return.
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
            let targets = |block| self.successors(block).iter().map(|edge| edge.to).collect();
            for later in reverse_postorder(*again, routine.blocks.len(), targets) {
                let edges = &mut self.successors[later.index()];
                if matches!(routine[later].end, End::Call { .. })
                    && edges.iter().all(|edge| edge.to != *again)
                {
                    edges.push(Edge {
                        to: *again,
                        is_thrown: true,
                        leaves: false,
                    });
                }
            }
        }
    }

    /// Keeps the blocks that lie between the first instruction of an inlined function and another of its own.
    fn confine(
        &mut self,
        routine: &Routine,
        is_member: &dyn Fn(InstructionId) -> bool,
    ) -> Option<()> {
        self.start = self
            .order
            .iter()
            .flat_map(|block| routine[*block].instructions())
            .find(|at| is_member(*at))?;
        let entry = routine.block_of(self.start);
        let mut inside: Vec<bool> = routine
            .ids()
            .map(|block| routine[block].instructions().any(is_member))
            .collect();
        let mut grew = true;
        while std::mem::take(&mut grew) {
            for block in self.order.iter().rev() {
                let leads_back = self
                    .successors(*block)
                    .iter()
                    .any(|edge| edge.to != entry && inside[edge.to.index()]);
                grew |= leads_back && !std::mem::replace(&mut inside[block.index()], true);
            }
        }
        for edge in self.successors.iter_mut().flatten() {
            edge.leaves = edge.to == entry || !inside[edge.to.index()];
        }
        self.sort(routine);
        Some(())
    }
}

/// Every edge but those to pads that only clean up, and those that a constant condition rules out.
fn plain_edges(routine: &Routine) -> Vec<SmallVec<[Edge; 2]>> {
    let edge = |to, is_thrown| Edge {
        to,
        is_thrown,
        leaves: false,
    };
    let edges = |block: BlockId| match &routine[block].end {
        End::Call {
            returns,
            pad,
            catches,
            ..
        } => {
            let caught = pad.filter(|_| *catches).map(|pad| edge(pad, true));
            returns
                .map(|next| edge(next, false))
                .into_iter()
                .chain(caught)
                .collect()
        }
        end @ End::Branch { taken, otherwise } => match constant_condition(routine, block) {
            Some(jumps) => [edge(if jumps { *taken } else { *otherwise }, false)]
                .into_iter()
                .collect(),
            None => end
                .successors()
                .into_iter()
                .take(1 + usize::from(taken != otherwise))
                .map(|to| edge(to, false))
                .collect(),
        },
        end => end
            .successors()
            .into_iter()
            .map(|to| edge(to, false))
            .collect(),
    };
    routine.ids().map(edges).collect()
}

/// Without optimisation, LLVM still tests `if false` at run time: `xor eax, eax; test al, 1; jne`.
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

/// Removes the edges into artefacts, and into code that does nothing but lead to one.
fn remove_artefacts(
    routine: &Routine,
    successors: &mut [SmallVec<[Edge; 2]>],
    is_artefact: impl Fn(BlockId) -> bool,
) {
    let mut removed: Vec<bool> = routine.ids().map(is_artefact).collect();
    for block in routine.order.iter().rev() {
        let edges = &successors[block.index()];
        let does_work =
            matches!(&routine[*block].end, End::Call { callee, .. } if callee.role != Role::Drop);
        removed[block.index()] |=
            !does_work && !edges.is_empty() && edges.iter().all(|edge| removed[edge.to.index()]);
    }
    // A function can be one unconditional failure, such as a division by a constant 0.
    if !removed[Routine::ENTRY.index()] {
        successors
            .iter_mut()
            .for_each(|edges| edges.retain(|edge| !removed[edge.to.index()]));
    }
}

/// `if matches!(…)` stores true or false in each arm, and tests that where they join. The source has one decision.
fn skip_settled_tests(routine: &Routine, successors: &mut [SmallVec<[Edge; 2]>], is_macro: Test) {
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
        let mut settle = |arm: &BlockId| {
            let mut constants = Constants::unknown();
            let code = routine[*arm]
                .instructions()
                .chain(routine[join].instructions());
            code.for_each(|at| constants.step(&routine[at], None));
            let jumps = constants
                .holds(&routine[routine[join].last()])
                .filter(|_| matches!(routine[*arm].end, End::Goto(_)))?;
            Some((*arm, if jumps { taken } else { otherwise }))
        };
        let settled: Option<Vec<_>> = routine[join].predecessors.iter().map(&mut settle).collect();
        for (arm, to) in settled.into_iter().flatten() {
            successors[arm.index()]
                .iter_mut()
                .for_each(|edge| edge.to = to);
        }
    }
}
