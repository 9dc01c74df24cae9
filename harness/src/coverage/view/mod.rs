//! The view: the current code with its coverage, from which every report is made.

mod assembly;
mod assertions;
mod covering_tests;
mod credit;
mod function;
mod ids;
mod items;
pub mod landmarks;
mod merge;
mod place;
mod requirement;
mod select;
mod source;
mod totals;
mod totals_index;
mod union;
mod waivers;
mod wording;

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use duacov_analyzer::source::StatementIndex;
use serde::{Deserialize, Serialize};

pub use covering_tests::{FunctionTests, SetIds};
pub use function::{Function, Heading, Node, Variant};
pub use items::Item;
pub use place::{Branch, Place};
pub use requirement::{Requirement, Status};
pub use select::Selection;
pub use source::Source;
pub use totals::Totals;
pub use totals_index::{ProjectTotals, TotalsIndex};

use crate::base::id::Id;
use crate::base::terminal;
use crate::coverage::catalogue::CurrentCode;
use crate::coverage::catalogue::SkippedFunction;
use crate::coverage::records::Identity;
use crate::coverage::records::test_index::TestIndex;
use crate::coverage::uncompiled::UncompiledFunction;
use crate::project::config::Waiver;
use crate::project::scope::Scope;
use crate::project::source::read_source;
use assembly::Assembly;

pub struct View {
    pub root: PathBuf,
    /// Sorted by file, then by line.
    pub functions: Vec<Function>,
    /// Sorted by file, then by line.
    pub skipped: Vec<SkippedFunction>,
    /// Sorted by file, then by line.
    pub uncompiled: Vec<UncompiledFunction>,
    pub stale_waivers: Vec<StaleWaiver>,
    /// The waivers that `--since` or a baseline shows to be new.
    pub new_waivers: Vec<NewWaiver>,
    /// The commit that `--since` named.
    pub since: Option<String>,
    /// The user asked for a part of the code.
    pub narrowed: bool,
    /// Some function in scope was measured, whether or not the user selected it.
    pub has_measured: bool,
    /// The identities of all the current functions, including those that are out of scope or not
    /// selected.
    pub identities: BTreeSet<Identity>,
    pub test_index: Arc<TestIndex>,
    /// The functions of the test index that have since been edited or deleted.
    pub gone: Vec<Identity>,
}

/// The functions of one source file.
#[derive(Clone, Copy)]
pub struct File<'a> {
    /// The path relative to the project's root.
    pub path: &'a str,
    pub functions: &'a [Function],
    pub uncompiled: &'a [UncompiledFunction],
}

/// A waiver in duacov.toml that waives nothing.
#[derive(Clone, Serialize, Deserialize)]
pub struct StaleWaiver {
    pub id: Id,
    /// The waiver's line in duacov.toml.
    pub line: usize,
    pub reason: String,
    /// The waiver's DUA has been covered. Otherwise the DUA no longer exists.
    pub covered: bool,
}

/// A waiver in duacov.toml that a change has added, or given another reason.
pub struct NewWaiver {
    pub id: Id,
    /// The DUA in words, with its function and its file as far as they are known.
    pub subject: String,
    pub reason: String,
}

impl View {
    /// The code in `scope`, with nothing covered yet.
    pub fn new(current: CurrentCode, scope: &Scope, waivers: &[(usize, Waiver)]) -> Self {
        let Assembly {
            functions,
            skipped,
            stale_waivers,
            identities,
        } = Assembly::new(current, scope, waivers, |function| function);
        Self {
            root: scope.root.clone(),
            has_measured: !functions.is_empty(),
            functions,
            skipped,
            uncompiled: Vec::new(),
            stale_waivers,
            new_waivers: Vec::new(),
            since: None,
            narrowed: false,
            identities,
            test_index: Arc::default(),
            gone: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.functions.is_empty() && self.skipped.is_empty()
    }

    /// The files that have measured functions.
    pub fn files(&self) -> impl Iterator<Item = File<'_>> {
        let files = self.functions.chunk_by(|one, other| one.file == other.file);
        files.map(|functions| {
            let path = &functions[0].file;
            let rest = &self.uncompiled[self.uncompiled.partition_point(|it| it.file < *path)..];
            let uncompiled = &rest[..rest.partition_point(|it| it.file == *path)];
            File {
                path,
                functions,
                uncompiled,
            }
        })
    }

    pub fn totals(&self) -> Totals {
        Totals::of(&self.functions).with_uncompiled(&self.uncompiled)
    }

    /// How many DUAs only earlier runs have covered.
    pub fn covered_only_earlier(&self) -> usize {
        self.functions
            .iter()
            .map(Function::covered_only_earlier)
            .sum()
    }

    /// Lists those of `waivers` whose id and reason are not among the `known`. Call this before the view
    /// is narrowed to a change.
    pub fn note_new_waivers(&mut self, waivers: &[(usize, Waiver)], known: &[(Id, String)]) {
        let known = BTreeSet::from_iter(known.iter().map(|(id, reason)| (*id, reason)));
        let mut subjects = HashMap::new();
        for function in &self.functions {
            for requirement in &function.requirements {
                subjects.extend(
                    requirement
                        .line_of_waiver()
                        .map(|line| (line, (function, requirement))),
                );
            }
        }
        for (line, waiver) in waivers {
            if known.contains(&(waiver.id, &waiver.reason.0))
                || self.new_waivers.iter().any(|it| it.id == waiver.id)
            {
                continue;
            }
            let subject = match subjects.get(line) {
                Some((function, it)) => format!(
                    "{} in {}, {}",
                    it.describe(),
                    function.qualified_name,
                    function.file
                ),
                None => "no DUA of this report".to_owned(),
            };
            self.new_waivers.push(NewWaiver {
                id: waiver.id,
                subject,
                reason: waiver.reason.0.clone(),
            });
        }
    }

    /// The functions that count, and that no test has entered.
    pub fn not_run(&self) -> impl Iterator<Item = &Function> {
        (self.functions.iter()).filter(|function| !function.has_run() && !function.is_excluded())
    }

    /// Warns of each DUA that is both covered and proven infeasible, which shows an unsound proof.
    pub fn warn_of_wrong_proofs(&self) {
        for function in &self.functions {
            for requirement in &function.requirements {
                if requirement.is_proven && requirement.status.witness().is_some() {
                    terminal::warn(format!(
                        "a test covers {} in {}, {}, which was proven infeasible. It counts as covered. \
                         This is a bug in duacov: please report it",
                        requirement.describe(),
                        function.qualified_name,
                        function.file
                    ));
                }
            }
        }
    }

    /// The directory in which the user would run a command that duacov shows.
    pub fn here(&self) -> PathBuf {
        std::env::current_dir()
            .inspect_err(|cause| log::debug!("cannot find the current directory: {cause}"))
            .unwrap_or(self.root.clone())
    }

    /// Reads the statements of `file`. It has none if it cannot be read.
    pub fn statements(&self, file: &str) -> StatementIndex {
        StatementIndex::new(file, &read_source(&self.root, file).unwrap_or_default())
    }

    /// Reads the text of `file`. `None` if it cannot be read, as when an export is reported outside
    /// the project's checkout.
    pub fn source(&self, file: &str) -> Option<Source> {
        read_source(&self.root, file).map(|bytes| Source::new(&bytes))
    }
}

impl File<'_> {
    pub fn totals(&self) -> Totals {
        Totals::of(self.functions).with_uncompiled(self.uncompiled)
    }
}
