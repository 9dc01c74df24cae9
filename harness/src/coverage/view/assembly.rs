//! Makes source functions of the current code's copies, with exclusions and waivers applied.

use std::collections::{BTreeSet, HashSet};

use duacov_analyzer::model::{Skipped, split_overload};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::merge::{self, Family};
use super::waivers::Waivers;
use super::{Function, StaleWaiver};
use crate::coverage::catalogue::Current;
use crate::coverage::records::Identity;
use crate::project::config::Waiver;
use crate::project::scope::Scope;

/// The code in scope, with nothing covered yet.
#[derive(Serialize, Deserialize)]
pub(super) struct Assembly<F> {
    /// By file, then by line.
    pub functions: Vec<F>,
    /// By file, then by line.
    pub skipped: Vec<Skipped>,
    /// Those whose DUAs are gone.
    pub stale_waivers: Vec<StaleWaiver>,
    /// Of every current function, in scope or not.
    pub identities: BTreeSet<Identity>,
}

impl<F: Send> Assembly<F> {
    /// It holds only what `keep` makes of each function.
    pub fn new(
        current: Current,
        scope: &Scope,
        waivers: &[(usize, Waiver)],
        keep: fn(Function) -> F,
    ) -> Self {
        let Current {
            functions,
            mut skipped,
            exclusions,
            ..
        } = current;
        let identities: BTreeSet<Identity> = functions.keys().cloned().collect();
        let shown: BTreeSet<&String> = exclusions.keys().filter(|file| scope.shows(file)).collect();
        let mut families = merge::families(functions);
        families.retain(|family| shown.contains(&family.identity.file));
        skipped.extend(families.iter().filter_map(Family::unmeasured_part));
        skipped.retain(|skipped| {
            shown.contains(&skipped.file) && !exclusions[&skipped.file].has_line(skipped.line)
        });
        skipped.sort();

        let waivers = Waivers::new(waivers);
        let assemble = |family: Family| {
            let has_duplicate = has_duplicate(&family.identity, &identities);
            let shown_name = shown_name(&family.identity, &identities).to_owned();
            let exclusions = &exclusions[&family.identity.file];
            let mut function = family.merge(shown_name, has_duplicate, exclusions);
            let matched = waivers.apply(&mut function);
            let place = (
                function.file.clone(),
                function.line,
                function.identity.clone(),
            );
            (place, matched, keep(function))
        };
        let mut assembled: Vec<_> = families.into_par_iter().map(assemble).collect();
        assembled.sort_by(|(one, ..), (other, ..)| one.cmp(other));

        let mut functions = Vec::with_capacity(assembled.len());
        let mut files = HashSet::new();
        let mut matched = HashSet::new();
        for ((file, ..), own, function) in assembled {
            files.insert(file);
            matched.extend(own);
            functions.push(function);
        }
        Self {
            functions,
            skipped,
            stale_waivers: waivers.gone(&matched, &files, &scope.root),
            identities,
        }
    }
}

/// Whether another of the `current` functions has the name and the text of `function`.
fn has_duplicate(function: &Identity, current: &BTreeSet<Identity>) -> bool {
    let second = current.range(function.first_alike()..).nth(1);
    second.is_some_and(|second| second.code() == function.code())
}

/// A function's parameters are shown only if its macro has made an overload beside it.
fn shown_name<'a>(function: &'a Identity, current: &BTreeSet<Identity>) -> &'a str {
    let (plain, Some(overload)) = split_overload(&function.qualified_name) else {
        return &function.qualified_name;
    };
    let is_overloaded = current
        .range(function.first_alike()..)
        .take_while(|other| other.code() == function.code())
        .any(|other| {
            other != function && other.file == function.file && other.plain_name() == plain
        });
    if is_overloaded { overload } else { plain }
}
