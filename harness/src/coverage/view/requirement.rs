//! A DUA of a source function, and where it stands.

use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::Key;
use smallvec::SmallVec;

use super::{Branch, Place};
use crate::base::id::Id;
use crate::coverage::session::Witness;

pub struct Requirement {
    pub id: Id,
    /// That of its terms.
    pub(super) key: Key,
    /// Those that compiled copies give it.
    pub(super) copy_keys: SmallVec<[Key; 1]>,
    pub variable: Arc<str>,
    pub def: Place,
    pub used: Place,
    /// The edge of a p-use.
    pub branch: Option<Branch>,
    pub status: Status,
    /// Every copy proves it infeasible. That stays so even if a test covers it.
    pub is_proven: bool,
    /// The index of the first variant that has it.
    pub variant: usize,
    /// In that variant.
    pub dua: DuaId,
    pub(super) waived_by: Option<WaivedBy>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WaivedBy {
    /// An exclusion comment or attribute, which holds even if the DUA is covered.
    Comment,
    /// The waiver on this line of duacov.toml, which holds until the DUA is covered.
    Line(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    Covered(Arc<Witness>),
    Missed,
    Undecided,
    /// With the proof, in words.
    Infeasible(Arc<str>),
    /// With the reason.
    Waived(Arc<str>),
}

impl Requirement {
    pub(super) fn waive(&mut self, by: WaivedBy, reason: &str) {
        self.status = Status::Waived(reason.into());
        self.waived_by = Some(by);
    }

    /// Whether a comment waives it. Unlike a waiver, that does not claim that it never runs.
    pub fn is_excluded(&self) -> bool {
        self.waived_by == Some(WaivedBy::Comment)
    }

    pub fn kind(&self) -> &'static str {
        if self.branch.is_some() {
            "p-use"
        } else {
            "c-use"
        }
    }

    /// Such as "`i` from line 3 to line 7 true". The user's text in it is not escaped.
    pub fn describe(&self) -> String {
        format!(
            "`{}` from {} to {}",
            self.variable,
            self.def,
            self.destination()
        )
    }

    /// The place of the use and, for a p-use, the way that the decision goes.
    pub fn destination(&self) -> String {
        match &self.branch {
            Some(branch) => format!("{} {branch}", self.used),
            None => self.used.to_string(),
        }
    }

    /// All that it may be filed or waived under.
    pub(super) fn keys(&self) -> impl Iterator<Item = Key> {
        [self.key].into_iter().chain(self.copy_keys.iter().copied())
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
