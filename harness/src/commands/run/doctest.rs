//! The programs that rustdoc builds from doctests.
//!
//! They link the library's debug info, but by default have none of their own. The instances of
//! generic and inline functions that they make are then unknown.

use std::fs::File;
use std::path::Path;

use memchr::memmem;

use crate::base::files;

pub const REMEDY: &str = "doctests were built without debug info, so what they cover of generic code is not counted: \
                          set RUSTDOCFLAGS=-Cdebuginfo=2";

pub fn is_doctest(program: &Path) -> bool {
    program.ends_with("rust_out")
}

/// rustc names a unit `SOURCE/@/CRATE…`. The crate is `rust_out`, or `doctest_bundle…` where
/// doctests are merged.
pub fn has_own_debug_info(program: &File) -> bool {
    let bytes = files::contents(program).unwrap_or_default();
    ["/@/rust_out.", "/@/doctest_bundle"]
        .iter()
        .any(|unit| memmem::find(&bytes, unit.as_bytes()).is_some())
}
