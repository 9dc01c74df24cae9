//! Decides whether coverage passes a gate: the thresholds of the flags or of duacov.toml, and a baseline.

use crate::base::criterion::Criterion;
use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::base::share::Share;
use crate::base::terminal::{self, count};
use crate::coverage::baseline::Comparison;
use crate::coverage::catalogue::{SkipCode, SkippedFunction};
use crate::coverage::view::{ProjectTotals, Totals, View};

/// The figures that a threshold is compared with.
pub struct Figures {
    /// Whether anything was measured. A change that holds no DUAs passes a threshold, but a job
    /// that measured nothing must not.
    has_measured: bool,
    functions: usize,
    /// How many of the functions have been edited since their build.
    stale: usize,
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
            stale: view.functions.iter().filter(|it| it.stale).count(),
            skipped: view.skipped.clone(),
            totals: view.totals(),
        }
    }

    pub fn of_totals(totals: &ProjectTotals) -> Self {
        Self {
            has_measured: !totals.functions.is_empty(),
            functions: totals.functions.len(),
            stale: totals.functions.iter().filter(|it| it.stale).count(),
            skipped: totals.skipped.clone(),
            totals: totals.totals(),
        }
    }

    /// If a quarter or more of the functions were skipped because of how they were built, the figures say
    /// too little about the project to pass. Returns the message for that.
    fn too_many_skipped(&self) -> Option<String> {
        let unbuilt = Vec::from_iter(
            self.skipped
                .iter()
                .filter(|it| it.code == SkipCode::BuildFlags),
        );
        let all = self.functions + self.skipped.len();
        let first = unbuilt.first().filter(|_| 4 * unbuilt.len() >= all)?;
        Some(format!(
            "{} of {} skipped for how they were built, so the threshold fails\n`{}` in {}: {}",
            unbuilt.len(),
            count(all, "function"),
            first.name,
            first.file,
            first.reason
        ))
    }
}

/// Whether a gate is passed, and why.
#[derive(Default)]
pub struct Verdict {
    /// The criteria whose thresholds are not met.
    pub missed: Vec<Criterion>,
    /// A sentence for each cause of failure.
    failures: Vec<String>,
    /// A sentence for each condition that is met.
    successes: Vec<String>,
    /// How many skipped functions the figures leave out, if that is no cause of failure.
    skipped: usize,
    stale: usize,
}

impl Verdict {
    /// Compares `figures` with the `threshold` of each criterion that has one, and judges the `comparison`
    /// with a baseline. `None` if there is nothing to judge by.
    pub fn of(
        threshold: impl Fn(Criterion) -> Option<Percent>,
        figures: &Figures,
        comparison: Option<&Comparison>,
    ) -> Result<Option<Self>> {
        let thresholds = Vec::from_iter(
            Criterion::ALL
                .into_iter()
                .filter_map(|it| Some((it, threshold(it)?))),
        );
        if thresholds.is_empty() && comparison.is_none() {
            return Ok(None);
        }
        if !figures.has_measured {
            return Err(Error::NothingMeasured(
                "there is no coverage to hold against the threshold".to_owned(),
            ));
        }
        let mut verdict = Self::default();
        if let Some(failure) = figures.too_many_skipped() {
            verdict.failures.push(failure);
            return Ok(Some(verdict));
        }
        verdict.skipped = figures.skipped.len();
        verdict.stale = figures.stale;
        match comparison.map(|it| Vec::from_iter(it.worse())).as_deref() {
            None => {}
            Some([]) => verdict
                .successes
                .push("no function is worse than in the baseline".to_owned()),
            Some([only]) => verdict.failures.push(format!(
                "`{}` is worse than in the baseline",
                only.qualified_name
            )),
            Some([first, rest @ ..]) => verdict.failures.push(format!(
                "`{}` and {} are worse than in the baseline",
                first.qualified_name,
                count(rest.len(), "other function")
            )),
        }
        for (criterion, threshold) in thresholds {
            let share @ Share { part, whole } = figures.totals.share(criterion);
            let figure = format!(
                "{} coverage is {share} ({part} of {whole})",
                criterion.name()
            );
            let required = threshold.value();
            if share.percent() < required {
                verdict
                    .failures
                    .push(format!("{figure}, below the required {required}%"));
                verdict.missed.push(criterion);
            } else if whole > 0 {
                verdict
                    .successes
                    .push(format!("{figure}, and {required}% is required"));
            } else {
                verdict
                    .successes
                    .push(format!("nothing counts for {} coverage", criterion.name()));
            }
        }
        Ok(Some(verdict))
    }

    pub fn has_passed(&self) -> bool {
        self.failures.is_empty()
    }

    /// Why the gate has failed or, if it has not, why it has passed. The user's text is not escaped.
    pub fn causes(&self) -> &[String] {
        if self.has_passed() {
            &self.successes
        } else {
            &self.failures
        }
    }

    /// Prints each cause of failure, and returns the exit status.
    pub fn announce(&self) -> Exit {
        if self.skipped > 0 {
            terminal::warn(format!(
                "the threshold leaves out {}",
                count(self.skipped, "skipped function")
            ));
        }
        if self.stale > 0 {
            terminal::warn(format!(
                "the gate has judged the old code of {} edited since the build: rebuild, and test again",
                count(self.stale, "function")
            ));
        }
        self.failures.iter().for_each(terminal::error);
        if self.has_passed() {
            Exit::Success
        } else {
            Exit::BelowThreshold
        }
    }
}
