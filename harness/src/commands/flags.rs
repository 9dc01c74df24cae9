//! The flags that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};
use duacov_analyzer::Follow;

use crate::base::criterion::Criterion;
use crate::base::error::Result;
use crate::base::percent::Percent;
use crate::coverage::view::Selection;
use crate::coverage::workspace::Workspace;
use crate::project::scope::Patterns;

// The flags that every command takes. Flatten them last, because clap applies their help heading to
// every flag that follows. These structs have plain comments, because clap would show a doc comment
// as help.
#[derive(Args)]
#[command(next_help_heading = "Project")]
pub struct Common {
    /// The project's root [default: the git top level, else the current directory]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub root: Option<PathBuf>,
    /// Where sessions and the cache are kept [default: .duacov in the root]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub store: Option<PathBuf>,
    /// Take only the source files that match, even tests and examples
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<String>,
    /// Leave out the source files that match
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
    /// Find in TO the sources that the debug info has in FROM. TO may be relative to the root
    #[arg(long, value_name = "FROM=TO", value_parser = path_pair)]
    pub path_map: Vec<(String, String)>,
}

// The part of the code that a command looks at.
#[derive(Args)]
pub struct SelectionFlags {
    /// Only these files, folders or functions
    #[arg(value_name = "PATH|FUNCTION", value_hint = ValueHint::AnyPath)]
    pub filters: Vec<String>,
    /// Only the DUAs whose definition or use is on a line changed since this commit
    #[arg(long, value_name = "GIT-REF")]
    pub since: Option<String>,
}

// The flag of the commands that can leave out what only earlier runs have covered.
#[derive(Args)]
pub struct CurrentFlag {
    /// Count only the latest run of each test, less the tests that failed or are gone
    #[arg(long)]
    current: bool,
}

// The flag of the commands that analyse binaries.
#[derive(Args)]
pub struct FieldsFlag {
    /// Follow fields behind pointers, and globals. A store that has such a run goes on with them
    #[arg(long)]
    fields: bool,
}

// The flags of the commands that can fail for too little coverage.
#[derive(Args)]
pub struct ThresholdFlags {
    /// Exit with 3 if all-uses coverage is below this percentage
    #[arg(long, value_name = "PCT")]
    fail_under: Option<Percent>,
    /// The same for line coverage
    #[arg(long, value_name = "PCT")]
    fail_under_lines: Option<Percent>,
    /// The same for branch coverage
    #[arg(long, value_name = "PCT")]
    fail_under_branches: Option<Percent>,
    /// The same for function coverage
    #[arg(long, value_name = "PCT")]
    fail_under_functions: Option<Percent>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum TextOrJson {
    Text,
    Json,
}

fn path_pair(text: &str) -> Result<(String, String), &'static str> {
    let (from, to) = text
        .split_once('=')
        .filter(|(from, _)| !from.is_empty())
        .ok_or("expected two folders, as in /app=.")?;
    Ok((from.to_owned(), to.to_owned()))
}

impl Common {
    pub fn workspace(&self) -> Result<Workspace> {
        let patterns = Patterns {
            include: self.include.clone(),
            exclude: self.exclude.clone(),
            paths: self.path_map.clone(),
            ..Patterns::default()
        };
        Workspace::open(self.root.as_deref(), self.store.as_deref(), patterns)
    }
}

impl CurrentFlag {
    /// Whether the flag is given, or duacov.toml asks for the same.
    pub fn is_set(&self, workspace: &Workspace) -> bool {
        self.current || workspace.config.current
    }
}

impl FieldsFlag {
    /// Opens the workspace of `common`. It follows fields if `--fields` is given, if duacov.toml
    /// asks for them, or if the store already has a run that followed them.
    pub fn workspace(&self, common: &Common) -> Result<Workspace> {
        let mut workspace = common.workspace()?;
        if self.fields || workspace.store.read()?.follows_fields() {
            workspace.scope.patterns.follow = Follow::Fields;
        }
        Ok(workspace)
    }
}

impl ThresholdFlags {
    pub fn is_any_given(&self) -> bool {
        Criterion::ALL.into_iter().any(|it| self.of(it).is_some())
    }

    pub fn of(&self, criterion: Criterion) -> Option<Percent> {
        match criterion {
            Criterion::AllUses => self.fail_under,
            Criterion::Lines => self.fail_under_lines,
            Criterion::Branches => self.fail_under_branches,
            Criterion::Functions => self.fail_under_functions,
        }
    }
}

impl SelectionFlags {
    pub fn selection(&self) -> Selection<'_> {
        Selection {
            filters: &self.filters,
            since: self.since.as_deref(),
            current: false,
        }
    }
}
