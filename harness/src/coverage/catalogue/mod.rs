//! The catalogue: the latest analysis of each of the project's binaries, stored so that a report
//! needs none of the binaries.
//!
//! The catalogue has a [`BinaryEntry`] for each path at which binaries have been seen. A *revision*
//! is one of the binaries that have been at that path. The entry has a [`FileEntry`] for each
//! source file, which lists the compiled functions of that file.

mod compiled;
mod current;
mod earlier_keys;
mod generations;
mod placements;
mod proofs;
mod skipped;
mod stored;
mod stored_function;
mod update;
mod validate;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use duacov_analyzer::Follow;
use duacov_analyzer::source::{Digest, path_of};

pub use compiled::CompiledForm;
pub use current::{CurrentCode, FunctionForms, PlacedForm};
pub use earlier_keys::EarlierKeys;
pub use proofs::{AnalysedBinary, CompiledCopy, PendingCopy, Proofs};
pub use skipped::{SkipCode, SkippedFunction};

use crate::base::files;
use crate::base::time::Time;
use crate::project::binary::Built;
use crate::project::scope::Patterns;
use crate::project::source::read_source;

#[derive(Default)]
pub struct Catalogue {
    /// Each distinct compiled function, once. File entries refer to these by index, because many
    /// binaries hold the same function.
    functions: Vec<CompiledForm>,
    /// The entries by path. A path is relative to the project's root if it lies under the root.
    binaries: BTreeMap<String, BinaryEntry>,
    pending: proofs::PendingProofs,
    earlier_keys: earlier_keys::EarlierKeysByText,
    generations: generations::Generations,
    /// Some binary had its fields followed before the latest were recorded. A run that began before that may
    /// have replaced it.
    had_fields: bool,
}

/// What is known of one path at which binaries have been seen.
struct BinaryEntry {
    latest: Revision,
    /// The latest revision comes from an export, and has not been seen on this machine.
    imported: bool,
    is_archive: bool,
    /// The patterns that the latest revision was analysed with.
    scope: Patterns,
    /// The entries by source file. A file that the latest binary lacks keeps its earlier entry,
    /// because unrelated programs are often built to one path, such as `a.out`.
    file_entries: BTreeMap<String, FileEntry>,
}

/// What one binary holds of one source file.
#[derive(PartialEq)]
struct FileEntry {
    revision: Revision,
    source: SourceVersion,
    /// An index in [`Catalogue::functions`] for each compiled copy. An index appears once for each
    /// copy that the binary has of that form.
    functions: Vec<usize>,
    skipped: Vec<SkippedFunction>,
    /// The infeasibility proofs, by the function's index in the catalogue.
    proofs: BTreeMap<usize, Arc<Proofs>>,
}

/// A binary, with the time when duacov first met it at its path. Of two revisions, the later is the
/// current one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Revision {
    time: Time,
    built: Built,
}

/// The version of a source file that the line numbers of a [`FileEntry`] refer to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SourceVersion {
    digest: Digest,
    /// The text had been edited between the build and the analysis.
    stale: bool,
}

impl BinaryEntry {
    /// Whether the file with the build stamp `built` is a later binary than this entry describes. A
    /// file that is older than an imported revision does not replace it.
    fn is_replaced_by(&self, built: Built) -> bool {
        built != self.latest.built && (!self.imported || built.time > self.latest.time)
    }

    fn latest_files(&self) -> impl Iterator<Item = (&String, &FileEntry)> {
        (self.file_entries.iter()).filter(|(_, file_entry)| file_entry.revision == self.latest)
    }

    /// Whether an earlier release analysed the latest revision. `functions` are those of the catalogue.
    fn has_earlier_forms(&self, functions: &[CompiledForm]) -> bool {
        let mut indices = self
            .latest_files()
            .flat_map(|(_, file_entry)| &file_entry.functions);
        indices.any(|index| !functions[*index].is_current())
    }

    /// Whether the sources of the latest revision are under `root` as they were, so that it can be
    /// analysed again with nothing lost.
    fn has_its_sources(&self, root: &Path) -> bool {
        self.latest_files().all(|(file, file_entry)| {
            let is_untouched = files::metadata(&path_of(root, file))
                .is_some_and(|source| Built::of(&source).time <= self.latest.built.time);
            is_untouched
                && read_source(root, file)
                    .is_some_and(|it| Digest::of(&it) == file_entry.source.digest)
        })
    }
}

impl FileEntry {
    /// Gives each function its new index.
    fn renumber(&mut self, mut moved: impl FnMut(usize) -> usize) {
        for index in &mut self.functions {
            *index = moved(*index);
        }
        for (index, proofs) in std::mem::take(&mut self.proofs) {
            self.proofs.insert(moved(index), proofs);
        }
    }
}

impl Catalogue {
    /// The catalogue's name for the binary at `path`.
    pub fn name(path: &Path, root: &Path) -> String {
        path.strip_prefix(root)
            .unwrap_or(path)
            .to_string_lossy()
            .into_owned()
    }

    /// The names of the binaries whose fields and globals are followed.
    pub fn with_fields(&self) -> impl Iterator<Item = &String> {
        let binaries = self.binaries.iter();
        binaries
            .filter(|(_, binary_entry)| binary_entry.scope.follow == Follow::Fields)
            .map(|(name, _)| name)
    }

