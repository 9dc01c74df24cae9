//! Entry points for `cargo fuzz` into the code that parses untrusted bytes. Errors are expected and
//! are dropped, because the fuzzer looks for crashes.

use crate::base::FileAddress;
use crate::source::Project;
use crate::{load, pipeline};

/// Analyses `bytes` as a binary that lies in the project's root.
pub fn binary(bytes: &[u8], project: &Project) {
    let input = pipeline::BinaryInput {
        data: bytes,
        buffers: &load::Buffers::default(),
        path: &project.root.join("binary"),
        built: None,
        follow: pipeline::Follow::Fields,
    };
    _ = pipeline::analyze(&input, project.into(), &|_, _| {});
}

/// Reads `bytes` as a function's exception table.
pub fn exception_table(bytes: &[u8]) {
    _ = load::call_sites(bytes, FileAddress(0));
}
