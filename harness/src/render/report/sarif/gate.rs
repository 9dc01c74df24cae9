//! The gaps for which the gate on a change fails, as SARIF results.

use std::collections::HashSet;
use std::path::Path;

use duacov_analyzer::model::Line;
use serde_json::{Value, json};

use super::result::{SarifFile, plain};
use crate::base::criterion::Criterion;
use crate::base::id::Id;
use crate::coverage::view::{Function, Place, View};
use crate::render::report::changes;
use crate::render::report::options::ReportOptions;

const RULE: &str = "fails-gate";

pub(super) struct Finding<'a> {
    /// `None` for a line, a branch or a function.
    pub id: Option<Id>,
    file: &'a str,
    place: Place,
    message: String,
}

/// What has got worse since the baseline, and what the changed code lacks by each threshold that it misses.
pub(super) fn findings<'a>(view: &'a View, options: ReportOptions<'a>) -> Vec<Finding<'a>> {
    let mut all = Vec::new();
    for change in options.comparison.into_iter().flat_map(|it| it.worse()) {
        let gaps = change.gaps.iter();
        all.extend(gaps.map(|it| {
            Finding::of_dua(
                it.id,
                &change.file,
                it.used,
                &it.description,
                &change.qualified_name,
            )
        }));
        if change.gaps.is_empty() {
            let message = format!(
                "`{}` is worse: {}.",
                change.qualified_name,
                changes::standing(change)
            );
            all.push(Finding::on(&change.file, change.line, message));
        }
    }
    let missed = options
        .verdict
        .filter(|_| view.since.is_some())
        .map_or(&[][..], |it| &it.missed);
    for criterion in missed {
        all.extend(
            view.functions
                .iter()
                .flat_map(|function| lacking(function, *criterion)),
        );
    }
    if missed.contains(&Criterion::Functions) {
        let uncompiled = view.uncompiled.iter().filter(|it| !it.is_left_out);
        all.extend(
            uncompiled
                .map(|it| Finding::on(&it.file, it.line, format!("No build holds `{}`.", it.name))),
        );
    }
    let mut seen = HashSet::new();
    all.retain(|finding| finding.id.is_none_or(|id| seen.insert(id)));
    all
}

fn lacking(function: &Function, criterion: Criterion) -> Vec<Finding<'_>> {
    let file = &function.file;
    match criterion {
        Criterion::AllUses => (function.requirements.iter())
            .filter(|it| it.status.is_outstanding())
            .map(|it| {
                Finding::of_dua(
                    it.id,
                    file,
                    it.used,
                    &it.describe(),
                    &function.qualified_name,
                )
            })
            .collect(),
        Criterion::Lines => (function.lines().filter(|it| !it.ran))
            .map(|it| Finding::on(file, it.line, "No test runs this line.".to_owned()))
            .collect(),
        Criterion::Branches => (function.branches().filter(|(it, _)| !it.ran))
            .map(|(it, branch)| {
                let message = format!(
                    "No test takes the outcome {} of `{}`.",
                    branch.outcome, branch.condition
                );
                Finding::on(file, it.line, message)
            })
            .collect(),
        Criterion::Functions => {
            Vec::from_iter((!function.has_run() && !function.is_excluded()).then(|| {
                Finding::on(
                    file,
                    function.line,
                    format!("No test runs `{}`.", function.qualified_name),
                )
            }))
        }
    }
}

pub(super) fn rule() -> Value {
    const HELP: &str =
        "Write a test that runs this code. If no test can, waive the DUA or exclude the line.";
    json!({
        "id": RULE,
        "name": "FailsGate",
        "shortDescription": {"text": "This gap fails the coverage gate"},
        "fullDescription": {"text": "The change has added this gap, or has left it without a test."},
        "help": {"text": HELP, "markdown": HELP},
        "defaultConfiguration": {"level": "warning"},
        "properties": {"tags": ["testing", "coverage"]},
    })
}

impl<'a> Finding<'a> {
    fn of_dua(id: Id, file: &'a str, place: Place, description: &str, function: &str) -> Self {
        let message =
            format!("No test brings the value of {description} in `{function}`. Its id is {id}.");
        Self {
            id: Some(id),
            file,
            place,
            message,
        }
    }

    fn on(file: &'a str, line: Line, message: String) -> Self {
        Self {
            id: None,
            file,
            place: Place::on(line),
            message,
        }
    }

    pub fn result(&self, root: &Path) -> Value {
        let region = SarifFile::new(root, self.file).region(self.place.line, self.place.column);
        let mut result = json!({
            "ruleId": RULE,
            "level": "warning",
            "message": {"text": plain(&self.message)},
            "locations": [{"physicalLocation": region}],
        });
        if let Some(id) = self.id {
            result["partialFingerprints"] = json!({"duaId/v1": id, "primaryLocationLineHash": id});
        }
        result
    }
}
