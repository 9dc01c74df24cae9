//! Analyses one piece of machine code, and each source function in it.

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use rustc_hash::FxHashSet;

use super::Binary;
use super::candidates::{Candidate, Written};
use crate::base::FileAddress;
use crate::base::Language;
use crate::base::Line;
use crate::base::refusal::Refusal;
use crate::instance::{Code, Instance};
use crate::ir::{Callee, Routine};
use crate::lift::lift;
use crate::load::{Description, Subprogram, Type};
use crate::model::{Function, Skipped};
use crate::probes::RoutinePlan;
use crate::requirements::Analysed;
use crate::source::FileId;
use crate::terms::Terms;
use crate::values::Values;

/// Of the inlined copies in one routine, only so many are observed. Each costs a pass over the whole routine.
const MAX_FUNCTIONS: usize = 1000;

#[derive(Default)]
pub(super) struct RoutineAnalysis {
    pub functions: Vec<Function>,
    pub terms: Vec<Terms>,
    /// If there are any functions that can run.
    pub plan: Option<RoutinePlan>,
    pub skipped: Vec<Skipped>,
}

pub(super) fn analyze<'a>(candidate: &Candidate<'a>, binary: &Binary<'a>) -> RoutineAnalysis {
    let Candidate { survey, die, .. } = *candidate;
    let mut subprogram = Subprogram::read(die, &survey.lines);
    if survey.language != Language::Rust {
        subprogram.split_off_fragments(&survey.lines);
    }
    let written = subprogram
        .descriptions
        .iter()
        .filter_map(|description| Some((description, Written::of(description, survey, binary)?)));
    let (written, unobserved) = within_limit(written.collect());
    if written.is_empty() {
        return RoutineAnalysis::default();
    }
    let attempt =
        guarded(|| analyze_written(candidate, &subprogram, &written, &unobserved, binary));
    attempt.unwrap_or_else(|refusal| {
        let skipped = written
            .iter()
            .map(|(description, written)| written.skipped(description, refusal))
            .collect();
        RoutineAnalysis {
            skipped,
            ..RoutineAnalysis::default()
        }
    })
}

/// Turns a panic into a refusal. The suite is waiting, stopped, and a panic would take it down with duacov.
fn guarded<T>(work: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Refusal> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(Refusal::Internal))
}

type Copies<'a, 'b> = Vec<(&'a Description<'a>, Written<'b>)>;
/// Where a function is declared.
type Place = (Option<FileId>, Line);

/// The copies to observe, among them the first of every function, and the functions that have further ones.
fn within_limit<'a, 'b>(mut copies: Copies<'a, 'b>) -> (Copies<'a, 'b>, FxHashSet<Place>) {
    let (mut seen, mut unobserved, mut count) = (FxHashSet::default(), FxHashSet::default(), 0);
    copies.retain(|(description, _)| {
        let place = (description.file, description.line);
        count += 1;
        let is_kept = seen.insert(place) || count <= MAX_FUNCTIONS;
        if !is_kept {
            unobserved.insert(place);
        }
        is_kept
    });
    (copies, unobserved)
}

fn analyze_written<'a>(
    candidate: &Candidate<'a>,
    subprogram: &Subprogram,
    written: &[(&Description, Written)],
    unobserved: &FxHashSet<Place>,
    binary: &Binary<'a>,
) -> Result<RoutineAnalysis, Refusal> {
    let (survey, mut outcome) = (candidate.survey, RoutineAnalysis::default());
    let (routine, values) = decode(candidate, subprogram, written, binary)?;
    let fates = &|callee: &Callee, number| binary.summaries.fate(callee, number);
    let code = Code {
        routine: &routine,
        values: &values,
        fates,
        lines: &survey.lines,
        language: survey.language,
    };
    let mut functions = Vec::new();
    for (description, written) in written {
        match guarded(|| analyze_function(code, description, written)) {
            Ok(Some((instance, mut analysed))) => {
                analysed.terms.has_unobserved_copies =
                    unobserved.contains(&(description.file, description.line));
                functions.push((instance, analysed));
            }
            Ok(None) => {}
            Err(refusal) => outcome.skipped.push(written.skipped(description, refusal)),
        }
    }
    outcome.plan = (!functions.is_empty() && !binary.is_archive)
        .then(|| RoutinePlan::new(code, &functions, binary.elf));
    (outcome.functions, outcome.terms) = functions
        .into_iter()
        .map(|(_, it)| (it.function, it.terms))
        .unzip();
    Ok(outcome)
}

/// `None` for an inlined copy that no code is left of.
fn analyze_function<'a>(
    code: Code<'a>,
    description: &'a Description,
    written: &'a Written,
) -> Result<Option<(Instance<'a>, Analysed)>, Refusal> {
    let Written {
        names,
        file,
        contents,
        ..
    } = written;
    let Some(instance) = Instance::new(code, description, &contents.text, written.body?) else {
        return Ok(None);
    };
    let mut analysed = Analysed::new(&instance, names.clone(), file, contents.stale)?;
    analysed.terms.is_excluded = written.is_excluded;
    analysed.terms.is_spelt_out = contents
        .text
        .has_word(description.line, &[names.short.trim_start_matches('~')]);
    Ok(Some((instance, analysed)))
}

fn decode<'a>(
    Candidate { survey, range, .. }: &Candidate,
    subprogram: &Subprogram,
    written: &[(&Description, Written)],
    binary: &Binary<'a>,
) -> Result<(Routine<'a>, Values), Refusal> {
    let sites = binary
        .exceptions
        .of(range.start, binary.elf)
        .map_err(|_| Refusal::ExceptionTable)?;
    let mut routine = lift(
        without_signature(range, binary),
        &subprogram.labels,
        &sites,
        binary.callees,
    )?;
    if survey.language == Language::Cpp && is_coroutine(&routine, binary) {
        return Err(Refusal::Coroutine);
    }
    if routine
        .callees()
        .any(|callee| callee.symbol.starts_with("__msan_"))
    {
        return Err(Refusal::MemorySanitizer);
    }
    if survey.language == Language::Rust {
        routine.add_preheaders();
    }
    let variables = written
        .iter()
        .flat_map(|(description, _)| &description.variables);
    let homes: Vec<_> = variables
        .filter_map(|variable| Some((&variable.home, variable.ty.and_then(Type::size)?)))
        .collect();
    let values = Values::of(&routine, &homes, survey.language)?;
    Ok((routine, values))
}

/// clang's `-fsanitize=function` starts a function with a jump over data, which its callers read.
fn without_signature(range: &Range<FileAddress>, binary: &Binary) -> Range<FileAddress> {
    match binary.elf.code(range) {
        Some([0xeb, length @ (6 | 10), b'v', b'2', ..]) => {
            range.start + (2 + u64::from(*length))..range.end
        }
        _ => range.clone(),
    }
}

/// The part that starts a coroutine asks its promise for the result. clang names the other parts with a suffix.
fn is_coroutine(routine: &Routine, binary: &Binary) -> bool {
    let symbol = binary
        .elf
        .symbol_at(routine.range.start)
        .map_or("", |symbol| symbol.name);

    [".resume", ".destroy", ".cleanup"]
        .iter()
        .any(|part| symbol.ends_with(part))
        || routine
            .callees()
            .any(|callee| callee.symbol.ends_with("17get_return_objectEv"))
}
