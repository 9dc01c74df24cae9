//! What the project's binaries hold: the latest analysis of each, kept so that a report needs none of them.

mod compiled;
mod current;
mod stored;
mod stored_function;
mod validate;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use duacov_analyzer::model::Skipped;
use duacov_analyzer::source::Digest;

pub use compiled::Compiled;
pub use current::{Copies, Current};

use crate::base::time::Time;
use crate::project::binary::{Binary, Built};
use crate::project::scope::{Patterns, Scope};

#[derive(Default)]
pub struct Catalogue {
    /// Units refer to these by index, because many binaries hold the same function.
    functions: Vec<Compiled>,
    /// By path, which is relative to the root where it can be.
    objects: BTreeMap<String, Object>,
}

/// A path at which binaries have stood.
struct Object {
    latest: Sighting,
    imported: bool,
    is_archive: bool,
    scope: Patterns,
    /// By source file. A file that the latest binary lacks keeps its earlier unit, because unrelated programs
    /// are often built to one path, such as `a.out`.
    units: BTreeMap<String, Unit>,
}

/// What one binary holds of one source file.
#[derive(PartialEq)]
struct Unit {
    sighting: Sighting,
    source: Version,
    functions: Vec<usize>,
    skipped: Vec<Skipped>,
}

/// A binary, and when it was first met at its path. The later of two sightings is the current one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sighting {
    time: Time,
    built: Built,
}

/// The text that a unit's lines refer to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Version {
    digest: Digest,
    /// The text had been edited between the build and the analysis.
    stale: bool,
}

impl Object {
    /// A file that was here before an import is older than what the import describes.
    fn is_replaced_by(&self, built: Built) -> bool {
        built != self.latest.built && (!self.imported || built.time > self.latest.time)
    }

