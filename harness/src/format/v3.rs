//! Format 3. It adds hidden writes to the coverage: the variables that changed where no definition
//! was seen. It also adds a code to each reason for which a function was skipped, and the lines, the
//! branches and the conditions of each function. A coverage record lists the lines and the branches that
//! ran among its nodes, under keys of their own. Tests have results, and an export has what a baseline needs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::v1::{AggregateV1, FunctionV1, IdentityV1, KeyV1, RunV1, SessionCoverageV1};
use super::v2::{CatalogueV2, ExportV2, TermsV2, TestIndexV2};

/// The first two elements are encoded exactly as a session's whole coverage is in format 2.
pub type SessionCoverageV3 = (SessionCoverageV1, TestIndexV2, HiddenWritesV3, ResultsV3);
/// The first two elements are encoded exactly as the whole aggregate is in format 2.
pub type AggregateV3 = (AggregateV1, TestIndexV2, HiddenWritesV3, ResultsV3);

/// Whether each test of the test index has passed, as far as that is known.
pub type ResultsV3 = Vec<Option<bool>>;
/// The hidden writes of each function that has any.
pub type HiddenWritesV3 = Vec<(IdentityV1, Vec<HiddenWriteV3>)>;

#[derive(Serialize, Deserialize)]
pub struct HiddenWriteV3 {
    pub variable: String,
    /// A DUA whose use found the variable changed.
    pub dua: KeyV1,
}

#[derive(Serialize, Deserialize)]
pub struct CatalogueV3<Functions = Vec<CompiledFormV3>> {
    pub base: CatalogueV2<Functions>,
    /// The code of each distinct reason among the skipped functions. A reason that is not here has
    /// the code [`SkipCodeV3::Other`].
    pub skip_codes: BTreeMap<String, SkipCodeV3>,
    /// The keys under which format 2 filed p-uses, by the digest of their function's text.
    pub earlier_keys: Vec<([u8; 16], Vec<EarlierKeyV3>)>,
    /// The path map of each binary that has one.
    pub path_maps: Vec<(String, Vec<(String, String)>)>,
    /// For each compiled form that came after others of its function: the digests of its text and of its
    /// graph, and its generation.
    pub generations: Vec<([u8; 16], [u8; 16], u32)>,
}

pub type CompiledFormV3 = (FunctionV1, Option<TermsV2>, AddedTermsV3);

/// What format 3 adds to a function's terms. Both lists are empty for a function of an earlier format.
#[derive(Default, Serialize, Deserialize)]
pub struct AddedTermsV3 {
    /// The condition of each node.
    pub conditions: Vec<Option<String>>,
    pub items: Vec<ItemV3>,
}

#[derive(Serialize, Deserialize)]
pub struct ItemV3 {
    pub key: KeyV1,
    pub line: u32,
    pub branch: Option<BranchTermsV3>,
}

#[derive(Serialize, Deserialize)]
pub struct BranchTermsV3 {
    pub column: u32,
    pub code_before: u32,
    pub condition: String,
    pub outcome: String,
    pub edges: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct EarlierKeyV3 {
    pub earlier: KeyV1,
    /// The digest of the graph that had the DUA.
    pub graph: [u8; 16],
    /// The key that the compiled copy gave the DUA.
    pub copy: KeyV1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SkipCodeV3 {
    BuildFlags,
    Other,
}

/// The reasons that blamed the build flags in the releases that wrote formats 1 and 2. Those formats
/// hold only the message, so this list must stay as it is when a message is reworded.
const EARLIER_BUILD_REASONS: [&str; 8] = [
    "optimised: build with -O0",
    "optimised: build with `opt-level = 0` in the Cargo profile",
    "line tables only: build with -g",
    "line tables only: build with `debug = true` in the Cargo profile",
    "no debug info: build with -O0 -g",
    "MemorySanitizer adds branches that cannot be told from its own: build without -fsanitize=memory",
    "a procedural macro, built without debug info: set `debug = true` under \
     `[profile.dev.build-override]`, and compile its users under duacov",
    "its stack pointer cannot be followed: build with frame pointers",
];

impl From<CatalogueV2> for CatalogueV3 {
    fn from(base: CatalogueV2) -> Self {
        let codes = EARLIER_BUILD_REASONS.map(|it| (it.to_owned(), SkipCodeV3::BuildFlags));
        let functions = base.functions.into_iter();
        Self {
            base: CatalogueV2 {
                functions: functions
                    .map(|(model, terms)| (model, terms, AddedTermsV3::default()))
                    .collect(),
                binaries: base.binaries,
                proofs: base.proofs,
                with_fields: base.with_fields,
            },
            skip_codes: codes.into(),
            earlier_keys: Vec::new(),
            path_maps: Vec::new(),
            generations: Vec::new(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct ExportV3 {
    pub catalogue: CatalogueV3,
    pub duplicates: Vec<Vec<IdentityV1>>,
    pub runs: Vec<(RunV1, usize)>,
    pub coverages: Vec<SessionCoverageV3>,
    /// `None` for an export of an earlier format.
    pub baseline: Option<BaselineV3>,
}

#[derive(Serialize, Deserialize)]
pub struct BaselineV3 {
    pub functions: Vec<BaselineFunctionV3>,
    /// The id and the reason of each waiver.
    pub waivers: Vec<(String, String)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct BaselineFunctionV3 {
    pub file: String,
    pub qualified_name: String,
    pub text: [u8; 16],
    /// A hash of each statement, by which the function is known again under another name.
    pub statements: Vec<u32>,
    pub has_run: bool,
    pub duas: Vec<BaselineDuaV3>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct BaselineDuaV3 {
    /// The number that the id spells.
    pub id: u64,
    /// The terms of the DUA's landmarks, if it has any.
    pub terms: Option<u64>,
    pub status: BaselineStatusV3,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum BaselineStatusV3 {
    Covered,
    CoveredOnlyEarlier,
    Outstanding,
    NotRequired,
}

impl From<ExportV2> for ExportV3 {
    fn from(
        ExportV2 {
            catalogue,
            duplicates,
            runs,
            coverages,
        }: ExportV2,
    ) -> Self {
        Self {
            catalogue: catalogue.into(),
            duplicates,
            runs,
            baseline: None,
            coverages: coverages
                .into_iter()
                .map(|(records, test_index)| {
                    (records, test_index, HiddenWritesV3::new(), ResultsV3::new())
                })
                .collect(),
        }
    }
}
