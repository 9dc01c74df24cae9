//! What the project's binaries hold: the latest analysis of each, kept so that a report needs none
//! of them.
//!
//! An *object* is a path at which binaries have stood, and a *revision* is one of those binaries.
//! An object has a *unit* for each source file, which lists the compiled functions of that file.

mod compiled;
mod current;
mod placements;
mod proofs;
mod stored;
mod stored_function;
mod update;
mod validate;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use duacov_analyzer::Follow;
use duacov_analyzer::model::Skipped;
use duacov_analyzer::source::{Digest, path_of};

pub use compiled::Compiled;
pub use current::{Copies, Copy, Current};
pub use proofs::{Holding, Origin, Proofs, UnsettledFunction};

use crate::base::time::Time;
use crate::project::binary::Built;
use crate::project::scope::Patterns;

#[derive(Default)]
pub struct Catalogue {
    /// Units refer to these by index, because many binaries hold the same function.
    functions: Vec<Compiled>,
    /// By path, which is relative to the root where it can be.
    objects: BTreeMap<String, Object>,
    unsettled: proofs::Unsettled,
}

/// A path at which binaries have stood.
struct Object {
    latest: Revision,
    imported: bool,
    is_archive: bool,
    scope: Patterns,
    /// By source file. A file that the latest binary lacks keeps its earlier unit, because
    /// unrelated programs are often built to one path, such as `a.out`.
    units: BTreeMap<String, Unit>,
}

/// What one binary holds of one source file.
#[derive(PartialEq)]
struct Unit {
    revision: Revision,
    source: SourceVersion,
    functions: Vec<usize>,
    skipped: Vec<Skipped>,
    /// By the function's index.
    proofs: BTreeMap<usize, Arc<Proofs>>,
}

/// A binary, and when it was first met at its path. The later of two revisions is the current one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Revision {
    time: Time,
    built: Built,
}

/// The text that a unit's lines refer to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SourceVersion {
    digest: Digest,
    /// The text had been edited between the build and the analysis.
    stale: bool,
}

impl Object {
    /// A file that was here before an import is older than what the import describes.
    fn is_replaced_by(&self, built: Built) -> bool {
        built != self.latest.built && (!self.imported || built.time > self.latest.time)
    }
}

impl Unit {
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
    /// What the catalogue calls the binary at `path`.
    pub fn name(path: &Path, root: &Path) -> String {
        path.strip_prefix(root)
            .unwrap_or(path)
            .to_string_lossy()
            .into_owned()
    }

    /// The names of the objects whose fields and globals are followed.
    fn with_fields(&self) -> impl Iterator<Item = &String> {
        let objects = self.objects.iter();
        objects
            .filter(|(_, object)| object.scope.follow == Follow::Fields)
            .map(|(name, _)| name)
    }

    /// The paths of the binaries to analyse again, by the scope for that: those that have been
    /// rebuilt, and those without fields once any has them.
    pub fn rebuilt(&self, root: &Path) -> BTreeMap<Patterns, Vec<PathBuf>> {
        let has_fields = self.with_fields().next().is_some();
        let mut rebuilt = BTreeMap::<_, Vec<_>>::new();
        for (name, object) in &self.objects {
            let path = root.join(name);
            let Ok(built) = path.metadata().map(|file| Built::of(&file)) else {
                continue;
            };
            let mut scope = object.scope.clone();
            if has_fields {
                scope.follow = Follow::Fields;
            }
            if object.is_replaced_by(built) || scope != object.scope && built == object.latest.built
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
        for (name, object) in &self.objects {
            files.insert(root.join(name));
            sources.extend(object.units.keys());
        }
        files.extend(sources.into_iter().map(|file| path_of(root, file)));
        files
    }

    /// Forgets every binary but those `named`.
    pub fn retain(&mut self, named: &HashSet<String>) {
        self.objects.retain(|name, _| named.contains(name));
    }

    /// Forgets what was in binaries that are gone, unless it is current and no later binary has it.
    /// Otherwise each run of doctests, which have temporary paths, would add to the catalogue.
    pub fn prune(&mut self, current: &Current, root: &Path) {
        let mut latest_first: Vec<_> = self.objects.iter_mut().collect();
        latest_first.sort_by_key(|(_, object)| std::cmp::Reverse(object.latest));
        let mut kept = Kept::default();
        for (name, object) in latest_first {
            let exists = root.join(name).exists();
            object.units.retain(|_, unit| {
                let adds_something = kept.add(unit, current);
                adds_something || (exists && unit.revision == object.latest)
            });
        }
        self.objects.retain(|_, object| !object.units.is_empty());
    }

    /// Drops the functions that no unit refers to. Indices change, so a [`Current`] no longer fits.
    pub fn compact(&mut self) {
        let old = std::mem::take(&mut self.functions);
        let mut moved = HashMap::new();
        let units = self
            .objects
            .values_mut()
            .flat_map(|object| object.units.values_mut());
        for unit in units {
            unit.renumber(|index| {
                *moved.entry(index).or_insert_with(|| {
                    self.functions.push(old[index].clone());
                    self.functions.len() - 1
                })
            });
        }
    }
}

/// The current code that the units seen so far hold.
#[derive(Default)]
struct Kept {
    /// Indices in the catalogue.
    functions: HashSet<usize>,
    /// Indices in [`Current::skipped`].
    skipped: HashSet<usize>,
}

impl Kept {
    /// Returns whether `unit` holds any current code that is new here.
    fn add(&mut self, unit: &Unit, current: &Current) -> bool {
        let mut is_new = false;
        for index in &unit.functions {
            if current.indices.contains(index) {
                is_new |= self.functions.insert(*index);
            }
        }
        for skipped in &unit.skipped {
            if let Ok(index) = current.skipped.binary_search(skipped) {
                is_new |= self.skipped.insert(index);
            }
        }
        is_new
    }
}
