//! A binary's analysis, from the cache or into it.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use duacov_analyzer::model::Function;
use duacov_analyzer::source::{Digest, Project};
use duacov_analyzer::{Error, Packed, Stage};
use indicatif::{ProgressBar, ProgressStyle};
use memchr::memmem;
use serde::Serialize;

use crate::base::checksum::Checksum;
use crate::base::terminal::Escaped;
use crate::base::time::Time;
use crate::base::{files, memory};
use crate::format::envelope;
use crate::project::scope::Scope;
use crate::project::source::read_source;
use crate::store::cache::{Cache, Stamp};

/// An analysis that ends sooner shows no bar.
const PATIENCE: Duration = Duration::from_millis(250);
/// In the analysis of a larger binary, memory matters more than time.
const LARGE_BYTES: u64 = 16 << 20;

pub struct Binary {
    /// With symbolic links resolved.
    pub path: PathBuf,
    pub built: Built,
    pub analysis: Packed,
}

impl Binary {
    pub fn open(path: &Path, scope: &Scope, cache: &Cache) -> Result<Self, Error> {
        // Opening a named pipe would wait for a writer.
        if !path.metadata()?.is_file() {
            return Err(Error::NotElf);
        }
        Self::new(&path.canonicalize()?, &File::open(path)?, scope, cache)
    }

    pub fn new(path: &Path, file: &File, scope: &Scope, cache: &Cache) -> Result<Self, Error> {
        let metadata = file.metadata()?;
        let slot = cache.slot(
            path,
            "analysis",
            &(
                Stamp::of(&metadata),
                scope.root.as_os_str(),
                &scope.patterns,
            ),
        );
        let analysis = match slot.load::<(Option<Digest>, Packed)>() {
            Some((contents, analysis))
                if is_unchanged(file, contents) && !may_improve(&analysis, scope) =>
            {
                log::debug!("cache hit for {path:?}");
                analysis
            }
            _ => {
                log::debug!("cache miss for {path:?}");
                let contents = if Stamp::may_miss_a_change(&metadata, Time::now()) {
                    Some(digest(file)?)
                } else {
                    None
                };
                let analysis = if metadata.size() < LARGE_BYTES {
                    memory::keeping_freed(|| analyze(path, file, scope))
                } else {
                    analyze(path, file, scope)
                };
                let analysis = analysis.inspect_err(|cause| {
                    log::debug!("cannot analyse {path:?}: {:?}", cause.to_string())
                })?;
                if !is_doctest(path) {
                    slot.save(&(contents, &analysis));
                }
                analysis
            }
        };
        Ok(Self {
            path: path.to_owned(),
            built: Built::of(&metadata),
            analysis,
        })
    }

    pub fn has_functions(&self) -> bool {
        !self.analysis.routines.is_empty()
    }

    /// Of all that the catalogue takes from it.
    pub fn checksum(&self) -> Checksum {
        let Packed {
            routines,
            skipped,
            sources,
            left_out,
            ..
        } = &self.analysis;
        let routines: Vec<Digest> = routines.iter().map(|routine| routine.digest).collect();
        let all = (self.built, routines, skipped, sources, left_out);
        Checksum::of(&envelope::encode(&all))
    }

    /// For a procedural macro that has no debug info. `None` if none of its `sources` has a
    /// function in scope.
    pub fn of_macro(path: &Path, sources: &[PathBuf], scope: &Scope) -> Option<Self> {
        let project = Project {
            root: &scope.root,
            includes: &|file| scope.measures(file),
        };
        let analysis = duacov_analyzer::list_procedural_macro(path, sources, &project);
        let built = Built::of(&path.metadata().ok()?);
        (!analysis.skipped.is_empty()).then(|| Self {
            path: path.to_owned(),
            built,
            analysis,
        })
    }
}

/// Whether rustdoc has built it, in a folder that goes once it has run.
pub fn is_doctest(program: &Path) -> bool {
    program.ends_with("rust_out")
}

/// What `stage` makes of the functions that `selects` takes. The users' text in it is not escaped.
pub fn show_stage(
    path: &Path,
    scope: &Scope,
    stage: Stage,
    selects: &(dyn Fn(&Function) -> bool + Sync),
) -> Result<String, Error> {
    let project = Project {
        root: &scope.root,
        includes: &|file| scope.measures(file),
    };
    let path = path.canonicalize()?;
    duacov_analyzer::show_stage(
        &File::open(&path)?,
        &path,
        &project,
        scope.patterns.follow,
        stage,
        selects,
    )
}

/// Why the binary at `path` cannot be analysed, with the remedy for its language.
pub fn explain(error: &Error, path: &Path) -> String {
    if !matches!(error, Error::NoDebugInfo) {
        return error.to_string();
    }
    let is_rust = fs::read(path).is_ok_and(|bytes| memmem::find(&bytes, b"/rustc/").is_some());
    let remedy = if is_rust {
        "Cargo's dev profile and `debug = true`"
    } else {
        "-O0 -g"
    };
    format!("{error}: build it with {remedy}, and do not strip it")
}

fn analyze(path: &Path, file: &File, scope: &Scope) -> Result<Packed, Error> {
    let start = Instant::now();
    let bar = OnceLock::new();
    let project = Project {
        root: &scope.root,
        includes: &|file| scope.measures(file),
    };
    let analysis = duacov_analyzer::analyze_packed(
        file,
        path,
        &project,
        scope.patterns.follow,
        &|done: usize, all: usize| {
            if start.elapsed() > PATIENCE {
                bar.get_or_init(|| progress_bar(path, all))
                    .set_position(done as u64);
            }
        },
    );
    if let Some(bar) = bar.get() {
        bar.finish_and_clear();
    }
    let analysis = analysis?;
    log::debug!(
        "analysed {path:?} in {:?}: {} routines, {} skipped",
        start.elapsed(),
        analysis.routines.len(),
        analysis.skipped.len()
    );
    Ok(analysis)
}

/// indicatif draws nothing unless stderr is a terminal.
fn progress_bar(path: &Path, functions: usize) -> ProgressBar {
    let style =
        ProgressStyle::with_template("duacov: analysing {msg} {wide_bar} {pos}/{len} functions");
    ProgressBar::new(functions as u64)
        .with_style(style.expect("the template is well formed"))
        .with_message(Escaped(path.file_name().unwrap_or_default().display()).to_string())
}

/// A source that did not match the binary has changed again, perhaps back to what was built.
fn may_improve(analysis: &Packed, scope: &Scope) -> bool {
    let mut stale = analysis.sources.iter().filter(|source| source.stale);
    stale.any(|source| {
        read_source(&scope.root, &source.file)
            .is_some_and(|bytes| Digest::of(&bytes) != source.digest)
    })
}

/// The cache has the `contents` only of a file whose stamp may not show a change.
fn is_unchanged(file: &File, contents: Option<Digest>) -> bool {
    contents.is_none_or(|contents| digest(file).is_ok_and(|now| now == contents))
}

fn digest(file: &File) -> io::Result<Digest> {
    Ok(Digest::of(&files::contents(file)?))
}

/// Tells a binary from the next one at its path, and survives a copy of the tree.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Built {
    pub time: Time,
    pub size: u64,
}

impl Built {
    pub fn of(file: &Metadata) -> Self {
        Self {
            time: Time::new(file.mtime(), file.mtime_nsec()),
            size: file.size(),
        }
    }
}
