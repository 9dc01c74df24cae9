//! Finds what Cargo has built of the crates that a run has tested.
//!
//! A test program holds only the functions that its tests can reach: rustc does not compile the
//! others for it, or the linker discards them. The rlib or the program that `cargo build` leaves in
//! the same target directory has every function. The search is a guess from the names of files
//! there.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::fingerprint::Fingerprint;
use super::{entries, is_build_tool, layout, without_hash};
use crate::logging::ok_or_log;
use crate::project::binary::Binary;

/// The crates that a run has met.
#[derive(Default)]
pub struct Crates {
    /// The crates by the [`layout::outputs_folder`] of their test programs, and then by name. Each has the kinds of
    /// crate of that name whose own tests ran.
    by_folder: BTreeMap<PathBuf, BTreeMap<String, BTreeSet<CrateKind>>>,
    /// The lists of features with which each package's tests were built, by the package's name.
    features: BTreeMap<String, BTreeSet<Vec<String>>>,
    /// How the test programs were built.
    tests: Vec<Fingerprint>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum CrateKind {
    /// A crate of tests, an example or a benchmark.
    Other,
    Program,
    Library,
}

/// A library or a program whose code should count. A package may have one of each under one name.
pub struct Crate<'a> {
    pub name: &'a str,
    /// The libraries or the program that may hold all the crate's code, the best first.
    pub builds: Vec<PathBuf>,
    /// The crate's own unit tests ran or its rlibs are out of date, so the user expects all of its code to count,
    /// and nothing that holds that code was given.
    pub needs_build: bool,
}

/// An rlib or a procedural macro of the workspace.
pub struct WorkspaceLibrary {
    pub library: PathBuf,
    /// The library's Rust source files.
    pub sources: Vec<PathBuf>,
}

impl Crates {
    /// Notes the crates whose code `binary` holds, if it is one of Cargo's test programs.
    pub fn note(&mut self, Binary { path, analysis, .. }: &Binary) {
        let Some((folder, file)) =
            layout::outputs_folder(path).zip(path.file_name().and_then(|name| name.to_str()))
        else {
            return;
        };
        if without_hash(file) == file {
            return;
        }
        let crates = self.by_folder.entry(folder.to_owned()).or_default();
        for name in &analysis.crates {
            crates.entry(name.clone()).or_default();
        }
        // Cargo builds a test program even for a crate without tests. That program holds none of
        // the crate's code, so only its file name tells of the crate.
        let own = crates.entry(without_hash(file).to_owned()).or_default();
        let Some(fingerprint) = Fingerprint::of(path) else {
            own.insert(kind_by_layout(&sources(&path.with_extension("d"))));
            return;
        };
        own.insert(kind_of_unit(&fingerprint.unit));
        let known = self
            .features
            .entry(fingerprint.package.clone())
            .or_default();
        known.insert(fingerprint.features.clone());
        self.tests.push(fingerprint);
    }

