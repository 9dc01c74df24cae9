//! `duacov run`: traces a command, stores what it has covered as a session, and prints a summary.

mod planner;
mod tools;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Instant;

use clap::{Args, ValueEnum, ValueHint};
use duacov_analyzer::Follow;
use duacov_tracer::Status;

use crate::base::error::{Error, Exit, Result};
use crate::base::{memory, terminal};
use crate::cargo::packages::Packages;
use crate::commands::flags::{Common, FieldsFlag, ThresholdFlags};
use crate::commands::prove;
use crate::coverage::recording;
use crate::coverage::session::{Run, SessionId};
use crate::coverage::uncompiled;
use crate::coverage::view::Selection;
use crate::project::git;
use crate::render::report::summary;
use crate::render::threshold::{Figures, Verdict};
use crate::runners::debug_builds;
use planner::Planner;

const EXAMPLES: &str = "\
Examples:
  duacov run -- cargo test
  duacov run --label unit -- ctest --test-dir build
  duacov run --object build/libplugin.so --fail-under 80 -- make check";

/// Run a command with its whole process tree, and store what it covers as a session
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// How to observe the processes
    #[arg(long, value_enum, default_value_t = Engine::Exact)]
    engine: Engine,
    /// A name for the session in `history`
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Count the code of this program or library even if it never runs
    #[arg(long = "object", value_name = "FILE")]
    objects: Vec<PathBuf>,
    #[command(flatten)]
    thresholds: ThresholdFlags,
    #[command(flatten)]
    fields: FieldsFlag,
    /// Then prove outstanding DUAs infeasible, as `duacov prove` does
    #[arg(long)]
    prove: bool,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, ValueEnum)]
enum Engine {
    /// Probes in the process settle every DUA
    Exact,
    /// One-shot breakpoints, which leave some DUAs undecided
    Nodes,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        self.execute_for(None, &[])
    }

    /// With `packages`, the thresholds are for the code of the tested packages alone. The functions of the
    /// `undescribed` libraries, which Cargo has built without debug info, count as skipped.
    pub fn execute_for(self, packages: Option<&Packages>, undescribed: &[PathBuf]) -> Result<Exit> {
        memory::return_at_once();
        let workspace = self.fields.workspace(&self.common)?;
        // A store that cannot take the session should fail now, and not after the suite.
        workspace.store.write()?.before.verify()?;
        let mut planner = Planner::new(&workspace);
        for path in &self.objects {
            planner.add(path)?;
        }
        let (engine, engine_name) = match self.engine {
            Engine::Exact => (duacov_tracer::Engine::Exact, "exact"),
            Engine::Nodes => (duacov_tracer::Engine::Nodes, "nodes"),
        };
        let commit = git::head_commit(&workspace.root);
        let id = SessionId::starting_now();
        let start = Instant::now();
        let (trace, results) =
            duacov_tracer::trace_with_results(&self.command, engine, &mut planner)?;
        let status = match trace.status {
            Status::Exited(code) => code as u8,
            Status::Signaled(signal) => 128 + signal as u8,
        };
        let run = Run {
            id,
            command: self
                .command
                .iter()
                .map(|argument| argument.to_string_lossy().into_owned())
                .collect(),
            label: self.label,
            commit,
            engine: engine_name.to_owned(),
            status,
            interrupted: trace.interrupted,
            duration: start.elapsed(),
        };

        planner.add_libraries(undescribed);
        for warning in trace.notices.iter().chain(&planner.warnings()) {
            terminal::warn(warning);
        }
        if let Some(note) = planner.left_out() {
            terminal::note(note);
        }
        let session_coverage = planner.session_coverage(&trace, &results);
        let mut failure = planner.why_nothing_was_measured();
        let mut advice = planner
            .needs_debug_build()
            .then(|| debug_builds::advice(&workspace.root))
            .flatten();
        if let Some(failure) = &mut failure {
            failure.extend(advice.take().map(|it| format!("\n{it}")));
        }
        let mut recorded =
            recording::store(&workspace, run, &session_coverage, planner.into_binaries())?;
        memory::leave(session_coverage);
        let after = &mut recorded.after;
        after.uncompiled = uncompiled::find(
            &workspace.scope,
            &workspace.cache,
            &after.functions,
            &after.skipped,
        );
        workspace.cache.sweep();
        match failure.map(Error::NothingMeasured) {
            Some(failure) if status == 0 => return Err(failure),
            Some(failure) => terminal::warn(failure),
            None => terminal::print(|out| summary::write(out, &recorded)),
        }
        if let Some(advice) = advice {
            terminal::note(format!("some functions need a debug build.\n{advice}"));
        }
        if !recorded.lapses.is_empty() {
            terminal::note(&recorded.lapses);
        }
        if recorded.session.number == 1 && workspace.scope.patterns.follow == Follow::Locals {
            terminal::note("--fields would also follow fields behind pointers, and globals");
        }
        if recorded.after.has_wrong_proof {
            // Building a view warns of each proof that a test has contradicted.
            workspace.view(Selection::default())?;
        }
        let mut figures = Figures::of_totals(&recorded.after);
        if (self.prove || workspace.config.prove) && !trace.interrupted {
            let outcome = memory::keeping_freed(|| prove::prove(&workspace, Selection::default()))?;
            terminal::print(|out| outcome.write(out));
            if let Some(exit) = outcome.interruption() {
                return Ok(exit);
            }
            figures = Figures::of_view(&outcome.view);
        }
        if status != 0 {
            return Ok(Exit::Command(status));
        }
        if let Some(packages) = packages.filter(|_| self.thresholds.is_any_given()) {
            let mut view = workspace.view(Selection::default())?;
            let is_tested = |file: &str| !packages.is_untested(&workspace.root.join(file));
            // A package that only holds tests is there for the code of the others.
            if view.functions.iter().any(|it| is_tested(&it.file)) && view.retain_files(is_tested) {
                terminal::note("the thresholds leave out the packages that were not tested");
                figures = Figures::of_view(&view);
            }
        }
        let verdict = Verdict::of(|criterion| self.thresholds.of(criterion), &figures, None)?;
        Ok(verdict.map_or(Exit::Success, |it| it.announce()))
    }
}
