//! Gets a binary's analysis: from the cache, or else from the analyzer, and then into the cache.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use duacov_analyzer::model::Function;
use duacov_analyzer::source::{Digest, Project, is_source};
use duacov_analyzer::{Error, Packed, Stage};
use indicatif::{ProgressBar, ProgressStyle};
use memchr::memmem;
use serde::{Deserialize, Serialize};

use crate::base::checksum::Checksum;
use crate::base::terminal::Escaped;
use crate::base::time::Time;
use crate::base::{files, memory};
use crate::format::envelope;
use crate::project::scope::Scope;
use crate::project::source::read_source;
use crate::store::cache::{Cache, FileStamp};

/// An analysis that ends within this time shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(250);
/// Below this size of binary, the allocator keeps freed memory during the analysis, which is
/// faster. For a larger binary, memory matters more than time.
const LARGE_BYTES: u64 = 16 << 20;

/// A binary with its analysis.
pub struct Binary {
    /// The binary's path, with symbolic links resolved.
    pub path: PathBuf,
    pub built: Built,
    pub analysis: Packed,
    pub unmatched: UnmatchedSources,
}

/// The paths in a binary's debug info that were not taken for files of the project.
#[derive(Default, Serialize, Deserialize)]
pub struct UnmatchedSources {
    /// For each file in scope that has the name of such a path: that path.
    pub by_namesake: BTreeMap<String, String>,
    /// The first such path of a source file.
    pub example: Option<String>,
}

impl Binary {
    pub fn open(path: &Path, scope: &Scope, cache: &Cache) -> Result<Self, Error> {
        // Opening a named pipe would wait for a writer.
        if !path.metadata()?.is_file() {
            return Err(Error::NotElf);
        }
        Self::new(&path.canonicalize()?, &File::open(path)?, scope, cache)
    }

    /// Gets the analysis of `file`, which was found at `path`.
    pub fn new(path: &Path, file: &File, scope: &Scope, cache: &Cache) -> Result<Self, Error> {
        let metadata = file.metadata()?;
        let slot = cache.entry(
            path,
            "analysis",
            &(
                FileStamp::of(&metadata),
                scope.root.as_os_str(),
                &scope.patterns,
            ),
        );
        let (analysis, unmatched) =
            match slot.load::<(Option<Digest>, (Packed, UnmatchedSources))>() {
                Some((contents, analysis))
                    if is_unchanged(file, contents) && !may_improve(&analysis.0, scope) =>
                {
                    log::debug!("cache hit for {path:?}");
                    analysis
                }
                _ => {
                    log::debug!("cache miss for {path:?}");
                    let contents = if FileStamp::may_miss_a_change(&metadata, Time::now()) {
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
            unmatched,
        })
    }

    pub fn has_functions(&self) -> bool {
        !self.analysis.routines.is_empty()
    }

    /// A checksum of everything that the catalogue takes from this binary.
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

    /// An rlib or a procedural macro that has no debug info, with the functions of its `sources` listed as
    /// skipped. `None` if none of those functions is in scope.
    pub fn without_debug_info(path: &Path, sources: &[PathBuf], scope: &Scope) -> Option<Self> {
        let project = Project {
            root: &scope.root,
            includes: &|file| scope.measures(file),
        };
        let analysis = if path.extension().is_some_and(|it| it == "rlib") {
            Packed {
                is_archive: true,
                ..duacov_analyzer::list_library(path, sources, &project)
            }
        } else {
            duacov_analyzer::list_procedural_macro(path, sources, &project)
        };
        let metadata = path
            .metadata()
            .inspect_err(|cause| log::debug!("cannot inspect {path:?}: {cause}"));
        let built = Built::of(&metadata.ok()?);
        (!analysis.skipped.is_empty()).then(|| Self {
            path: path.to_owned(),
            built,
            analysis,
            unmatched: UnmatchedSources::default(),
        })
    }
}

/// Whether `program` is a doctest. rustdoc builds those in a temporary folder that it removes after
/// the run, so their analyses are not worth caching.
pub fn is_doctest(program: &Path) -> bool {
    program.ends_with("rust_out")
}

/// What `stage` makes of the functions that `selects` takes. Text from the user's binary and
/// sources is not escaped in the result.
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
        scope.search(&project),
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
    if holds_bitcode(path) {
        return "it holds LLVM bitcode and no machine code: build it without LTO".to_owned();
    }
    // A guess: a Rust binary holds paths of the standard library, which start with `/rustc/`.
    let is_rust = fs::read(path).is_ok_and(|bytes| memmem::find(&bytes, b"/rustc/").is_some());
    let remedy = if is_rust {
        "Cargo's dev profile and `debug = true`"
    } else {
        "-O0 -g"
    };
    format!("{error}: build it with {remedy}, and do not strip it")
}

/// Whether `path` is an archive that was built for link-time optimisation. The header of each member ends in a
/// backtick and a line end.
pub fn holds_bitcode(path: &Path) -> bool {
    fs::read(path)
        .is_ok_and(|it| it.starts_with(b"!<arch>") && memmem::find(&it, b"`\nBC\xc0\xde").is_some())
}

fn analyze(path: &Path, file: &File, scope: &Scope) -> Result<(Packed, UnmatchedSources), Error> {
    let start = Instant::now();
    let bar = OnceLock::new();
    let project = Project {
        root: &scope.root,
        includes: &|file| scope.measures(file),
    };
    let unmatched = Mutex::new(UnmatchedSources::default());
    let note = |path: &Path, namesake: Option<&str>| {
        let mut unmatched = unmatched.lock().unwrap_or_else(PoisonError::into_inner);
        let path = path.display().to_string();
        if let Some(namesake) = namesake {
            unmatched.by_namesake.insert(namesake.to_owned(), path);
        } else if is_source(&path) {
            unmatched.example.get_or_insert(path);
        }
    };
    let mut search = scope.search(&project);
    search.unmatched = &note;
    let analysis = duacov_analyzer::analyze_packed(
        file,
        path,
        search,
        scope.patterns.follow,
        &|done: usize, all: usize| {
            if start.elapsed() > PROGRESS_DELAY {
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
    Ok((
        analysis,
        unmatched
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner),
    ))
}

/// The progress bar for an analysis. indicatif draws nothing unless stderr is a terminal.
fn progress_bar(path: &Path, functions: usize) -> ProgressBar {
    let style =
        ProgressStyle::with_template("duacov: analysing {msg} {wide_bar} {pos}/{len} functions");
    ProgressBar::new(functions as u64)
        .with_style(style.expect("the template is well formed"))
        .with_message(Escaped(path.file_name().unwrap_or_default().display()).to_string())
}

/// Whether a new analysis could be better than the cached one: a source that did not match the
/// binary has changed again, perhaps back to what was built.
fn may_improve(analysis: &Packed, scope: &Scope) -> bool {
    let mut stale = analysis.sources.iter().filter(|source| source.stale);
    stale.any(|source| {
        read_source(&scope.root, &source.file)
            .is_some_and(|bytes| Digest::of(&bytes) != source.digest)
    })
}

/// Whether `file` still has the digest `contents`. The cache holds a digest only for a file whose
/// stamp could miss a change. For any other file, the matching stamp is enough.
fn is_unchanged(file: &File, contents: Option<Digest>) -> bool {
    contents.is_none_or(|contents| digest(file).is_ok_and(|now| now == contents))
}

fn digest(file: &File) -> io::Result<Digest> {
    Ok(Digest::of(&files::contents(file)?))
}

/// A binary's time of modification and size. They tell it from the next binary at its path, and
/// unlike an inode they can survive a copy of the tree.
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