    /// The crates, each with the builds that are not yet counted. The libraries and programs
    /// among `given` are counted already.
    pub fn all(&self, given: &[&Path]) -> Vec<Crate<'_>> {
        let mut all = Vec::new();
        for (folder, crates) in &self.by_folder {
            let rlibs = libraries(folder, ".rlib");
            let shared = libraries(folder, ".so");
            for (name, kinds) in crates {
                let has_library = given.iter().any(|path| is_library_of(path, name));
                let mut rlibs = rlibs.get(name).cloned().unwrap_or_default();
                let has_rlib = !rlibs.is_empty();
                rlibs.retain(|it| !self.is_older_than_a_source(it));
                // `cargo build` can give a crate fewer features than its tests have. So the library
                // that the tests were linked with counts even if another is given.
                let tested = rlibs.iter().rev();
                let tested = tested.filter(|it| self.has_features_of_tests(it));
                let mut builds = Vec::from_iter(tested.cloned());
                // A procedural macro has a hash in its name, and no rlib for the user to build.
                let own_shared = shared.get(name).and_then(|by_age| by_age.last());
                let is_macro = own_shared.is_some_and(|it| is_build_tool(&file_name(it)));
                if !has_library {
                    builds.extend(rlibs.last().cloned());
                    builds.extend(own_shared.filter(|_| !has_rlib && !is_macro).cloned());
                }
                let is_expected = has_rlib && rlibs.is_empty()
                    || kinds.contains(&CrateKind::Library) && !is_macro;
                all.push(Crate {
                    name,
                    builds,
                    needs_build: is_expected && !has_library,
                });
                let has_tests = kinds.contains(&CrateKind::Program);
                if (has_tests || kinds.contains(&CrateKind::Library))
                    && !given.iter().any(|path| is_program_of(path, name))
                {
                    all.push(Crate {
                        name,
                        builds: Vec::from_iter(program(folder, name)),
                        needs_build: has_tests,
                    });
                }
            }
        }
        all
    }

    /// Whether a file in the dep-info of `library` was edited after the build. That includes a file
    /// without functions, such as one that only declares modules, which the debug info does not name.
    fn is_older_than_a_source(&self, library: &Path) -> bool {
        let (built, now) = (modified(library), Some(SystemTime::now()));
        let sources = sources(&dep_info(library));
        let Some(workspace) = sources.first().and_then(|it| self.workspace_of(it)) else {
            return false;
        };
        let mut edits = sources.iter().map(|it| modified(&workspace.join(it)));
        // A time in the future means a wrong clock, and not an edit.
        edits.any(|edited| built < edited && edited <= now)
    }

    /// Whether `library` has the features with which its package's tests were built, as far as that
    /// is known.
    fn has_features_of_tests(&self, library: &Path) -> bool {
        Fingerprint::of(library).is_none_or(|built| {
            let tested = self.features.get(&built.package);
            tested.is_none_or(|tested| tested.contains(&built.features))
        })
    }

    /// The procedural macros of the workspace.
    pub fn macros(&self, root: &Path) -> Vec<WorkspaceLibrary> {
        let shared = self
            .by_folder
            .keys()
            .flat_map(|folder| libraries(folder, ".so").into_values());
        shared
            .filter_map(|mut by_age| self.of_workspace(by_age.pop()?, root))
            .collect()
    }

    /// The rlibs of the workspace that the tests were built against, and of whose crates the debug info of no
    /// test has told.
    pub fn unseen_dependencies(&self, root: &Path) -> Vec<WorkspaceLibrary> {
        let mut others = Vec::new();
        for (folder, seen) in &self.by_folder {
            for (name, rlibs) in libraries(folder, ".rlib") {
                let own = rlibs
                    .into_iter()
                    .filter_map(|it| self.of_workspace(it, root));
                others.extend(own.filter_map(|it| {
                    Some((Fingerprint::of(&it.library)?, seen.contains_key(&name), it))
                }));
            }
        }
        let mut used: Vec<(Fingerprint, bool, WorkspaceLibrary)> = Vec::new();
        while let Some(index) = others.iter().position(|(other, ..)| {
            let mut users = self.tests.iter().chain(used.iter().map(|(it, ..)| it));
            users.any(|user| user.depends_on(other))
        }) {
            used.push(others.swap_remove(index));
        }
        let unseen = used.into_iter().filter(|(_, is_seen, _)| !is_seen);
        unseen.map(|(.., library)| library).collect()
    }

    /// `library` with its sources, if it is of the workspace. Cargo names only the workspace's sources by
    /// relative paths.
    pub fn of_workspace(&self, library: PathBuf, root: &Path) -> Option<WorkspaceLibrary> {
        let stem = library.file_stem()?.to_str()?;
        let mut sources = if without_hash(stem) == stem {
            Vec::new()
        } else {
            sources(&dep_info(&library))
        };
        sources.retain(|source| {
            source.is_relative() && source.extension().is_some_and(|it| it == "rs")
        });
        let folder = self.workspace_of(sources.first()?).unwrap_or(root);
        let sources = sources.iter().map(|source| folder.join(source)).collect();
        Some(WorkspaceLibrary { library, sources })
    }

    /// The root of the workspace that the path `source` is relative to. That is taken to be the
    /// innermost folder around a target directory that has a manifest and the file.
    fn workspace_of(&self, source: &Path) -> Option<&Path> {
        let folders = self.by_folder.keys().flat_map(|it| it.ancestors());
        folders
            .filter(|it| it.join("Cargo.toml").is_file() && it.join(source).exists())
            .max()
    }
}

