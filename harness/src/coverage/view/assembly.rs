//! Builds source functions from the compiled forms of the current code, and applies exclusions and
//! waivers. A view and a totals index both start from the result.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::OnceLock;

use duacov_analyzer::model::split_overload;
use duacov_analyzer::source::StatementIndex;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::landmarks;
use super::merge::{self, FunctionGroup};
use super::waivers::Waivers;
use super::{Function, StaleWaiver};
use crate::coverage::catalogue::CurrentCode;
use crate::coverage::catalogue::SkippedFunction;
use crate::coverage::records::Identity;
use crate::project::config::Waiver;
use crate::project::exclusions::Exclusions;
use crate::project::rules::ExclusionRules;
use crate::project::scope::Scope;

/// The code in scope, with nothing covered yet.
#[derive(Serialize, Deserialize)]
pub(super) struct Assembly<F> {
    /// Sorted by file, then by line.
    pub functions: Vec<F>,
    /// Sorted by file, then by line.
    pub skipped: Vec<SkippedFunction>,
    /// The waivers whose DUAs no longer exist.
    pub stale_waivers: Vec<StaleWaiver>,
    /// The identities of all the current functions, whether in scope or not.
    pub identities: BTreeSet<Identity>,
}

/// A source file in scope.
struct ShownFile<'a> {
    name: &'a str,
    bytes: &'a [u8],
    exclusions: Exclusions,
    statements: OnceLock<StatementIndex>,
}

impl<'a> ShownFile<'a> {
    fn new(name: &'a str, bytes: &'a [u8], rules: &ExclusionRules) -> Self {
        Self {
            name,
            bytes,
            exclusions: Exclusions::new(name, bytes, rules),
            statements: OnceLock::new(),
        }
    }

    fn statements(&self) -> &StatementIndex {
        self.statements
            .get_or_init(|| StatementIndex::new(self.name, self.bytes))
    }
}

impl<F: Send> Assembly<F> {
    /// Assembles the functions in parallel. Each function is passed through `keep` at once, and
    /// only the result is held, which lets a caller save memory.
    pub fn new(
        current: CurrentCode,
        scope: &Scope,
        waivers: &[(usize, Waiver)],
        keep: fn(Function) -> F,
    ) -> Self {
        let CurrentCode {
            functions,
            mut skipped,
            sources,
            ..
        } = current;
        let identities: BTreeSet<Identity> = functions.keys().cloned().collect();
        let shown = sources.par_iter().filter(|(file, _)| scope.shows(file));
        let shown: HashMap<&String, ShownFile> = shown
            .map(|(file, bytes)| (file, ShownFile::new(file, bytes, &scope.rules)))
            .collect();
        let mut groups = merge::groups(functions);
        groups.retain(|group| shown.contains_key(&group.identity.file));

        skipped.extend(groups.iter().filter_map(FunctionGroup::unmeasured_part));
        skipped.retain(|skipped| {
            shown
                .get(&skipped.file)
                .is_some_and(|it| !it.exclusions.has_line(skipped.line))
                && !scope.rules.has_function(&skipped.qualified_name)
        });
        let mut namesakes = HashMap::<_, u32>::new();
        let family = |identity: &Identity| {
            (
                identity.file.clone(),
                landmarks::family(identity.plain_name()),
            )
        };
        for group in &groups {
            *namesakes.entry(family(&group.identity)).or_default() += 1;
        }
        skipped.sort();

        let waivers = Waivers::new(waivers, &scope.root);
        let assemble = |group: FunctionGroup| {
            let has_duplicate = has_duplicate(&group.identity, &identities);
            let shown_name = shown_name(&group.identity, &identities).to_owned();
            let file = &shown[&group.identity.file];
            let mut function =
                group.merge(shown_name, has_duplicate, &file.exclusions, &scope.rules);
            function.namesakes = namesakes[&family(&function.identity)];
            if scope.rules.has_assertions() && !function.stale {
                function.exclude_failed_assertions(file.statements(), &scope.rules);
            }
            let matched = waivers.apply(&mut function, || file.statements());
            let place = (
                function.file.clone(),
                function.line,
                function.identity.clone(),
            );
            (place, matched, keep(function))
        };
        let mut assembled: Vec<_> = groups.into_par_iter().map(assemble).collect();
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
            stale_waivers: waivers.gone(&matched, &files),
            identities,
        }
    }
}

/// Whether another of the `current` functions has the name and the text of `function`.
fn has_duplicate(function: &Identity, current: &BTreeSet<Identity>) -> bool {
    let second = current.range(function.first_alike()..).nth(1);
    second.is_some_and(|second| second.code() == function.code())
}

/// The qualified name that reports show. It includes the function's parameters only if the macro
/// that made the function has also made an overload of it.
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
