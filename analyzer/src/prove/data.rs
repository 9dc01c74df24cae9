//! What a proof may know of the data whose address a routine names.

use std::hash::{Hash, Hasher};

use super::basis::{Basis, Premise};
use crate::base::FileAddress;
use crate::ir::Routine;
use crate::load::{Elf, MemoryTypes};

/// How many bytes of constant data a proof may read, from an address that the code names.
pub(super) const CONSTANT_BYTES: u64 = 8;

/// What lies at an address in the binary.
#[derive(Clone, Copy, Hash)]
pub(super) enum Datum<'a> {
    /// Bytes that no program can change.
    Constant(&'a [u8]),
    /// A pointer that only the loader writes, and that is not null.
    ConstantPointer,
    /// The contents are unknown, but the address is a known offset in the binary.
    Placed,
    /// Both the contents and the address are unknown, as for a variable of an archive or the end of
    /// a section.
    Unplaced,
}

/// The data that one routine names.
pub(super) struct NamedData<'a> {
    /// Whether the binary is linked for one address, and so is not position-independent.
    pub is_fixed: bool,
    /// Each address with its data, in the order in which the code names them.
    pub named: Vec<(FileAddress, Datum<'a>)>,
}

impl<'a> NamedData<'a> {
    pub fn admit(
        basis: &mut Basis,
        routine: &Routine,
        elf: &Elf<'a>,
        types: &MemoryTypes,
    ) -> Premise<Self> {
        let mut named = Vec::new();
        for instruction in &routine.instructions {
            let Some(address) = instruction.address_in_binary() else {
                continue;
            };
            // A jump table is left out: its bytes depend on the layout, and its targets are
            // admitted with the code.
            if routine.jump_tables.iter().all(|it| it.address != address) {
                basis.note_address(address, !elf.is_archive && elf.is_in_data_or_bss(address));
                // The solver knows the distance between two addresses in one array, so the position
                // of the address within its variable is a premise.
                basis.admit(elf.distances_in_variable(address));
                named.push((address, Datum::at(address, elf, types)));
            }
        }
        basis.admit(Self {
            is_fixed: elf.is_position_dependent,
            named,
        })
    }
}

/// Leaves out the addresses. The basis has them already, in a form that does not depend on the
/// layout.
impl Hash for NamedData<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self { is_fixed, named } = self;
        is_fixed.hash(state);
        for (_, datum) in named {
            datum.hash(state);
        }
    }
}

impl<'a> Datum<'a> {
    fn at(address: FileAddress, elf: &Elf<'a>, types: &MemoryTypes) -> Self {
        // An external constant that the project does not define may be a test's, and another test
        // can give it another value. A literal has no external symbol, so it is trusted.
        let is_plain = types.is_plain_constant(address);
        let is_fixed = !elf.is_weak(address) && is_plain.unwrap_or(!elf.is_external_data(address));
        match elf.constants_from(address) {
            _ if elf.is_boundary(address) => Self::Unplaced,
            Some(bytes) if is_fixed => Self::Constant(readable(bytes)),
            _ if is_fixed && elf.is_constant_pointer(address) => Self::ConstantPointer,
            _ if elf.is_archive => Self::Unplaced,
            _ => Self::Placed,
        }
    }
}

/// The prefix of `bytes` that a proof may read. What looks like a short string ends at its
/// terminator, because the bytes after it depend on the rest of the program.
fn readable(bytes: &[u8]) -> &[u8] {
    let near = &bytes[..bytes.len().min(CONSTANT_BYTES as usize)];
    let letters = near.iter().take_while(|it| it.is_ascii_graphic()).count();
    match near.get(letters) {
        Some(0) if letters > 1 => &near[..=letters],
        _ => near,
    }
}

#[cfg(test)]
mod tests {
    use super::readable;

    #[test]
    fn a_short_string_ends_at_its_terminator_and_a_number_does_not() {
        assert_eq!(readable(b"end\0other"), b"end\0");
        assert_eq!(readable(b"d\0\0\0e\0\0\0f"), b"d\0\0\0e\0\0\0");
    }
}