/// The dep-info file of `library`, whose name lacks the `lib`.
fn dep_info(library: &Path) -> PathBuf {
    let stem = library.file_stem().unwrap_or_default().to_string_lossy();
    library.with_file_name(format!("{}.d", stem.strip_prefix("lib").unwrap_or(&stem)))
}

/// The source files that rustc lists in the dep-info file (`.d`, a makefile) at `path`. The first
/// is the crate's root.
pub fn sources(path: &Path) -> Vec<PathBuf> {
    let text = ok_or_log(fs::read_to_string(path), "read", path).unwrap_or_default();
    let rules = text
        .lines()
        .filter_map(|line| line.strip_suffix(':'))
        .filter(|rule| !rule.starts_with('#'));
    rules.map(|file| file.replace("\\ ", " ").into()).collect()
}

/// The kind of a crate whose tests have this [`Fingerprint::unit`].
fn kind_of_unit(unit: &str) -> CrateKind {
    match unit.split('-').collect::<Vec<_>>()[..] {
        ["test", "lib", ..] => CrateKind::Library,
        ["test", "bin", ..] => CrateKind::Program,
        _ => CrateKind::Other,
    }
}

/// Guesses the kind of a crate from the path of its root, by Cargo's default layout.
fn kind_by_layout(sources: &[PathBuf]) -> CrateKind {
    let Some(root) = sources.first() else {
        return CrateKind::Other;
    };
    let is_program =
        root.ends_with("src/main.rs") || root.ancestors().any(|folder| folder.ends_with("src/bin"));
    if root.ends_with("lib.rs") && !root.ends_with("tests/lib.rs") {
        CrateKind::Library
    } else if is_program {
        CrateKind::Program
    } else {
        CrateKind::Other
    }
}

/// The libraries of each crate in `folder` whose file name has this `ending`, oldest first. Libraries that
/// were built with other features or earlier toolchains stay in the folder too.
fn libraries(folder: &Path, ending: &str) -> BTreeMap<String, Vec<PathBuf>> {
    let by_age: BTreeSet<_> = layout::outputs(folder)
        .into_iter()
        .filter_map(|path| library(path, ending))
        .collect();
    let mut by_crate = BTreeMap::<_, Vec<_>>::new();
    for (_, name, path) in by_age {
        by_crate.entry(name).or_default().push(path);
    }
    by_crate
}

/// If `path` is a library: the time that it was built, the name of its crate, and its path.
fn library(path: PathBuf, ending: &str) -> Option<(SystemTime, String, PathBuf)> {
    let file = path.file_name()?.to_str()?;
    let name = without_hash(file.strip_prefix("lib")?.strip_suffix(ending)?).to_owned();
    Some((modified(&path)?, name, path))
}

fn modified(path: &Path) -> Option<SystemTime> {
    let time = path.metadata().and_then(|it| it.modified());
    ok_or_log(time, "find the age of", path)
}

/// The program of the crate `name`. Cargo links it in the test programs' `folder`, and then puts it in
/// the parent of that under a name that may have dashes for underscores. If the build directory is not
/// the target directory, only the first is to be found.
fn program(folder: &Path, name: &str) -> Option<PathBuf> {
    let mut above = folder.parent().into_iter().flat_map(entries);
    above.find(|path| is_program_of(path, name)).or_else(|| {
        let linked = layout::outputs(folder).into_iter().filter(|path| {
            without_hash(&file_name(path)) == name
                && Fingerprint::of(path).is_some_and(|it| it.unit.starts_with("bin-"))
        });
        linked.max_by_key(|path| modified(path))
    })
}

fn is_program_of(path: &Path, name: &str) -> bool {
    file_name(path).replace('-', "_") == name
}

fn file_name(path: &Path) -> Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

fn is_library_of(path: &Path, name: &str) -> bool {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    path.extension().is_some() && without_hash(&stem).strip_prefix("lib") == Some(name)
}
