//! The current code with its coverage: what every report is made from.

mod function;
mod requirement;
mod source;
mod totals;

use std::path::PathBuf;

use duacov_analyzer::model::Skipped;

pub use function::{Function, Node, Variant};
pub use requirement::{Branch, Id, Requirement, Status};
pub use source::Source;
pub use totals::{Share, Totals};

#[derive(Default)]
pub struct View {
    pub root: PathBuf,
    /// By file, then by line.
    pub functions: Vec<Function>,
    /// By file, then by line.
    pub skipped: Vec<Skipped>,
    pub stale_waivers: Vec<StaleWaiver>,
    /// The commit that `--since` named.
    pub since: Option<String>,
}

/// The functions of one source file.
#[derive(Clone, Copy)]
pub struct File<'a> {
    /// Relative to the root.
    pub path: &'a str,
    pub functions: &'a [Function],
}

/// A waiver in duacov.toml that waives nothing.
pub struct StaleWaiver {
    pub id: Id,
    /// In duacov.toml.
    pub line: usize,
    pub reason: String,
    /// Its DUA has been covered. Otherwise the DUA is gone.
    pub covered: bool,
}

impl View {
    pub fn files(&self) -> impl Iterator<Item = File<'_>> {
        let files = self.functions.chunk_by(|one, other| one.file == other.file);
        files.map(|functions| File { path: &functions[0].file, functions })
    }

    pub fn totals(&self) -> Totals {
        Totals::of(&self.functions)
    }

    /// Reads the text of `file`. An export can be reported where there is none.
    pub fn source(&self, file: &str) -> Option<Source> {
        source::read(&self.root, file).map(|bytes| Source::new(&bytes))
    }
}

impl File<'_> {
    pub fn totals(&self) -> Totals {
        Totals::of(self.functions)
    }
}
