//! The plain types that every stage shares.

mod address;
mod error;
pub(crate) mod failures;
pub(crate) mod id;
pub(crate) mod order;
pub(crate) mod skip_reason;

pub use address::FileAddress;
pub use error::Error;

/// A line of a source file, counted from 1.
pub type Line = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Language {
    C,
    Cpp,
    Rust,
}
