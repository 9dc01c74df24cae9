//! The part of the JSON report that is about a gate. These types are its schema: fields may be added, and
//! never changed or removed.

use duacov_analyzer::model::Line;
use serde::Serialize;

use super::options::ReportOptions;
use crate::base::id::Id;
use crate::coverage::baseline::{FunctionChange, Gap};
use crate::coverage::view::View;

#[derive(Serialize)]
pub struct JsonGate<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    verdict: Option<JsonVerdict<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    baseline: Option<Vec<JsonChange<'a>>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    new_waivers: Vec<JsonNewWaiver<'a>>,
}

#[derive(Serialize)]
struct JsonVerdict<'a> {
    passed: bool,
    causes: &'a [String],
}

#[derive(Serialize)]
struct JsonChange<'a> {
    qualified_name: &'a str,
    file: &'a str,
    line: Line,
    worse: bool,
    outstanding: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    outstanding_before: Option<usize>,
    lost: Vec<Id>,
    new_gaps: Vec<Id>,
    gained: Vec<Id>,
    not_run: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    unmeasured: Option<&'a str>,
}

#[derive(Serialize)]
struct JsonNewWaiver<'a> {
    id: Id,
    dua: &'a str,
    reason: &'a str,
}

impl<'a> JsonGate<'a> {
    pub fn new(view: &'a View, options: ReportOptions<'a>) -> Self {
        let new_waivers = view.new_waivers.iter();
        Self {
            verdict: options.verdict.map(|it| JsonVerdict {
                passed: it.has_passed(),
                causes: it.causes(),
            }),
            baseline: options
                .comparison
                .map(|it| it.changes.iter().map(JsonChange::new).collect()),
            new_waivers: new_waivers
                .map(|it| JsonNewWaiver {
                    id: it.id,
                    dua: &it.subject,
                    reason: &it.reason,
                })
                .collect(),
        }
    }
}

impl<'a> JsonChange<'a> {
    fn new(change: &'a FunctionChange) -> Self {
        let ids = |gaps: &[Gap], was_covered| {
            let own = gaps.iter().filter(|it| it.was_covered == was_covered);
            own.map(|it| it.id).collect()
        };
        Self {
            qualified_name: &change.qualified_name,
            file: &change.file,
            line: change.line,
            worse: change.is_worse(),
            outstanding: change.now,
            outstanding_before: change.before,
            lost: ids(&change.gaps, true),
            new_gaps: ids(&change.gaps, false),
            gained: ids(&change.gained, false),
            not_run: change.is_newly_unrun,
            unmeasured: change.unmeasured.as_deref(),
        }
    }
}
