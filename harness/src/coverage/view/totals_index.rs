//! The totals index: as much of a view as is needed to compute its totals.
//!
//! **Problem.** A run ends with the totals of all the code. A view has them, but it costs time and
//! memory for every DUA of the project, however little has run.
//!
//! **Idea.** For each function, the index keeps the totals with nothing covered, and the keys of
//! the DUAs and nodes. The keys are decoded only if the function has a coverage record. The index
//! is small enough to cache.
//!
//! **Invariant.** The index gives the same totals as a view that is credited with the same
//! aggregate. Debug builds check that after each run.

use duacov_analyzer::model::Key;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::assembly::Assembly;
use super::items::{self, ItemKeys};
use super::requirement::WaivedBy;
use super::{Function, Heading, Requirement, StaleWaiver, Status, Totals};
use crate::coverage::catalogue::CurrentCode;
use crate::coverage::catalogue::SkippedFunction;
use crate::coverage::records::{Aggregate, CoverageRecord, Identity};
use crate::coverage::uncompiled::UncompiledFunction;
use crate::format::envelope;
use crate::project::config::Waiver;
use crate::project::scope::Scope;

#[derive(Serialize, Deserialize)]
pub struct TotalsIndex(Assembly<IndexedFunction>);

/// The totals of the code in scope, and what they leave out.
#[derive(Clone)]
pub struct ProjectTotals {
    /// The totals of each file, sorted by path.
    pub files: Vec<(String, Totals)>,
    pub functions: Vec<Heading>,
    pub skipped: Vec<SkippedFunction>,
    /// The index does not know these. They are looked for after each run.
    pub uncompiled: Vec<UncompiledFunction>,
    pub stale_waivers: Vec<StaleWaiver>,
    /// Some DUA is both covered and proven infeasible.
    pub has_wrong_proof: bool,
}

#[derive(Serialize, Deserialize)]
struct IndexedFunction {
    heading: Heading,
    identities: Vec<Identity>,
    /// The function's totals with nothing covered.
    totals: Totals,
    /// The function's [`IndexedKeys`], encoded.
    #[serde(with = "serde_bytes")]
    keys: Vec<u8>,
}

/// The DUAs and nodes of one function that no comment excludes, and its lines and branches.
#[derive(Serialize, Deserialize)]
struct IndexedKeys {
    duas: Vec<IndexedDua>,
    nodes: Vec<Key>,
    items: Vec<IndexedItem>,
}

#[derive(Serialize, Deserialize)]
struct IndexedItem {
    keys: ItemKeys,
    is_branch: bool,
    counts: bool,
}

#[derive(Serialize, Deserialize)]
struct IndexedDua {
    keys: SmallVec<[Key; 2]>,
    initial_status: InitialStatus,
    is_proven: bool,
}

/// A DUA's status with nothing covered.
#[derive(Serialize, Deserialize)]
enum InitialStatus {
    Missed,
    Undecided,
    Infeasible,
    /// Holds what to report about the waiver if a test covers the DUA after all.
    Waived(Box<StaleWaiver>),
}

/// One function's contribution to the [`ProjectTotals`].
struct FunctionTotals {
    heading: Heading,
    totals: Totals,
    needless: Vec<StaleWaiver>,
    has_wrong_proof: bool,
}

impl TotalsIndex {
    pub fn new(current: CurrentCode, scope: &Scope, waivers: &[(usize, Waiver)]) -> Self {
        Self(Assembly::new(current, scope, waivers, IndexedFunction::new))
    }

    /// Tells `aggregate` which functions exist together, so that it can tell a move from a copy.
    pub fn note_duplicates(&self, aggregate: &mut Aggregate) {
        aggregate.duplicates.note(&self.0.identities);
    }

    /// The totals of the code, given the coverage in `aggregate`.
    pub fn project_totals(&self, aggregate: &Aggregate) -> ProjectTotals {
        let records = aggregate.records(&self.0.identities);
        let credit = |function: &IndexedFunction| {
            let own = function.identities.iter().filter_map(|it| records.get(it));
            let own: Vec<&CoverageRecord> = own.flatten().copied().collect();
            function.credit(&own)
        };
        let by_function: Vec<FunctionTotals> = self.0.functions.par_iter().map(credit).collect();

        let mut files = Vec::new();
        for own in by_function.chunk_by(|one, other| one.heading.file == other.heading.file) {
            let totals = own.iter().map(|counted| counted.totals).sum();
            files.push((own[0].heading.file.clone(), totals));
        }
        let mut project = ProjectTotals {
            files,
            functions: Vec::with_capacity(by_function.len()),
            skipped: self.0.skipped.clone(),
            uncompiled: Vec::new(),
            stale_waivers: self.0.stale_waivers.clone(),
            has_wrong_proof: false,
        };
        for counted in by_function {
            project.functions.push(counted.heading);
            project.stale_waivers.extend(counted.needless);
            project.has_wrong_proof |= counted.has_wrong_proof;
        }
        project
    }
}

