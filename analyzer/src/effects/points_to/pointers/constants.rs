//! Finds the addresses of globals that the code does not compute: those in immediates, in the global
//! offset table, and in the constants that initialise locals.

use smallvec::smallvec;

use super::{AbstractPointer, Pointers, PointsToSet, PointsToTarget};
use crate::base::{FileAddress, Language};
use crate::effects::points_to::DataTables;
use crate::ir::{InstructionId, Operand};
use crate::load::Segment;

/// How much of one initialiser is searched for addresses.
const MAX_INITIALISER_BYTES: u64 = 1 << 16;

impl Pointers<'_> {
    /// The addresses among the `bytes` at `source`, if that is an initialiser.
    pub fn in_initialiser(&self, source: AbstractPointer, bytes: u64) -> PointsToSet {
        let start = FileAddress(source.offset as u64);
        if source.target != PointsToTarget::Segment(Segment::Binary)
            || source.is_indexed
            || !self.is_initialiser(start)
        {
            return PointsToSet::new();
        }
        let slots = (0..bytes.min(MAX_INITIALISER_BYTES) / 8).map(|word| start + 8 * word);
        slots
            .filter_map(|slot| self.pointer_in_binary(slot))
            .collect()
    }

    /// The global whose address the instruction `at` stores as an immediate, as it can in a binary that
    /// is linked for a fixed address. The statement must name the global, because the immediate may
    /// be a number.
    pub fn stored_as_immediate(&self, at: InstructionId) -> PointsToSet {
        let instruction = &self.context.routine[at];
        let stored = instruction
            .copied()
            .filter(|_| instruction.memory().is_some());
        let address = stored.and_then(Operand::constant).filter(|address| {
            let global = self.context.tables.globals.at(Segment::Binary, *address);
            global.is_some_and(|it| self.context.statement(at).has_word(it.name))
        });
        address.map_or_else(PointsToSet::new, |it| self.absolute(it as i64))
    }

    /// Whether `address` may be in one of the unnamed constants from which clang copies an
    /// initialiser such as `{ &origin.x, 4 }`.
    fn is_initialiser(&self, address: FileAddress) -> bool {
        let DataTables { elf, globals, .. } = self.context.tables;
        let can_hold_pointers = elf.is_in(".data.rel.ro", address)
            || elf.is_position_dependent && elf.is_in(".rodata", address);
        self.context.language != Language::Rust
            && can_hold_pointers
            && globals.constant_at(address).is_none()
    }

    /// The pointer that is stored at `slot`. In a binary that can be moved, it has a relocation.
    pub(super) fn pointer_in_binary(&self, slot: FileAddress) -> Option<AbstractPointer> {
        let elf = self.context.tables.elf;
        let target = elf.pointer_at(slot)?.address()?;
        let pointer =
            AbstractPointer::to(PointsToTarget::Segment(Segment::Binary), target.0 as i64);
        (elf.is_position_dependent || elf.is_relocated(slot..slot + 8)).then_some(pointer)
    }

    /// The points-to set of an integer constant. A guess: in a binary that is linked for a fixed
    /// address, a constant that lies within the binary is an address.
    pub(super) fn absolute(&self, address: i64) -> PointsToSet {
        let elf = self.context.tables.elf;
        if elf.is_position_dependent && elf.extent.contains(&FileAddress(address as u64)) {
            smallvec![AbstractPointer::to(
                PointsToTarget::Segment(Segment::Binary),
                address
            )]
        } else {
            PointsToSet::new()
        }
    }
}
