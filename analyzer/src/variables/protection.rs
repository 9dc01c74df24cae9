//! What the probes of a field must do, so that no use is credited to a definition that something
//! else has overwritten.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::ir::{Address, InstructionId, Register};
use crate::values::Value;

/// Of the checksum that the shadow holds for a variable whose value is compared.
pub(crate) const CHECKSUM_BYTES: u32 = 4;

#[derive(Default)]
pub(crate) struct Protection {
    pub comparison: Option<Comparison>,
    pub aliases: Vec<Alias>,
}

/// Each read must find the value and the address of the access before it.
#[derive(Clone)]
pub(crate) struct Comparison {
    /// 1, 2, 4 or 8.
    pub bytes: u8,
    /// The bits of a bit-field within those.
    pub mask: Option<u32>,
    /// It is a global, so its address needs no check.
    pub is_fixed: bool,
    /// For each instruction that reads or writes it: how far into the memory operand it starts.
    pub operands: FxHashMap<InstructionId, i64>,
    /// The reads that may be the first access since a definition.
    pub first_reads: Vec<InstructionId>,
}

/// An instruction that writes through another pointer, which may lead to the field.
#[derive(Clone)]
pub(crate) struct Alias {
    pub at: InstructionId,
    pub span: Span,
    /// The slot that points to the field's object.
    pub pointer: Value,
    /// Those of the field in that object.
    pub bytes: Range<i32>,
}

/// The memory that an instruction is about to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: Address,
    pub length: Length,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Length {
    Bytes(u64),
    Register(Register),
}

impl Protection {
    /// Those that may have a probe of the field.
    pub fn instructions(&self) -> impl Iterator<Item = InstructionId> {
        let accesses = self.comparison.iter().flat_map(|it| it.operands.keys());
        accesses
            .copied()
            .chain(self.aliases.iter().map(|alias| alias.at))
    }

    pub fn is_needed(&self) -> bool {
        self.comparison.is_some() || !self.aliases.is_empty()
    }
}
