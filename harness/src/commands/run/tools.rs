//! Recognises the programs of a run that are tools, and not the project's code.

use std::path::Path;

use super::doctest;
use super::test_name::without_hash;

/// Where builds and package managers keep programs of their own.
const FOLDERS: [&str; 7] = [
    "CMakeFiles",
    "meson-private",
    "node_modules",
    "site-packages",
    ".cargo",
    ".rustup",
    ".venv",
];

/// A program that loads another itself and runs a translation of its code.
pub fn emulator(path: &Path) -> Option<&'static str> {
    let name = path.file_name()?.to_str()?;
    if name.ends_with("-amd64-linux") && path.iter().any(|folder| folder == "valgrind") {
        Some("valgrind")
    } else {
        name.starts_with("qemu-x86_64").then_some("QEMU")
    }
}

/// The system's programs, and those that builds make or fetch for their own use. Nobody expects
/// them to be measured.
///
/// `path` is absolute only if it is outside the root.
pub fn is_scaffolding(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_procedural_macro = name
        .strip_suffix(".so")
        .is_some_and(|stem| without_hash(stem) != stem);

    is_procedural_macro
        || ["/usr", "/lib"]
            .iter()
            .any(|system| path.starts_with(system))
        || doctest::is_doctest(path)
        || ["conftest", "build-script-", "build_script_"]
            .iter()
            .any(|start| name.starts_with(start))
        || path
            .iter()
            .any(|folder| FOLDERS.iter().any(|known| folder == *known))
}
