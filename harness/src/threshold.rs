//! The gate of `--fail-under`.

use std::str::FromStr;

use serde::Deserialize;

use crate::error::{Error, Exit, Result};
use crate::terminal::{self, count};
use crate::view::{Share, View};

/// From 0 to 100.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Percent(f64);

impl Percent {
    /// Says why, if the coverage in `view` falls short or cannot be trusted.
    pub fn gate(self, view: &View) -> Result<Exit> {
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
        Ok(self.compare(view.totals().all_uses()))
    }

    fn compare(self, share: Share) -> Exit {
        if share.percent() >= self.0 {
            return Exit::Success;
        }
        let Share { part, whole } = share;
        terminal::error(format!(
            "all-uses coverage is {share} ({part} of {whole}), below the required {}%",
            self.0
        ));
        Exit::BelowThreshold
    }
}

const EXPECTED: &str = "expected a percentage from 0 to 100";

impl TryFrom<f64> for Percent {
    type Error = &'static str;

    fn try_from(percent: f64) -> Result<Self, Self::Error> {
        (0.0..=100.0)
            .contains(&percent)
            .then_some(Self(percent))
            .ok_or(EXPECTED)
    }
}

impl FromStr for Percent {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.strip_suffix('%')
            .unwrap_or(text)
            .parse::<f64>()
            .map_err(|_| EXPECTED)?
            .try_into()
    }
}
