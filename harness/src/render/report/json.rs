//! The JSON report. These types are its schema: fields may be added, and never changed or removed.

use std::collections::BTreeSet;
use std::io::{self, Write};

use duacov_analyzer::model::Line;
use serde::Serialize;

use super::json_gate::JsonGate;
use super::options::ReportOptions;
use crate::coverage::view;
use crate::coverage::view::View;
use crate::render::output;

pub const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct JsonReport<'a> {
    schema: u32,
    totals: JsonTotals,
    functions: Vec<JsonFunction<'a>>,
    skipped: Vec<JsonSkipped<'a>>,
    uncompiled: Vec<JsonUncompiled<'a>>,
    stale_waivers: Vec<JsonStaleWaiver<'a>>,
    #[serde(flatten)]
    gate: JsonGate<'a>,
}

#[derive(Serialize)]
struct JsonTotals {
    duas: usize,
    covered: usize,
    missed: usize,
    undecided: usize,
    infeasible: usize,
    waived: usize,
    nodes: usize,
    nodes_run: usize,
    lines: usize,
    lines_run: usize,
    branches: usize,
    branches_taken: usize,
    functions: usize,
    functions_run: usize,
    covered_only_earlier: usize,
    /// The number of skipped functions. Only the totals of the whole report have this field.
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped: Option<usize>,
}

#[derive(Serialize)]
struct JsonFunction<'a> {
    name: &'a str,
    qualified_name: &'a str,
    file: &'a str,
    line: Line,
    end_line: Line,
    stale: bool,
    linked: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    fallback: Option<&'a str>,
    untracked: &'a [String],
    unexplained: Vec<JsonUnexplained<'a>>,
    totals: JsonTotals,
    duas: Vec<JsonDua<'a>>,
    lines: Vec<JsonLine>,
    branches: Vec<JsonBranch<'a>>,
}

#[derive(Serialize)]
struct JsonLine {
    line: Line,
    ran: bool,
}

#[derive(Serialize)]
struct JsonBranch<'a> {
    line: Line,
    column: u32,
    condition: &'a str,
    outcome: &'a str,
    taken: bool,
}

#[derive(Serialize)]
struct JsonUncompiled<'a> {
    name: &'a str,
    file: &'a str,
    line: Line,
    left_out: bool,
}

#[derive(Serialize)]
struct JsonUnexplained<'a> {
    variable: &'a str,
    lines: &'a BTreeSet<Line>,
}

#[derive(Serialize)]
struct JsonSkipped<'a> {
    name: &'a str,
    qualified_name: &'a str,
    file: &'a str,
    line: Line,
    reason: &'a str,
}

#[derive(Serialize)]
struct JsonStaleWaiver<'a> {
    id: String,
    line: usize,
    reason: &'a str,
    covered: bool,
}

/// One DUA. The JSON of `next` has these fields for each target, too.
#[derive(Serialize)]
pub struct JsonDua<'a> {
    id: String,
    variable: &'a str,
    kind: &'static str,
    def: JsonPlace,
    #[serde(rename = "use")]
    used: JsonUse<'a>,
    status: &'static str,
    class: usize,
    unconstrained: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    covered_by: Option<JsonWitness<'a>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    only_earlier: bool,
}

#[derive(Serialize)]
struct JsonPlace {
    line: Line,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<u32>,
}

#[derive(Serialize)]
struct JsonUse<'a> {
    #[serde(flatten)]
    place: JsonPlace,
    #[serde(skip_serializing_if = "Option::is_none")]
    to_line: Option<Line>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    condition: Option<&'a str>,
}

#[derive(Serialize)]
struct JsonWitness<'a> {
    test: &'a str,
    session: String,
}

