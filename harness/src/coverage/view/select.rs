//! Narrows a view to the files, functions or changed lines that the user named.

use std::path::{Path, PathBuf};

use duacov_analyzer::model::Line;

use super::{Function, View};
use crate::base::error::{Error, Result};
use crate::project::git::GitChanges;

/// The part of the code that a command looks at. The default is all of it.
#[derive(Clone, Copy, Default)]
pub struct Selection<'a> {
    /// The names of files, folders or functions to keep.
    pub filters: &'a [String],
    /// A commit. If it is given, only the lines that have changed since that commit are kept.
    pub since: Option<&'a str>,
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
    pub fn select(&mut self, selection: Selection) -> Result<()> {
        if !selection.filters.is_empty() {
            self.keep_named(selection.filters)?;
        }
        if let Some(reference) = selection.since {
            self.keep_changed(&GitChanges::since(&self.root, reference)?);
        }
        self.since = selection.since.map(str::to_owned);
        self.narrowed = self.since.is_some() || !selection.filters.is_empty();
        Ok(())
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
        self.functions
            .retain_mut(|function| function.keep_changed(changes));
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
    /// branches that have changed. Returns whether the function has changed.
    fn keep_changed(&mut self, changes: &GitChanges) -> bool {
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
            item.counts &= changes.contains_line(&self.file, item.line)
                || arm.is_some_and(|arm| changes.overlaps(&self.file, arm));
        }
        changes.overlaps_or_removes(&self.file, self.line..self.end_line + 1)
    }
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
