//! Holds the catalogue against the sources on disk, to find the code as it stands now.

use std::cell::LazyCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use duacov_analyzer::model::{Function, Line, Skipped};
use duacov_analyzer::source::{Digest, Text};

use super::{Catalogue, Compiled, Object, Unit};
use crate::coverage::records::Identity;
use crate::project::exclusions::Exclusions;
use crate::project::source::read_source;

/// The code as it stands now.
#[derive(Default)]
pub struct Current {
    pub functions: BTreeMap<Identity, Copies>,
    /// Sorted.
    pub skipped: Vec<Skipped>,
    /// For each file that has functions.
    pub exclusions: BTreeMap<String, Exclusions>,
    /// Where the functions are in the catalogue.
    pub(super) indices: HashSet<usize>,
}

/// The compiled copies of one source function, at the lines where it stands now. Some may be equal.
pub struct Copies {
    pub compiled: Vec<Compiled>,
    /// Its text is gone from the file or cannot be told from a twin's, and no build has followed.
    pub stale: bool,
    /// Some program holds it, and not only an archive.
    pub is_linked: bool,
}

/// A function of the catalogue, and what became of it.
struct Candidate<'a> {
    index: usize,
    unit: &'a Unit,
    copy: Compiled,
    /// Its text is in the file.
    found: bool,
    is_linked: bool,
}

impl Catalogue {
    pub fn current(&self, root: &Path) -> Current {
        let mut files = BTreeMap::<&str, Vec<_>>::new();
        for object in self.objects.values() {
            object
                .units
                .iter()
                .for_each(|(file, unit)| files.entry(file).or_default().push((object, unit)));
        }
        let away_from_checkout = self.objects.values().any(|object| object.imported)
            && !files.keys().any(|file| root.join(file).exists());
        let mut current = Current::default();
        for (file, units) in files {
            let bytes = read_source(root, file);
            if bytes.is_some() || away_from_checkout {
                self.add_file(&mut current, file, bytes.as_deref(), &units);
                current
                    .exclusions
                    .insert(file.to_owned(), Exclusions::new(&bytes.unwrap_or_default()));
            }
        }
        current.skipped.sort();
        current.skipped.dedup_by(|one, other| {
            (&one.file, one.line, &one.name) == (&other.file, other.line, &other.name)
        });
        current
    }

    fn add_file(
        &self,
        current: &mut Current,
        file: &str,
        bytes: Option<&[u8]>,
        units: &[(&Object, &Unit)],
    ) {
        let Some(newest) = units
            .iter()
            .map(|(_, unit)| (unit.sighting.built, unit.source))
            .max()
        else {
            return;
        };
        let digest = bytes.map_or(newest.1.digest, Digest::of);
        let text = LazyCell::new(|| bytes.map(|bytes| Text::new(file, bytes)));
        let is_unchanged = |unit: &Unit| unit.source.digest == digest && !unit.source.stale;
        // Binaries of earlier builds linger, and what only they hold has been edited or deleted since.
        let awaits_build = |object: &Object, unit: &Unit| {
            unit.source == newest.1 && unit.sighting == object.latest
        };

        let (mut candidates, mut placed) = (Vec::new(), HashSet::new());
        for &(object, unit) in units {
            let (awaits_build, is_linked) = (awaits_build(object, unit), !object.is_archive);
            for &index in unit
                .functions
                .iter()
                .filter(|index| placed.insert((**index, awaits_build, is_linked)))
            {
                let mut copy = self.functions[index].clone();
                let found =
                    is_unchanged(unit) || text.as_ref().is_some_and(|text| copy.relocate(text));
                if found || awaits_build {
                    candidates.push(Candidate {
                        index,
                        unit,
                        copy,
                        found,
                        is_linked,
                    });
                }
            }
        }
        prefer_linked(&mut candidates);
        drop_superseded(&mut candidates, |unit| unit.source == newest.1);
        prefer_terms(&mut candidates);

        let mut by_name = BTreeMap::<&str, Vec<&Candidate>>::new();
        candidates.iter().for_each(|it| {
            by_name
                .entry(&it.copy.model.qualified_name)
                .or_default()
                .push(it)
        });
        let places: HashSet<(Line, &str)> = candidates
            .iter()
            .map(|it| (it.copy.model.line, &*it.copy.model.name))
            .collect();
        for &(_, unit) in units
            .iter()
            .filter(|(object, unit)| is_unchanged(unit) || awaits_build(object, unit))
        {
            // Overloads share a name, so the line decides where both count in the same text.
            let is_analysed = |skipped: &Skipped| {
                places.contains(&(skipped.line, &*skipped.name))
                    || by_name
                        .get(skipped.qualified_name.as_str())
                        .into_iter()
                        .flatten()
                        .any(|other| {
                            let Function { line, end_line, .. } =
                                *self.functions[other.index].model;
                            other.unit.source != unit.source
                                || (line..=end_line).contains(&skipped.line)
                        })
            };
            current.skipped.extend(
                unit.skipped
                    .iter()
                    .filter(|skipped| !is_analysed(skipped))
                    .cloned(),
            );
        }

        let crowded = self.crowded_places(&candidates);
        for Candidate {
            index,
            copy,
            found,
            is_linked,
            ..
        } in candidates
        {
            let model = &copy.model;
            current.indices.insert(index);
            let stale = !found || crowded.contains(&(model.line, model.text.digest));
            let copies = current.functions.entry(Identity::of(model));
            copies
                .or_insert(Copies {
                    compiled: Vec::new(),
                    stale,
                    is_linked,
                })
                .compiled
                .push(copy);
        }
    }

