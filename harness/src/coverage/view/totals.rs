//! Counts of DUAs, nodes, lines, branches and functions, and their percentages.

use std::iter::Sum;

use serde::{Deserialize, Serialize};

use super::{Function, Status};
use crate::base::criterion::Criterion;
use crate::base::share::Share;
use crate::coverage::uncompiled::{self, UncompiledFunction};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    pub covered: usize,
    pub missed: usize,
    pub undecided: usize,
    pub infeasible: usize,
    pub waived: usize,
    pub nodes: Share,
    pub lines: Share,
    pub branches: Share,
    pub functions: Share,
}

impl Totals {
    pub fn of(functions: &[Function]) -> Self {
        let mut totals = Self::default();
        for requirement in functions.iter().flat_map(|function| &function.requirements) {
            *match requirement.status {
                Status::Covered(_) => &mut totals.covered,
                Status::Missed => &mut totals.missed,
                Status::Undecided => &mut totals.undecided,
                Status::Infeasible(_) => &mut totals.infeasible,
                Status::Waived(_) => &mut totals.waived,
            } += 1;
        }
        let nodes = functions.iter().flat_map(|function| &function.nodes);
        Self {
            nodes: nodes
                .filter(|node| !node.excluded)
                .map(|node| node.ran.is_some())
                .collect(),
            lines: functions
                .iter()
                .flat_map(Function::lines)
                .map(|line| line.ran)
                .collect(),
            branches: functions
                .iter()
                .flat_map(Function::branches)
                .map(|(item, _)| item.ran)
                .collect(),
            functions: functions
                .iter()
                .filter(|it| !it.is_excluded())
                .map(Function::has_run)
                .collect(),
            ..totals
        }
    }

    /// These totals, with the `functions` that no build holds counted as not run.
    pub fn with_uncompiled<'a>(
        mut self,
        functions: impl IntoIterator<Item = &'a UncompiledFunction>,
    ) -> Self {
        self.functions.whole += uncompiled::counted(functions);
        self
    }

    pub fn share(&self, criterion: Criterion) -> Share {
        match criterion {
            Criterion::AllUses => self.all_uses(),
            Criterion::Lines => self.lines,
            Criterion::Branches => self.branches,
            Criterion::Functions => self.functions,
        }
    }

    pub fn duas(&self) -> usize {
        self.covered + self.outstanding() + self.infeasible + self.waived
    }

    pub fn outstanding(&self) -> usize {
        self.missed + self.undecided
    }

    /// All-uses coverage: the covered DUAs out of those that are neither infeasible nor waived.
    pub fn all_uses(&self) -> Share {
        Share {
            part: self.covered,
            whole: self.covered + self.outstanding(),
        }
    }
}

impl Sum for Totals {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, next| Self {
            covered: sum.covered + next.covered,
            missed: sum.missed + next.missed,
            undecided: sum.undecided + next.undecided,
            infeasible: sum.infeasible + next.infeasible,
            waived: sum.waived + next.waived,
            nodes: sum.nodes + next.nodes,
            lines: sum.lines + next.lines,
            branches: sum.branches + next.branches,
            functions: sum.functions + next.functions,
        })
    }
}
