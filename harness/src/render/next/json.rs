//! The JSON of `next`. These types are its schema: fields may be added, and never changed or
//! removed.

use std::io::{self, Write};

use duacov_analyzer::model::{Line, Outcome};
use duacov_analyzer::prove::{self, Hindrance};
use serde::Serialize;

use crate::coverage::view::View;
use crate::render::output;
use crate::render::report::json::{Dua, SCHEMA};
use crate::targets;
use crate::targets::{Approach, Turn};

#[derive(Serialize)]
struct Document<'a> {
    schema: u32,
    outstanding: usize,
    targets: Vec<Target<'a>>,
}

#[derive(Serialize)]
struct Target<'a> {
    #[serde(flatten)]
    dua: Dua<'a>,
    file: &'a str,
    function: &'a str,
    qualified_name: &'a str,
    gain: usize,
    gap: &'static str,
    compound: bool,
    solved: bool,
    path: Vec<Step>,
    avoid: Vec<Line>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nearest: Option<Nearest<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    obstacle: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    inputs: Option<Vec<Input<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hindrance: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caution: Option<String>,
}

#[derive(Serialize)]
struct Input<'a> {
    name: &'a str,
    value: &'a str,
}

#[derive(Serialize)]
#[serde(tag = "step", rename_all = "lowercase")]
enum Step {
    Entry {
        line: Line,
    },
    Decision {
        line: Line,
        #[serde(skip_serializing_if = "Option::is_none")]
        condition: Option<usize>,
        outcome: &'static str,
        label: String,
        to_line: Line,
        needed: bool,
    },
    Def {
        line: Line,
    },
    Use {
        line: Line,
    },
}

#[derive(Serialize)]
struct Nearest<'a> {
    test: &'a str,
    session: String,
    how: &'static str,
    line: Line,
    #[serde(skip_serializing_if = "Option::is_none")]
    command: Option<Vec<String>>,
}

pub fn write(out: &mut dyn Write, view: &View, targets: &[targets::Target]) -> io::Result<()> {
    let targets = targets.iter().map(|it| Target::new(view, it)).collect();
    output::json(
        out,
        &Document {
            schema: SCHEMA,
            outstanding: view.totals().outstanding(),
            targets,
        },
    )
}

impl<'a> Target<'a> {
    fn new(view: &View, target: &'a targets::Target) -> Self {
        let targets::Target {
            function,
            requirement,
            route,
            ..
        } = target;
        let mut path = vec![Step::Entry {
            line: function.line,
        }];
        path.extend(route.approach.iter().map(Step::decision));
        path.push(Step::Def {
            line: requirement.def.line,
        });
        path.extend(route.onward.iter().map(Step::decision));
        path.push(Step::Use {
            line: requirement.used.line,
        });
        Self {
            dua: Dua::new(function, requirement),
            file: &function.file,
            function: &function.name,
            qualified_name: &function.qualified_name,
            gain: target.gain,
            gap: target.kind.name(),
            compound: target.compound,
            path,
            avoid: route.avoided_lines(),
            nearest: target.nearest.as_ref().map(|it| Nearest::new(view, it)),
            obstacle: target
                .obstacle
                .as_ref()
                .map(|obstacle| obstacle.requirement.id.to_string()),
            solved: target.is_solved,
            inputs: target
                .inputs
                .as_ref()
                .map(|inputs| inputs.iter().map(Input::new).collect()),
            hindrance: target.hindrance.map(|hindrance| match hindrance {
                Hindrance::FailedAllocation => "failed-allocation",
                Hindrance::NoCaller => "no-caller",
                _ => "aborts",
            }),
            caution: target.caution(),
        }
    }
}

impl<'a> Input<'a> {
    fn new(input: &'a prove::Input) -> Self {
        Self {
            name: &input.name,
            value: input.value.as_deref().unwrap_or("_"),
        }
    }
}

impl Step {
    fn decision(Turn { decision, needed }: &Turn) -> Self {
        let outcome = match decision.branch.outcome {
            Outcome::True => "true",
            Outcome::False => "false",
            Outcome::Thrown => "thrown",
            Outcome::Arm | Outcome::Next => "arm",
        };
        Self::Decision {
            line: decision.line,
            condition: decision.condition,
            outcome,
            label: decision.branch.name(),
            to_line: decision.branch.to_line,
            needed: *needed,
        }
    }
}

impl<'a> Nearest<'a> {
    fn new(view: &View, nearest: &'a targets::Nearest) -> Self {
        let (how, line) = match nearest.approach {
            Approach::OtherBranch(line) => ("other-branch", line),
            Approach::OtherDefinition(line) => ("other-def", line),
            Approach::Runs(line) => ("runs", line),
        };
        Self {
            test: &nearest.test.test,
            session: nearest.test.session.to_string(),
            how,
            line,
            command: nearest.command(&view.root, &view.here()),
        }
    }
}
