//! The programs that rustdoc builds from doctests.
//!
//! They link the library's debug info, but by default have none of their own. The instances of
//! generic and inline functions that they make are then unknown.

use std::fs::File;

use memchr::memmem;

use crate::base::files;

pub const REMEDY: &str = "doctests were built without debug info, so what they cover of generic code is not counted: \
                          set RUSTDOCFLAGS=-Cdebuginfo=2";

pub use crate::project::binary::is_doctest;

/// rustc names a unit `SOURCE/@/CRATE…`. The crate is `rust_out`, or `doctest_bundle…` where
/// doctests are merged.
pub fn has_own_debug_info(program: &File) -> bool {
    let bytes = files::contents(program).unwrap_or_default();
    ["/@/rust_out.", "/@/doctest_bundle"]
        .iter()
        .any(|unit| memmem::find(&bytes, unit.as_bytes()).is_some())
}
