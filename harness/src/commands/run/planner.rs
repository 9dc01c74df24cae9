//! Decides which of the files that a run maps are the project's, and keeps their analyses.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use duacov_analyzer::{Change, PackedRoutine, Plan, TestEvidence, has_debug_info};
use duacov_tracer::Trace;
use rayon::prelude::*;

use super::cast::Cast;
use super::crates::{Crate, Crates, Macro};
use super::doctest;
use super::tools::{emulator, is_scaffolding};
use crate::base::error::{Error, Result};
use crate::base::terminal::count;
use crate::coverage::catalogue::Catalogue;
use crate::coverage::records::{Observed, Recorder};
use crate::coverage::workspace::Workspace;
use crate::project::binary::{Binary, explain};

/// Enough to keep the cores busy, and few enough to take little memory.
const ROUTINES_AT_A_TIME: usize = 256;

pub struct Planner<'a> {
    workspace: &'a Workspace,
    /// Those that `--object` named.
    added: Vec<Binary>,
    /// Those that ran and hold code in scope, in the order that they were mapped.
    mapped: Vec<Binary>,
    /// Those whose code or tests ran.
    crates: Crates,
    /// What holds the rest of those crates' code.
    libraries: Vec<Binary>,
    /// The crates that have no such build.
    unbuilt: BTreeSet<String>,
    /// The files under the root that binaries were built from, and that are not in scope.
    left_out: BTreeSet<String>,
    /// Binaries that have debug info and no code in scope.
    out_of_scope: BTreeSet<String>,
    /// Binaries that cannot be analysed, by the reason.
    unusable: BTreeMap<String, BTreeSet<String>>,
    /// Those of `mapped` that the tracer could not observe in any process.
    unfollowed: Vec<PathBuf>,
    /// Those that ran programs of their own.
    emulators: BTreeSet<&'static str>,
    /// Known once the first has run.
    doctests_have_debug_info: Option<bool>,
}

impl duacov_tracer::Planner for Planner<'_> {
    fn plan(&mut self, path: &Path, file: &File) -> Option<Arc<Plan>> {
        let Workspace {
            root, scope, cache, ..
        } = self.workspace;
        if doctest::is_doctest(path) {
            self.doctests_have_debug_info
                .get_or_insert_with(|| doctest::has_own_debug_info(file));
        }
        if let Some(emulator) = emulator(path) {
            self.emulators.insert(emulator);
        }
        if !path.starts_with(root) && !has_debug_info(file) {
            return None;
        }
        let name = Catalogue::name(path, root);
        let binary = Binary::new(path, file, scope, cache);
        if let Ok(binary) = &binary {
            self.crates.note(binary);
            self.left_out
                .extend(binary.analysis.left_out.iter().cloned());
        }
        match binary {
            Ok(binary) if binary.has_functions() || !binary.analysis.skipped.is_empty() => {
                let plan = binary
                    .has_functions()
                    .then(|| Arc::clone(&binary.analysis.plan));
                self.mapped.push(binary);
                return plan;
            }
            _ if is_scaffolding(Path::new(&name)) => {}
            Ok(_) => _ = self.out_of_scope.insert(name),
            Err(duacov_analyzer::Error::NotElf) => {}
            Err(reason) => {
                _ = self
                    .unusable
                    .entry(explain(&reason, path))
                    .or_default()
                    .insert(name)
            }
        }
        None
    }

    fn was_not_followed(&mut self, plan: usize) {
        if let Some(binary) = self.mapped.iter().filter(|it| it.has_functions()).nth(plan) {
            self.unfollowed.push(binary.path.clone());
        }
    }
}

impl<'a> Planner<'a> {
    pub fn new(workspace: &'a Workspace) -> Self {
        Self {
            workspace,
            added: Vec::new(),
            mapped: Vec::new(),
            crates: Crates::default(),
            libraries: Vec::new(),
            unbuilt: BTreeSet::new(),
            left_out: BTreeSet::new(),
            out_of_scope: BTreeSet::new(),
            unusable: BTreeMap::new(),
            unfollowed: Vec::new(),
            emulators: BTreeSet::new(),
            doctests_have_debug_info: None,
        }
    }

    /// Counts a binary that may never run.
    pub fn add(&mut self, path: &Path) -> Result<()> {
        let binary = Binary::open(path, &self.workspace.scope, &self.workspace.cache);
        self.added
            .push(binary.map_err(|cause| Error::input(path, explain(&cause, path)))?);
        Ok(())
    }

    /// Counts what the crates that ran hold beyond what their tests call.
    pub fn add_libraries(&mut self) {
        let Workspace {
            root, scope, cache, ..
        } = self.workspace;

        for Crate {
            name,
            builds,
            is_tested,
        } in self.crates.all()
        {
            let builds: Vec<_> = builds
                .iter()
                .filter_map(|path| Binary::open(path, scope, cache).ok())
                .filter(is_current)
                .collect();
            if builds.is_empty() && is_tested {
                self.unbuilt.insert(name.to_owned());
            }
            self.libraries
                .extend(builds.into_iter().filter(Binary::has_functions));
        }
        let workspaces = self.crates.workspaces();
        for Macro { library, sources } in self.crates.macros() {
            let folder = workspaces
                .iter()
                .rfind(|folder| folder.join(&sources[0]).exists())
                .copied()
                .unwrap_or(root);
            let sources: Vec<_> = sources.iter().map(|source| folder.join(source)).collect();
            let binary = Binary::open(&library, scope, cache)
                .ok()
                .filter(Binary::has_functions);
            self.libraries
                .extend(binary.or_else(|| Binary::of_macro(&library, &sources, scope)));
        }
    }

