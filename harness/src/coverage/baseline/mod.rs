//! A baseline: how each function stood when an export was made, and what has changed since.
//!
//! An export has no source text, so the statuses are worked out when it is made, with the waivers and the
//! exclusion comments of that time.

mod comparison;
mod matching;

pub use comparison::{Comparison, FunctionChange, Gap};

use std::ops::RangeInclusive;

use duacov_analyzer::model::Line;
use duacov_analyzer::source::StatementIndex;

use super::view::{Function, Requirement, Status, View};
use crate::base::id::Id;
use crate::format::v3::{BaselineDuaV3, BaselineFunctionV3, BaselineStatusV3, BaselineV3};
use crate::project::config::Config;
use crate::project::landmarks::{self, DuaLandmarks};

pub struct Baseline {
    functions: Vec<BaselineFunctionV3>,
    /// The id and the reason of each waiver. `None` if they are not known.
    pub waivers: Option<Vec<(Id, String)>>,
}

impl Baseline {
    pub fn of(view: &View, config: &Config) -> Self {
        Self {
            functions: functions(view, |file| view.statements(file)),
            waivers: Some(config.reasons()),
        }
    }

    /// The baseline of a `view` of code that the files no longer hold.
    pub fn without_sources(view: &View) -> Self {
        Self {
            functions: functions(view, |file| StatementIndex::new(file, b"")),
            waivers: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.functions.is_empty()
    }

    pub(super) fn stored(&self) -> BaselineV3 {
        let waivers = self.waivers.iter().flatten();
        BaselineV3 {
            functions: self.functions.clone(),
            waivers: waivers
                .map(|(id, reason)| (id.to_string(), reason.clone()))
                .collect(),
        }
    }
}

impl From<BaselineV3> for Baseline {
    fn from(BaselineV3 { functions, waivers }: BaselineV3) -> Self {
        // Only an export that duacov did not write has a bad id, and that names no waiver.
        let waivers = waivers
            .into_iter()
            .filter_map(|(id, reason)| Some((id.parse().ok()?, reason)));
        Self {
            functions,
            waivers: Some(waivers.collect()),
        }
    }
}

/// An entry for each function of `view`, in order.
fn functions(view: &View, statements: impl Fn(&str) -> StatementIndex) -> Vec<BaselineFunctionV3> {
    let mut all = Vec::new();
    for file in view.files() {
        let statements = statements(file.path);
        all.extend(file.functions.iter().map(|it| function(it, &statements)));
    }
    all
}

fn function(function: &Function, statements: &StatementIndex) -> BaselineFunctionV3 {
    let duas = function
        .requirements
        .iter()
        .zip(function.landmarks(statements));
    BaselineFunctionV3 {
        file: function.file.clone(),
        qualified_name: function.qualified_name.clone(),
        text: function.identity.text.0,
        statements: statement_hashes(statements, function.line..=function.end_line),
        has_run: function.has_run(),
        duas: duas
            .map(|(requirement, landmarks)| dua(requirement, landmarks))
            .collect(),
    }
}

fn statement_hashes(statements: &StatementIndex, lines: RangeInclusive<Line>) -> Vec<u32> {
    let numbers = statements.on_lines(lines);
    numbers
        .map(|it| landmarks::hash(&[statements.code(it)]) as u32)
        .collect()
}

fn dua(requirement: &Requirement, landmarks: Option<DuaLandmarks>) -> BaselineDuaV3 {
    BaselineDuaV3 {
        id: requirement.id.number(),
        terms: landmarks.map(|it| it.terms),
        status: match requirement.status {
            Status::Covered(_) if requirement.is_covered_only_earlier => {
                BaselineStatusV3::CoveredOnlyEarlier
            }
            Status::Covered(_) => BaselineStatusV3::Covered,
            Status::Missed | Status::Undecided => BaselineStatusV3::Outstanding,
            Status::Infeasible(_) | Status::Waived(_) => BaselineStatusV3::NotRequired,
        },
    }
}
