//! Coverage by line, for the formats that know only lines and their branches.

use std::collections::BTreeMap;

use clap::ValueEnum;
use duacov_analyzer::model::Line;

use crate::base::share::Share;
use crate::coverage::view::Function;

/// What such a format has as the branches of a line.
#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum BranchCriterion {
    /// The DUAs that are used on each line
    #[default]
    AllUses,
    /// The outcomes of the conditions on each line
    Branches,
}

/// The lines that hold code or a branch, in order.
#[derive(Default)]
pub struct CoverageByLine(pub BTreeMap<Line, LineCoverage>);

#[derive(Default)]
pub struct LineCoverage {
    pub ran: bool,
    /// For each branch on the line: whether it has been taken.
    pub branches: Vec<bool>,
}

impl CoverageByLine {
    pub fn of(functions: &[Function], criterion: BranchCriterion) -> Self {
        let mut lines = Self::default();
        for function in functions {
            for item in function.lines() {
                lines.0.entry(item.line).or_default().ran |= item.ran;
            }
            let branches = match criterion {
                BranchCriterion::AllUses => {
                    let required = function
                        .requirements
                        .iter()
                        .filter(|it| it.status.reason().is_none());
                    Vec::from_iter(required.map(|it| (it.used.line, !it.status.is_outstanding())))
                }
                BranchCriterion::Branches => {
                    Vec::from_iter(function.branches().map(|(item, _)| (item.line, item.ran)))
                }
            };
            for (number, is_taken) in branches {
                let line = lines.0.entry(number).or_default();
                line.branches.push(is_taken);
                line.ran |= is_taken;
            }
        }
        lines
    }

    pub fn ran(&self) -> Share {
        self.0.values().map(|line| line.ran).collect()
    }

    pub fn covered(&self) -> Share {
        self.0.values().map(LineCoverage::covered).sum()
    }
}

impl LineCoverage {
    pub fn covered(&self) -> Share {
        self.branches.iter().copied().collect()
    }
}
