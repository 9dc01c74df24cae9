//! The instructions that touch each new page of a growing stack, so that none skips the guard page.
//!
//! rustc always emits them, and gcc and clang do under `-fstack-clash-protection`. They look like
//! writes to the frame, and belong to no variable. See
//! <https://blog.llvm.org/posts/2021-01-05-stack-clash-protection/>.

use super::{Instruction, InstructionId, Operand, Operator, Register, Routine};

impl Routine<'_> {
    pub fn is_stack_probe(&self, at: InstructionId) -> bool {
        let instruction = &self[at];
        let Some(memory) = instruction.target().and_then(Operand::memory) else {
            return false;
        };
        let neighbour = |index: Option<usize>| self.instructions.get(index?);
        let before = neighbour(at.index().checked_sub(1));
        let after = neighbour(Some(at.index() + 1));
        let is_at_stack_pointer = memory.address.base() == Some(Register::STACK);

        // A page that may be in use already gets an update that leaves it as it is.
        if let Some((Operator::Or | Operator::Xor, operand)) = instruction.update() {
            return operand.constant() == Some(0)
                && (is_at_stack_pointer || before.is_some_and(adds_stack_pointer));
        }
        // LLVM stores to each new page of a fixed frame, between two steps of the stack pointer.
        instruction.copied().and_then(Operand::constant) == Some(0)
            && is_at_stack_pointer
            && memory.address.displacement == 0
            && before.is_some_and(lowers_stack_pointer)
            && after.is_some_and(|next| lowers_stack_pointer(next) || next.tests_stack_pointer())
    }
}

impl Instruction {
    /// Whether it compares the stack pointer, as only the loop that probes the stack does.
    pub fn tests_stack_pointer(&self) -> bool {
        self.comparison().is_some_and(|(_, left, right)| {
            [left.register(), right.register()].contains(&Some(Register::STACK))
        })
    }
}

fn lowers_stack_pointer(instruction: &Instruction) -> bool {
    instruction.writes(Register::STACK)
        && matches!(instruction.update(), Some((Operator::Subtract, _)))
}

fn adds_stack_pointer(instruction: &Instruction) -> bool {
    matches!(
        instruction.update(),
        Some((Operator::Add, operand)) if operand.register() == Some(Register::STACK)
    )
}

#[cfg(test)]
mod tests {
    use crate::lift::tests::with_routine;

    /// The indices of the instructions that are probes.
    fn probes(assembly: &str) -> Vec<usize> {
        with_routine(assembly, |routine| {
            let all = routine.instruction_ids();
            all.filter(|at| routine.is_stack_probe(*at))
                .map(|at| at.index())
                .collect()
        })
    }

    #[test]
    fn an_update_of_the_stack_that_changes_nothing_is_a_probe() {
        let assembly = "or qword ptr [rsp+4088], 0; xor qword ptr [rsp], 0; \
                        add rax, rsp; or qword ptr [rax], 0; \
                        or qword ptr [rsp], 1; or qword ptr [rdi], 0; ret";
        assert_eq!(probes(assembly), [0, 1, 3]);
    }

    #[test]
    fn a_store_is_a_probe_only_while_the_frame_still_grows() {
        let assembly = "sub rsp, 4096; mov qword ptr [rsp], 0; \
                        sub rsp, 24; mov qword ptr [rsp], 0; add rsp, 4120; ret";
        assert_eq!(probes(assembly), [1]);
    }
}
