//! Finds the definition-use associations (DUAs) of a binary's functions, and plans how to observe them.

mod evidence;
pub mod flow;
mod id;
pub mod model;
pub mod source;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use evidence::{Coverage, Evidence, ProcessId, Verdict};
use model::{Function, Skipped, SourceFile};
use source::Project;

/// What the tracer installs in a process that maps the binary.
#[derive(Debug, Serialize, Deserialize)]
pub struct Plan {}

/// Everything known about a binary before it runs.
#[derive(Debug, Serialize, Deserialize)]
pub struct Analysis {
    pub functions: Vec<Function>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    pub plan: Arc<Plan>,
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
    #[error("it has no debug info: build with -g, or with `debug = true` in the Cargo profile, and do not strip it")]
    NoDebugInfo,
    #[error("its debug info is in {0}, which is missing: restore that file, or rebuild")]
    MissingDebugFile(PathBuf),
    #[error("it is truncated or corrupt ({0}): rebuild it")]
    Corrupt(String),
}

/// Whether the binary in `file` holds debug info of its own. Reads the section headers and no more.
pub fn has_debug_info(_file: &File) -> bool {
    unimplemented!()
}

/// Analyses the project's functions in the binary `file`, found at `path`, in parallel.
///
/// `progress` is told how many functions are done, and of how many.
pub fn analyze(
    _file: &File,
    _path: &Path,
    _project: &Project,
    _progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    unimplemented!()
}

impl Analysis {
    /// The coverage of each function that the run entered.
    pub fn coverage(&self, _evidence: &Evidence) -> Vec<Coverage> {
        unimplemented!()
    }
}
