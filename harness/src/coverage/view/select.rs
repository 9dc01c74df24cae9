//! Narrows a view to the files, functions or changed lines that the user named.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use duacov_analyzer::model::Line;
use duacov_analyzer::source::StatementIndex;

use super::{Function, View};
use crate::base::error::{Error, Result};
use crate::project::config::{self, Config, Waiver};
use crate::project::git::GitChanges;
use crate::project::source::read_source;

/// The part of the code that a command looks at. The default is all of it.
#[derive(Clone, Copy, Default)]
pub struct Selection<'a> {
    /// The names of files, folders or functions to keep.
    pub filters: &'a [String],
    /// A commit. If it is given, only the lines that have changed since that commit are kept.
    pub since: Option<&'a str>,
    /// Only the latest run of each test counts.
    pub current: bool,
}

/// A command-line argument that may name a path or a function.
struct Filter<'a> {
    argument: &'a str,
    /// The argument as a path from the project's root. It is resolved against the current directory
    /// if it names something there.
    path: PathBuf,
}

impl Selection<'_> {
    /// Whether the filters select this function, which need not be a current one.
    pub fn names(&self, file: &str, qualified_name: &str, root: &Path) -> bool {
        let mut filters = self
            .filters
            .iter()
            .map(|argument| Filter::new(argument, root));
        self.filters.is_empty() || filters.any(|filter| filter.matches(file, qualified_name))
    }
}

impl View {
    /// Keeps the files, folders and functions that `filters` name. Without a filter, it keeps all.
    pub fn select(&mut self, filters: &[String]) -> Result<()> {
        if !filters.is_empty() {
            self.keep_named(filters)?;
            self.narrowed = true;
        }
        Ok(())
    }

    /// Keeps what has changed since the commit `reference`, and notes which of `waivers` are new.
    pub fn select_changes(&mut self, reference: &str, waivers: &[(usize, Waiver)]) -> Result<()> {
        let changes = GitChanges::since(&self.root, reference)?;
        if changes.files.contains(config::FILE) {
            // A file that was not there, or could not be read, had no waivers.
            let earlier = changes
                .earlier_text(&self.root, config::FILE)
                .and_then(|it| Config::parse(it).ok());
            self.note_new_waivers(waivers, &earlier.unwrap_or_default().reasons());
        }
        self.keep_changed(&changes);
        self.since = Some(reference.to_owned());
        self.narrowed = true;
        Ok(())
    }

    /// Keeps the files that `keeps` accepts. Returns whether there were others.
    pub fn retain_files(&mut self, keeps: impl Fn(&str) -> bool) -> bool {
        let count = |view: &Self| view.functions.len() + view.skipped.len() + view.uncompiled.len();
        let before = count(self);
        self.functions.retain(|it| keeps(&it.file));
        self.skipped.retain(|it| keeps(&it.file));
        self.uncompiled.retain(|it| keeps(&it.file));
        count(self) < before
    }

    fn keep_named(&mut self, arguments: &[String]) -> Result<()> {
        let filters: Vec<Filter> = arguments
            .iter()
            .map(|argument| Filter::new(argument, &self.root))
            .collect();
        if let Some(Filter { argument, .. }) = filters.iter().find(|filter| !self.has_match(filter))
        {
            return Err(Error::Usage(format!(
                "`{argument}` is no measured file, folder or function: `duacov report` lists the files"
            )));
        }
        self.functions.retain(|function| {
            filters
                .iter()
                .any(|filter| filter.matches_function(function))
        });
        self.skipped.retain(|skipped| {
            filters
                .iter()
                .any(|filter| filter.matches(&skipped.file, &skipped.qualified_name))
        });
        (self.uncompiled).retain(|it| {
            filters
                .iter()
                .any(|filter| filter.matches(&it.file, &it.name))
        });
        Ok(())
    }

    fn has_match(&self, filter: &Filter) -> bool {
        self.functions
            .iter()
            .any(|function| filter.matches_function(function))
            || self
                .skipped
                .iter()
                .any(|skipped| filter.matches(&skipped.file, &skipped.qualified_name))
            || self
                .uncompiled
                .iter()
                .any(|it| filter.matches(&it.file, &it.name))
    }

