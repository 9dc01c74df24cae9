//! Finds the functions in scope that no build holds: those of a file that nothing compiled, and unused
//! generic, template and inline functions. They have no machine code, so only the sources show them.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::ops::RangeInclusive;

use duacov_analyzer::model::Line;
use duacov_analyzer::source::{self, Definition};
use ignore::WalkBuilder;
use rayon::prelude::*;

use super::catalogue::SkippedFunction;
use super::view::Heading;
use crate::base::files;
use crate::base::time::Time;
use crate::logging::ok_or_log;
use crate::project::exclusions::Exclusions;
use crate::project::scope::{Scope, is_build_output};
use crate::store::cache::{Cache, FileStamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UncompiledFunction {
    pub name: String,
    pub file: String,
    pub line: Line,
    pub lines: RangeInclusive<Line>,
    /// An `#if` or a `#[cfg]` has left the function out, so no threshold counts it.
    pub is_left_out: bool,
}

/// The definitions of each source file, with the stamp that the file had when they were read.
type DefinitionsByFile = BTreeMap<String, (Option<FileStamp>, Vec<Definition>)>;

/// A function that some build holds, measured or not.
struct BuiltFunction<'a> {
    qualified_name: &'a str,
    line: Line,
    /// The file has been edited since, so only the name tells which function this is.
    is_stale: bool,
}

/// The functions in `scope` that are neither `measured` nor `skipped`, sorted by file and line.
pub fn find(
    scope: &Scope,
    cache: &Cache,
    measured: &[Heading],
    skipped: &[SkippedFunction],
) -> Vec<UncompiledFunction> {
    let mut built = HashMap::<&str, Vec<BuiltFunction>>::new();
    let measured = measured
        .iter()
        .map(|it| (&it.file, &it.qualified_name, it.line, it.stale));
    let skipped = skipped
        .iter()
        .map(|it| (&it.file, &it.qualified_name, it.line, true));
    for (file, qualified_name, line, is_stale) in measured.chain(skipped) {
        built.entry(file).or_default().push(BuiltFunction {
            qualified_name,
            line,
            is_stale,
        });
    }
    // Before the first run, everything would be listed.
    if built.is_empty() {
        return Vec::new();
    }
    let mut uncompiled = Vec::new();
    for (file, (_, definitions)) in definitions(scope, cache) {
        let built = built.get(file.as_str()).map_or(&[][..], Vec::as_slice);
        let is_module_left_out = built.is_empty()
            && !definitions.is_empty()
            && file.ends_with(".rs")
            && source::is_conditional_module(&scope.root, &scope.root.join(&file));
        for (index, definition) in definitions.iter().enumerate() {
            let neighbours =
                &definitions[index.saturating_sub(1)..definitions.len().min(index + 2)];
            let shares_line = neighbours
                .iter()
                .filter(|it| it.line == definition.line)
                .count()
                > 1;
            if built
                .iter()
                .any(|function| function.is(definition, shares_line))
            {
                continue;
            }
            // A condition holds if anything under it has been compiled.
            let is_off =
                |lines: &RangeInclusive<Line>| !built.iter().any(|it| lines.contains(&it.line));
            uncompiled.push(UncompiledFunction {
                is_left_out: is_module_left_out
                    || definition.conditional.as_ref().is_some_and(is_off),
                name: definition.name.clone(),
                file: file.clone(),
                line: definition.line,
                lines: definition.lines.clone(),
            });
        }
    }
    uncompiled
}

/// How many of `functions` count against the threshold for functions.
pub fn counted<'a>(functions: impl IntoIterator<Item = &'a UncompiledFunction>) -> usize {
    functions.into_iter().filter(|it| !it.is_left_out).count()
}

impl UncompiledFunction {
    pub fn reason(&self) -> &'static str {
        if self.is_left_out {
            "an #if or a #[cfg] leaves it out, so it does not count"
        } else {
            "no build holds it, so it counts as a function that has not run"
        }
    }
}

impl BuiltFunction<'_> {
    /// A macro may rename a function, and a compiler may give it the line of its declaration. So the
    /// line decides, with the help of the name where two definitions share it.
    fn is(&self, definition: &Definition, shares_line: bool) -> bool {
        let has_name = self.qualified_name.rsplit("::").next() == Some(&definition.name);
        // Compilers and sources spell the name of an operator in different ways.
        let may_have_name = self.qualified_name.contains(&definition.name)
            || definition.name.starts_with("operator");
        definition.lines.contains(&self.line) && (may_have_name || !shares_line)
            || self.is_stale && has_name
    }
}

/// The definitions in each source file in scope. Only the files that have changed are read again.
fn definitions(scope: &Scope, cache: &Cache) -> DefinitionsByFile {
    let entry = cache.entry(&scope.root, "definitions", &scope.rules.written);
    let known: DefinitionsByFile = entry.load().unwrap_or_default();
    let start = Time::now();
    let read = |file: String| {
        let path = scope.root.join(&file);
        let metadata = files::metadata(&path).filter(|it| !FileStamp::may_miss_a_change(it, start));
        let stamp = metadata.as_ref().map(FileStamp::of);
        let definitions = match known.get(&file) {
            Some((old, definitions)) if stamp.is_some() && *old == stamp => definitions.clone(),
            _ => {
                let bytes = ok_or_log(fs::read(&path), "read", &path).unwrap_or_default();
                let exclusions = Exclusions::new(&file, &bytes, &scope.rules);
                let mut found = source::definitions(&file, &bytes);
                found.retain(|definition| {
                    !exclusions.has_line(definition.line)
                        && !scope.rules.has_function(&definition.name)
                });
                found
            }
        };
        (file, (stamp, definitions))
    };
    let current: DefinitionsByFile = source_files(scope).into_par_iter().map(read).collect();
    if current != known {
        entry.save(&current);
    }
    current
}

/// The source files in scope, apart from those that are hidden or that git ignores.
fn source_files(scope: &Scope) -> Vec<String> {
    let root = scope.root.clone();
    let skips_output = scope.patterns.include.is_empty();
    let mut walk = WalkBuilder::new(&scope.root);
    walk.git_global(false)
        .parents(false)
        .ignore(false)
        .require_git(false);
    walk.filter_entry(move |entry| {
        let is_folder = entry.file_type().is_some_and(|it| it.is_dir());
        !(skips_output && is_folder && entry.path() != root && is_build_output(entry.path()))
    });
    let entries = walk
        .build()
        .filter_map(|entry| ok_or_log(entry, "list the sources in", &scope.root));
    let files = entries.filter(|entry| entry.file_type().is_some_and(|it| it.is_file()));
    let names = files.filter_map(|entry| {
        Some(
            entry
                .path()
                .strip_prefix(&scope.root)
                .ok()?
                .to_str()?
                .to_owned(),
        )
    });
    names
        .filter(|file| source::is_source(file) && scope.measures(file))
        .collect()
}
