//! The result of the pipeline.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::model::{Function, Skipped, SourceFile};
use crate::probes::{Coverage, Evidence, Legend, Plan};
use crate::terms::Terms;

/// Everything known about a binary before it runs.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Analysis {
    pub functions: Vec<Function>,
    /// One for each of `functions`.
    pub terms: Vec<Terms>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The files under the root that its debug info names, and that are not in scope.
    pub left_out: Vec<String>,
    /// It is an rlib or a static library, which no process runs. Its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
    pub(super) legends: Vec<Legend>,
}

impl Analysis {
    /// The coverage of each function that the run entered.
    pub fn coverage(&self, evidence: &Evidence) -> Vec<Coverage> {
        self.legends
            .par_iter()
            .flat_map_iter(|legend| legend.coverage(&self.functions, &self.plan, evidence))
            .collect()
    }
}
