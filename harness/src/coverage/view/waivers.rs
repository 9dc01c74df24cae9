//! Finds the DUAs that the waivers in duacov.toml mean.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use duacov_analyzer::source::Digest;

use super::requirement::WaivedBy;
use super::{Function, StaleWaiver, ids};
use crate::base::id::Id;
use crate::project::config::Waiver;

/// Returns the waivers whose DUAs are gone.
pub(super) fn apply(
    waivers: &[(usize, Waiver)],
    functions: &mut [Function],
    root: &Path,
) -> Vec<StaleWaiver> {
    if waivers.is_empty() {
        return Vec::new();
    }
    let by_id: HashMap<Id, &(usize, Waiver)> =
        waivers.iter().map(|entry| (entry.1.id, entry)).collect();
    let mut matched = HashSet::new();
    for function in functions.iter_mut() {
        // A function's ids change when it gains or loses a twin, and its waivers still hold.
        let seeds = function
            .identities()
            .flat_map(|identity| [false, true].map(|twin| ids::seed(identity, twin)));
        let seeds: Vec<Digest> = seeds.collect();
        let names: Vec<String> = function
            .identities()
            .map(|identity| identity.qualified_name.clone())
            .collect();
        let is_here = |waiver: &Waiver| {
            waiver.file.as_ref() == Some(&function.file)
                && waiver
                    .function
                    .as_ref()
                    .is_some_and(|it| names.contains(it))
        };
        for requirement in &mut function.requirements {
            let ids = requirement
                .keys()
                .flat_map(|key| seeds.iter().map(move |seed| ids::id(*seed, key)));
            let mut found: Vec<_> = ids.filter_map(|id| by_id.get(&id)).collect();
            found.retain(|(_, waiver)| {
                waiver.id == requirement.id
                    || is_here(waiver)
                    || waiver.file.is_none() && names.len() > 1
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
    // Nothing is known of a file that no run here has measured, as in one shard of many.
    let measured: HashSet<&String> = functions.iter().map(|function| &function.file).collect();
    let is_unknown = |file: &String| !measured.contains(file) && root.join(file).exists();
    let gone = waivers
        .iter()
        .filter(|(_, it)| !matched.contains(&it.id) && !it.file.as_ref().is_some_and(is_unknown));
    gone.map(|(line, it)| StaleWaiver {
        id: it.id,
        line: *line,
        reason: it.reason.0.clone(),
        covered: false,
    })
    .collect()
}