    fn keep_changed(&mut self, changes: &GitChanges) {
        let mut by_file = HashMap::new();
        self.functions.retain_mut(|function| {
            let file = &function.file;
            if !changes.files.contains(file) {
                return false;
            }
            let statements = by_file.entry(file.clone()).or_insert_with(|| {
                StatementIndex::new(file, &read_source(&self.root, file).unwrap_or_default())
            });
            function.keep_changed(changes, statements)
        });
        // A skipped function's last line is unknown, so any later change in its file keeps it. To
        // hide a skipped function that has changed would make the change look better covered than
        // it is.
        self.skipped
            .retain(|skipped| changes.overlaps(&skipped.file, skipped.line..Line::MAX));
        (self.uncompiled)
            .retain(|it| changes.overlaps(&it.file, *it.lines.start()..it.lines.end() + 1));
    }
}

impl Function {
    /// Keeps the requirements whose definition or use is on a changed line, and the lines and
    /// branches that have changed. Returns whether the function has changed. `statements` are those of its file.
    fn keep_changed(&mut self, changes: &GitChanges, statements: &StatementIndex) -> bool {
        let mut moved = Vec::new();
        let mut kept = 0;
        self.requirements.retain(|requirement| {
            let keeps = changes.contains_line(&self.file, requirement.def.line)
                || changes.contains_line(&self.file, requirement.used.line);
            moved.push(keeps.then_some(kept));
            kept += usize::from(keeps);
            keeps
        });
        for index in self
            .variants
            .iter_mut()
            .flat_map(|variant| &mut variant.requirements)
        {
            *index = index.and_then(|old| moved[old]);
        }
        let lines = self.items.iter().filter(|item| item.branch.is_none());
        let lines = Vec::from_iter(lines.map(|item| item.line));
        for item in &mut self.items {
            // The label of an arm lies between its first line and the line of code before that.
            let arm = item.arm_line.map(|first| {
                let before = lines[..lines.partition_point(|line| *line < first)].last();
                before.map_or(first, |line| line + 1)..first + 1
            });
            item.counts &= changes
                .overlaps(&self.file, represented_by(item.line, &lines, statements))
                || arm.is_some_and(|arm| changes.overlaps(&self.file, arm));
        }
        let first = *statements.lines_around(self.line).start();
        let last = *statements.lines_around(self.end_line).end();
        changes.overlaps_or_removes(&self.file, first..last + 1)
    }
}

/// `line`, and the lines of its statement that have no code and count through it. Such a line goes with
/// the one before it that is among `with_code`, or else with the first.
fn represented_by(line: Line, with_code: &[Line], statements: &StatementIndex) -> Range<Line> {
    let statement = statements.lines_around(line);
    let before = with_code[..with_code.partition_point(|it| *it < line)].last();
    let after = with_code.get(with_code.partition_point(|it| *it <= line));
    let is_first = !before.is_some_and(|it| statement.contains(it));
    let start = if is_first { *statement.start() } else { line };
    start..(statement.end() + 1).min(after.copied().unwrap_or(Line::MAX))
}

impl<'a> Filter<'a> {
    fn new(argument: &'a str, root: &Path) -> Self {
        let here = Path::new(argument).canonicalize().ok();
        let path = here.as_ref().and_then(|path| path.strip_prefix(root).ok());
        Self {
            argument,
            path: path
                .unwrap_or(Path::new(argument.trim_start_matches("./")))
                .to_owned(),
        }
    }

    fn matches_function(&self, function: &Function) -> bool {
        function
            .identities()
            .any(|it| it.names().any(|name| self.matches(&it.file, name)))
    }

    /// Whether the filter names the function or its file. A file matches by the first or the last
    /// components of its path, and a function by any consecutive segments of its qualified name.
    fn matches(&self, file: &str, qualified_name: &str) -> bool {
        Path::new(file).starts_with(&self.path)
            || Path::new(file).ends_with(self.argument)
            || format!("::{qualified_name}::").contains(&format!("::{}::", self.argument))
    }
}
