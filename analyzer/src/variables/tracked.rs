//! What is known of one tracked variable, and what probes must check about it.

use super::storage::Storage;
use crate::effects::mod_ref::indirect_writes::{has_plain_address, is_taken_by_probes};
use crate::ir::{InstructionId, Register, Routine};
use crate::values::Value;

/// A variable in the sense of the data-flow analysis: a local, a part of a local, a field or a
/// global.
pub(crate) struct TrackedVariable {
    pub name: String,
    /// The address and size of the variable, if it is a scalar of at most 8 bytes that has no
    /// alias, so that only its definitions can change it.
    pub unaliased: Option<(Value, u64)>,
    /// The address and size of a Rust variable that lives outside the stack frame, as in a future.
    pub outside_frame: Option<(Value, u64)>,
    /// Where a probe finds the variable's value. It is present only if something other than the
    /// variable's definitions can change that value.
    pub storage: Option<Storage>,
    /// The instructions that finish storing the value of a definition whose event is placed just
    /// before them. They are not definitions of their own.
    pub completing_writes: Vec<InstructionId>,
    /// The loads and stores that count as uses and definitions of the variable only because their
    /// pointer or their index seems to lead to it. A probe confirms the address of each.
    pub guessed_accesses: Vec<GuessedAccess>,
}

/// An instruction that is guessed to access a variable. A probe checks the guess at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GuessedAccess {
    pub at: InstructionId,
    /// The register that holds the address which the instruction passes or copies. `None` if the
    /// access is the instruction's memory operand.
    pub pointer: Option<Register>,
    /// Whether the address in `pointer` also counts if it is one past the variable's last byte.
    pub may_be_end: bool,
    /// How many bytes the address in `pointer` stands for. One of them must be the variable's.
    pub span: u64,
}

impl GuessedAccess {
    /// A guess about the memory operand of the instruction `at`. `None` if no probe can compute the
    /// operand's address.
    pub fn of_operand(routine: &Routine, at: InstructionId) -> Option<Self> {
        has_plain_address(routine, at).then_some(Self {
            at,
            pointer: None,
            may_be_end: false,
            span: 1,
        })
    }

    /// A guess about the address that the instruction `at` passes as the argument with the number
    /// `argument`, or that it copies if `argument` is `None`. Returns `None` if no probe can read
    /// that address.
    pub fn of_address(
        routine: &Routine,
        at: InstructionId,
        argument: Option<usize>,
        may_be_end: bool,
    ) -> Option<Self> {
        let register = match argument {
            Some(number) => *Register::ARGUMENTS.get(number)?,
            None => routine[at].copied()?.register()?,
        };
        let pointer = Some(register);
        (!is_taken_by_probes(register)).then_some(Self {
            at,
            pointer,
            may_be_end,
            span: 1,
        })
    }
}

impl TrackedVariable {
    pub fn new(name: String) -> Self {
        Self {
            name,
            unaliased: None,
            outside_frame: None,
            storage: None,
            completing_writes: Vec::new(),
            guessed_accesses: Vec::new(),
        }
    }
}
