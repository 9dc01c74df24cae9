//! Adds to the catalogue: the analyses of binaries, and the catalogues of exports.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::sync::Arc;

use duacov_analyzer::source::Digest;
use duacov_analyzer::{Packed, PackedRoutine};
use rayon::prelude::*;

use super::{BinaryEntry, Catalogue, CompiledForm, FileEntry, Revision, SourceVersion};
use crate::base::time::Time;
use crate::project::binary::{Binary, Built};
use crate::project::scope::Scope;

impl Catalogue {
    /// Records each of `binaries`, in order, as the latest revision at its path.
    pub fn record(&mut self, binaries: impl IntoIterator<Item = Binary>, scope: &Scope) {
        self.had_fields = self.had_fields || self.with_fields().count() > 0;
        let known = self.functions.len();
        let mut interner = FunctionInterner::new(mem::take(&mut self.functions));
        for binary in binaries {
            self.record_one(binary, scope, &mut interner);
        }
        self.functions = interner.functions;
        let (known, new) = self.functions.split_at(known);
        self.generations.note(known, new);
    }

    fn record_one(&mut self, binary: Binary, scope: &Scope, interner: &mut FunctionInterner) {
        let name = Self::name(&binary.path, &scope.root);
        let old = self.binaries.remove(&name);
        let latest = match &old {
            Some(old) => old.next_revision(binary.built, scope),
            None => Revision {
                time: Time::now(),
                built: binary.built,
            },
        };
        let is_new = old
            .as_ref()
            .is_none_or(|old| old.latest != latest || old.has_earlier_forms(&interner.functions));
        let mut file_entries = match old {
            Some(old) => old.still_measured(scope, &binary.analysis.left_out),
            None => BTreeMap::new(),
        };
        let is_archive = binary.analysis.is_archive;
        for (file, mut file_entry) in file_entries_of(binary.analysis, latest, interner) {
            if let Some(old) = file_entries.remove(&file) {
                self.inherit_proofs(old, &mut file_entry, &interner.functions);
            }
            file_entries.insert(file, file_entry);
        }
        if is_new {
            self.pending.binaries.insert(name.clone());
        }
        if !file_entries.is_empty() {
            let binary_entry = BinaryEntry {
                latest,
                imported: false,
                is_archive,
                scope: scope.patterns.clone(),
                file_entries,
            };
            self.binaries.insert(name, binary_entry);
        }
    }

    /// Passes the proofs of `old` on to the entry that replaces it. They stay if both entries come
    /// from the same build. Otherwise they are set aside, to be checked against the new code.
    fn inherit_proofs(&mut self, old: FileEntry, new: &mut FileEntry, functions: &[CompiledForm]) {
        if old.is_same_build(new) {
            new.proofs = old.proofs;
        } else {
            self.pending.retired.extend(old.all_proofs(functions));
        }
    }

    /// Merges `other` into this catalogue. For each binary and source file, the later revision
    /// wins, so the result does not depend on the order of the imports.
    pub fn import(&mut self, other: Self) {
        let mut interner = FunctionInterner::new(mem::take(&mut self.functions));
        let indices: Vec<usize> = other
            .functions
            .into_iter()
            .map(|function| interner.index(function))
            .collect();
        self.functions = interner.functions;

        self.generations.import(other.generations);
        for (text, keys) in other.earlier_keys.0 {
            self.earlier_keys
                .0
                .entry(text)
                .or_default()
                .0
                .extend(keys.0);
        }
        for (name, mut theirs) in other.binaries {
            theirs.imported = true;
            for file_entry in theirs.file_entries.values_mut() {
                file_entry.renumber(|index| indices[index]);
            }
            if let Some(ours) = self.binaries.get_mut(&name) {
                ours.take_later(theirs);
            } else {
                self.binaries.insert(name, theirs);
            }
        }
    }
}

impl BinaryEntry {
    /// The revision of a binary that is found at this path now. If nothing has changed, that is the
    /// latest revision again.
    fn next_revision(&self, built: Built, scope: &Scope) -> Revision {
        if self.latest.built == built && !self.imported && self.scope == scope.patterns {
            return self.latest;
        }
        // The new revision must be the later one, even if the latest was imported from a machine
        // whose clock is ahead.
        let after_latest = Time(self.latest.time.0.saturating_add(1));
        Revision {
            time: Time::now().max(after_latest),
            built,
        }
    }

    /// The file entries to keep when the binary is analysed again. If the patterns are the same,
    /// the latest revision's entries for the files that the new analysis has `left_out` are
    /// dropped, because nothing would ever add to their coverage.
    fn still_measured(mut self, scope: &Scope, left_out: &[String]) -> BTreeMap<String, FileEntry> {
        if self.scope == scope.patterns {
            self.file_entries.retain(|file, file_entry| {
                file_entry.revision != self.latest || !left_out.contains(file)
            });
        }
        self.file_entries
    }

