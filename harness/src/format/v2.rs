//! Format 2, in which each compiled function has its terms, and may have proofs. Released, so
//! nothing here may change.
//!
//! Records are as in format 1, but file a DUA under the key of its terms. Those of earlier sessions
//! keep the keys of compiled copies, and a DUA answers to both. A roster stands beside them.

use serde::{Deserialize, Serialize};

use super::v1::{self, Function, Identity, Key, Object, Run, SessionId};

/// Its first part is encoded as all of it was in format 1.
pub type Observed = (v1::Observed, Roster);

#[derive(Serialize, Deserialize)]
pub struct Head {
    pub base: v1::Head,
    /// Some object of the catalogue has fields. A run must know that before it reads anything
    /// large.
    pub follows_fields: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Export {
    pub catalogue: Catalogue,
    pub twins: Vec<Vec<Identity>>,
    pub runs: Vec<(Run, usize)>,
    pub observed: Vec<Observed>,
}

#[derive(Serialize, Deserialize)]
pub struct Catalogue<Functions = Vec<(Function, Option<Terms>)>> {
    /// One that comes from format 1 has no terms. A writer can make them one at a time.
    pub functions: Functions,
    pub objects: Vec<(String, Object)>,
    pub proofs: Vec<Proofs>,
    /// The objects whose fields and globals are followed.
    pub with_fields: Vec<String>,
}

/// Those of one function, as one object holds it.
#[derive(Serialize, Deserialize)]
pub struct Proofs {
    pub object: String,
    /// The index in the catalogue.
    pub function: usize,
    pub basis: [u8; 16],
    pub refutations: Vec<Refutation>,
}

#[derive(Serialize, Deserialize)]
pub struct Refutation {
    pub dua: u32,
    /// Each with the rank of its line in the function.
    pub needs: Vec<(u32, String)>,
}

#[derive(Serialize, Deserialize)]
pub struct Terms {
    pub nodes: Vec<NodeTerms>,
    pub is_excluded: bool,
    pub is_spelt_out: bool,
    pub is_generic: bool,
    pub has_unobserved_copies: bool,
    pub folded: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct NodeTerms {
    pub defs: Vec<Site>,
    pub c_uses: Vec<Site>,
    pub p_uses: Vec<Site>,
    pub ways: Vec<Way>,
    pub fails_assertion: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Way {
    pub key: Key,
    pub label: Option<String>,
    pub fails_assertion: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Site {
    pub key: Key,
    pub column: u32,
    pub code_before: u32,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Roster {
    pub suites: Vec<Suite>,
    pub tests: Vec<Test>,
    pub sets: Vec<Set>,
    /// Each part with the index of its set.
    pub functions: Vec<(Identity, Vec<(Part, u32)>)>,
}

#[derive(Serialize, Deserialize)]
pub struct Suite {
    pub key: String,
    pub label: String,
    pub runner: Runner,
    pub directory: String,
    pub words: Vec<String>,
    pub last_whole_run: Option<SessionId>,
}

#[derive(Serialize, Deserialize)]
pub enum Runner {
    Process,
    Libtest,
    Rustdoc,
    GoogleTest,
    Ctest,
    Meson,
    Automake,
}

#[derive(Serialize, Deserialize)]
pub struct Test {
    pub suite: usize,
    pub role: Role,
    pub name: String,
    pub session: SessionId,
    pub number: u32,
}

#[derive(Serialize, Deserialize)]
pub enum Role {
    Test,
    SetUp,
    Process,
}

/// Indices of tests.
#[derive(Serialize, Deserialize)]
pub enum Set {
    /// How many are absent and then how many are present, in turn.
    Runs(Vec<(u32, u32)>),
    /// One for each test, from the lowest bit of the first byte.
    Bits(Vec<u8>),
}

#[derive(Serialize, Deserialize)]
pub enum Part {
    Dua(Key),
    Node(Key),
    Breakpoints,
}

impl From<v1::Catalogue> for Catalogue {
    fn from(v1::Catalogue { functions, objects }: v1::Catalogue) -> Self {
        Self {
            functions: functions
                .into_iter()
                .map(|function| (function, None))
                .collect(),
            objects,
            proofs: Vec::new(),
            with_fields: Vec::new(),
        }
    }
}

impl From<v1::Export> for Export {
    fn from(
        v1::Export {
            catalogue,
            twins,
            runs,
            observed,
        }: v1::Export,
    ) -> Self {
        Self {
            catalogue: catalogue.into(),
            twins,
            runs,
            observed: observed
                .into_iter()
                .map(|it| (it, Roster::default()))
                .collect(),
        }
    }
}
