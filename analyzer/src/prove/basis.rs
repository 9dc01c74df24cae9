//! Hashes every fact about the program that a proof may rest on.
//!
//! The symbolic executor takes each such fact as a [`Premise`], and only a [`Basis`] can make one.
//! The basis hashes the fact as it does so. The digest of a basis therefore changes whenever a
//! premise does, and a proof that is stored under the old digest lapses.
//!
//! The digest leaves out the addresses that the linker has chosen, so that a proof outlives a
//! change elsewhere in the program.

use std::hash::{Hash, Hasher};
use std::ops::Deref;

use crate::base::FileAddress;
use crate::ir::Routine;
use crate::source::Digest;

/// The version of the prover's logic. Raise it when a bug in the prover is fixed: every stored
/// proof is then made again.
pub const EDITION: u8 = 3;
/// Code may reach one variable by an offset from another. The distance between two variables is
/// part of the digest if it is less than this many bytes.
const NEAR: u64 = 256;

/// A fact that a proof may rest on.
pub(super) struct Premise<T>(T);

/// All the premises that have been admitted.
#[derive(Clone, Default)]
pub(super) struct Basis {
    bytes: HashedBytes,
    /// Each address in the binary that the code names, once for each time that it is named, and
    /// whether it is the address of a variable.
    addresses: Vec<(FileAddress, bool)>,
}

/// A [`Hasher`] that only collects its input, so that a [`Digest`] can be made of it.
#[derive(Clone, Default)]
struct HashedBytes(Vec<u8>);

impl<T> Deref for Premise<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl Basis {
    /// Hashes `fact` into the basis, and returns it as a premise.
    pub fn admit<T: Hash>(&mut self, fact: T) -> Premise<T> {
        fact.hash(&mut self.bytes);
        Premise(fact)
    }

    /// Admits the operations and the edges of `routine`. The effects of its calls, and the data at
    /// the addresses that it names, are separate premises.
    pub fn admit_code<'a>(&mut self, routine: Routine<'a>) -> Premise<Routine<'a>> {
        for instruction in &routine.instructions {
            instruction.operation.hash(&mut self.bytes);
        }
        for table in &routine.jump_tables {
            (table.index, &table.entries).hash(&mut self.bytes);
        }
        for block in &routine.blocks {
            (&block.span, block.end.successors()).hash(&mut self.bytes);
        }
        Premise(routine)
    }

    /// Notes that the code names `address`. The digest depends only on which of the noted addresses
    /// are equal, and on the distances between those that are near each other.
    pub fn note_address(&mut self, address: FileAddress, is_variable: bool) {
        self.addresses.push((address, is_variable));
    }

    /// Admits all the premises of a callee that is followed.
    pub fn include(&mut self, callee: &Self) {
        Digest::of(&callee.bytes.0).hash(&mut self.bytes);
        self.addresses.extend(&callee.addresses);
    }

    pub fn digest(&self) -> Digest {
        let mut bytes = self.bytes.clone();
        // Each address is identified by the order in which it was noted, which does not depend on
        // the layout of the binary.
        let mut in_order: Vec<_> = self.addresses.iter().zip(0_u32..).collect();
        in_order.sort();
        let mut relations = Vec::new();
        for pair in in_order.windows(2) {
            let [(&(low, is_variable), one), (&(high, _), other)] = [pair[0], pair[1]];
            if low == high || is_variable && high - low < NEAR {
                relations.push((one, other, high - low));
            }
        }
        relations.sort_unstable();
        relations.hash(&mut bytes);
        Digest::of(&bytes.0)
    }
}

impl Hasher for HashedBytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    fn finish(&self) -> u64 {
        Digest::of(&self.0).short()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_variants(values: &[u64]) -> Basis {
        let mut basis = Basis::default();
        assert_eq!(*basis.admit(values), values);
        basis
    }

    fn with_variables(addresses: &[u64]) -> Digest {
        let mut basis = Basis::default();
        for address in addresses {
            basis.note_address(FileAddress(*address), true);
        }
        basis.digest()
    }

    #[test]
    fn the_digest_changes_with_a_premise_of_the_function_or_of_a_callee() {
        let calling = |callee: Basis| {
            let mut basis = Basis::default();
            basis.include(&callee);
            basis.digest()
        };
        let [two, again, three] = [&[0, 1][..], &[0, 1], &[0, 1, 2]].map(with_variants);
        assert_eq!(two.digest(), again.digest());
        assert_ne!(two.digest(), three.digest());
        assert_ne!(calling(two), calling(three));
    }

    #[test]
    fn only_the_distances_between_near_variables_count() {
        let first = with_variables(&[0x1000, 0x1008, 0x9000]);
        assert_eq!(first, with_variables(&[0x5000, 0x5008, 0x2000]));
        assert_ne!(first, with_variables(&[0x1000, 0x1004, 0x9000]));
        assert_ne!(first, with_variables(&[0x1000, 0x1008, 0x1008]));
    }
}
