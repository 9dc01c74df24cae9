//! What duacov knows of Cargo, and of the rustc, rustdoc and nextest that go with it.
//!
//! - `flags` parses Cargo's command line.
//! - `aliases` expands the user's aliases in it.
//! - `build` runs Cargo before the tests, for `cargo duacov`.
//! - `packages` asks Cargo for the members of the workspace.
//! - `crates` finds, in the target directory, the whole code of the crates that a run has tested.
//! - `suites` works out the Cargo command that runs one test program again.
//! - `features` tells which features of a run belong to one package.
//! - `libtest` parses the arguments of a test program.
//! - `layout` knows the folders of the target directory.
//! - `fingerprint` reads Cargo's record of how it built a file.
//! - `doctest` recognises the programs that rustdoc builds.

mod aliases;
pub mod build;
pub mod crates;
pub mod doctest;
mod features;
mod fingerprint;
pub mod flags;
mod layout;
pub mod libtest;
pub mod packages;
pub mod suites;

use std::fs;
use std::path::{Path, PathBuf};

use crate::logging::ok_or_log;

/// The paths in `folder`. A failure to list it is logged.
fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = ok_or_log(fs::read_dir(folder), "list", folder);
    entries.into_iter().flatten().flatten().map(|it| it.path())
}

/// `name` without the dash and the 16 hex digits that Cargo appends to what it builds. Any other
/// name is returned whole.
pub fn without_hash(name: &str) -> &str {
    match name.rsplit_once('-') {
        Some((stem, hash)) if is_hash(hash) => stem,
        _ => name,
    }
}

fn is_hash(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|it| it.is_ascii_hexdigit())
}

/// Guesses from a file's name whether Cargo built the file only to run it during the build: a
/// procedural macro or a build script.
pub fn is_build_tool(file_name: &str) -> bool {
    let is_procedural_macro = file_name
        .strip_suffix(".so")
        .is_some_and(|stem| without_hash(stem) != stem);
    is_procedural_macro
        || ["build-script-", "build_script_"]
            .iter()
            .any(|start| file_name.starts_with(start))
}
