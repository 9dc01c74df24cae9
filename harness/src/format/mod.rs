//! What stores and exports hold, in types that never change: one module for each version.
//!
//! The encoding is postcard, which holds no field names, so any change to a released type makes old
//! files read as corrupt. A new version gets a new module, which reuses what stays the same and
//! converts from the one before. Only the latest is written. The live types convert to and from it.

pub mod envelope;
pub mod v1;
pub mod v2;
pub mod v3;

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
pub fn export(format: u32, bytes: &[u8]) -> Result<v3::Export, Fault> {
    match format {
        1 => envelope::decode::<v1::Export>(bytes).map(|it| v2::Export::from(it).into()),
        2 => envelope::decode::<v2::Export>(bytes).map(v3::Export::from),
        _ => envelope::decode(bytes),
    }
}

/// Reads records with their roster and their changes. Those of an earlier format end sooner, and
/// stay in later stores.
pub fn records<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, v2::Roster, v3::Changes), Fault> {
    let (records, rest) = postcard::take_from_bytes(bytes).map_err(|_| Fault::Corrupt)?;
    let (roster, rest) = take_if_any(rest)?;
    match take_if_any(rest)? {
        (changes, []) => Ok((records, roster, changes)),
        _ => Err(Fault::Corrupt),
    }
}

/// The next part of `bytes` and the rest, or an empty part if they have ended.
fn take_if_any<T: DeserializeOwned + Default>(bytes: &[u8]) -> Result<(T, &[u8]), Fault> {
    if bytes.is_empty() {
        return Ok((T::default(), bytes));
    }
    postcard::take_from_bytes(bytes).map_err(|_| Fault::Corrupt)
}

/// Converts each item of a list.
pub fn list<From, To: std::convert::From<From>>(items: impl IntoIterator<Item = From>) -> Vec<To> {
    items.into_iter().map(To::from).collect()
}
