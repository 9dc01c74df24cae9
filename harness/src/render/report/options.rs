//! What a report shows beyond its view.

use super::lines::BranchCriterion;
use crate::coverage::baseline::Comparison;
use crate::render::threshold::Verdict;

#[derive(Clone, Copy, Default)]
pub struct ReportOptions<'a> {
    pub criterion: BranchCriterion,
    pub has_relative_paths: bool,
    /// `None` if the report is no gate.
    pub verdict: Option<&'a Verdict>,
    pub comparison: Option<&'a Comparison>,
}