    /// The paths of the binaries to analyse again, grouped by the patterns to analyse them with.
    /// They are the binaries that have been rebuilt, those that an earlier release analysed and, once
    /// any binary has its fields followed, those that were analysed without fields.
    pub fn rebuilt(&self, root: &Path) -> BTreeMap<Patterns, Vec<PathBuf>> {
        let has_fields = self.had_fields || self.with_fields().next().is_some();
        let mut rebuilt = BTreeMap::<_, Vec<_>>::new();
        for (name, binary_entry) in &self.binaries {
            let path = root.join(name);
            let Some(built) = files::metadata(&path).map(|file| Built::of(&file)) else {
                continue;
            };
            let mut scope = binary_entry.scope.clone();
            if has_fields {
                scope.follow = Follow::Fields;
            }
            let can_improve = || {
                scope != binary_entry.scope
                    || binary_entry.has_earlier_forms(&self.functions)
                        && binary_entry.has_its_sources(root)
            };
            if binary_entry.is_replaced_by(built)
                || built == binary_entry.latest.built && can_improve()
            {
                rebuilt.entry(scope).or_default().push(path);
            }
        }
        rebuilt
    }

    /// The binaries and the sources that [`Self::rebuilt`] and [`Self::current`] look at.
    pub fn files(&self, root: &Path) -> BTreeSet<PathBuf> {
        let mut files = BTreeSet::new();
        let mut sources = BTreeSet::new();
        for (name, binary_entry) in &self.binaries {
            files.insert(root.join(name));
            sources.extend(binary_entry.file_entries.keys());
        }
        files.extend(sources.into_iter().map(|file| path_of(root, file)));
        files
    }

    /// Forgets every binary whose name is not in `named`.
    pub fn retain(&mut self, named: &HashSet<String>) {
        self.binaries.retain(|name, _| named.contains(name));
    }

    /// Garbage-collects the file entries of binaries that have been deleted or replaced. Such an
    /// entry stays only if it holds current code that no later binary has. Without this, each run
    /// of doctests, whose programs have temporary paths, would make the catalogue grow.
    pub fn prune(&mut self, current: &CurrentCode, root: &Path) {
        let mut latest_first: Vec<_> = self.binaries.iter_mut().collect();
        latest_first.sort_by_key(|(_, binary_entry)| std::cmp::Reverse(binary_entry.latest));
        let mut held = HeldCode::default();
        for (name, binary_entry) in latest_first {
            let exists = root.join(name).exists();
            binary_entry.file_entries.retain(|_, file_entry| {
                let adds_something = held.add(file_entry, current);
                adds_something || (exists && file_entry.revision == binary_entry.latest)
            });
        }
        self.binaries
            .retain(|_, binary_entry| !binary_entry.file_entries.is_empty());
    }

    /// Drops the functions that no file entry refers to. This changes the indices, so a
    /// [`CurrentCode`] that was made earlier must not be used with the catalogue afterwards.
    pub fn compact(&mut self) {
        let old = std::mem::take(&mut self.functions);
        let mut moved = HashMap::new();
        let file_entries = self
            .binaries
            .values_mut()
            .flat_map(|binary_entry| binary_entry.file_entries.values_mut());
        for file_entry in file_entries {
            file_entry.renumber(|index| {
                *moved.entry(index).or_insert_with(|| {
                    self.functions.push(old[index].clone());
                    self.functions.len() - 1
                })
            });
        }
        let texts = BTreeSet::from_iter(self.functions.iter().map(|form| form.model.text.digest));
        self.earlier_keys.0.retain(|text, _| texts.contains(text));
        self.generations
            .0
            .retain(|(text, _), _| texts.contains(text));
    }
}

/// The part of the current code that is held by the file entries visited so far.
#[derive(Default)]
struct HeldCode {
    /// Indices in the catalogue.
    functions: HashSet<usize>,
    /// Indices in [`CurrentCode::skipped`].
    skipped: HashSet<usize>,
}

impl HeldCode {
    /// Adds the current code of `file_entry`. Returns whether any of it is new to the set.
    fn add(&mut self, file_entry: &FileEntry, current: &CurrentCode) -> bool {
        let mut is_new = false;
        for index in &file_entry.functions {
            if current.indices.contains(index) {
                is_new |= self.functions.insert(*index);
            }
        }
        for skipped in &file_entry.skipped {
            if let Ok(index) = current.skipped.binary_search(skipped) {
                is_new |= self.skipped.insert(index);
            }
        }
        is_new
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::coverage::sample::{self, Build};

    #[test]
    fn a_binary_of_an_earlier_release_is_analysed_again_while_it_has_its_sources() {
        let root = tempfile::tempdir().unwrap();
        let (source, binary) = (root.path().join("a.c"), root.path().join("0"));
        let write_source = |text| {
            fs::write(&source, text).unwrap();
            let file = File::options().append(true).open(&source).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(9))
                .unwrap();
        };
        fs::write(&binary, "").unwrap();
        let mut catalogue = sample::catalogue(&[Build::program("as built", "f")]);
        let entry = catalogue.binaries.get_mut("0").unwrap();
        entry.latest.built = Built::of(&binary.metadata().unwrap());
        entry.file_entries.get_mut("a.c").unwrap().revision = entry.latest;

        write_source("as built");
        assert_eq!(
            Vec::from_iter(catalogue.rebuilt(root.path()).into_values()),
            [[binary]]
        );
        write_source("edited");
        assert!(catalogue.rebuilt(root.path()).is_empty());
    }
}
