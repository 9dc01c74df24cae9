//! An analysis whose functions stay encoded until they are needed.
//!
//! A run needs the whole plan, but reads the evidence only of the routines that ran. Encoded, the
//! rest take a fifth of the memory, and no time.

use std::collections::BTreeSet;
use std::sync::Arc;

use duacov_analyzer::model::{Function, Skipped, SourceFile};
use duacov_analyzer::terms::Terms;
use duacov_analyzer::{Analysis, Evidence, Footprint, Part, Plan, Reader};
use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::checksum::Checksum;
use crate::format::envelope;

#[derive(Serialize, Deserialize)]
pub struct Packed {
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The files under the root that its debug info names, and that are not in scope.
    pub left_out: Vec<String>,
    pub is_archive: bool,
    pub plan: Arc<Plan>,
    /// What the paths of its functions start with.
    pub crates: BTreeSet<String>,
    /// Of all that the catalogue takes from it.
    pub checksum: Checksum,
    pub routines: Vec<Routine>,
}

#[derive(Serialize, Deserialize)]
pub struct Routine {
    footprint: Footprint,
    /// They hold no addresses, so they are equal in every binary that has the same code.
    #[serde(with = "serde_bytes")]
    functions: Vec<u8>,
    #[serde(with = "serde_bytes")]
    reader: Vec<u8>,
}

impl Packed {
    pub fn new(mut analysis: Analysis) -> Self {
        let mut crates = BTreeSet::new();
        for function in &analysis.functions {
            if let Some((name, _)) = function.qualified_name.split_once("::")
                && !crates.contains(name)
            {
                crates.insert(name.to_owned());
            }
        }
        let parts = analysis.take_parts();
        let routines: Vec<Routine> = parts.into_par_iter().map(Routine::new).collect();
        let checksums: Vec<Checksum> = routines.par_iter().map(Routine::checksum).collect();
        let checksum = Checksum::of(&envelope::encode(&(
            checksums,
            &analysis.skipped,
            &analysis.sources,
            &analysis.left_out,
        )));
        Self {
            skipped: analysis.skipped,
            sources: analysis.sources,
            left_out: analysis.left_out,
            is_archive: analysis.is_archive,
            plan: analysis.plan,
            crates,
            checksum,
            routines,
        }
    }

    pub fn has_functions(&self) -> bool {
        !self.routines.is_empty()
    }

    /// The routines that `evidence` has anything on.
    pub fn reached(&self, evidence: &Evidence) -> Vec<&Routine> {
        let mut routines: Vec<&Routine> = self.routines.iter().collect();
        routines.retain(|routine| routine.footprint.shows_in(&self.plan, evidence));
        routines
    }
}

impl Routine {
    fn new(part: Part) -> Self {
        let mut functions = envelope::encode(&(part.functions, part.terms));
        let mut reader = envelope::encode(&part.reader);
        functions.shrink_to_fit();
        reader.shrink_to_fit();
        Self {
            footprint: part.footprint,
            functions,
            reader,
        }
    }

    /// Of its functions.
    pub fn checksum(&self) -> Checksum {
        Checksum::of(&self.functions)
    }

    /// With the terms of each.
    pub fn functions(&self) -> (Vec<Function>, Vec<Terms>) {
        decode(&self.functions)
    }

    pub fn reader(&self) -> Reader {
        decode(&self.reader)
    }
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    envelope::decode(bytes).expect("this program has encoded it, and the cache has checked it")
}
