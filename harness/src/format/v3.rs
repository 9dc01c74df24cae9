//! Format 3, in which records also name the variables that changed where no definition was seen.

use serde::{Deserialize, Serialize};

use super::v1::{self, Identity, Key, Run};
use super::v2::{self, Catalogue, Roster};

/// Its first two parts are encoded as all of it was in format 2.
pub type Observed = (v1::Observed, Roster, Changes);
/// Likewise.
pub type Aggregate = (v1::Aggregate, Roster, Changes);

/// For each function that has any.
pub type Changes = Vec<(Identity, Vec<Change>)>;

#[derive(Serialize, Deserialize)]
pub struct Change {
    pub variable: String,
    /// A DUA whose use found the variable changed.
    pub dua: Key,
}

#[derive(Serialize, Deserialize)]
pub struct Export {
    pub catalogue: Catalogue,
    pub twins: Vec<Vec<Identity>>,
    pub runs: Vec<(Run, usize)>,
    pub observed: Vec<Observed>,
}

impl From<v2::Export> for Export {
    fn from(
        v2::Export {
            catalogue,
            twins,
            runs,
            observed,
        }: v2::Export,
    ) -> Self {
        Self {
            catalogue,
            twins,
            runs,
            observed: observed
                .into_iter()
                .map(|(records, roster)| (records, roster, Changes::new()))
                .collect(),
        }
    }
}
