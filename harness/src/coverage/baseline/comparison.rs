//! Compares the current code with a baseline, function by function.

use std::collections::{HashMap, HashSet};

use duacov_analyzer::model::Line;
use duacov_analyzer::source::StatementIndex;

use super::Baseline;
use super::matching::{self, GroupName};
use crate::base::id::Id;
use crate::coverage::uncompiled::UncompiledFunction;
use crate::coverage::view::{Function, Place, Requirement, View};
use crate::format::v3::{BaselineDuaV3, BaselineFunctionV3, BaselineStatusV3};

const NOT_BUILT: &str = "no build holds it";

/// What has changed since a baseline.
pub struct Comparison {
    /// The functions that have lost or gained something, in the order of the view.
    pub changes: Vec<FunctionChange>,
}

/// What has changed in one function, with its closures and its overloads.
#[derive(Default)]
pub struct FunctionChange {
    pub qualified_name: String,
    pub file: String,
    pub line: Line,
    /// How many DUAs were outstanding. `None` for a new function.
    pub before: Option<usize>,
    pub now: usize,
    /// The outstanding DUAs that were not.
    pub gaps: Vec<Gap>,
    /// The covered DUAs that were outstanding.
    pub gained: Vec<Gap>,
    /// No test enters the function, and it is new, has been edited, or used to be entered.
    pub is_newly_unrun: bool,
    /// Why the function, which tests used to cover, is not measured any more.
    pub unmeasured: Option<String>,
}

pub struct Gap {
    pub id: Id,
    pub used: Place,
    pub description: String,
    pub was_covered: bool,
}

impl Comparison {
    /// With `is_current`, what only earlier runs had covered in the baseline was outstanding there.
    pub fn new(baseline: &Baseline, view: &View, is_current: bool) -> Self {
        let now = super::functions(view, |file| view.statements(file));
        let existing = HashSet::<(&str, &str)>::from_iter(
            view.identities
                .iter()
                .map(|it| (&*it.file, it.plain_name())),
        );
        let earlier_names =
            matching::earlier_names(&baseline.functions, &now, |name| !existing.contains(&name));
        let mut old_groups = matching::groups(&baseline.functions);
        let of_baseline =
            |indices: Vec<usize>| Vec::from_iter(indices.iter().map(|it| &baseline.functions[*it]));
        let mut changes = Vec::new();
        for (name, indices) in matching::groups(&now) {
            let before = earlier_names
                .get(&name)
                .and_then(|it| old_groups.remove(it))
                .map(of_baseline);
            let own = Vec::from_iter(indices.iter().map(|it| (&view.functions[*it], &now[*it])));
            changes.push(FunctionChange::new(
                name.1,
                &own,
                before.as_deref(),
                is_current,
            ));
            changes.extend(FunctionChange::of_unbuilt_overload(
                name,
                &before.unwrap_or_default(),
                view,
            ));
        }
        for ((file, name), indices) in old_groups {
            changes.extend(FunctionChange::of_unmeasured(
                file,
                name,
                &of_baseline(indices),
                view,
            ));
        }
        changes.retain(|it| {
            it.is_worse() || it.is_newly_unrun || !it.gaps.is_empty() || !it.gained.is_empty()
        });
        changes.sort_by(|one, other| (&one.file, one.line).cmp(&(&other.file, other.line)));
        Self { changes }
    }

    pub fn worse(&self) -> impl Iterator<Item = &FunctionChange> {
        self.changes.iter().filter(|it| it.is_worse())
    }
}

impl FunctionChange {
    pub fn is_worse(&self) -> bool {
        self.now > self.before.unwrap_or(0) || self.unmeasured.is_some()
    }

    fn new(
        name: &str,
        own: &[(&Function, &BaselineFunctionV3)],
        before: Option<&[&BaselineFunctionV3]>,
        is_current: bool,
    ) -> Self {
        let was_outstanding = |dua: &BaselineDuaV3| {
            dua.status == BaselineStatusV3::Outstanding
                || is_current && dua.status == BaselineStatusV3::CoveredOnlyEarlier
        };
        let old_functions = before.unwrap_or_default();
        let old = Vec::from_iter(old_functions.iter().flat_map(|it| it.duas.iter().copied()));
        let duas = Vec::from_iter(
            own.iter()
                .flat_map(|(function, entry)| function.requirements.iter().zip(&entry.duas)),
        );
        let is_newly_unrun = own.iter().any(|(function, entry)| {
            !entry.has_run
                && !function.is_excluded()
                && !old_functions
                    .iter()
                    .any(|it| it.text == entry.text && !it.has_run)
        });
        let mut change = Self {
            qualified_name: name.to_owned(),
            file: own[0].0.file.clone(),
            line: own[0].0.line,
            before: before.map(|_| old.iter().filter(|it| was_outstanding(it)).count()),
            now: duas
                .iter()
                .filter(|(it, _)| it.status.is_outstanding())
                .count(),
            is_newly_unrun,
            ..Self::default()
        };
        for ((requirement, _), earlier) in duas.iter().zip(counterparts(&duas, &old)) {
            let gap = || Gap {
                id: requirement.id,
                used: requirement.used,
                description: requirement.describe(),
                was_covered: earlier.is_some_and(|it| {
                    !was_outstanding(&it) && it.status != BaselineStatusV3::NotRequired
                }),
            };
            let was_outstanding = earlier.as_ref().is_some_and(was_outstanding);
            if requirement.status.is_outstanding() && !was_outstanding {
                change.gaps.push(gap());
            } else if requirement.status.witness().is_some() && was_outstanding {
                change.gained.push(gap());
            }
        }
        change
    }

