//! Coverage records, which say what has run of each source function: for one session, and summed
//! over all sessions.

mod aggregate;
mod duplicates;
mod session_coverage;
mod stored;
pub mod test_index;

use std::collections::{BTreeMap, BTreeSet};

use duacov_analyzer::model::{Function, Key, split_overload};
use duacov_analyzer::source::Digest;
use serde::{Deserialize, Serialize};

pub use aggregate::Aggregate;
pub use duplicates::Duplicates;
pub use session_coverage::{Recorder, SessionCoverage};

/// Identifies a source function. Functions with the same name and text sort together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Identity {
    /// The digest of the function's text, without comments and layout.
    pub text: Digest,
    pub name: String,
    pub file: String,
    pub qualified_name: String,
}

/// What has run of one function. A test is given as an index in [`SessionCoverage::tests`] or
/// [`Aggregate::witnesses`], whichever holds the record.
#[derive(Default)]
pub struct CoverageRecord {
    /// The test that covered each DUA, or `None` if it is undecided. A missed DUA is absent.
    pub duas: BTreeMap<Key, Option<usize>>,
    /// The test that ran each node, line and branch. One that has not run is absent.
    pub nodes: BTreeMap<Key, usize>,
    /// Why the function ran under breakpoints although the exact engine was asked for.
    pub fallback: Option<String>,
    /// Each variable that has changed where no definition was seen, with a DUA whose use found it
    /// changed.
    pub hidden_writes: BTreeSet<(String, Key)>,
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

    /// An identity that sorts before every function with the same name and text, to start a range
    /// with.
    pub fn first_alike(&self) -> Self {
        Self {
            text: self.text,
            name: self.name.clone(),
            file: String::new(),
            qualified_name: String::new(),
        }
    }

    /// The qualified name, without the suffix that tells apart the overloads that one macro makes.
    pub fn plain_name(&self) -> &str {
        split_overload(&self.qualified_name).0
    }

    /// The qualified names that a report may show for the function.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let (plain, overload) = split_overload(&self.qualified_name);
        std::iter::once(plain).chain(overload)
    }

    /// The last two segments of the qualified name. The type or module tells one `fmt` or `new`
    /// from another.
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

    /// The text and the name, which stay the same when the function moves or its file is renamed.
    pub fn code(&self) -> (Digest, &str) {
        (self.text, &self.name)
    }
}