impl ProjectTotals {
    pub fn totals(&self) -> Totals {
        let measured: Totals = self.files.iter().map(|(_, totals)| *totals).sum();
        measured.with_uncompiled(&self.uncompiled)
    }
}

impl IndexedFunction {
    fn new(function: Function) -> Self {
        let counting = function.nodes.iter().filter(|node| !node.excluded);
        let keys = IndexedKeys {
            duas: function
                .requirements
                .iter()
                .filter_map(IndexedDua::new)
                .collect(),
            nodes: counting.map(|node| node.key).collect(),
            items: Vec::from_iter(function.items.iter().map(|item| IndexedItem {
                keys: item.keys.clone(),
                is_branch: item.branch.is_some(),
                counts: item.counts,
            })),
        };
        Self {
            heading: function.heading(),
            identities: function.identities().cloned().collect(),
            totals: function.totals(),
            keys: envelope::encode(&keys),
        }
    }

    fn credit(&self, records: &[&CoverageRecord]) -> FunctionTotals {
        let mut counted = FunctionTotals {
            heading: self.heading.clone(),
            totals: self.totals,
            needless: Vec::new(),
            has_wrong_proof: false,
        };
        if records.is_empty() {
            return counted;
        }
        counted.heading.fallback = records.iter().find_map(|record| record.fallback.clone());
        for (variable, _) in records.iter().flat_map(|record| &record.hidden_writes) {
            counted
                .heading
                .unexplained
                .entry(variable.clone())
                .or_default();
        }
        let IndexedKeys { duas, nodes, items } = envelope::decode(&self.keys)
            .expect("this program has encoded it, and the cache has checked it");
        for dua in duas {
            counted.credit(dua, records);
        }
        let has_run = |key: &&Key| records.iter().any(|record| record.nodes.contains_key(key));
        let totals = &mut counted.totals;
        totals.nodes.part = nodes.iter().filter(has_run).count();
        let have_run = items::have_run(items.iter().map(|item| &item.keys), records);
        for (item, has_run) in items.iter().zip(have_run) {
            let share = if item.is_branch {
                &mut totals.branches
            } else {
                &mut totals.lines
            };
            share.part += usize::from(has_run && item.counts);
        }
        let is_entered = records.iter().any(|record| !record.nodes.is_empty());
        totals.functions.part = totals.functions.whole * usize::from(is_entered);
        counted
    }
}

impl IndexedDua {
    /// `None` for a DUA that a comment excludes, because no coverage changes its status.
    fn new(requirement: &Requirement) -> Option<Self> {
        let initial_status = match (&requirement.status, requirement.waived_by) {
            (Status::Waived(reason), Some(WaivedBy::Line(line))) => {
                InitialStatus::Waived(Box::new(StaleWaiver {
                    id: requirement.id,
                    line,
                    reason: reason.to_string(),
                    covered: true,
                }))
            }
            (Status::Missed, _) => InitialStatus::Missed,
            (Status::Undecided, _) => InitialStatus::Undecided,
            (Status::Infeasible(_), _) => InitialStatus::Infeasible,
            (Status::Waived(_) | Status::Covered(_), _) => return None,
        };
        Some(Self {
            keys: requirement.keys().collect(),
            initial_status,
            is_proven: requirement.is_proven,
        })
    }
}

impl FunctionTotals {
    /// Moves `dua` from the count of its initial status to the count that `records` give it.
    fn credit(&mut self, dua: IndexedDua, records: &[&CoverageRecord]) {
        let mut is_covered = false;
        let mut may_have_run = false;
        for record in records {
            for test in dua.keys.iter().filter_map(|key| record.duas.get(key)) {
                may_have_run = true;
                is_covered |= test.is_some();
            }
        }
        let totals = &mut self.totals;
        if is_covered {
            totals.covered += 1;
            self.has_wrong_proof |= dua.is_proven;
            match dua.initial_status {
                InitialStatus::Missed => totals.missed -= 1,
                InitialStatus::Undecided => totals.undecided -= 1,
                InitialStatus::Infeasible => totals.infeasible -= 1,
                InitialStatus::Waived(waiver) => {
                    totals.waived -= 1;
                    self.needless.push(*waiver);
                }
            }
        } else if may_have_run && matches!(dua.initial_status, InitialStatus::Missed) {
            totals.missed -= 1;
            totals.undecided += 1;
        }
    }
}
