//! A DUA of a source function, and where it stands.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::Key;
use duacov_analyzer::source::Digest;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Branch, Place};
use crate::session::Witness;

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

/// What users call a DUA: twelve hex digits that hold while its function's code does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Id(u64);

impl Requirement {
    pub(super) fn waive(&mut self, by: WaivedBy, reason: &str) {
        (self.status, self.waived_by) = (Status::Waived(reason.into()), Some(by));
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

impl Id {
    const DIGITS: usize = 12;

    /// Waivers hold ids, so this must give the same in every release. The mixing is SplitMix64's.
    pub(super) fn new(function: Digest, key: Key) -> Self {
        let mut bits = u128::from_le_bytes(function.0) as u64 ^ key.0;
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(bits >> (64 - 4 * Self::DIGITS))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:01$x}", self.0, Self::DIGITS)
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for Id {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl FromStr for Id {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let well_formed =
            text.len() == Self::DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let bits = u64::from_str_radix(text, 16).ok().filter(|_| well_formed);
        bits.map(Self).ok_or_else(|| {
            format!("`{text}` is no DUA's id: give the 12 hex digits that `duacov next` shows")
        })
    }
}