impl JsonTotals {
    fn new(totals: view::Totals, covered_only_earlier: usize) -> Self {
        let view::Totals {
            covered,
            missed,
            undecided,
            infeasible,
            waived,
            nodes,
            lines,
            branches,
            functions,
        } = totals;
        Self {
            duas: totals.duas(),
            covered,
            missed,
            undecided,
            infeasible,
            waived,
            nodes: nodes.whole,
            nodes_run: nodes.part,
            lines: lines.whole,
            lines_run: lines.part,
            branches: branches.whole,
            branches_taken: branches.part,
            functions: functions.whole,
            functions_run: functions.part,
            covered_only_earlier,
            skipped: None,
        }
    }
}

impl JsonPlace {
    fn new(
        view::Place {
            line, column, part, ..
        }: view::Place,
    ) -> Self {
        Self { line, column, part }
    }
}

impl<'a> JsonFunction<'a> {
    fn new(function: &'a view::Function) -> Self {
        Self {
            name: &function.name,
            qualified_name: &function.qualified_name,
            file: &function.file,
            line: function.line,
            end_line: function.end_line,
            stale: function.stale,
            linked: function.is_linked,
            fallback: function.fallback.as_deref(),
            untracked: &function.untracked,
            unexplained: (function.unexplained.iter())
                .map(|(variable, lines)| JsonUnexplained { variable, lines })
                .collect(),
            totals: JsonTotals::new(function.totals(), function.covered_only_earlier()),
            duas: function
                .requirements
                .iter()
                .map(|requirement| JsonDua::new(function, requirement))
                .collect(),
            lines: function
                .lines()
                .map(|item| JsonLine {
                    line: item.line,
                    ran: item.ran,
                })
                .collect(),
            branches: (function.branches())
                .map(|(item, branch)| JsonBranch {
                    line: item.line,
                    column: branch.column,
                    condition: &branch.condition,
                    outcome: &branch.outcome,
                    taken: item.ran,
                })
                .collect(),
        }
    }
}

impl<'a> JsonDua<'a> {
    pub fn new(function: &view::Function, requirement: &'a view::Requirement) -> Self {
        let class = function.class(requirement);
        let witness = requirement.status.witness();
        Self {
            id: requirement.id.to_string(),
            variable: &requirement.variable,
            kind: requirement.kind(),
            def: JsonPlace::new(requirement.def),
            used: JsonUse {
                place: JsonPlace::new(requirement.used),
                to_line: requirement.branch.as_ref().map(|branch| branch.to_line),
                outcome: requirement.branch.as_ref().map(view::Branch::name),
                condition: requirement
                    .branch
                    .as_ref()
                    .and_then(|it| it.condition.as_deref()),
            },
            status: requirement.status.name(),
            class: class.number,
            unconstrained: class.unconstrained,
            reason: requirement.status.reason(),
            only_earlier: requirement.is_covered_only_earlier,
            covered_by: witness.map(|witness| JsonWitness {
                test: &witness.test,
                session: witness.session.to_string(),
            }),
        }
    }
}

pub fn write(out: &mut dyn Write, view: &View, options: ReportOptions) -> io::Result<()> {
    let skipped = view.skipped.iter().map(|skipped| JsonSkipped {
        name: &skipped.name,
        qualified_name: &skipped.qualified_name,
        file: &skipped.file,
        line: skipped.line,
        reason: &skipped.reason,
    });
    let stale_waivers = view.stale_waivers.iter().map(
        |view::StaleWaiver {
             id,
             line,
             reason,
             covered,
         }| JsonStaleWaiver {
            id: id.to_string(),
            line: *line,
            reason,
            covered: *covered,
        },
    );
    let report = JsonReport {
        schema: SCHEMA,
        totals: JsonTotals {
            skipped: Some(view.skipped.len()),
            ..JsonTotals::new(view.totals(), view.covered_only_earlier())
        },
        functions: view.functions.iter().map(JsonFunction::new).collect(),
        skipped: skipped.collect(),
        uncompiled: (view.uncompiled.iter())
            .map(|it| JsonUncompiled {
                name: &it.name,
                file: &it.file,
                line: it.line,
                left_out: it.is_left_out,
            })
            .collect(),
        stale_waivers: stale_waivers.collect(),
        gate: JsonGate::new(view, options),
    };
    output::json(out, &report)
}
