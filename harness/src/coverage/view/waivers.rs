//! Matches the waivers in duacov.toml to the DUAs that they name.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use duacov_analyzer::source::{Digest, StatementIndex};

use super::landmarks;
use super::requirement::WaivedBy;
use super::{Function, StaleWaiver, ids};
use crate::base::id::Id;
use crate::project::config::Waiver;

/// The waivers, each with its line in duacov.toml.
pub(super) struct Waivers<'a> {
    all: &'a [(usize, Waiver)],
    by_id: HashMap<Id, &'a (usize, Waiver)>,
    /// The waivers that have landmarks, by the [family](landmarks::family) of their function.
    with_landmarks: HashMap<String, Vec<&'a (usize, Waiver)>>,
    root: &'a Path,
}

impl<'a> Waivers<'a> {
    pub fn new(all: &'a [(usize, Waiver)], root: &'a Path) -> Self {
        let by_id = all.iter().map(|entry| (entry.1.id, entry)).collect();
        let mut with_landmarks = HashMap::<_, Vec<_>>::new();
        for entry in all.iter().filter(|(_, waiver)| waiver.landmarks.is_some()) {
            if let Some(function) = &entry.1.function {
                with_landmarks
                    .entry(landmarks::family(function))
                    .or_default()
                    .push(entry);
            }
        }
        Self {
            all,
            by_id,
            with_landmarks,
            root,
        }
    }

    /// Waives the DUAs of `function` that have waivers, and returns the ids of those waivers. `statements`
    /// gives those of the function's file.
    pub fn apply<'s>(
        &self,
        function: &mut Function,
        statements: impl Fn() -> &'s StatementIndex,
    ) -> Vec<Id> {
        let mut matched = self.apply_by_landmarks(function, statements);
        self.apply_by_id(function, &mut matched);
        matched
    }

    fn apply_by_landmarks<'s>(
        &self,
        function: &mut Function,
        statements: impl Fn() -> &'s StatementIndex,
    ) -> Vec<Id> {
        let mut matched = Vec::new();
        let own = self
            .with_landmarks
            .get(&landmarks::family(&function.qualified_name));
        let mut candidates = own.cloned().unwrap_or_default();
        candidates.retain(|(_, it)| it.file.as_ref() == Some(&function.file));
        if candidates.is_empty() {
            return matched;
        }
        let landmarks = function.landmarks(statements());
        for (line, waiver) in candidates {
            let is_meant = |index: &usize| {
                waiver
                    .landmarks
                    .zip(landmarks[*index])
                    .is_some_and(|(old, now)| old.matches(&now))
            };
            if let [only] = Vec::from_iter((0..landmarks.len()).filter(is_meant))[..] {
                let requirement = &mut function.requirements[only];
                requirement.waive(
                    requirement.waived_by.unwrap_or(WaivedBy::Line(*line)),
                    &waiver.reason.0,
                );
                matched.push(waiver.id);
            }
        }
        matched
    }

    /// Applies the waivers that are not yet `matched`, and adds their ids to that.
    fn apply_by_id(&self, function: &mut Function, matched: &mut Vec<Id>) {
        if self.all.is_empty() {
            return;
        }
        let by_landmarks = HashSet::<Id>::from_iter(matched.iter().copied());
        // A function's ids change when it gains or loses a duplicate, and its waivers must still
        // apply. So every seed that the function can have had is tried.
        let mut seeds: Vec<Digest> = Vec::new();
        for identity in function.identities() {
            seeds.push(ids::seed(identity, None));
            seeds.extend(identity.names().map(|name| ids::seed(identity, Some(name))));
        }
        let names: Vec<Vec<String>> = function
            .identities()
            .map(|identity| identity.names().map(str::to_owned).collect())
            .collect();

        for requirement in &mut function.requirements {
            let ids = requirement
                .keys()
                .flat_map(|key| seeds.iter().map(move |seed| ids::id(*seed, key)));
            let mut found: Vec<_> = ids.filter_map(|id| self.by_id.get(&id)).collect();
            found.retain(|(_, waiver)| {
                !by_landmarks.contains(&waiver.id)
                    && (waiver.id == requirement.id || is_meant_for(waiver, &function.file, &names))
            });
            matched.extend(found.iter().map(|(_, waiver)| waiver.id));
            if let Some((line, waiver)) = found.first() {
                requirement.waive(
                    requirement.waived_by.unwrap_or(WaivedBy::Line(*line)),
                    &waiver.reason.0,
                );
            }
        }
    }

    /// The waivers whose DUAs no longer exist. `matched` has the ids of the waivers that named a
    /// DUA, and `measured` has the files that were searched.
    pub fn gone(&self, matched: &HashSet<Id>, measured: &HashSet<String>) -> Vec<StaleWaiver> {
        let mut gone = Vec::new();
        for (line, waiver) in self.all {
            if !matched.contains(&waiver.id) && !is_in_unmeasured_file(waiver, measured, self.root)
            {
                gone.push(StaleWaiver {
                    id: waiver.id,
                    line: *line,
                    reason: waiver.reason.0.clone(),
                    covered: false,
                });
            }
        }
        gone
    }
}

/// Whether a waiver that has one of a function's alternative ids is meant for that function, and
/// not for a duplicate of it. `qualified_names` has the names of each of the function's identities.
fn is_meant_for(waiver: &Waiver, file: &str, qualified_names: &[Vec<String>]) -> bool {
    match &waiver.file {
        Some(named) => {
            named == file
                && waiver
                    .function
                    .as_ref()
                    .is_some_and(|name| qualified_names.iter().any(|own| own.contains(name)))
        }
        None => qualified_names.len() > 1,
    }
}

/// Whether the waiver names a file that exists, and that no run in this store has measured, as in
/// one shard of many. Nothing is known about the DUAs of such a file.
fn is_in_unmeasured_file(waiver: &Waiver, measured: &HashSet<String>, root: &Path) -> bool {
    waiver
        .file
        .as_ref()
        .is_some_and(|file| !measured.contains(file) && root.join(file).exists())
}
