//! A test requirement: one DUA of a source function, with its coverage status.

use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::Key;
use smallvec::SmallVec;

use super::{Branch, Place};
use crate::base::id::Id;
use crate::coverage::session::Witness;

pub struct Requirement {
    pub id: Id,
    /// The key of the DUA's terms, which is the same in every compiled form.
    pub(super) key: Key,
    /// The keys that the compiled forms give the DUA. The id is derived from the first.
    pub(super) copy_keys: SmallVec<[Key; 1]>,
    /// The key under which format 2 filed this edge's p-use.
    pub(super) earlier_key: Option<Key>,
    pub variable: Arc<str>,
    pub def: Place,
    pub used: Place,
    /// The edge of a p-use. `None` for a c-use.
    pub branch: Option<Branch>,
    pub status: Status,
    /// The DUA is covered, but by no test of today's suite in its latest run.
    pub is_covered_only_earlier: bool,
    /// Every variant that has the DUA proves it infeasible. This stays set even if a test covers
    /// the DUA.
    pub is_proven: bool,
    /// The index of the first variant that has the DUA.
    pub variant: usize,
    /// The DUA's id within that first variant.
    pub dua: DuaId,
    pub(super) waived_by: Option<WaivedBy>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WaivedBy {
    /// An exclusion by a comment, an attribute or a rule, which holds even if the DUA is covered.
    Exclusion,
    /// The waiver on this line of duacov.toml, which holds until the DUA is covered.
    Line(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    Covered(Arc<Witness>),
    Missed,
    /// The evidence does not show whether the DUA has run.
    Undecided,
    /// Holds the infeasibility proof, in words.
    Infeasible(Arc<str>),
    /// Holds the reason for the waiver or the exclusion.
    Waived(Arc<str>),
}

impl Requirement {
    pub(super) fn waive(&mut self, by: WaivedBy, reason: &str) {
        self.status = Status::Waived(reason.into());
        self.waived_by = Some(by);
    }

    /// Whether an exclusion comment or attribute waives the DUA. Unlike a waiver in duacov.toml, an
    /// exclusion does not claim that the DUA never runs.
    pub fn is_excluded(&self) -> bool {
        self.waived_by == Some(WaivedBy::Exclusion)
    }

    /// The line in duacov.toml of the waiver for this DUA.
    pub fn line_of_waiver(&self) -> Option<usize> {
        match self.waived_by? {
            WaivedBy::Line(line) => Some(line),
            WaivedBy::Exclusion => None,
        }
    }

    pub fn kind(&self) -> &'static str {
        if self.branch.is_some() {
            "p-use"
        } else {
            "c-use"
        }
    }

    /// Describes the DUA, as in "`i` from line 3 to line 7 true". The user's source text in the
    /// result is not escaped.
    pub fn describe(&self) -> String {
        format!(
            "`{}` from {} to {}",
            self.variable,
            self.def,
            self.destination()
        )
    }

    /// The position of the use and, for a p-use, the outcome of the decision.
    pub fn destination(&self) -> String {
        match &self.branch {
            Some(branch) => format!("{} {branch}", self.used),
            None => self.used.to_string(),
        }
    }

    /// Every key under which the DUA may be recorded or waived.
    pub(super) fn keys(&self) -> impl Iterator<Item = Key> {
        let copy_keys = self.copy_keys.iter().copied();
        [self.key]
            .into_iter()
            .chain(copy_keys)
            .chain(self.earlier_key)
    }
}

impl Status {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Covered(_) => "covered",
            Self::Missed => "missed",
            Self::Undecided => "undecided",
            Self::Infeasible(_) => "infeasible",
            Self::Waived(_) => "waived",
        }
    }

    pub fn is_outstanding(&self) -> bool {
        matches!(self, Self::Missed | Self::Undecided)
    }

    pub fn witness(&self) -> Option<&Witness> {
        match self {
            Self::Covered(witness) => Some(witness),
            _ => None,
        }
    }

    /// Why the DUA is not required.
    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Infeasible(reason) | Self::Waived(reason) => Some(reason),
            _ => None,
        }
    }
}
