//! Finds the DUAs that the waivers in duacov.toml mean.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::requirement::WaivedBy;
use super::{Function, Id, StaleWaiver, merge};
use crate::config::Waiver;

/// Returns the waivers whose DUAs are gone.
pub(super) fn apply(waivers: &[(usize, Waiver)], functions: &mut [Function], root: &Path) -> Vec<StaleWaiver> {
    if waivers.is_empty() {
        return Vec::new();
    }
    let by_id: HashMap<Id, &(usize, Waiver)> = waivers.iter().map(|entry| (entry.1.id, entry)).collect();
    let mut matched = HashSet::new();
    for Function { requirements, identity, .. } in functions.iter_mut() {
        // A function's ids change when it gains or loses a twin, and its waivers still hold.
        let seeds = [false, true].map(|has_twin| merge::seed(identity, has_twin));
        let is_here = |waiver: &Waiver| {
            waiver.file.as_ref() == Some(&identity.file) && waiver.function.as_ref() == Some(&identity.qualified_name)
        };
        for requirement in requirements {
            let mut found = seeds.iter().filter_map(|seed| by_id.get(&Id::new(*seed, requirement.key)));
            if let Some((line, waiver)) = found.find(|(_, waiver)| waiver.id == requirement.id || is_here(waiver)) {
                matched.insert(waiver.id);
                requirement.waive(requirement.waived_by.unwrap_or(WaivedBy::Line(*line)), &waiver.reason.0);
            }
        }
    }
    // Nothing is known of a file that no run here has measured, as in one shard of many.
    let measured: HashSet<&String> = functions.iter().map(|function| &function.file).collect();
    let is_unknown = |file: &String| !measured.contains(file) && root.join(file).exists();
    let gone = waivers.iter().filter(|(_, it)| !matched.contains(&it.id) && !it.file.as_ref().is_some_and(is_unknown));
    gone.map(|(line, it)| StaleWaiver { id: it.id, line: *line, reason: it.reason.0.clone(), covered: false }).collect()
}
