//! Converts the catalogue to and from its stored form.

use std::collections::BTreeMap;
use std::sync::Arc;

use duacov_analyzer::Follow;
use duacov_analyzer::flow::DuaId;
use duacov_analyzer::prove::{InfeasibilityProof, RequiredCondition};
use duacov_analyzer::source::Digest;
use serde::{Serialize, Serializer};

use super::skipped::{SkipCode, SkippedFunction};
use super::validate::is_well_formed_function;
use super::{
    BinaryEntry, Built, Catalogue, CompiledForm, EarlierKeys, FileEntry, Proofs, Revision,
    SourceVersion, stored_function,
};
use crate::base::time::Time;
use crate::format::list;
use crate::format::v1::{BinaryEntryV1, FileEntryV1, RevisionV1, SkippedV1};
use crate::format::v2::{CatalogueV2, InfeasibilityProofV2, ProofsV2};
use crate::format::v3::{CatalogueV3, SkipCodeV3};
use crate::project::scope::Patterns;

impl From<CatalogueV3> for Catalogue {
    fn from(
        CatalogueV3 {
            base: stored,
            skip_codes,
            earlier_keys,
            path_maps,
            generations,
        }: CatalogueV3,
    ) -> Self {
        let mut catalogue = Self {
            functions: stored
                .functions
                .into_iter()
                .map(stored_function::read)
                .collect(),
            binaries: stored
                .binaries
                .into_iter()
                .map(|(name, binary_entry)| (name, binary_entry.into()))
                .collect(),
            ..Self::default()
        };
        for (text, keys) in earlier_keys {
            let keys = EarlierKeys(keys.into_iter().collect());
            catalogue.earlier_keys.0.insert(Digest(text), keys);
        }
        for form in catalogue
            .functions
            .iter()
            .filter(|form| !form.is_current() && is_well_formed_function(form))
        {
            catalogue.earlier_keys.note(form);
        }
        for proofs in stored.proofs {
            catalogue.read_proofs(proofs);
        }
        let binaries = catalogue.binaries.values_mut();
        let file_entries = binaries.flat_map(|binary| binary.file_entries.values_mut());
        for skipped in file_entries.flat_map(|file_entry| &mut file_entry.skipped) {
            if let Some(code) = skip_codes.get(&skipped.reason) {
                skipped.code = (*code).into();
            }
        }
        for (name, paths) in path_maps {
            if let Some(binary_entry) = catalogue.binaries.get_mut(&name) {
                binary_entry.scope.paths = paths;
            }
        }
        for (text, graph, generation) in generations {
            catalogue
                .generations
                .0
                .insert((Digest(text), graph), generation);
        }
        for name in stored.with_fields {
            if let Some(binary_entry) = catalogue.binaries.get_mut(&name) {
                binary_entry.scope.follow = Follow::Fields;
            }
        }
        catalogue
    }
}

impl From<&Catalogue> for CatalogueV3 {
    fn from(catalogue: &Catalogue) -> Self {
        let functions = catalogue.functions.iter().map(stored_function::store);
        catalogue.stored_with(functions.collect())
    }
}

/// Encodes exactly as a list of stored functions does, but converts the functions one at a time, so
/// that they are never all in memory twice.
pub struct StoredFunctions<'a>(&'a [CompiledForm]);

impl Serialize for StoredFunctions<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(stored_function::store))
    }
}

impl Catalogue {
    pub fn stored(&self) -> CatalogueV3<StoredFunctions<'_>> {
        self.stored_with(StoredFunctions(&self.functions))
    }

    fn stored_with<F>(&self, functions: F) -> CatalogueV3<F> {
        let mut binaries = Vec::new();
        for (name, binary_entry) in &self.binaries {
            binaries.push((name.clone(), binary_entry.into()));
        }
        let base = CatalogueV2 {
            functions,
            binaries,
            proofs: self.stored_proofs(),
            with_fields: self.with_fields().cloned().collect(),
        };
        let file_entries = self
            .binaries
            .values()
            .flat_map(|it| it.file_entries.values());
        let skipped = file_entries.flat_map(|file_entry| &file_entry.skipped);
        let skip_codes = skipped.map(|it| (it.reason.clone(), it.code.into()));
        CatalogueV3 {
            base,
            skip_codes: skip_codes.collect(),
            path_maps: (self
                .binaries
                .iter()
                .filter(|(_, it)| !it.scope.paths.is_empty()))
            .map(|(name, it)| (name.clone(), it.scope.paths.clone()))
            .collect(),
            generations: (self.generations.0.iter())
                .map(|((text, graph), generation)| (text.0, *graph, *generation))
                .collect(),
            earlier_keys: (self.earlier_keys.0.iter())
                .map(|(text, keys)| (text.0, keys.0.iter().copied().collect()))
                .collect(),
        }
    }

    /// Adds stored proofs to their file entry. Proofs that name a function or a binary that the
    /// catalogue lacks are dropped.
    fn read_proofs(&mut self, stored: ProofsV2) {
        if let Some(function) = self.functions.get(stored.function)
            && let Some(binary_entry) = self.binaries.get_mut(&stored.binary)
            && let Some(file_entry) = binary_entry.file_entries.get_mut(&function.model.file)
        {
            let proofs = Proofs {
                basis: Digest(stored.basis),
                by_dua: list(stored.by_dua),
            };
            file_entry.proofs.insert(stored.function, Arc::new(proofs));
        } else {
            log::debug!(
                "dropping the proofs of function {}, which {:?} does not hold",
                stored.function,
                stored.binary
            );
        }
    }

    fn stored_proofs(&self) -> Vec<ProofsV2> {
        let mut stored = Vec::new();
        for (name, binary_entry) in &self.binaries {
            for (function, proofs) in binary_entry
                .file_entries
                .values()
                .flat_map(|file_entry| &file_entry.proofs)
            {
                stored.push(ProofsV2 {
                    binary: name.clone(),
                    function: *function,
                    basis: proofs.basis.0,
                    by_dua: list(&proofs.by_dua),
                });
            }
        }
        stored
    }
}

