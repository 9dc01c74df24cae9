//! What stores and exports hold, in types that never change: one module for each version.
//!
//! The encoding is postcard, which holds no field names, so any change to a released type makes old
//! files read as corrupt. A new version gets a new module, which reuses what stays the same and
//! converts from the one before. Only the latest is written. The live types convert to and from it.

pub mod envelope;
pub mod v1;
pub mod v2;

use serde::de::DeserializeOwned;

use envelope::Fault;

/// Reads a catalogue that was written in `format`.
pub fn catalogue(format: u32, bytes: &[u8]) -> Result<v2::Catalogue, Fault> {
    match format {
        1 => envelope::decode::<v1::Catalogue>(bytes).map(v2::Catalogue::from),
        _ => envelope::decode(bytes),
    }
}

/// Reads an export that was written in `format`.
pub fn export(format: u32, bytes: &[u8]) -> Result<v2::Export, Fault> {
    match format {
        1 => envelope::decode::<v1::Export>(bytes).map(v2::Export::from),
        _ => envelope::decode(bytes),
    }
}

/// Reads records with their roster. Those of format 1 have none, and stay in later stores.
pub fn with_roster<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, v2::Roster), Fault> {
    match postcard::take_from_bytes(bytes) {
        Ok((records, [])) => Ok((records, v2::Roster::default())),
        Ok((records, rest)) => Ok((records, envelope::decode(rest)?)),
        Err(_) => Err(Fault::Corrupt),
    }
}

/// Converts each item of a list.
pub fn list<From, To: std::convert::From<From>>(items: impl IntoIterator<Item = From>) -> Vec<To> {
    items.into_iter().map(To::from).collect()
}
