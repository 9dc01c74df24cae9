//! The schema of stores and exports, as types that never change: one module for each format
//! version.
//!
//! The encoding is postcard, which is not self-describing
//! (<https://docs.rs/crate/postcard/1.0.8/source/spec/src/wire-format.md>). It holds no names, so
//! any change to the order or the types of a released type's fields or variants makes old files
//! read as corrupt.
//!
//! A new version gets a new module, which reuses the types that stay the same and converts from the
//! version before. A type's suffix is the version that introduced it. Only the latest version is
//! written. The *live* types, which the rest of the program works with, convert to and from it, and
//! their documentation explains the fields that the two have in common.

pub mod envelope;
pub mod v1;
pub mod v2;
pub mod v3;

use serde::de::DeserializeOwned;

use envelope::DecodeError;
use v1::{CatalogueV1, ExportV1};
use v2::{CatalogueV2, ExportV2, TestIndexV2};
use v3::{CatalogueV3, ExportV3, HiddenWritesV3, ResultsV3};

/// Reads a catalogue that was written in `format`.
pub fn catalogue(format: u32, bytes: &[u8]) -> Result<CatalogueV3, DecodeError> {
    match format {
        1 => envelope::decode::<CatalogueV1>(bytes).map(|it| CatalogueV2::from(it).into()),
        2 => envelope::decode::<CatalogueV2>(bytes).map(CatalogueV3::from),
        _ => envelope::decode(bytes),
    }
}

/// Reads an export that was written in `format`.
pub fn export(format: u32, bytes: &[u8]) -> Result<ExportV3, DecodeError> {
    match format {
        1 => envelope::decode::<ExportV1>(bytes).map(|it| ExportV2::from(it).into()),
        2 => envelope::decode::<ExportV2>(bytes).map(ExportV3::from),
        _ => envelope::decode(bytes),
    }
}

/// Reads an aggregate or a session's coverage: the coverage records, the test index (from format 2)
/// and the hidden writes and the results of the tests (from format 3). A file of an earlier format ends sooner, and its missing
/// parts read as empty. Such files stay in a store that has moved to a later format.
pub fn records<T: DeserializeOwned>(
    bytes: &[u8],
) -> Result<(T, TestIndexV2, HiddenWritesV3, ResultsV3), DecodeError> {
    let (records, rest) = postcard::take_from_bytes(bytes).map_err(|_| DecodeError::Corrupt)?;
    let (test_index, rest) = take_if_any(rest)?;
    let (hidden_writes, rest) = take_if_any(rest)?;
    match take_if_any(rest)? {
        (results, []) => Ok((records, test_index, hidden_writes, results)),
        _ => Err(DecodeError::Corrupt),
    }
}

/// Decodes the next part of `bytes`, and returns it with the remaining bytes. If `bytes` is empty,
/// the part is its type's default.
fn take_if_any<T: DeserializeOwned + Default>(bytes: &[u8]) -> Result<(T, &[u8]), DecodeError> {
    if bytes.is_empty() {
        return Ok((T::default(), bytes));
    }
    postcard::take_from_bytes(bytes).map_err(|_| DecodeError::Corrupt)
}

/// Converts each item of a list.
pub fn list<From, To: std::convert::From<From>>(items: impl IntoIterator<Item = From>) -> Vec<To> {
    items.into_iter().map(To::from).collect()
}
