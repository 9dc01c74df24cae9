//! Finds the definition-use associations (DUAs) of a binary's functions, and plans how to observe
//! them.
//!
//! `pipeline` takes a binary through the stages in this order: `load`, `lift` (which makes the
//! `ir`), `values`, `effects`, `instance`, `variables`, `fields`, `nodes`, `requirements`,
//! `probes`. Each stage imports only the stages before it. [`flow`] holds the graph theory:
//! reaching definitions, DUAs and subsumption.

mod base;
mod effects;
mod fields;
pub mod flow;
#[cfg(fuzzing)]
pub mod fuzzing;
mod instance;
mod ir;
mod lift;
mod load;
pub mod model;
mod nodes;
mod pipeline;
mod probes;
pub mod prove;
mod requirements;
mod solver;
pub mod source;
pub mod terms;
mod values;
mod variables;

use std::fs::File;
use std::path::{Path, PathBuf};

use object::ReadCache;

use base::Language;
use base::skip_reason::SkipReason;
pub use base::{Error, FileAddress};
use pipeline::BinaryInput;
pub use pipeline::{Analysis, Follow, Packed, PackedRoutine, Stage, Unpacked};
pub use probes::{Breakpoint, Coverage, Evidence, Original, Patch, Plan, ProcessId, Verdict};
pub use probes::{Change, Credits, GuardedRead, ItemCoverage, ItemCredits, TestEvidence};
use source::{Project, SourceSearch};

/// Whether the binary in `file` holds debug info of its own. Only the section headers are read.
pub fn has_debug_info(file: &File) -> bool {
    load::has_debug_info(file)
}

/// Analyses the project's functions in the binary `file`, found at `path`, in parallel.
///
/// `progress` is called with the number of routines that are done, and the total number.
pub fn analyze<'a>(
    file: &File,
    path: &Path,
    project: impl Into<SourceSearch<'a>>,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    analyze_packed(file, path, project, Follow::Locals, progress).map(Packed::unpack)
}

/// Does the same as [`analyze`], but keeps the result encoded so that it takes less memory.
/// `follow` chooses what counts as a variable.
pub fn analyze_packed<'a>(
    file: &File,
    path: &Path,
    project: impl Into<SourceSearch<'a>>,
    follow: Follow,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Packed, Error> {
    with_input(file, path, follow, |input| {
        pipeline::analyze(input, project.into(), progress)
    })
}

/// Calls `work` with a prover for each compiled function that has code on a `wanted` line, and for
/// the other functions that share a routine with such a function.
///
/// The results are in order of address. A function that the prover fails on has no result.
pub fn examine<'a, T: Send>(
    file: &File,
    path: &Path,
    project: impl Into<SourceSearch<'a>>,
    follow: Follow,
    wanted: &(dyn Fn(&str, model::Line) -> bool + Sync),
    work: &(dyn Fn(&prove::Prover) -> Option<T> + Sync),
) -> Result<Vec<T>, Error> {
    with_input(file, path, follow, |input| {
        pipeline::examine(input, project.into(), wanted, work)
    })
}

/// Lists what `stage` makes of each function that `selects` accepts. The text is for people, and
/// its layout may change.
pub fn show_stage<'a>(
    file: &File,
    path: &Path,
    project: impl Into<SourceSearch<'a>>,
    follow: Follow,
    stage: Stage,
    selects: &(dyn Fn(&model::Function) -> bool + Sync),
) -> Result<String, Error> {
    with_input(file, path, follow, |input| {
        pipeline::show_stage(input, project.into(), stage, selects)
    })
}

/// Lists as skipped the functions in `sources`, which the procedural macro at `path` was built
/// from.
///
/// Cargo builds a macro without debug info unless it is told otherwise.
pub fn list_procedural_macro(path: &Path, sources: &[PathBuf], project: &Project) -> Packed {
    pipeline::list_crate(path, sources, project, SkipReason::ProceduralMacro)
}

/// Does the same as [`list_procedural_macro`], for a Rust library that was built without debug info.
pub fn list_library(path: &Path, sources: &[PathBuf], project: &Project) -> Packed {
    pipeline::list_crate(
        path,
        sources,
        project,
        SkipReason::NoDebugInfo(Language::Rust),
    )
}

fn with_input<T>(
    file: &File,
    path: &Path,
    follow: Follow,
    work: impl for<'a> FnOnce(&BinaryInput<'a, &'a ReadCache<&File>>) -> Result<T, Error>,
) -> Result<T, Error> {
    work(&BinaryInput {
        data: &ReadCache::new(file),
        buffers: &load::Buffers::default(),
        path,
        built: file.metadata()?.modified().ok(),
        follow,
    })
}