    /// Where twins of one build have been found in the same text. Only a rebuild can tell which of them it is.
    fn crowded_places(&self, candidates: &[Candidate]) -> HashSet<(Line, Digest)> {
        let mut origins = HashMap::new();
        let crowded = candidates.iter().filter(|it| it.found).filter_map(
            |Candidate {
                 index, unit, copy, ..
             }| {
                let (place, origin) = (
                    (copy.model.line, copy.model.text.digest),
                    self.functions[*index].model.line,
                );
                (*origins.entry((place, unit.source.digest)).or_insert(origin) != origin)
                    .then_some(place)
            },
        );
        crowded.collect()
    }
}

/// Drops an archive's copy of a function that some program holds. It never runs, and its graph can differ.
fn prefer_linked(candidates: &mut Vec<Candidate>) {
    let linked = || {
        candidates
            .iter()
            .filter(|candidate| candidate.is_linked)
            .map(|candidate| &candidate.copy.model)
    };
    // Twins are numbered among those that one binary holds, so either of these can be all that two copies share.
    let names: HashSet<_> = linked()
        .map(|model| (model.qualified_name.clone(), model.text.digest))
        .collect();
    let places: HashSet<_> = linked()
        .map(|model| (model.line, model.text.digest))
        .collect();
    candidates.retain(
        |Candidate {
             copy: Compiled { model, .. },
             is_linked,
             ..
         }| {
            let digest = model.text.digest;
            *is_linked
                || !places.contains(&(model.line, digest))
                    && !names.contains(&(model.qualified_name.clone(), digest))
        },
    );
}

/// Drops a copy from format 1 once the same code has been analysed again.
fn prefer_terms(candidates: &mut Vec<Candidate>) {
    let place =
        |candidate: &Candidate| (candidate.copy.model.line, candidate.copy.model.text.digest);
    let renewed: HashSet<_> = candidates
        .iter()
        .filter(|candidate| candidate.copy.terms.is_some())
        .map(place)
        .collect();
    candidates
        .retain(|candidate| candidate.copy.terms.is_some() || !renewed.contains(&place(candidate)));
}

/// Drops each candidate that is only another account of a function that is better known.
fn drop_superseded(candidates: &mut Vec<Candidate>, is_newest: impl Fn(&Unit) -> bool) {
    let found = || candidates.iter().filter(|candidate| candidate.found);
    let names: HashSet<String> = found()
        .map(|it| it.copy.model.qualified_name.clone())
        .collect();
    let newest = || {
        found()
            .filter(|it| is_newest(it.unit))
            .map(|it| &it.copy.model)
    };
    let places: HashSet<_> = newest()
        .map(|model| (model.line, model.text.digest))
        .collect();
    let named_places: HashSet<_> = newest()
        .map(|model| (model.line, model.qualified_name.clone()))
        .collect();
    candidates.retain(
        |Candidate {
             unit,
             copy: Compiled { model, .. },
             found,
             ..
         }| match found {
            // Its type or module was renamed, or it was edited and its text was found in a twin.
            true if places.contains(&(model.line, model.text.digest)) => {
                named_places.contains(&(model.line, model.qualified_name.clone()))
            }
            true => true,
            // An analysis made after an edit knows no text, and an earlier one may.
            false => !(unit.source.stale && names.contains(&model.qualified_name)),
        },
    );
}