    /// Its units, less those that the same patterns no longer take in. Nothing would ever add to their coverage.
    fn still_measured(mut self, scope: &Scope, left_out: &[String]) -> BTreeMap<String, Unit> {
        if self.scope == scope.patterns {
            self.units
                .retain(|file, unit| unit.sighting != self.latest || !left_out.contains(file));
        }
        self.units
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

    /// Makes each binary the latest at its path, in order.
    pub fn record(&mut self, binaries: impl IntoIterator<Item = Binary>, scope: &Scope) {
        let mut pool = Pool::new(std::mem::take(&mut self.functions));
        for Binary {
            path,
            built,
            analysis,
        } in binaries
        {
            let name = Self::name(&path, &scope.root);
            let old = self.objects.remove(&name);
            let latest = match &old {
                Some(old)
                    if old.latest.built == built
                        && !old.imported
                        && old.scope == scope.patterns =>
                {
                    old.latest
                }
                // An import can come from a machine whose clock is ahead.
                Some(old) => Sighting {
                    time: Time::now().max(Time(old.latest.time.0.saturating_add(1))),
                    built,
                },
                None => Sighting {
                    time: Time::now(),
                    built,
                },
            };
            let is_archive = analysis.is_archive;
            let unit = |source| Unit {
                sighting: latest,
                source,
                functions: Vec::new(),
                skipped: Vec::new(),
            };
            let unknown = || {
                unit(Version {
                    digest: Digest::of(&[]),
                    stale: false,
                })
            };
            let sources = analysis.sources.into_iter();
            let mut new: BTreeMap<_, _> = sources
                .map(|source| {
                    (
                        source.file,
                        unit(Version {
                            digest: source.digest,
                            stale: source.stale,
                        }),
                    )
                })
                .collect();
            for (function, terms) in analysis.functions.into_iter().zip(analysis.terms) {
                let unit = new.entry(function.file.clone()).or_insert_with(unknown);
                unit.functions.push(pool.index(Compiled {
                    model: Arc::new(function),
                    terms: Some(Arc::new(terms)),
                }));
            }
            for skipped in analysis.skipped {
                new.entry(skipped.file.clone())
                    .or_insert_with(unknown)
                    .skipped
                    .push(skipped);
            }
            let mut units = old
                .map(|old| old.still_measured(scope, &analysis.left_out))
                .unwrap_or_default();
            units.append(&mut new);
            if !units.is_empty() {
                self.objects.insert(
                    name,
                    Object {
                        latest,
                        imported: false,
                        is_archive,
                        scope: scope.patterns.clone(),
                        units,
                    },
                );
            }
        }
        self.functions = pool.functions;
    }

    /// The paths of the binaries that have been rebuilt, by the scope that they were analysed in.
    pub fn rebuilt(&self, root: &Path) -> BTreeMap<Patterns, Vec<PathBuf>> {
        let mut rebuilt = BTreeMap::<_, Vec<_>>::new();
        for (name, object) in &self.objects {
            let path = root.join(name);
            if path
                .metadata()
                .is_ok_and(|file| object.is_replaced_by(Built::of(&file)))
            {
                rebuilt.entry(object.scope.clone()).or_default().push(path);
            }
        }
        rebuilt
    }

    /// Takes what is later in `other`. The result is the same in any order.
    pub fn import(&mut self, other: Self) {
        let mut pool = Pool::new(std::mem::take(&mut self.functions));
        let indices: Vec<usize> = other
            .functions
            .into_iter()
            .map(|function| pool.index(function))
            .collect();
        self.functions = pool.functions;
        for (
            name,
            Object {
                latest,
                is_archive,
                scope,
                units,
                ..
            },
        ) in other.objects
        {
            let empty = || Object {
                latest,
                imported: true,
                is_archive,
                scope: scope.clone(),
                units: BTreeMap::new(),
            };
            let object = self.objects.entry(name).or_insert_with(empty);
            if latest > object.latest {
                (
                    object.latest,
                    object.imported,
                    object.is_archive,
                    object.scope,
                ) = (latest, true, is_archive, scope);
            }
            for (file, mut unit) in units {
                if object
                    .units
                    .get(&file)
                    .is_none_or(|ours| unit.sighting > ours.sighting)
                {
                    unit.functions
                        .iter_mut()
                        .for_each(|function| *function = indices[*function]);
                    object.units.insert(file, unit);
                }
            }
        }
    }

    /// Forgets every binary but those `named`.
    pub fn retain(&mut self, named: &HashSet<String>) {
        self.objects.retain(|name, _| named.contains(name));
    }

    /// Forgets what was in binaries that are gone, unless it is current and no later binary has it.
    /// Otherwise each run of doctests, which have temporary paths, would add to the catalogue.
    pub fn prune(&mut self, current: &Current, root: &Path) {
        let mut objects: Vec<_> = self.objects.iter_mut().collect();
        objects.sort_by_key(|(_, object)| std::cmp::Reverse(object.latest));
        let (mut functions, mut skipped) = (HashSet::new(), HashSet::new());
        for (name, object) in objects {
            let stands = root.join(name).exists();
            object.units.retain(|_, unit| {
                let known = functions.len() + skipped.len();
                functions.extend(
                    unit.functions
                        .iter()
                        .copied()
                        .filter(|index| current.indices.contains(index)),
                );
                skipped.extend(
                    unit.skipped
                        .iter()
                        .filter_map(|entry| current.skipped.binary_search(entry).ok()),
                );
                stands && unit.sighting == object.latest || functions.len() + skipped.len() > known
            });
        }
        self.objects.retain(|_, object| !object.units.is_empty());
    }

    /// Drops the functions that no unit refers to. Indices change, so a [`Current`] no longer fits.
    pub fn compact(&mut self) {
        let (old, mut moved) = (std::mem::take(&mut self.functions), HashMap::new());
        let units = self
            .objects
            .values_mut()
            .flat_map(|object| object.units.values_mut());
        for index in units.flat_map(|unit| &mut unit.functions) {
            *index = *moved.entry(*index).or_insert_with(|| {
                self.functions.push(old[*index].clone());
                self.functions.len() - 1
            });
        }
    }
}

/// Holds each distinct function once.
struct Pool {
    functions: Vec<Compiled>,
    by_text: HashMap<Digest, Vec<usize>>,
}

impl Pool {
    fn new(functions: Vec<Compiled>) -> Self {
        let mut by_text = HashMap::<_, Vec<_>>::new();
        for (index, function) in functions.iter().enumerate() {
            by_text
                .entry(function.model.text.digest)
                .or_default()
                .push(index);
        }
        Self { functions, by_text }
    }

    fn index(&mut self, function: Compiled) -> usize {
        let alike = self.by_text.entry(function.model.text.digest).or_default();
        alike
            .iter()
            .copied()
            .find(|index| self.functions[*index] == function)
            .unwrap_or_else(|| {
                alike.push(self.functions.len());
                self.functions.push(function);
                self.functions.len() - 1
            })
    }
}
