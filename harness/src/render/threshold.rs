//! The gate of `--fail-under`.

use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::base::share::Share;
use crate::base::terminal::{self, count};
use crate::coverage::view::View;

/// Says why, if the coverage in `view` falls short or cannot be trusted.
pub fn gate(threshold: Percent, view: &View) -> Result<Exit> {
    // A change may hold no DUAs and pass. A job that measured nothing must not.
    if !view.has_measured || view.functions.is_empty() && view.since.is_none() {
        return Err(Error::NothingMeasured(
            "there is no coverage to hold against the threshold".to_owned(),
        ));
    }
    let unbuilt: Vec<_> = view
        .skipped
        .iter()
        .filter(|skipped| skipped.is_due_to_build())
        .collect();
    let all = view.functions.len() + view.skipped.len();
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
    if !view.skipped.is_empty() {
        terminal::warn(format!(
            "the threshold leaves out {}",
            count(view.skipped.len(), "skipped function")
        ));
    }
    Ok(compare(threshold, view.totals().all_uses()))
}

fn compare(threshold: Percent, share: Share) -> Exit {
    if share.percent() >= threshold.value() {
        return Exit::Success;
    }
    let Share { part, whole } = share;
    terminal::error(format!(
        "all-uses coverage is {share} ({part} of {whole}), below the required {}%",
        threshold.value()
    ));
    Exit::BelowThreshold
}
