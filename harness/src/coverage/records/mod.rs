//! What has run, under the identities of source functions: for one session, and summed over
//! sessions.

mod aggregate;
mod duplicates;
mod observed;
pub mod roster;
mod stored;

use std::collections::{BTreeMap, BTreeSet};

use duacov_analyzer::model::{Function, Key, split_overload};
use duacov_analyzer::source::Digest;
use serde::{Deserialize, Serialize};

pub use aggregate::Aggregate;
pub use duplicates::Duplicates;
pub use observed::{Observed, Recorder};

/// A source function. Functions with the same name and text sort together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Identity {
    pub text: Digest,
    pub name: String,
    pub file: String,
    pub qualified_name: String,
}

/// What has run of one function. It names a test by its index in a list that the record's owner
/// keeps.
#[derive(Default)]
pub struct Record {
    /// The test that covered each DUA, or `None` if it is undecided. A missed DUA is absent.
    pub duas: BTreeMap<Key, Option<usize>>,
    pub nodes: BTreeMap<Key, usize>,
    pub fallback: Option<String>,
    /// Each variable that has changed where no definition was seen, with a DUA whose use found it
    /// so.
    pub changes: BTreeSet<(String, Key)>,
}

impl Identity {
    pub fn of(function: &Function) -> Self {
        let Function {
            name,
            file,
            qualified_name,
            text,
            ..
        } = function;
        Self {
            text: text.digest,
            name: name.clone(),
            file: file.clone(),
            qualified_name: qualified_name.clone(),
        }
    }

    /// Sorts before every function with the same code.
    pub fn first_alike(&self) -> Self {
        Self {
            text: self.text,
            name: self.name.clone(),
            file: String::new(),
            qualified_name: String::new(),
        }
    }

    /// Its qualified name, less what tells the overloads of one macro apart.
    pub fn plain_name(&self) -> &str {
        split_overload(&self.qualified_name).0
    }

    /// The qualified names that a report may show for it.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let (plain, overload) = split_overload(&self.qualified_name);
        std::iter::once(plain).chain(overload)
    }

    /// With its type or module, which tells one `fmt` or `new` from another.
    pub fn short_name(&self) -> &str {
        let name = self.plain_name();
        name.rmatch_indices("::")
            .nth(1)
            .map_or(name, |(at, _)| &name[at + 2..])
    }

    fn file_name(&self) -> &str {
        self.file
            .rsplit_once('/')
            .map_or(&self.file, |(_, name)| name)
    }

    /// What a move or a rename of the file leaves as it is.
    pub fn code(&self) -> (Digest, &str) {
        (self.text, &self.name)
    }
}
