//! `duacov prove`.

use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use duacov_analyzer::flow::DuaId;
use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::SIGINT;
use signal_hook::flag;

use crate::base::error::{Error, Exit, Result};
use crate::base::terminal::{self, count};
use crate::commands::flags::{Common, SelectionFlags};
use crate::coverage::examiner::Examiner;
use crate::coverage::inquiry::{self, Inquiry};
use crate::coverage::storage;
use crate::coverage::view::{Selection, Totals, View};
use crate::coverage::workspace::Workspace;
use crate::render::output;

const EXAMPLES: &str = "\
Examples:
  duacov prove                        Try every outstanding DUA
  duacov prove src/parse.c            Only those of one file
  duacov prove --since origin/main    Only those in the code that this branch changed";

/// The exit code that shells give to Ctrl-C.
const INTERRUPTED: u8 = 128 + SIGINT as u8;

/// Prove outstanding DUAs infeasible, so that they are no longer required
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    code: SelectionFlags,
    #[command(flatten)]
    common: Common,
}

/// What came of proving.
pub struct Outcome {
    before: Totals,
    /// With the proofs.
    pub view: ManuallyDrop<View>,
    was_interrupted: bool,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let outcome = prove(&self.common.workspace()?, self.code.selection())?;
        output::write(None, |out| outcome.write(out))?;
        Ok(outcome.interruption().unwrap_or(Exit::Success))
    }
}

/// Tries the outstanding DUAs of `selection`, and records the proofs.
pub fn prove(workspace: &Workspace, selection: Selection) -> Result<Outcome> {
    let stop = catch_interrupt().map_err(Error::io("catch", Path::new("Ctrl-C")))?;
    let view = workspace.view(selection)?;
    let before = view.totals();
    let mut inquiries = inquiries(&view);
    let examiner = Examiner::new(&workspace.root, &workspace.cache, Some(&stop));
    pursue_with_bar(&examiner, &mut inquiries);
    let was_interrupted = examiner.is_stopped();
    examiner.finish();

    let unanswered = inquiries.iter().filter(|it| it.is_unanswered()).count();
    if unanswered > 0 && !was_interrupted {
        terminal::note(format!(
            "{} could not be examined in full. The prover needs each binary and its sources as they were \
             built, and leaves out inlined copies, `async` bodies and callers of `setjmp`",
            count(unanswered, "function")
        ));
    }
    let has_recorded = record(workspace, inquiries)?;
    let view = if has_recorded {
        workspace.view(selection)?
    } else {
        view
    };
    Ok(Outcome {
        before,
        view,
        was_interrupted,
    })
}

impl Outcome {
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let after = self.view.totals();
        let proven = after.infeasible.saturating_sub(self.before.infeasible);
        let outstanding = count(self.before.outstanding(), "outstanding DUA");
        let start = if self.was_interrupted {
            "Interrupted. So far, proved"
        } else {
            "Proved"
        };
        writeln!(
            out,
            "{start} {proven} of {outstanding} infeasible. All-uses: {}.",
            after.all_uses()
        )?;
        if proven > 0 {
            writeln!(out, "`duacov report FUNCTION` gives each proof.")?;
        }
        Ok(())
    }

    pub fn interruption(&self) -> Option<Exit> {
        self.was_interrupted.then_some(Exit::Command(INTERRUPTED))
    }
}

/// The first Ctrl-C sets the flag, and a second ends duacov at once.
fn catch_interrupt() -> io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    flag::register_conditional_shutdown(SIGINT, INTERRUPTED.into(), Arc::clone(&stop))?;
    flag::register(SIGINT, Arc::clone(&stop))?;
    Ok(stop)
}

/// One for each variant that has outstanding DUAs.
fn inquiries(view: &View) -> Vec<Inquiry<'_>> {
    let mut inquiries = Vec::new();
    for function in &view.functions {
        for variant in &function.variants {
            let duas: Vec<DuaId> = function
                .outstanding_in(variant)
                .map(|(dua, _)| dua)
                .collect();
            if !duas.is_empty() {
                inquiries.push(Inquiry::new(variant, duas, Vec::new()));
            }
        }
    }
    inquiries
}

/// indicatif draws nothing unless stderr is a terminal.
fn pursue_with_bar(examiner: &Examiner, inquiries: &mut [Inquiry]) {
    let style = ProgressStyle::with_template("duacov: proving {wide_bar} {pos}/{len} functions");
    let bar = ProgressBar::new(inquiries.len() as u64)
        .with_style(style.expect("the template is well formed"));
    let counted: Vec<AtomicBool> = inquiries.iter().map(|_| AtomicBool::new(false)).collect();
    inquiry::pursue(examiner, inquiries, &|index| {
        if !counted[index].swap(true, Ordering::Relaxed) {
            bar.inc(1);
        }
    });
    bar.finish_and_clear();
}

/// Returns whether there was anything to record. The store is read again, because no lock was held.
fn record(workspace: &Workspace, inquiries: Vec<Inquiry>) -> Result<bool> {
    let mut found: Vec<_> = inquiries
        .into_iter()
        .flat_map(|inquiry| inquiry.proofs)
        .collect();
    found.retain(|(holding, proofs)| {
        !proofs.refutations.is_empty() && holding.proofs.as_deref() != Some(proofs)
    });
    if found.is_empty() {
        return Ok(false);
    }
    let transaction = workspace.store.write()?;
    let mut catalogue = storage::catalogue(&transaction.before)?;
    let aggregate = storage::aggregate(&transaction.before)?;
    workspace.refresh(&mut catalogue);
    for (holding, proofs) in found {
        catalogue.add_proofs(holding, proofs);
    }
    storage::commit(transaction, catalogue, &aggregate)?;
    Ok(true)
}
