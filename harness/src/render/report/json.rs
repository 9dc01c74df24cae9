//! The JSON report. These types are its schema: fields may be added, and never changed or removed.

use std::collections::BTreeSet;
use std::io::{self, Write};

use duacov_analyzer::model::{self, Line};
use serde::Serialize;

use crate::coverage::view;
use crate::coverage::view::View;
use crate::render::output;

pub const SCHEMA: u32 = 1;

#[derive(Serialize)]
struct Report<'a> {
    schema: u32,
    totals: Totals,
    functions: Vec<Function<'a>>,
    skipped: Vec<Skipped<'a>>,
    stale_waivers: Vec<StaleWaiver<'a>>,
}

#[derive(Serialize)]
struct Totals {
    duas: usize,
    covered: usize,
    missed: usize,
    undecided: usize,
    infeasible: usize,
    waived: usize,
    nodes: usize,
    nodes_run: usize,
    /// Only for the whole report.
    #[serde(skip_serializing_if = "Option::is_none")]
    skipped: Option<usize>,
}

#[derive(Serialize)]
struct Function<'a> {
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
    unexplained: Vec<Unexplained<'a>>,
    totals: Totals,
    duas: Vec<Dua<'a>>,
}

#[derive(Serialize)]
struct Unexplained<'a> {
    variable: &'a str,
    lines: &'a BTreeSet<Line>,
}

#[derive(Serialize)]
struct Skipped<'a> {
    name: &'a str,
    qualified_name: &'a str,
    file: &'a str,
    line: Line,
    reason: &'a str,
}

#[derive(Serialize)]
struct StaleWaiver<'a> {
    id: String,
    line: usize,
    reason: &'a str,
    covered: bool,
}

/// `next` gives these fields for each target, too.
#[derive(Serialize)]
pub struct Dua<'a> {
    id: String,
    variable: &'a str,
    kind: &'static str,
    def: Place,
    #[serde(rename = "use")]
    used: Use,
    status: &'static str,
    class: usize,
    unconstrained: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    covered_by: Option<Witness<'a>>,
}

#[derive(Serialize)]
struct Place {
    line: Line,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<u32>,
}

#[derive(Serialize)]
struct Use {
    #[serde(flatten)]
    place: Place,
    #[serde(skip_serializing_if = "Option::is_none")]
    to_line: Option<Line>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<String>,
}

#[derive(Serialize)]
struct Witness<'a> {
    test: &'a str,
    session: String,
}

impl Totals {
    fn new(totals: view::Totals) -> Self {
        let view::Totals {
            covered,
            missed,
            undecided,
            infeasible,
            waived,
            nodes,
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
            skipped: None,
        }
    }
}

impl Place {
    fn new(
        view::Place {
            line, column, part, ..
        }: view::Place,
    ) -> Self {
        Self { line, column, part }
    }
}

impl<'a> Function<'a> {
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
                .map(|(variable, lines)| Unexplained { variable, lines })
                .collect(),
            totals: Totals::new(function.totals()),
            duas: function
                .requirements
                .iter()
                .map(|requirement| Dua::new(function, requirement))
                .collect(),
        }
    }
}

impl<'a> Dua<'a> {
    pub fn new(function: &view::Function, requirement: &'a view::Requirement) -> Self {
        let class = function.class(requirement);
        let witness = requirement.status.witness();
        Self {
            id: requirement.id.to_string(),
            variable: &requirement.variable,
            kind: requirement.kind(),
            def: Place::new(requirement.def),
            used: Use {
                place: Place::new(requirement.used),
                to_line: requirement.branch.as_ref().map(|branch| branch.to_line),
                outcome: requirement.branch.as_ref().map(view::Branch::name),
            },
            status: requirement.status.name(),
            class: class.number,
            unconstrained: class.unconstrained,
            reason: requirement.status.reason(),
            covered_by: witness.map(|witness| Witness {
                test: &witness.test,
                session: witness.session.to_string(),
            }),
        }
    }
}

pub fn write(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let skipped = view.skipped.iter().map(
        |model::Skipped {
             name,
             qualified_name,
             file,
             line,
             reason,
         }| Skipped {
            name,
            qualified_name,
            file,
            line: *line,
            reason,
        },
    );
    let stale_waivers = view.stale_waivers.iter().map(
        |view::StaleWaiver {
             id,
             line,
             reason,
             covered,
         }| StaleWaiver {
            id: id.to_string(),
            line: *line,
            reason,
            covered: *covered,
        },
    );
    let report = Report {
        schema: SCHEMA,
        totals: Totals {
            skipped: Some(view.skipped.len()),
            ..Totals::new(view.totals())
        },
        functions: view.functions.iter().map(Function::new).collect(),
        skipped: skipped.collect(),
        stale_waivers: stale_waivers.collect(),
    };
    output::json(out, &report)
}
