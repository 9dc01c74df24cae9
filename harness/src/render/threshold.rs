//! Decides whether coverage passes the thresholds of the flags or of duacov.toml.

use crate::base::criterion::Criterion;
use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::base::share::Share;
use crate::base::terminal::{self, count};
use crate::coverage::catalogue::{SkipCode, SkippedFunction};
use crate::coverage::view::{ProjectTotals, Totals, View};

/// The figures that a threshold is compared with.
pub struct Figures {
    /// Whether anything was measured. A change that holds no DUAs passes a threshold, but a job
    /// that measured nothing must not.
    has_measured: bool,
    functions: usize,
    skipped: Vec<SkippedFunction>,
    totals: Totals,
}

impl Figures {
    pub fn of_view(view: &View) -> Self {
        Self {
            has_measured: view.has_measured
                && (!view.functions.is_empty()
                    || !view.uncompiled.is_empty()
                    || view.since.is_some()),
            functions: view.functions.len(),
            skipped: view.skipped.clone(),
            totals: view.totals(),
        }
    }

    pub fn of_totals(totals: &ProjectTotals) -> Self {
        Self {
            has_measured: !totals.functions.is_empty(),
            functions: totals.functions.len(),
            skipped: totals.skipped.clone(),
            totals: totals.totals(),
        }
    }
}

/// Compares `figures` with the `threshold` of each criterion that has one. If the coverage falls short or cannot be trusted, prints
/// the reason and returns the exit status for that.
pub fn gate(threshold: impl Fn(Criterion) -> Option<Percent>, figures: &Figures) -> Result<Exit> {
    let thresholds = Vec::from_iter(
        Criterion::ALL
            .into_iter()
            .filter_map(|it| Some((it, threshold(it)?))),
    );
    if thresholds.is_empty() {
        return Ok(Exit::Success);
    }
    if !figures.has_measured {
        return Err(Error::NothingMeasured(
            "there is no coverage to hold against the threshold".to_owned(),
        ));
    }
    let unbuilt: Vec<_> = figures
        .skipped
        .iter()
        .filter(|skipped| skipped.code == SkipCode::BuildFlags)
        .collect();
    let all = figures.functions + figures.skipped.len();
    // If a quarter or more of the functions were skipped because of how they were built, the
    // percentage says too little about the project to pass.
    if let Some(first) = unbuilt.first()
        && 4 * unbuilt.len() >= all
    {
        terminal::error(format!(
            "{} of {} skipped for how they were built, so the threshold fails\n`{}` in {}: {}",
            unbuilt.len(),
            count(all, "function"),
            first.name,
            first.file,
            first.reason
        ));
        return Ok(Exit::BelowThreshold);
    }
    if !figures.skipped.is_empty() {
        terminal::warn(format!(
            "the threshold leaves out {}",
            count(figures.skipped.len(), "skipped function")
        ));
    }
    let mut exit = Exit::Success;
    for (criterion, threshold) in thresholds {
        let share @ Share { part, whole } = figures.totals.share(criterion);
        if share.percent() < threshold.value() {
            terminal::error(format!(
                "{} coverage is {share} ({part} of {whole}), below the required {}%",
                criterion.name(),
                threshold.value()
            ));
            exit = Exit::BelowThreshold;
        }
    }
    Ok(exit)
}
