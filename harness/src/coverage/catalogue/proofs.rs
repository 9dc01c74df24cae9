//! The infeasibility proofs in the catalogue.
//!
//! A proof is about machine code, and two binaries can compile one flow graph to different code. So
//! a proof is stored in the file entry of one binary, and counts only once every binary that holds
//! the function has it. A proof's *basis* is a digest of all that it depends on, so the proof can
//! be copied to any binary in which the function has the same basis.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::prove::{EDITION, InfeasibilityProof};
use duacov_analyzer::source::Digest;
use serde::{Deserialize, Serialize};

use super::{BinaryEntry, Catalogue, CompiledForm, FileEntry};
use crate::project::binary::{Built, is_doctest};
use crate::project::scope::Patterns;

/// The first bytes of the basis of each proof that this edition of the prover makes. The first
/// edition had no mark, and used these bytes for the hash.
const MARK: [u8; 4] = [b'd', b'u', b'a', EDITION];

/// The infeasibility proofs of one compiled function.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proofs {
    /// A digest of the function's text, its flow graph, and the code of each routine that has that
    /// graph. See [`Proofs::basis_of`].
    pub basis: Digest,
    /// The proofs, sorted by DUA.
    pub by_dua: Vec<InfeasibilityProof>,
}

/// A binary, as it was when it was analysed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct AnalysedBinary {
    /// This field comes first so that programs sort before archives.
    pub is_archive: bool,
    /// The binary's name in the catalogue.
    pub name: String,
    pub built: Built,
    pub scope: Patterns,
}

/// A compiled form of a function, as one particular binary holds it.
#[derive(Clone)]
pub struct CompiledCopy {
    pub binary: Arc<AnalysedBinary>,
    /// The form, with the line numbers that it had when it was built.
    pub as_built: CompiledForm,
    /// How many of the binary's routines have this form.
    pub routines: usize,
    /// The proofs that the present edition of the prover has made.
    pub proofs: Option<Arc<Proofs>>,
    /// The proofs that another edition of the prover has made, which do not count.
    pub outdated: Option<Arc<Proofs>>,
}

/// A compiled copy that has no proofs, although proofs of the same source text are known and may
/// hold for it.
pub struct PendingCopy {
    pub copy: CompiledCopy,
    /// The proofs that other binaries, present or replaced, have for the same source text.
    known: Vec<(CompiledForm, Arc<Proofs>)>,
}

/// What recording new binaries has left to do about proofs. This is never stored.
#[derive(Default)]
pub(super) struct PendingProofs {
    /// The names of the binaries that are new.
    pub binaries: HashSet<String>,
    /// The proofs of the binaries that the new ones replaced, each with its function.
    pub retired: Vec<(CompiledForm, Arc<Proofs>)>,
}

impl Proofs {
    /// The basis of proofs that hold for routines with these `bases`.
    pub fn basis_of(bases: &[Digest]) -> Digest {
        let bytes: Vec<u8> = bases.iter().flat_map(|basis| basis.0).collect();
        let mut basis = Digest::of(&bytes);
        basis.0[..MARK.len()].copy_from_slice(&MARK);
        basis
    }

    /// Whether another edition of the prover made these proofs.
    fn is_outdated(&self) -> bool {
        !self.basis.0.starts_with(&MARK)
    }

    pub fn of(&self, dua: DuaId) -> Option<&InfeasibilityProof> {
        let index = self.by_dua.binary_search_by_key(&dua, |it| it.dua).ok()?;
        Some(&self.by_dua[index])
    }

    /// Adds the proofs of `other`, if they have the same basis.
    pub fn absorb(&mut self, other: &Self) {
        if self.basis == other.basis {
            self.by_dua.extend(other.by_dua.iter().cloned());
            self.by_dua.sort();
            self.by_dua.dedup_by_key(|it| it.dua);
        }
    }
}

impl PendingCopy {
    /// Adds to `proofs` the known proofs that have the same basis.
    pub fn add_known_to(&self, proofs: &mut Proofs) {
        for (_, known) in &self.known {
            proofs.absorb(known);
        }
    }

    /// The DUAs that have a known proof elsewhere and none in `proofs`, sorted. DUAs of different
    /// forms are matched by their terms. An earlier release had other terms for a p-use, so its DUAs are
    /// matched by their own keys too.
    pub fn lacking_from(&self, proofs: &Proofs) -> Vec<DuaId> {
        let mut keys = HashSet::new();
        for (function, known) in &self.known {
            let duas = known.by_dua.iter().map(|proof| proof.dua);
            for dua in duas {
                keys.extend(function.key_of_terms(dua));
                keys.extend(
                    (!function.is_current()).then(|| function.model.requirements[dua.index()].key),
                );
            }
        }
        let own = &self.copy.as_built;
        let mut duas: Vec<DuaId> = (0..own.model.requirements.len()).map(DuaId::new).collect();
        duas.retain(|dua| {
            let is_known = own
                .key_of_terms(*dua)
                .is_some_and(|key| keys.contains(&key))
                || keys.contains(&own.model.requirements[dua.index()].key);
            is_known && proofs.of(*dua).is_none()
        });
        duas
    }
}

