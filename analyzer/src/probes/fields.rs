//! The observations that keep a field's uses from being credited to a definition that something
//! else has overwritten. See [`Protection`](crate::variables::Protection).

use std::ops::Range;

use super::cell::Cell;
use super::futures::Parking;
use crate::ir::{Address, InstructionId, Routine};
use crate::values::Value;
use crate::variables::{Alias, Comparison, Span};

/// What a probe does for a field.
#[derive(Clone, Debug)]
pub(super) enum FieldProbe {
    /// Any value will do for the checksum in this cell.
    Forget(Cell),
    /// Stores the checksum of what has just been written.
    Record(Reading),
    /// Stores the checksum of what is about to be read. If there was another, it clears the tag.
    Check(Reading),
    /// Clears the tag of each field that the span overlaps.
    Compare(Overlaps),
    /// Keeps a tag while its future waits. The variables of an `async` body are its fields.
    Park(Parking),
    Resume(Parking),
}

/// A field in the memory operand of an instruction.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    pub address: Address,
    pub bytes: u8,
    pub mask: Option<u32>,
    pub is_fixed: bool,
    pub checksum: Cell,
    pub tag: Cell,
}

#[derive(Clone, Debug)]
pub(super) struct Overlaps {
    pub span: Span,
    /// The slot that points to the fields' object.
    pub pointer: Value,
    /// Each with its bytes in that object, and its tag.
    pub fields: Vec<(Range<i32>, Cell)>,
}

/// A field whose value is compared, with its cells.
pub(super) struct Compared<'a> {
    pub comparison: &'a Comparison,
    pub checksum: Cell,
    pub tag: Cell,
}

impl Compared<'_> {
    /// `None` if the instruction does not have the field in its operand.
    pub fn reading(&self, routine: &Routine, at: InstructionId) -> Option<Reading> {
        let Comparison {
            bytes,
            mask,
            is_fixed,
            ..
        } = *self.comparison;
        let mut address = routine[at].memory()?.address;
        address.displacement += self.comparison.operands.get(&at)?;
        Some(Reading {
            address,
            bytes,
            mask,
            is_fixed,
            checksum: self.checksum,
            tag: self.tag,
        })
    }
}

/// One comparison for each instruction, span and pointer among `aliases`, which come with their
/// tags.
pub(super) fn overlaps(mut aliases: Vec<(&Alias, Cell)>) -> Vec<(InstructionId, Overlaps)> {
    aliases.sort_by_key(|(alias, _)| alias.at);
    let mut all: Vec<(InstructionId, Overlaps)> = Vec::new();
    for (alias, tag) in aliases {
        let mut here = all.iter_mut().rev().take_while(|(at, _)| *at == alias.at);
        let field = (alias.bytes.clone(), tag);
        match here.find(|(_, it)| it.span == alias.span && it.pointer == alias.pointer) {
            Some((_, known)) => known.fields.push(field),
            None => all.push((
                alias.at,
                Overlaps {
                    span: alias.span,
                    pointer: alias.pointer,
                    fields: vec![field],
                },
            )),
        }
    }
    all
}
