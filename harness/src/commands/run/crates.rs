//! Finds what Cargo has built of the crates that a run has tested.
//!
//! A test program holds only the functions that its tests can reach. rustc does not compile the
//! others for it, or the linker discards them. The rlib or the program that `cargo build` leaves
//! near it has them all.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::test_name::without_hash;
use crate::project::binary::Binary;

/// By the folder that Cargo builds them in, and then by name.
#[derive(Default)]
pub struct Crates(BTreeMap<PathBuf, BTreeMap<String, Kind>>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    /// Known only by code that another crate's tests hold, or itself a crate of tests.
    Other,
    Program,
    Library,
}

pub struct Crate<'a> {
    pub name: &'a str,
    /// What holds all its code, if that has been built.
    pub builds: Vec<PathBuf>,
    /// Its own unit tests ran, so the user expects all of it to count.
    pub is_tested: bool,
}

/// A procedural macro, which rustc loads as a library.
pub struct Macro {
    pub library: PathBuf,
    /// From the workspace's root.
    pub sources: Vec<PathBuf>,
}

impl Crates {
    /// Notes the crates whose code `binary` holds, if it is one of Cargo's test programs.
    pub fn note(&mut self, Binary { path, analysis, .. }: &Binary) {
        let Some((folder, file)) = path
            .parent()
            .zip(path.file_name().and_then(|name| name.to_str()))
        else {
            return;
        };
        if without_hash(file) == file {
            return;
        }
        let crates = self.0.entry(folder.to_owned()).or_default();
        for name in &analysis.crates {
            crates.entry(name.clone()).or_insert(Kind::Other);
        }
        // A crate without tests has a test program all the same, with none of its code.
        let own = crates
            .entry(without_hash(file).to_owned())
            .or_insert(Kind::Other);
        *own = kind(&sources(&path.with_extension("d"))).max(*own);
    }

    pub fn all(&self) -> Vec<Crate<'_>> {
        let mut all = Vec::new();
        for (folder, crates) in &self.0 {
            let rlibs = newest(folder, ".rlib");
            let shared = newest(folder, ".so");
            for (name, kind) in crates {
                let mut builds = Vec::from_iter(rlibs.get(name).cloned());
                if *kind != Kind::Other {
                    builds.extend(program(folder, name));
                }
                let is_tested =
                    *kind != Kind::Other && (!builds.is_empty() || !shared.contains_key(name));
                all.push(Crate {
                    name,
                    builds,
                    is_tested,
                });
            }
        }
        all
    }

    /// Those of the workspace. Cargo names the sources of any other crate by absolute paths.
    pub fn macros(&self) -> Vec<Macro> {
        let mut macros = Vec::new();
        for library in self
            .0
            .keys()
            .flat_map(|folder| newest(folder, ".so").into_values())
        {
            let stem = library.file_stem().unwrap_or_default().to_string_lossy();
            let mut sources =
                sources(&library.with_file_name(format!("{}.d", &stem["lib".len()..])));
            sources.retain(|source| {
                source.is_relative() && source.extension().is_some_and(|it| it == "rs")
            });
            if without_hash(&stem) != stem && !sources.is_empty() {
                macros.push(Macro { library, sources });
            }
        }
        macros
    }

    /// The folders that may be the root of Cargo's workspace.
    pub fn workspaces(&self) -> BTreeSet<&Path> {
        self.0
            .keys()
            .flat_map(|folder| folder.ancestors())
            .filter(|it| it.join("Cargo.toml").is_file())
            .collect()
    }
}

/// The files that rustc lists in the makefile at `path`. The first is the crate's root.
pub fn sources(path: &Path) -> Vec<PathBuf> {
    let text = fs::read_to_string(path).unwrap_or_default();
    let rules = text
        .lines()
        .filter_map(|line| line.strip_suffix(':'))
        .filter(|rule| !rule.starts_with('#'));
    rules.map(|file| file.replace("\\ ", " ").into()).collect()
}

fn kind(sources: &[PathBuf]) -> Kind {
    let Some(root) = sources.first() else {
        return Kind::Other;
    };
    let is_program =
        root.ends_with("src/main.rs") || root.ancestors().any(|folder| folder.ends_with("src/bin"));
    if root.ends_with("lib.rs") && !root.ends_with("tests/lib.rs") {
        Kind::Library
    } else if is_program {
        Kind::Program
    } else {
        Kind::Other
    }
}

/// By crate: its latest library with this ending. Those of other features and earlier toolchains
/// linger.
fn newest(folder: &Path, ending: &str) -> BTreeMap<String, PathBuf> {
    let by_age: BTreeSet<_> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| library(&entry, ending))
        .collect();
    by_age
        .into_iter()
        .map(|(_, name, path)| (name, path))
        .collect()
}

/// When the library at `entry` was built, its crate, and its path.
fn library(entry: &fs::DirEntry, ending: &str) -> Option<(SystemTime, String, PathBuf)> {
    let file = entry.file_name().into_string().ok()?;
    let name = without_hash(file.strip_prefix("lib")?.strip_suffix(ending)?).to_owned();
    Some((entry.metadata().ok()?.modified().ok()?, name, entry.path()))
}

/// Cargo puts a program in the folder above, where its name can have dashes.
fn program(folder: &Path, name: &str) -> Option<PathBuf> {
    let mut entries = fs::read_dir(folder.parent()?).ok()?.flatten();
    entries
        .find(|entry| entry.file_name().to_string_lossy().replace('-', "_") == name)
        .map(|entry| entry.path())
}
