//! The digest of all that a function's proofs rest on: its code, and that of the callees that are
//! followed.
//!
//! It leaves out where the linker has put things, so that a proof outlives a change elsewhere in
//! the program.

use std::hash::{Hash, Hasher};

use super::library::Subject;
use super::world::constants;
use crate::base::FileAddress;
use crate::ir::End;
use crate::load::Elf;
use crate::source::Digest;

/// Raise this when a fault in the prover is mended. Every proof that is stored then lapses.
const VERSION: u32 = 1;
/// Code can reach a variable from another one that is this near.
const NEAR: u64 = 256;

struct Basis<'a> {
    elf: &'a Elf<'a>,
    bytes: Bytes,
    /// Those in the binary that the code names, in the order that it first does.
    addresses: Vec<FileAddress>,
}

#[derive(Default)]
struct Bytes(Vec<u8>);

pub(super) fn of(subject: &Subject, elf: &Elf) -> Digest {
    let mut basis = Basis {
        elf,
        bytes: Bytes::default(),
        addresses: Vec::new(),
    };
    VERSION.hash(&mut basis.bytes);
    basis.add(subject);
    let mut variables: Vec<_> = basis
        .addresses
        .iter()
        .zip(0_u32..)
        .filter(|(it, _)| is_variable(elf, **it))
        .collect();
    variables.sort();
    for pair in variables.windows(2) {
        let distance = *pair[1].0 - *pair[0].0;
        if distance < NEAR {
            (pair[0].1, pair[1].1, distance).hash(&mut basis.bytes);
        }
    }
    Digest::of(&basis.bytes.0)
}

/// Zeroed variables have no bytes in the file.
fn is_variable(elf: &Elf, address: FileAddress) -> bool {
    !elf.is_archive && (elf.is_in(".data", address) || elf.bytes_from(address).is_none())
}

impl Basis<'_> {
    fn add(&mut self, subject: &Subject) {
        let routine = &subject.routine;
        (&subject.exposure, &subject.shared).hash(&mut self.bytes);
        for instruction in &routine.instructions {
            instruction.operation.hash(&mut self.bytes);
            // A table's bytes depend on the layout, and what they mean is added below.
            if let Some(address) = instruction.address_in_binary()
                && !routine.jump_tables.iter().any(|it| it.address == address)
            {
                self.add_address(address);
            }
        }
        for table in &routine.jump_tables {
            table.entries.hash(&mut self.bytes);
        }
        for block in routine.ids() {
            (&routine[block].span, subject.shape.successors(block)).hash(&mut self.bytes);
            if let End::Call { callee, .. } = &routine[block].end {
                let followed = subject.followed.get(&block);
                (
                    followed.is_some(),
                    callee.only_checks(),
                    callee.memory == crate::ir::MemoryEffect::Copies,
                )
                    .hash(&mut self.bytes);
                if let Some(followed) = followed {
                    self.add(&followed.subject);
                }
            }
        }
    }

    fn add_address(&mut self, address: FileAddress) {
        let known = self.addresses.iter().position(|other| *other == address);
        known.hash(&mut self.bytes);
        if known.is_none() {
            self.addresses.push(address);
            constants(self.elf, address).hash(&mut self.bytes);
            self.elf.is_constant_pointer(address).hash(&mut self.bytes);
        }
    }
}

impl Hasher for Bytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    fn finish(&self) -> u64 {
        Digest::of(&self.0).short()
    }
}