impl From<InfeasibilityProofV2> for InfeasibilityProof {
    fn from(stored: InfeasibilityProofV2) -> Self {
        let needs = stored
            .needs
            .into_iter()
            .map(|(rank, what)| RequiredCondition { rank, what });
        Self {
            dua: DuaId::new(stored.dua as usize),
            needs: needs.collect(),
        }
    }
}

impl From<&InfeasibilityProof> for InfeasibilityProofV2 {
    fn from(proof: &InfeasibilityProof) -> Self {
        let needs = proof
            .needs
            .iter()
            .map(|need| (need.rank, need.what.clone()));
        Self {
            dua: proof.dua.index() as u32,
            needs: needs.collect(),
        }
    }
}

impl From<BinaryEntryV1> for BinaryEntry {
    fn from(
        BinaryEntryV1 {
            latest,
            imported,
            is_archive,
            include,
            exclude,
            file_entries,
        }: BinaryEntryV1,
    ) -> Self {
        let file_entries: BTreeMap<String, FileEntry> = file_entries
            .into_iter()
            .map(|(file, file_entry)| (file, file_entry.into()))
            .collect();
        Self {
            latest: latest.into(),
            imported,
            is_archive,
            scope: Patterns {
                paths: Vec::new(),
                include,
                exclude,
                follow: Follow::Locals,
            },
            file_entries,
        }
    }
}

impl From<&BinaryEntry> for BinaryEntryV1 {
    fn from(binary_entry: &BinaryEntry) -> Self {
        Self {
            latest: binary_entry.latest.into(),
            imported: binary_entry.imported,
            is_archive: binary_entry.is_archive,
            include: binary_entry.scope.include.clone(),
            exclude: binary_entry.scope.exclude.clone(),
            file_entries: binary_entry
                .file_entries
                .iter()
                .map(|(file, file_entry)| (file.clone(), file_entry.into()))
                .collect(),
        }
    }
}

impl From<FileEntryV1> for FileEntry {
    fn from(stored: FileEntryV1) -> Self {
        let mut skipped = Vec::new();
        for SkippedV1 {
            file,
            line,
            name,
            qualified_name,
            reason,
        } in stored.skipped
        {
            skipped.push(SkippedFunction {
                file,
                line,
                name,
                qualified_name,
                reason,
                // The codes are stored for the whole catalogue, and are filled in afterwards.
                code: SkipCode::Other,
            });
        }
        let source = SourceVersion {
            digest: Digest(stored.source),
            stale: stored.is_stale,
        };
        Self {
            revision: stored.revision.into(),
            source,
            functions: stored.functions,
            skipped,
            proofs: BTreeMap::new(),
        }
    }
}

impl From<&FileEntry> for FileEntryV1 {
    fn from(file_entry: &FileEntry) -> Self {
        let mut skipped = Vec::new();
        for SkippedFunction {
            file,
            line,
            name,
            qualified_name,
            reason,
            code: _,
        } in file_entry.skipped.iter().cloned()
        {
            skipped.push(SkippedV1 {
                file,
                line,
                name,
                qualified_name,
                reason,
            });
        }
        Self {
            revision: file_entry.revision.into(),
            source: file_entry.source.digest.0,
            is_stale: file_entry.source.stale,
            functions: file_entry.functions.clone(),
            skipped,
        }
    }
}

impl From<SkipCodeV3> for SkipCode {
    fn from(stored: SkipCodeV3) -> Self {
        match stored {
            SkipCodeV3::BuildFlags => Self::BuildFlags,
            SkipCodeV3::Other => Self::Other,
        }
    }
}

impl From<SkipCode> for SkipCodeV3 {
    fn from(code: SkipCode) -> Self {
        match code {
            SkipCode::BuildFlags => Self::BuildFlags,
            SkipCode::Other => Self::Other,
        }
    }
}

impl From<RevisionV1> for Revision {
    fn from(RevisionV1 { time, built, size }: RevisionV1) -> Self {
        Self {
            time: Time(time),
            built: Built {
                time: Time(built),
                size,
            },
        }
    }
}

impl From<Revision> for RevisionV1 {
    fn from(Revision { time, built }: Revision) -> Self {
        Self {
            time: time.0,
            built: built.time.0,
            size: built.size,
        }
    }
}
