//! A part of a whole.

use std::fmt;
use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

/// A ratio of two counts. It is displayed as a percentage, rounded down so that 100% means all. The
/// display honours a format width.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    pub part: usize,
    pub whole: usize,
}

impl Share {
    /// The ratio as a percentage. An empty whole gives 100, because nothing is lacking where
    /// nothing is required.
    pub fn percent(self) -> f64 {
        if self.whole == 0 {
            100.0
        } else {
            100.0 * self.part as f64 / self.whole as f64
        }
    }
}

impl Add for Share {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            part: self.part + other.part,
            whole: self.whole + other.whole,
        }
    }
}

impl Sum for Share {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), Add::add)
    }
}

/// The share of the answers that are true.
impl FromIterator<bool> for Share {
    fn from_iter<I: IntoIterator<Item = bool>>(answers: I) -> Self {
        let share = |answer| Self {
            part: usize::from(answer),
            whole: 1,
        };
        answers.into_iter().map(share).sum()
    }
}

impl fmt::Display for Share {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.part.saturating_mul(1000).checked_div(self.whole) {
            Some(tenths) => formatter.pad(&format!("{}.{}%", tenths / 10, tenths % 10)),
            None => formatter.pad("-"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Share;

    #[test]
    fn only_all_shows_as_100_percent() {
        let shown = [(99_999, 100_000), (3, 3), (0, 0)]
            .map(|(part, whole)| Share { part, whole }.to_string());
        assert_eq!(shown, ["99.9%", "100.0%", "-"]);
    }
}