    /// The change of a function that had covered DUAs, and that the source still has but no measured build.
    fn of_unmeasured(
        file: &str,
        name: &str,
        before: &[&BaselineFunctionV3],
        view: &View,
    ) -> Option<Self> {
        before.iter().find(|it| had_coverage(it))?;
        let skipped = view
            .skipped
            .iter()
            .find(|it| it.file == file && it.qualified_name == name);
        if let Some(skipped) = skipped {
            return Some(Self::unmeasured(
                (file, name),
                skipped.line,
                &skipped.reason,
            ));
        }
        let namesakes = Vec::from_iter(uncompiled(view, (file, name)));
        let statements = namesakes.first().map(|_| view.statements(file))?;
        let function = namesakes
            .iter()
            .find(|it| may_be_named(it, name, &statements))?;
        Some(Self::unmeasured((file, name), function.line, NOT_BUILT))
    }

    /// The change of a function that had covered DUAs and is in no build, although an overload of it still is.
    /// Only its unchanged statements tell it from an overload that never was in a build.
    fn of_unbuilt_overload(
        name: GroupName,
        before: &[&BaselineFunctionV3],
        view: &View,
    ) -> Option<Self> {
        let namesakes = Vec::from_iter(uncompiled(view, name));
        let statements = namesakes.first().map(|_| view.statements(name.0))?;
        let function = namesakes.iter().find(|function| {
            let own = super::statement_hashes(&statements, function.lines.clone());
            may_be_named(function, name.1, &statements)
                && before
                    .iter()
                    .any(|it| had_coverage(it) && it.statements == own)
        })?;
        Some(Self::unmeasured(name, function.line, NOT_BUILT))
    }

    fn unmeasured((file, name): GroupName, line: Line, reason: &str) -> Self {
        Self {
            qualified_name: name.to_owned(),
            file: file.to_owned(),
            line,
            before: Some(0),
            unmeasured: Some(reason.to_owned()),
            ..Self::default()
        }
    }
}

fn had_coverage(function: &BaselineFunctionV3) -> bool {
    function
        .duas
        .iter()
        .any(|it| it.status == BaselineStatusV3::Covered)
}

/// The functions of `file` that no build holds, and whose own name is the last part of `name`.
fn uncompiled<'a>(
    view: &'a View,
    (file, name): GroupName<'a>,
) -> impl Iterator<Item = &'a UncompiledFunction> {
    let short = name.rsplit("::").next();
    view.uncompiled
        .iter()
        .filter(move |it| it.file == file && Some(&*it.name) == short)
}

/// Whether `function` may have this `qualified_name`. It does if its head or a block around it has the class,
/// type or namespace that the name gives, or if nothing there qualifies it at all.
fn may_be_named(
    function: &UncompiledFunction,
    qualified_name: &str,
    statements: &StatementIndex,
) -> bool {
    let is_separator = |it: char| !it.is_alphanumeric() && it != '_';
    let owner = qualified_name
        .rsplit("::")
        .nth(1)
        .and_then(|it| it.split(is_separator).next());
    let head = statements.on_lines(function.line..=function.line).next();
    let Some((owner, head)) = owner.filter(|it| !it.is_empty()).zip(head) else {
        return true;
    };
    let has_owner = |code| {
        String::from_utf8_lossy(code)
            .split(is_separator)
            .any(|it| it == owner)
    };
    let own = String::from_utf8_lossy(statements.code(head));
    has_owner(statements.code(head))
        || statements.headers(head).any(has_owner)
        || statements.headers(head).next().is_none()
            && !own.contains(&format!("::{}(", function.name))
}

/// What each of `duas` was among the `old`. An id decides if the function is unchanged, and otherwise the terms.
/// Repeated statements give several DUAs the same terms, and those with the same status are paired first.
fn counterparts(
    duas: &[(&Requirement, &BaselineDuaV3)],
    old: &[BaselineDuaV3],
) -> Vec<Option<BaselineDuaV3>> {
    let mut by_id = HashMap::<u64, BaselineDuaV3>::from_iter(old.iter().map(|it| (it.id, *it)));
    let mut found = Vec::from_iter(duas.iter().map(|(_, it)| by_id.remove(&it.id)));
    let mut by_terms = HashMap::<u64, Vec<BaselineDuaV3>>::new();
    for dua in old.iter().filter(|it| by_id.contains_key(&it.id)) {
        if let Some(terms) = dua.terms {
            by_terms.entry(terms).or_default().push(*dua);
        }
    }
    for needs_status in [true, false] {
        for ((_, dua), found) in duas
            .iter()
            .zip(&mut found)
            .filter(|(_, found)| found.is_none())
        {
            if let Some(alike) = dua.terms.and_then(|terms| by_terms.get_mut(&terms))
                && let Some(index) = alike
                    .iter()
                    .position(|it| !needs_status || it.status == dua.status)
            {
                *found = Some(alike.swap_remove(index));
            }
        }
    }
    found
}
