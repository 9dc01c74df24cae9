//! The gate of `--fail-under`.

use std::str::FromStr;

use serde::Deserialize;

use crate::error::Exit;
use crate::terminal;
use crate::view::Share;

/// From 0 to 100.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Percent(f64);

impl Percent {
    /// Says so if `share` falls short.
    pub fn gate(self, share: Share) -> Exit {
        if share.percent() >= self.0 {
            return Exit::Success;
        }
        let Share { part, whole } = share;
        terminal::error(format!("all-uses coverage is {share} ({part} of {whole}), below the required {}%", self.0));
        Exit::BelowThreshold
    }
}

const EXPECTED: &str = "expected a percentage from 0 to 100";

impl TryFrom<f64> for Percent {
    type Error = &'static str;

    fn try_from(percent: f64) -> Result<Self, Self::Error> {
        (0.0..=100.0).contains(&percent).then_some(Self(percent)).ok_or(EXPECTED)
    }
}

impl FromStr for Percent {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.strip_suffix('%').unwrap_or(text).parse::<f64>().map_err(|_| EXPECTED)?.try_into()
    }
}
