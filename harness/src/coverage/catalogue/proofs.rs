//! The proofs in the catalogue.
//!
//! A proof is about machine code, and two binaries can compile one graph to different code. So it
//! is filed with one binary's unit, and counts only once every binary that holds the function has
//! it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::prove::Refutation;
use duacov_analyzer::source::Digest;
use serde::{Deserialize, Serialize};

use super::{Catalogue, Compiled, Object, Unit};
use crate::project::binary::{Built, is_doctest};
use crate::project::scope::Patterns;

/// What is proven of one compiled function.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proofs {
    /// Of the function's text, its graph, and the code of each routine that has that graph.
    pub basis: Digest,
    /// In the order of their DUAs.
    pub refutations: Vec<Refutation>,
}

/// A binary, as it was when it was analysed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Origin {
    pub is_archive: bool,
    /// Its name in the catalogue.
    pub name: String,
    pub built: Built,
    pub scope: Patterns,
}

/// A compiled function in one binary.
#[derive(Clone)]
pub struct Holding {
    pub origin: Arc<Origin>,
    /// At the lines that it had then.
    pub as_built: Compiled,
    /// How many of the binary's routines have this form.
    pub routines: usize,
    pub proofs: Option<Arc<Proofs>>,
}

/// What recording has left to settle. It is never stored.
#[derive(Default)]
pub(super) struct Unsettled {
    /// The objects whose binaries are new.
    pub objects: HashSet<String>,
    /// The proofs of the binaries that those replaced, each with the digest of its function's text.
    pub retired: Vec<(Digest, Arc<Proofs>)>,
}

impl Proofs {
    pub fn of(&self, dua: DuaId) -> Option<&Refutation> {
        let index = self
            .refutations
            .binary_search_by_key(&dua, |it| it.dua)
            .ok()?;
        Some(&self.refutations[index])
    }

    /// Adds those of `other`, unless they are about other code.
    pub fn absorb(&mut self, other: &Self) {
        if self.basis == other.basis {
            self.refutations.extend(other.refutations.iter().cloned());
            self.refutations.sort();
            self.refutations.dedup_by_key(|it| it.dua);
        }
    }
}

impl Catalogue {
    /// Files `proofs`, unless the binary of `holding` has been replaced meanwhile.
    pub fn add_proofs(&mut self, holding: &Holding, proofs: Proofs) {
        let object = self.objects.get_mut(&holding.origin.name);
        let Some(unit) = object.and_then(|it| it.units.get_mut(&holding.as_built.model.file))
        else {
            return;
        };
        let index = unit
            .functions
            .iter()
            .find(|index| self.functions[**index] == holding.as_built);
        if let Some(&index) = index
            && unit.revision.built == holding.origin.built
        {
            unit.add_proofs(index, Arc::new(proofs));
        }
    }

    pub fn proof_count(&self) -> usize {
        let units = self
            .objects
            .values()
            .flat_map(|object| object.units.values());
        let proofs = units.flat_map(|unit| unit.proofs.values());
        proofs.map(|proofs| proofs.refutations.len()).sum()
    }

    /// The functions of new binaries that have proofs elsewhere or had them before, each with those
    /// proofs. They hold here too if the basis proves to be the same.
    pub fn take_unsettled(&mut self) -> Vec<(Holding, Vec<Arc<Proofs>>)> {
        let Unsettled { objects, retired } = std::mem::take(&mut self.unsettled);
        let mut by_text = HashMap::<Digest, Vec<Arc<Proofs>>>::new();
        let units = self
            .objects
            .values()
            .flat_map(|object| object.units.values());
        let filed = units.flat_map(|unit| unit.proofs_by_text(&self.functions));
        for (text, proofs) in retired.into_iter().chain(filed) {
            by_text.entry(text).or_default().push(proofs);
        }
        let mut unsettled = Vec::new();
        for (name, object) in &self.objects {
            if by_text.is_empty() || !objects.contains(name) {
                continue;
            }
            for unit in object.units.values() {
                for (_, holding) in unit.holdings(name, object, &self.functions) {
                    if let Some(known) = by_text.get(&holding.as_built.model.text.digest)
                        && holding.proofs.is_none()
                    {
                        unsettled.push((holding, known.clone()));
                    }
                }
            }
        }
        unsettled
    }
}

impl Unit {
    pub(super) fn add_proofs(&mut self, function: usize, mut proofs: Arc<Proofs>) {
        if let Some(earlier) = self.proofs.get(&function) {
            Arc::make_mut(&mut proofs).absorb(earlier);
        }
        self.proofs.insert(function, proofs);
    }

    pub(super) fn proofs_by_text(&self, functions: &[Compiled]) -> Vec<(Digest, Arc<Proofs>)> {
        let mut all = Vec::new();
        for (index, proofs) in &self.proofs {
            all.push((functions[*index].model.text.digest, Arc::clone(proofs)));
        }
        all
    }

    /// By the function's index in the catalogue.
    pub(super) fn holdings(
        &self,
        name: &str,
        object: &Object,
        functions: &[Compiled],
    ) -> BTreeMap<usize, Holding> {
        let origin = Arc::new(Origin {
            is_archive: object.is_archive,
            name: name.to_owned(),
            built: self.revision.built,
            scope: object.scope.clone(),
        });
        let mut holdings = BTreeMap::new();
        for &index in &self.functions {
            let holding = holdings.entry(index).or_insert_with(|| Holding {
                origin: Arc::clone(&origin),
                as_built: functions[index].clone(),
                routines: 0,
                proofs: self.proofs.get(&index).cloned(),
            });
            holding.routines += 1;
        }
        holdings
    }
}

impl Holding {
    /// A doctest's program is gone once it has run. But unless the function is generic, it had the
    /// very code of the rlib, which stays.
    pub(super) fn repeats_library(&self) -> bool {
        is_doctest(Path::new(&self.origin.name)) && self.as_built.is(|terms| !terms.is_generic)
    }
}
