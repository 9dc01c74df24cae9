//! The JSON report. These types are its schema: fields may be added, and never changed or removed.

use std::io::{self, Write};

use duacov_analyzer::model::Line;
use serde::Serialize;

use crate::view::{self, View};

pub const SCHEMA: u32 = 1;

/// `next` gives these fields for each target, too.
#[derive(Serialize)]
pub struct Dua<'a> {
    id: String,
    variable: &'a str,
    kind: &'static str,
    def: Definition,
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
struct Definition {
    line: Line,
}

#[derive(Serialize)]
struct Use {
    line: Line,
    #[serde(skip_serializing_if = "Option::is_none")]
    to_line: Option<Line>,
}

#[derive(Serialize)]
struct Witness<'a> {
    test: &'a str,
    session: String,
}

impl<'a> Dua<'a> {
    pub fn new(function: &view::Function, requirement: &'a view::Requirement) -> Self {
        let class = function.class(requirement);
        let witness = requirement.status.witness();
        Self {
            id: requirement.id.to_string(),
            variable: &requirement.variable,
            kind: requirement.kind(),
            def: Definition { line: requirement.def_line },
            used: Use { line: requirement.use_line, to_line: requirement.branch.map(|branch| branch.to_line) },
            status: requirement.status.name(),
            class: class.number,
            unconstrained: class.unconstrained,
            reason: requirement.status.reason(),
            covered_by: witness.map(|witness| Witness { test: &witness.test, session: witness.session.to_string() }),
        }
    }
}

pub fn write(_out: &mut dyn Write, _view: &View) -> io::Result<()> {
    unimplemented!()
}
