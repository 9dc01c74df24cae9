//! Finds the definition-use associations (DUAs) of a binary's functions, and plans how to observe them.
//!
//! A binary goes through the modules in this order: `load`, `decode`, `view`, `variables`, `graph`, `requirements`,
//! `plan`. `pipeline` takes it through them, and [`flow`] holds the theory.

mod address;
mod decode;
mod evidence;
pub mod flow;
#[cfg(fuzzing)]
pub mod fuzzing;
mod graph;
mod id;
mod load;
pub mod model;
mod order;
mod pipeline;
mod plan;
mod refusal;
mod requirements;
pub mod source;
pub mod terms;
mod variables;
mod view;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use address::FileAddress;
pub use evidence::{Coverage, Evidence, ProcessId, Verdict};
use model::{Function, Skipped, SourceFile};
pub use plan::{Breakpoint, Original, Patch, Plan};
use source::Project;

/// Everything known about a binary before it runs.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Analysis {
    pub functions: Vec<Function>,
    /// One for each of `functions`.
    pub terms: Vec<terms::Terms>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The files under the root that its debug info names, and that are not in scope.
    pub left_out: Vec<String>,
    /// It is an rlib or a static library, which no process runs. Its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
    legends: Vec<plan::Legend>,
}

/// Why a binary cannot be analysed at all. The message leaves out the binary's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read it: {0}")]
    Io(#[from] std::io::Error),
    #[error("it is not an ELF binary")]
    NotElf,
    #[error("it is not a program or library for 64-bit x86: build for x86-64 Linux")]
    Foreign,
    #[error("it has no debug info")]
    NoDebugInfo,
    #[error("its debug info is in {0}, which is missing: restore that file, or rebuild")]
    MissingDebugFile(PathBuf),
    #[error(
        "it is too large: an archive can hold 256 MiB each of code and of data, and 4 GiB in a debug section"
    )]
    LargeArchive,
    #[error("it is truncated or corrupt ({0}): rebuild it")]
    Corrupt(String),
}

/// Whether the binary in `file` holds debug info of its own. Reads the section headers and no more.
pub fn has_debug_info(file: &File) -> bool {
    load::has_debug_info(file)
}

/// Analyses the project's functions in the binary `file`, found at `path`, in parallel.
///
/// `progress` is told how many functions are done, and of how many.
pub fn analyze(
    file: &File,
    path: &Path,
    project: &Project,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    let built = file.metadata()?.modified().ok();
    pipeline::analyze(
        &object::ReadCache::new(file),
        &load::Buffers::default(),
        path,
        built,
        project,
        progress,
    )
}

/// Lists as skipped the functions in `sources`, which the procedural macro at `path` was built from.
///
/// Cargo builds a macro without debug info unless it is told otherwise.
pub fn list_procedural_macro(path: &Path, sources: &[PathBuf], project: &Project) -> Analysis {
    pipeline::list_procedural_macro(path, sources, project)
}

impl Analysis {
    /// The coverage of each function that the run entered.
    pub fn coverage(&self, evidence: &Evidence) -> Vec<Coverage> {
        self.legends
            .par_iter()
            .flat_map_iter(|legend| legend.coverage(&self.functions, &self.plan, evidence))
            .collect()
    }
}
