//! What the pass over a routine notes of each instruction.

use smallvec::SmallVec;

use crate::ir::{InstructionId, Register};

/// A symbolic value: something unknown, plus a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Value {
    pub base: Base,
    pub offset: i64,
    /// An index that is not known has been added too.
    pub indexed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Base {
    /// The stack pointer before the call.
    Cfa,
    /// The stack pointer after the function rounded it down.
    Aligned,
    Made(Origin),
    /// The pointer stored at a place outside the frame. Equal numbers are loads from the same
    /// place.
    Loaded(u32),
    Unknown,
}

/// Where a value was made. Copies, spills and reloads keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Origin {
    /// In a register on entry.
    Caller(Register),
    /// In this register, by this instruction.
    Result(InstructionId, Register),
    Unknown,
}

/// A value that an instruction does something with, other than move it between registers and spill
/// slots.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Input {
    pub origin: Origin,
    pub value: Value,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To form an address.
    Address,
    /// As the integer register with this number among a call's arguments.
    Argument(usize),
    Stored,
    /// As the destination of a string instruction.
    Filled,
    /// Compared or subtracted, or the source of a string instruction.
    Inspected,
    Other,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Access {
    pub place: Value,
    pub size: u64,
    pub reads: bool,
    pub writes: bool,
}

impl Access {
    /// Whether it writes to an address in the frame plus an index, as a store to a local array does.
    pub fn is_indexed_store_in_frame(self) -> bool {
        self.writes && self.place.indexed && self.place.is_in_frame()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Effect {
    pub inputs: SmallVec<[Input; 2]>,
    /// Its explicit memory operand.
    pub access: Option<Access>,
    /// The address that it computes.
    pub formed: Option<Value>,
    /// rsp and rbp before it.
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

    /// The sum of a pointer and an index, in either order.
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
    /// That of code which the entry does not reach.
    pub(super) const NONE: Self = Self {
        inputs: SmallVec::new_const(),
        access: None,
        formed: None,
        frame: Frame {
            rsp: Value::UNKNOWN,
            rbp: Value::UNKNOWN,
        },
    };
}
