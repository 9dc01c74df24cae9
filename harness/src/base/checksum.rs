//! Checksums, which name the store's files and show damage to them.

use std::fmt;

use serde::Serialize;

/// The first 16 bytes of BLAKE3. Stored formats depend on that, and on how it shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Checksum(pub [u8; 16]);

impl Checksum {
    pub fn of(bytes: &[u8]) -> Self {
        let mut checksum = [0; 16];
        checksum.copy_from_slice(&blake3::hash(bytes).as_bytes()[..16]);
        Self(checksum)
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:032x}", u128::from_be_bytes(self.0))
    }
}
