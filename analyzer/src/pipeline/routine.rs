//! Analyses one piece of machine code, and each source function in it.

use std::panic::{self, AssertUnwindSafe};

use super::Binary;
use super::candidates::{Candidate, Written};
use crate::decode::{Routine, Values};
use crate::load::{Definition, Language, Subprogram, Type};
use crate::model::{Function, Skipped};
use crate::plan::RoutinePlan;
use crate::refusal::Refusal;
use crate::requirements::Analysed;
use crate::view::{Code, View};

/// A routine holds no more inlined copies than this that count.
const MAX_FUNCTIONS: usize = 1000;

#[derive(Default)]
pub(super) struct Outcome {
    pub functions: Vec<Function>,
    /// If there are any functions that can run.
    pub plan: Option<RoutinePlan>,
    pub skipped: Vec<Skipped>,
}

pub(super) fn analyze<'a>(candidate: &Candidate<'a>, binary: &Binary<'a>) -> Outcome {
    let Candidate { survey, die, .. } = *candidate;
    let subprogram = Subprogram::read(die, &survey.lines);
    let written = subprogram
        .definitions
        .iter()
        .filter_map(|definition| Some((definition, Written::of(definition, survey, binary)?)));
    let written: Vec<_> = written.take(MAX_FUNCTIONS).collect();
    if written.is_empty() {
        return Outcome::default();
    }
    // The suite is waiting, stopped, and a panic here would take it down with duacov.
    let attempt = panic::catch_unwind(AssertUnwindSafe(|| analyze_written(candidate, &subprogram, &written, binary)));
    attempt.unwrap_or(Err(Refusal::Internal)).unwrap_or_else(|refusal| {
        let skipped = written.iter().map(|(definition, written)| written.skipped(definition, refusal)).collect();
        Outcome { skipped, ..Outcome::default() }
    })
}

fn analyze_written<'a>(
    candidate: &Candidate<'a>,
    subprogram: &Subprogram,
    written: &[(&Definition, Written)],
    binary: &Binary<'a>,
) -> Result<Outcome, Refusal> {
    let (survey, mut outcome) = (candidate.survey, Outcome::default());
    let (routine, values) = decode(candidate, subprogram, written, binary)?;
    let code = Code { routine: &routine, values: &values, lines: &survey.lines, language: survey.language };
    let mut functions = Vec::new();
    for (definition, written) in written {
        let analysed = written.body.and_then(|body| {
            let Some(view) = View::new(code, definition, &written.contents.text, body) else { return Ok(None) };
            let analysed = Analysed::new(&view, written.names.clone(), written.file, written.contents.stale)?;
            Ok(Some((view, analysed)))
        });
        match analysed {
            Ok(analysed) => functions.extend(analysed),
            Err(refusal) => outcome.skipped.push(written.skipped(definition, refusal)),
        }
    }
    outcome.plan =
        (!functions.is_empty() && !binary.is_archive).then(|| RoutinePlan::new(code, &functions, binary.elf));
    outcome.functions = functions.into_iter().map(|(_, analysed)| analysed.function).collect();
    Ok(outcome)
}

fn decode<'a>(
    Candidate { survey, range, .. }: &Candidate,
    subprogram: &Subprogram,
    written: &[(&Definition, Written)],
    binary: &Binary<'a>,
) -> Result<(Routine<'a>, Values), Refusal> {
    let sites = binary.exceptions.of(range.start, binary.elf).map_err(|_| Refusal::ExceptionTable)?;
    let mut routine = Routine::decode(range.clone(), &subprogram.labels, &sites, binary.elf, &binary.callees)?;
    if survey.language == Language::Cpp && is_coroutine(&routine, binary) {
        return Err(Refusal::Coroutine);
    }
    if survey.language == Language::Rust {
        routine.add_preheaders();
    }
    let variables = written.iter().flat_map(|(definition, _)| &definition.variables);
    let homes: Vec<_> =
        variables.filter_map(|variable| Some((&variable.home, variable.ty.and_then(Type::size)?))).collect();
    let values = Values::of(&routine, &homes, survey.language)?;
    Ok((routine, values))
}

/// The part that starts a coroutine asks its promise for the result. clang names the other parts with a suffix.
fn is_coroutine(routine: &Routine, binary: &Binary) -> bool {
    let symbol = binary.elf.symbol_at(routine.range.start).map_or("", |symbol| symbol.name);
    let mut callees = routine.blocks.iter().filter_map(|block| routine.callee(block.last()));
    [".resume", ".destroy", ".cleanup"].iter().any(|part| symbol.ends_with(part))
        || callees.any(|callee| callee.symbol.ends_with("17get_return_objectEv"))
}
