//! The result of value tracking for one instruction: its inputs, its memory access, and the address
//! that it computes.

use smallvec::SmallVec;

use crate::ir::{InstructionId, Register};

/// A symbolic value: a base whose number is unknown, plus a constant offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Value {
    pub base: Base,
    pub offset: i64,
    /// An unknown index has been added too.
    pub indexed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Base {
    /// The canonical frame address (CFA), which is the stack pointer before the call.
    Cfa,
    /// The stack pointer after the function has rounded it down to realign its frame.
    Aligned,
    /// The value that was made at this origin.
    Computed(Origin),
    /// A pointer that was loaded from outside the frame. Loads from the same address have the same
    /// number.
    Loaded(u32),
    Unknown,
}

/// Where a value was made. Copies, spills and reloads keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Origin {
    /// The value was in this register on entry.
    Caller(Register),
    /// This instruction put the value in this register. `Register::FLAGS` also stands for a result
    /// that goes to memory.
    Result(InstructionId, Register),
    Unknown,
}

/// A value that an instruction uses. A move between registers and spill slots is not a use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Input {
    pub origin: Origin,
    pub value: Value,
    pub purpose: Purpose,
}

/// What an instruction uses an input for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The value is used to form an address.
    Address,
    /// The value is passed to a call, in the integer argument register with this index.
    Argument(usize),
    /// The value is written to memory.
    Stored,
    /// The value is the destination of a string instruction.
    Filled,
    /// The value is compared or subtracted, or is the source of a string instruction.
    Inspected,
    Other,
}

/// An access to `size` bytes of memory at the address `place`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Access {
    pub place: Value,
    pub size: u64,
    pub reads: bool,
    pub writes: bool,
}

impl Access {
    /// Whether the access writes to an address in the frame plus an index, as a store to a local
    /// array does.
    pub fn is_indexed_store_in_frame(self) -> bool {
        self.writes && self.place.indexed && self.place.is_in_frame()
    }
}

/// What one instruction does with values and memory.
#[derive(Clone, Debug)]
pub(crate) struct Effect {
    pub inputs: SmallVec<[Input; 2]>,
    /// The access through the instruction's explicit memory operand.
    pub access: Option<Access>,
    /// The address that the instruction computes.
    pub computed_address: Option<Value>,
    /// The values of rsp and rbp before the instruction.
    pub frame: Frame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub rsp: Value,
    pub rbp: Value,
}

impl Value {
    pub const UNKNOWN: Self = Self::at(Base::Unknown, 0);

    pub const fn at(base: Base, offset: i64) -> Self {
        Self {
            base,
            offset,
            indexed: false,
        }
    }

    pub fn plus(self, bytes: i64) -> Self {
        Self {
            offset: self.offset.wrapping_add(bytes),
            ..self
        }
    }

    /// The sum of a pointer and an index, in either order. Which is the pointer is a guess: `other`
    /// if it points into the frame or `self` is unknown, and otherwise `self`.
    pub fn sum(self, other: Self) -> Self {
        let is_other = other.is_in_frame() || self.base == Base::Unknown;
        let pointer = if is_other { other } else { self };
        Self {
            indexed: true,
            ..pointer
        }
    }

    pub fn is_in_frame(self) -> bool {
        matches!(self.base, Base::Cfa | Base::Aligned)
    }
}

impl Origin {
    pub fn instruction(self) -> Option<InstructionId> {
        match self {
            Origin::Result(instruction, _) => Some(instruction),
            _ => None,
        }
    }
}

impl Effect {
    /// The effect of an instruction that the entry does not reach.
    pub(super) const NONE: Self = Self {
        inputs: SmallVec::new_const(),
        access: None,
        computed_address: None,
        frame: Frame {
            rsp: Value::UNKNOWN,
            rbp: Value::UNKNOWN,
        },
    };
}