    /// Merges `other` into this entry, keeping the later of each part. An analysis with fields
    /// holds all that an analysis without fields does, so it counts as the later.
    fn take_later(&mut self, other: Self) {
        let by_fields = other.scope.follow.cmp(&self.scope.follow);
        if by_fields.then(other.latest.cmp(&self.latest)).is_gt() {
            self.latest = other.latest;
            self.imported = other.imported;
            self.is_archive = other.is_archive;
            self.scope = other.scope;
        }
        for (file, mut later) in other.file_entries {
            if let Some(mut earlier) = self.file_entries.remove(&file) {
                let mut order = later.revision.cmp(&earlier.revision);
                if earlier.source == later.source {
                    order = by_fields.then(order);
                }
                if order.is_le() {
                    mem::swap(&mut earlier, &mut later);
                }
                if earlier.is_same_build(&later) {
                    for (function, proofs) in earlier.proofs {
                        later.add_proofs(function, proofs);
                    }
                }
            }
            self.file_entries.insert(file, later);
        }
    }
}

impl FileEntry {
    fn is_same_build(&self, other: &Self) -> bool {
        self.revision.built == other.revision.built && self.functions == other.functions
    }

    fn empty(revision: Revision, source: SourceVersion) -> Self {
        Self {
            revision,
            source,
            functions: Vec::new(),
            skipped: Vec::new(),
            proofs: BTreeMap::new(),
        }
    }
}

/// Splits an analysis into one entry for each source file.
fn file_entries_of(
    analysis: Packed,
    revision: Revision,
    interner: &mut FunctionInterner,
) -> BTreeMap<String, FileEntry> {
    drop(analysis.plan);
    let mut file_entries = BTreeMap::new();
    for source in analysis.sources {
        let version = SourceVersion {
            digest: source.digest,
            stale: source.stale,
        };
        file_entries.insert(source.file, FileEntry::empty(revision, version));
    }
    let unknown = SourceVersion {
        digest: Digest::of(&[]),
        stale: false,
    };
    for index in interner.indices(analysis.routines) {
        let file = interner.functions[index].model.file.clone();
        let file_entry = file_entries
            .entry(file)
            .or_insert(FileEntry::empty(revision, unknown));
        file_entry.functions.push(index);
    }
    for skipped in analysis.skipped {
        let file_entry = file_entries
            .entry(skipped.file.clone())
            .or_insert(FileEntry::empty(revision, unknown));
        file_entry.skipped.push(skipped.into());
    }
    file_entries
}

/// Interns compiled functions, so that each distinct function is held once.
struct FunctionInterner {
    functions: Vec<CompiledForm>,
    by_text: HashMap<Digest, Vec<usize>>,
    /// The indices of the functions of each routine that has been added, by the routine's digest.
    /// Many binaries hold the same routine, which is then not decoded again.
    by_routine: HashMap<Digest, Vec<usize>>,
}

impl FunctionInterner {
    fn new(functions: Vec<CompiledForm>) -> Self {
        let mut by_text = HashMap::<_, Vec<_>>::new();
        for (index, function) in functions.iter().enumerate() {
            by_text
                .entry(function.model.text.digest)
                .or_default()
                .push(index);
        }
        Self {
            functions,
            by_text,
            by_routine: HashMap::new(),
        }
    }

    /// Interns all the functions of `routines`, and returns their indices in order.
    fn indices(&mut self, routines: Vec<PackedRoutine>) -> Vec<usize> {
        let decode = |routine: PackedRoutine| {
            let digest = routine.digest;
            if self.by_routine.contains_key(&digest) {
                (digest, Default::default())
            } else {
                (digest, (routine.functions(), routine.items()))
            }
        };
        let decoded: Vec<_> = routines.into_par_iter().map(decode).collect();
        let mut indices = Vec::new();
        for (digest, ((functions, terms), items)) in decoded {
            if !self.by_routine.contains_key(&digest) {
                let mut own = Vec::new();
                for ((function, terms), items) in functions.into_iter().zip(terms).zip(items) {
                    own.push(self.index(CompiledForm {
                        model: Arc::new(function),
                        terms: Some(Arc::new(terms)),
                        items: Arc::new(items),
                    }));
                }
                self.by_routine.insert(digest, own);
            }
            indices.extend(&self.by_routine[&digest]);
        }
        indices
    }

    /// The index of `function`, which is added unless an equal function is there.
    fn index(&mut self, function: CompiledForm) -> usize {
        let alike = self.by_text.entry(function.model.text.digest).or_default();
        if let Some(index) = alike
            .iter()
            .find(|index| self.functions[**index] == function)
        {
            return *index;
        }
        let index = self.functions.len();
        alike.push(index);
        self.functions.push(function);
        index
    }
}
