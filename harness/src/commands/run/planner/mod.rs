//! Decides which of the files that a run maps are the project's binaries, and gives the tracer a
//! plan for each. Afterwards it decodes the tracer's evidence into the session's coverage.

mod explanations;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use duacov_analyzer::{Change, PackedRoutine, Plan, TestEvidence, has_debug_info};
use duacov_tracer::{Results, Trace};
use rayon::prelude::*;

use super::tools::{emulator, is_tool};
use crate::base::error::{Error, Result};
use crate::cargo::crates::{Crate, Crates, WorkspaceLibrary};
use crate::cargo::doctest;
use crate::coverage::catalogue::Catalogue;
use crate::coverage::records::test_index::TestIndex;
use crate::coverage::records::{Recorder, SessionCoverage};
use crate::coverage::workspace::Workspace;
use crate::logging::ok_or_log;
use crate::project::binary::{Binary, UnmatchedSources, explain, holds_bitcode};
use crate::runners::TestAttribution;

/// How many routines are unpacked in one batch: enough to keep the cores busy, and few enough to
/// take little memory.
const ROUTINES_AT_A_TIME: usize = 256;

pub struct Planner<'a> {
    workspace: &'a Workspace,
    /// The binaries that `--object` named.
    added: Vec<Binary>,
    /// The binaries that ran and hold code in scope, in the order that they were mapped.
    mapped: Vec<Binary>,
    /// The Rust crates whose code or tests ran.
    crates: Crates,
    /// The rlibs, programs and procedural macros that hold the rest of the code of `crates`.
    libraries: Vec<Binary>,
    /// The tested crates for which no current rlib or program was found.
    unbuilt: BTreeSet<String>,
    /// The tested crates whose rlibs were built for link-time optimisation.
    only_in_bitcode: BTreeSet<String>,
    /// The files under the root that binaries were built from, and that are not in scope.
    left_out: BTreeSet<String>,
    /// Binaries that have debug info and no code in scope.
    out_of_scope: BTreeSet<String>,
    /// The paths in their debug info that were not taken for files of the project.
    unmatched: UnmatchedSources,
    /// Binaries that cannot be analysed, by the reason.
    unusable: BTreeMap<String, BTreeSet<String>>,
    /// The paths of the binaries in `mapped` that the tracer could not observe in any process.
    unfollowed: Vec<PathBuf>,
    /// The emulators that ran, such as valgrind.
    emulators: BTreeSet<&'static str>,
    /// `None` until the first doctest has run.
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
            if !is_tool(Path::new(&name)) {
                self.unmatched
                    .by_namesake
                    .extend(binary.unmatched.by_namesake.clone());
                self.unmatched.example = self
                    .unmatched
                    .example
                    .take()
                    .or(binary.unmatched.example.clone());
            }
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
            Err(cause @ duacov_analyzer::Error::MissingDebugFile(_))
                if doctest::is_doctest(path) =>
            {
                self.unusable
                    .entry(cause.to_string())
                    .or_default()
                    .insert("a doctest".to_owned());
            }
            _ if is_tool(Path::new(&name)) => {}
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
            only_in_bitcode: BTreeSet::new(),
            left_out: BTreeSet::new(),
            out_of_scope: BTreeSet::new(),
            unmatched: UnmatchedSources::default(),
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

    /// Adds the whole code of the crates that ran, so that functions that no test calls count too.
    /// `undescribed` are further libraries of the workspace, which have no debug info.
    pub fn add_libraries(&mut self, undescribed: &[PathBuf]) {
        let Workspace {
            root, scope, cache, ..
        } = self.workspace;

        // A library of C or C++ may have the name of a crate.
        let given: Vec<&Path> = (self.added.iter())
            .filter(|it| {
                it.analysis
                    .sources
                    .iter()
                    .any(|source| source.file.ends_with(".rs"))
            })
            .map(|it| it.path.as_path())
            .collect();
        for Crate {
            name,
            builds,
            needs_build,
        } in self.crates.all(&given)
        {
            let mut current = builds
                .iter()
                .filter_map(|path| ok_or_log(Binary::open(path, scope, cache), "analyse", path))
                .filter(is_current);
            // If no build can be measured, the first still tells which functions are skipped.
            let best = current.next().map(|first| {
                if first.has_functions() {
                    return first;
                }
                current.find(Binary::has_functions).unwrap_or(first)
            });
            if best.is_none() && needs_build {
                match builds.first().filter(|it| holds_bitcode(it)) {
                    Some(_) => self.only_in_bitcode.insert(name.to_owned()),
                    None => self.unbuilt.insert(name.to_owned()),
                };
            }
            self.libraries.extend(best);
        }
        let mut unseen = self.crates.unseen_dependencies(root);
        unseen.retain(|it| !undescribed.contains(&it.library));
        unseen.extend(
            undescribed
                .iter()
                .filter_map(|it| self.crates.of_workspace(it.clone(), root)),
        );
        for WorkspaceLibrary { library, sources } in unseen {
            if matches!(
                Binary::open(&library, scope, cache),
                Err(duacov_analyzer::Error::NoDebugInfo)
            ) && !holds_bitcode(&library)
            {
                self.libraries
                    .extend(Binary::without_debug_info(&library, &sources, scope));
            }
        }
        for WorkspaceLibrary { library, sources } in self.crates.macros(root) {
            let binary = ok_or_log(Binary::open(&library, scope, cache), "analyse", &library)
                .filter(Binary::has_functions);
            self.libraries
                .extend(binary.or_else(|| Binary::without_debug_info(&library, &sources, scope)));
        }
    }

    /// Decodes the evidence of `trace` into what each function has covered, and which tests did so.
    pub fn session_coverage(&self, trace: &Trace, results: &Results) -> SessionCoverage {
        let root = &self.workspace.root;
        let (attribution, mut test_index) = TestAttribution::of(trace, results, root);
        // A run that measured nothing must not replace what its tests covered before.
        if !self.mapped.iter().any(Binary::has_functions) {
            test_index = TestIndex::default();
        }
        let mut recorder = Recorder::new(test_index, &attribution.by_process);
        // The tracer numbers the plans in the order that `plan` returned them.
        let planned = self.mapped.iter().filter(|binary| binary.has_functions());
        for (plan, (Binary { analysis, .. }, evidence)) in planned.zip(&trace.evidence).enumerate()
        {
            let by_test = if recorder.needs_credits() {
                attribution.evidence(plan)
            } else {
                TestEvidence::default()
            };
            for routines in analysis.reached(evidence).chunks(ROUTINES_AT_A_TIME) {
                let read = |routine: &&PackedRoutine| {
                    let routine = routine.unpack();
                    let coverage = routine.coverage_with_items(&analysis.plan, evidence);
                    (coverage, routine.credits_with_items(&by_test), routine)
                };
                let all: Vec<_> = routines.par_iter().map(read).collect();
                for (coverage, credits, routine) in all {
                    for coverage in coverage {
                        let index = coverage.0.function;
                        let (function, terms) = (&routine.functions[index], &routine.terms[index]);
                        recorder.add(
                            function,
                            terms,
                            &routine.items[index],
                            coverage,
                            credits.get(index),
                        );
                    }
                    for Change { function, dua, .. } in routine.changes(evidence) {
                        recorder.add_hidden_write(
                            &routine.functions[function],
                            &routine.terms[function],
                            dua,
                        );
                    }
                }
            }
        }
        let binaries = self.binaries().chain(&self.libraries);
        recorder.finish(binaries.map(|it| Catalogue::name(&it.path, root)).collect())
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

/// Whether no source of `library` has been edited since it was built. `cargo test --lib` does not
/// rebuild the rlib, so one from an earlier build may be stale.
fn is_current(library: &Binary) -> bool {
    library.analysis.sources.iter().all(|source| !source.stale)
}
