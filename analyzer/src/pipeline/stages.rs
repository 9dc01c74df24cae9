//! Prints what each stage makes of a function, for `duacov analyze --stage`. The output is the
//! routine's IR, with notes beside the instructions.

use std::fmt::{self, Write};

use object::ReadRef;

use super::binary::{BinaryInput, LoadedBinary};
use super::{candidates, mod_ref, routine};
use crate::base::Error;
use crate::instance::{Instance, RoutineContext};
use crate::ir::{InstructionId, Routine};
use crate::model::Function;
use crate::probes;
use crate::requirements::Analysed;
use crate::source::{Files, SourceSearch};
use crate::values::{Effect, Origin, Value};

/// A step of the analysis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The operations of the IR, without notes.
    Ir,
    /// The inputs of each operation, and the memory that it accesses.
    Values,
    /// Where each operation stands in the source.
    Positions,
    /// The definitions and uses.
    Variables,
    /// The node that each block is in.
    Nodes,
    /// The probes of the `exact` engine.
    Probes,
    /// Where values are recorded, and where uses verify them.
    Checks,
}

pub(crate) fn show_stage<'a, R: ReadRef<'a>>(
    input: &BinaryInput<'a, R>,
    search: SourceSearch,
    stage: Stage,
    selects: &(dyn Fn(&Function) -> bool + Sync),
) -> Result<String, Error> {
    let mut files = Files::new(search, input.path, input.built);
    let Some(loaded) = LoadedBinary::read(input, &mut files)? else {
        return Ok(String::new());
    };
    let follow = input.follow;
    loaded.work(&files, |binary| {
        let binary = &mod_ref::prepare(binary, follow);
        let mut text = String::new();
        for candidate in candidates::find(binary).0 {
            routine::analyze(&candidate, binary, |code, functions| {
                for (instance, analysed) in functions.iter().filter(|(_, it)| selects(&it.function))
                {
                    let notes = notes(stage, code, functions, instance, analysed);
                    list(&mut text, code.routine, &analysed.function, &notes)
                        .expect("a string takes any text");
                }
            });
        }
        text
    })
}

/// The notes of `stage` for each instruction, indexed by `InstructionId`.
fn notes(
    stage: Stage,
    code: RoutineContext,
    functions: &[(Instance, Analysed)],
    instance: &Instance,
    analysed: &Analysed,
) -> Vec<Vec<String>> {
    let all = code.routine.instruction_ids();
    let found: Vec<(InstructionId, String)> = match stage {
        Stage::Ir => Vec::new(),
        Stage::Values => all
            .flat_map(|at| effect(&code.values[at]).into_iter().map(move |it| (at, it)))
            .collect(),
        Stage::Positions => all.map(|at| (at, position(instance, at))).collect(),
        Stage::Variables => sites(analysed),
        Stage::Nodes => nodes(code.routine, analysed),
        Stage::Checks => probes::describe_checks(instance, analysed),
        Stage::Probes => probes::describe(code, functions),
    };
    let mut notes = vec![Vec::new(); code.routine.instructions.len()];
    for (at, note) in found {
        notes[at.index()].push(note);
    }
    notes
}

fn list(
    out: &mut String,
    routine: &Routine,
    function: &Function,
    notes: &[Vec<String>],
) -> fmt::Result {
    writeln!(
        out,
        "{} at {}:{}",
        function.qualified_name, function.file, function.line
    )?;
    for block in routine.ids() {
        writeln!(out, "  {block}: {}", routine[block].end)?;
        for at in routine[block].instructions() {
            let operation = routine[at].to_string();
            let notes = notes[at.index()].join("; ");
            let line = format!(
                "{:>7} {:>8x}  {operation:<36} {notes}",
                at.index(),
                routine.address(at).0
            );
            writeln!(out, "{}", line.trim_end())?;
        }
    }
    writeln!(out)
}

fn effect(effect: &Effect) -> Vec<String> {
    let mut notes = Vec::new();
    for input in &effect.inputs {
        let origin = match input.origin {
            Origin::Result(at, _) => at.index().to_string(),
            Origin::Caller(register) => format!("the caller's {register}"),
            Origin::Unknown => "?".to_owned(),
        };
        notes.push(format!("takes {origin} ({:?})", input.purpose));
    }
    if let Some(access) = effect.access {
        let verb = if access.writes { "writes" } else { "reads" };
        notes.push(format!("{verb} {}", place(access.place)));
    }
    if let Some(address) = effect.computed_address
        && address.is_in_frame()
    {
        notes.push(format!("forms {}", place(address)));
    }
    notes
}

fn place(place: Value) -> String {
    if !place.is_in_frame() {
        return "outside the frame".to_owned();
    }
    let index = if place.indexed { "+?" } else { "" };
    format!("{:?}{:+}{index}", place.base, place.offset)
}

fn position(instance: &Instance, at: InstructionId) -> String {
    let located = instance[at];
    format!(
        "{}:{} {:?}",
        located.position.line, located.position.column, located.code_origin
    )
}

fn sites(analysed: &Analysed) -> Vec<(InstructionId, String)> {
    let mut notes = Vec::new();
    for node in &analysed.accesses {
        let kinds = [
            ("c-use", &node.c_uses),
            ("replaced def", &node.replaced),
            ("def", &node.defs),
            ("p-use", &node.p_uses),
        ];
        for (kind, sites) in kinds {
            for site in sites {
                let name = &analysed.function.variables[site.variable.index()];
                notes.push((
                    site.at,
                    format!(
                        "{kind} of {name} at {}:{}",
                        site.position.line, site.position.column
                    ),
                ));
            }
        }
    }
    notes
}

fn nodes(routine: &Routine, analysed: &Analysed) -> Vec<(InstructionId, String)> {
    let mut notes = Vec::new();
    for (node, code) in analysed.node_codes.iter().enumerate() {
        for block in code.chain.iter().chain(&code.tests) {
            notes.push((routine[*block].first(), format!("in node {node}")));
        }
        for (outcome, terms) in code.edges.iter().zip(&analysed.terms.nodes[node].ways) {
            let label = terms
                .label
                .as_ref()
                .map(|label| format!(" if {label}"))
                .unwrap_or_default();
            for (from, _) in &outcome.block_edges {
                notes.push((
                    routine[*from].last(),
                    format!("to node {}{label}", outcome.to.index()),
                ));
            }
        }
    }
    notes
}