    /// A line on the code that the default scope has taken for someone else's, or for tests.
    pub fn left_out(&self) -> Option<String> {
        const MOST: usize = 4;
        let all: BTreeSet<&str> = self
            .left_out
            .iter()
            .filter_map(|file| self.workspace.scope.left_out_as(file))
            .collect();
        if all.is_empty() {
            return None;
        }
        let names: Vec<&str> = all.iter().copied().take(MOST).collect();
        let rest = if all.len() > MOST {
            format!(" and {} more", all.len() - MOST)
        } else {
            String::new()
        };
        let names = names.join(", ");
        Some(format!(
            "left out as bundled or test-only: {names}{rest}. To measure it, use --include."
        ))
    }

    pub fn observed(&self, trace: &Trace) -> Observed {
        let root = &self.workspace.root;
        let (cast, roster) = Cast::of(trace, root);
        let mut recorder = Recorder::new(roster, &cast.by_process);
        let planned = self.mapped.iter().filter(|binary| binary.has_functions());
        for (plan, (Binary { analysis, .. }, evidence)) in planned.zip(&trace.evidence).enumerate()
        {
            let by_test = if recorder.needs_credits() {
                cast.evidence(plan)
            } else {
                TestEvidence::default()
            };
            for routines in analysis.reached(evidence).chunks(ROUTINES_AT_A_TIME) {
                let read = |routine: &&PackedRoutine| {
                    let routine = routine.unpack();
                    let coverage = routine.coverage(&analysis.plan, evidence);
                    (coverage, routine.credits(&by_test), routine)
                };
                let all: Vec<_> = routines.par_iter().map(read).collect();
                for (coverage, credits, routine) in all {
                    for coverage in coverage {
                        let index = coverage.function;
                        let (function, terms) = (&routine.functions[index], &routine.terms[index]);
                        recorder.add(function, terms, coverage, credits.get(index));
                    }
                    for Change { function, dua, .. } in routine.changes(evidence) {
                        recorder.add_change(
                            &routine.functions[function],
                            &routine.terms[function],
                            dua,
                        );
                    }
                }
            }
        }
        let objects = self.binaries().chain(&self.libraries);
        recorder.finish(objects.map(|it| Catalogue::name(&it.path, root)).collect())
    }

    /// One for each cause, however many binaries have it.
    pub fn warnings(&self) -> Vec<String> {
        let unusable = self
            .unusable
            .iter()
            .map(|(reason, names)| format!("{}: {reason}", some_of(names)));
        let mut warnings: Vec<String> = unusable.collect();
        if self.doctests_have_debug_info == Some(false) {
            warnings.push(doctest::REMEDY.to_owned());
        }
        for emulator in &self.emulators {
            warnings.push(format!(
                "what runs under {emulator} cannot be measured: run those tests without it as well"
            ));
        }
        if !self.unbuilt.is_empty() {
            let crates = some_of(&self.unbuilt);
            warnings.push(format!(
                "functions of {crates} that no test calls are not counted: run `cargo build` first"
            ));
        }
        warnings
    }

    /// `None` if something was.
    pub fn why_nothing_was_measured(&self) -> Option<String> {
        let root = &self.workspace.root;
        if self.followed_nothing() {
            return Some(format!(
                "{} could not be followed",
                Catalogue::name(&self.unfollowed[0], root)
            ));
        }
        if self.binaries().any(Binary::has_functions) {
            return None;
        }
        let mut skipped = self
            .binaries()
            .chain(&self.libraries)
            .flat_map(|binary| &binary.analysis.skipped);
        if let Some(first) = skipped.next() {
            return Some(format!(
                "every function was skipped, such as `{}` in {}: {}",
                first.name, first.file, first.reason
            ));
        }
        if !self.out_of_scope.is_empty() {
            return Some(format!(
                "no source file of {} is in scope\nSources must be under the root, {} (--root), \
                 and tests, examples and bundled code count only with --include.",
                some_of(&self.out_of_scope),
                root.display()
            ));
        }
        let build = if root.join("Cargo.toml").exists() {
            "Cargo's dev profile"
        } else {
            "-O0 -g"
        };
        Some(format!(
            "the command ran no debug build ({build}) of the code under {}",
            root.display()
        ))
    }

    pub fn into_binaries(self) -> Vec<Binary> {
        if self.followed_nothing() {
            return Vec::new();
        }
        self.added
            .into_iter()
            .chain(self.libraries)
            .chain(self.mapped)
            .collect()
    }

    fn followed_nothing(&self) -> bool {
        let planned = self
            .mapped
            .iter()
            .filter(|binary| binary.has_functions())
            .count();
        planned > 0 && self.unfollowed.len() == planned
    }

    fn binaries(&self) -> impl Iterator<Item = &Binary> {
        self.added.iter().chain(&self.mapped)
    }
}

/// `cargo test --lib` leaves the rlib as an earlier build made it.
fn is_current(library: &Binary) -> bool {
    library.analysis.sources.iter().all(|source| !source.stale)
}

fn some_of(names: &BTreeSet<String>) -> String {
    let first = names.first().map_or("", String::as_str);
    if names.len() > 1 {
        format!("{first} (and {})", count(names.len() - 1, "other"))
    } else {
        first.to_owned()
    }
}