impl Catalogue {
    /// Stores `proofs` for `copy`, unless its binary has been replaced in the meantime.
    pub fn add_proofs(&mut self, copy: &CompiledCopy, proofs: Proofs) {
        let binary_entry = self.binaries.get_mut(&copy.binary.name);
        let Some(file_entry) =
            binary_entry.and_then(|it| it.file_entries.get_mut(&copy.as_built.model.file))
        else {
            return;
        };
        let index = file_entry
            .functions
            .iter()
            .find(|index| self.functions[**index] == copy.as_built);
        if let Some(&index) = index
            && file_entry.revision.built == copy.binary.built
        {
            file_entry.add_proofs(index, Arc::new(proofs));
        }
    }

    pub fn proof_count(&self) -> usize {
        let file_entries = self
            .binaries
            .values()
            .flat_map(|binary_entry| binary_entry.file_entries.values());
        let proofs = file_entries.flat_map(|file_entry| file_entry.proofs.values());
        proofs.map(|proofs| proofs.by_dua.len()).sum()
    }

    /// The copies whose proofs must be checked or made again. They are the copies in new binaries
    /// whose source text has or had proofs elsewhere, and the copies whose proofs are outdated. The
    /// catalogue forgets the outdated proofs.
    pub fn take_pending(&mut self) -> Vec<PendingCopy> {
        let PendingProofs { binaries, retired } = std::mem::take(&mut self.pending);
        let mut by_text = HashMap::<Digest, Vec<_>>::new();
        let file_entries = self
            .binaries
            .values()
            .flat_map(|binary_entry| binary_entry.file_entries.values());
        let filed = file_entries.flat_map(|file_entry| file_entry.all_proofs(&self.functions));
        for known in retired.into_iter().chain(filed) {
            let text = known.0.model.text.digest;
            by_text.entry(text).or_default().push(known);
        }
        let mut pending = Vec::new();
        for (name, binary_entry) in &self.binaries {
            let is_new = !by_text.is_empty() && binaries.contains(name);
            for file_entry in binary_entry.file_entries.values() {
                if !is_new && !file_entry.proofs.values().any(|it| it.is_outdated()) {
                    continue;
                }
                for (_, copy) in file_entry.copies(name, binary_entry, &self.functions) {
                    if let Some(known) = by_text.get(&copy.as_built.model.text.digest)
                        && copy.proofs.is_none()
                    {
                        let known = known.clone();
                        pending.push(PendingCopy { copy, known });
                    }
                }
            }
        }
        for binary_entry in self.binaries.values_mut() {
            for file_entry in binary_entry.file_entries.values_mut() {
                file_entry.proofs.retain(|_, proofs| !proofs.is_outdated());
            }
        }
        pending
    }
}

impl FileEntry {
    /// Stores `proofs` for the function with this index. Earlier proofs are kept if they have the
    /// same basis, and outdated proofs never replace those of the present edition.
    pub(super) fn add_proofs(&mut self, function: usize, mut proofs: Arc<Proofs>) {
        if let Some(earlier) = self.proofs.get(&function) {
            if proofs.is_outdated() && !earlier.is_outdated() {
                return;
            }
            Arc::make_mut(&mut proofs).absorb(earlier);
        }
        self.proofs.insert(function, proofs);
    }

    pub(super) fn all_proofs(
        &self,
        functions: &[CompiledForm],
    ) -> Vec<(CompiledForm, Arc<Proofs>)> {
        let mut all = Vec::new();
        for (index, proofs) in &self.proofs {
            all.push((functions[*index].clone(), Arc::clone(proofs)));
        }
        all
    }

    /// The entry's compiled copies, by the function's index in the catalogue.
    pub(super) fn copies(
        &self,
        name: &str,
        binary_entry: &BinaryEntry,
        functions: &[CompiledForm],
    ) -> BTreeMap<usize, CompiledCopy> {
        let binary = Arc::new(AnalysedBinary {
            is_archive: binary_entry.is_archive,
            name: name.to_owned(),
            built: self.revision.built,
            scope: binary_entry.scope.clone(),
        });
        let mut copies = BTreeMap::new();
        for &index in &self.functions {
            let stored = self.proofs.get(&index);
            let copy = copies.entry(index).or_insert_with(|| CompiledCopy {
                binary: Arc::clone(&binary),
                as_built: functions[index].clone(),
                routines: 0,
                proofs: stored.filter(|it| !it.is_outdated()).cloned(),
                outdated: stored.filter(|it| it.is_outdated()).cloned(),
            });
            copy.routines += 1;
        }
        copies
    }
}

impl CompiledCopy {
    /// The copy's proofs, whichever edition of the prover made them.
    pub fn stored_proofs(&self) -> Option<&Proofs> {
        self.proofs.as_deref().or(self.outdated.as_deref())
    }

    /// Whether this copy is in a doctest's program, and so needs no proof of its own. Such a
    /// program is deleted once it has run. But it had either the very code of the rlib, which
    /// stays, or an instance of a generic function, whose proofs hold for every instance.
    pub(super) fn repeats_library(&self) -> bool {
        is_doctest(Path::new(&self.binary.name))
    }
}
