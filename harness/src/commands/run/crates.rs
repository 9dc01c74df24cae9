//! Finds the rlibs of the crates that a run has tested.
//!
//! A test program holds only the functions that its tests can reach. rustc does not compile the others for it, or the
//! linker discards them. The rlib that Cargo leaves beside it has them all.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::test_name::without_hash;
use crate::binary::Binary;

/// The names of crates, by the folder that Cargo builds them in.
#[derive(Default)]
pub struct Crates(BTreeMap<PathBuf, BTreeSet<String>>);

impl Crates {
    /// Notes the crates whose code `binary` holds, if it is one of Cargo's test programs.
    pub fn note(&mut self, Binary { path, analysis, .. }: &Binary) {
        let Some((folder, file)) = path.parent().zip(path.file_name().and_then(|name| name.to_str())) else { return };
        if without_hash(file) == file {
            return;
        }
        let held = analysis.functions.iter().filter_map(|function| Some(function.qualified_name.split_once("::")?.0));
        // A crate without tests has a test program all the same, with none of its code.
        let own = Some(without_hash(file)).filter(|_| analysis.skipped.is_empty());
        let names: BTreeSet<&str> = held.chain(own).collect();
        self.0.entry(folder.to_owned()).or_default().extend(names.into_iter().map(str::to_owned));
    }

    pub fn libraries(&self) -> Vec<PathBuf> {
        self.0.iter().flat_map(|(folder, names)| newest(folder, names)).collect()
    }
}

/// The latest rlib of each crate. Those of other features and earlier toolchains linger.
fn newest(folder: &Path, names: &BTreeSet<String>) -> Vec<PathBuf> {
    let library = |entry: fs::DirEntry| {
        let file = entry.file_name().into_string().ok()?;
        let name = names.get(without_hash(file.strip_prefix("lib")?.strip_suffix(".rlib")?))?;
        Some((entry.metadata().ok()?.modified().ok()?, name, entry.path()))
    };
    let by_age: BTreeSet<_> = fs::read_dir(folder).into_iter().flatten().flatten().filter_map(library).collect();
    by_age.into_iter().map(|(_, name, path)| (name, path)).collect::<BTreeMap<_, _>>().into_values().collect()
}
