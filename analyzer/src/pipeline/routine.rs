//! Analyses one routine: lifts its machine code once, and then analyses each source function in it,
//! including the inlined ones.

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use rustc_hash::FxHashSet;

use super::binary::Binary;
use super::candidates::{Candidate, SourceFunction};
use super::function;
use crate::base::skip_reason::SkipReason;
use crate::base::{FileAddress, Language};
use crate::effects::mod_ref::add_callback_types;
use crate::effects::points_to::Arguments;
use crate::effects::termination;
use crate::fields::FieldContext;
use crate::instance::{Instance, RoutineContext};
use crate::ir::{Callee, Routine, StateSwitch};
use crate::lift::lift;
use crate::load::{FunctionDescription, Subprogram, Type};
use crate::model::{Function, Skipped};
use crate::prove::review_constant_proofs;
use crate::requirements::Analysed;
use crate::terms::{Items, Terms};
use crate::values::Values;

/// The limit on the function copies that are observed in one routine, because each copy costs a
/// pass over the whole routine. The first copy of each function is observed even beyond the limit.
const MAX_FUNCTIONS: usize = 1000;

pub(super) struct RoutineAnalysis<T> {
    pub functions: Vec<Function>,
    pub terms: Vec<Terms>,
    pub items: Vec<Items>,
    pub skipped: Vec<Skipped>,
    /// The result of the caller's `finish`. It is `None` if no function was analysed.
    pub product: Option<T>,
}

/// One copy of a source function in the routine.
struct RoutineMember<'a, 'b> {
    description: &'a FunctionDescription<'a>,
    source: SourceFunction<'b>,
    /// The routine has further copies of this function, which exceed [`MAX_FUNCTIONS`].
    has_unobserved_copies: bool,
}

impl<T> Default for RoutineAnalysis<T> {
    fn default() -> Self {
        Self {
            functions: Vec::new(),
            terms: Vec::new(),
            items: Vec::new(),
            skipped: Vec::new(),
            product: None,
        }
    }
}

/// Analyses the routine `candidate`. `finish` is called with the analysed functions while the
/// routine's IR still exists.
pub(super) fn analyze<'a, T>(
    candidate: &Candidate<'a>,
    binary: &Binary<'a>,
    finish: impl FnOnce(RoutineContext, &[(Instance, Analysed)]) -> T,
) -> RoutineAnalysis<T> {
    let unit = candidate.unit;
    let mut subprogram = Subprogram::read(candidate.die, &unit.lines);
    if unit.language == Language::Cpp {
        for description in &mut subprogram.descriptions {
            description.find_filled_objects(binary.files);
            if let Some(file) = description.file {
                description.complete_bindings(&binary.files.contents(file).text, &unit.lines);
            }
        }
    }
    if unit.language != Language::Rust {
        subprogram.split_off_fragments(&unit.lines);
    }
    let members = members(&subprogram, candidate, binary);
    if members.is_empty() {
        return RoutineAnalysis::default();
    }
    match guarded(|| analyze_members(candidate, &subprogram, &members, binary, finish)) {
        Ok(analysis) => analysis,
        Err(reason) => RoutineAnalysis {
            skipped: members
                .iter()
                .map(|member| member.skipped(reason))
                .collect(),
            ..RoutineAnalysis::default()
        },
    }
}

/// Runs `work`, and in a release build turns a panic into a skip reason. The test suite is stopped
/// under ptrace while its binary is analysed, so a panic would end the suite along with duacov. A
/// debug build lets the panic through, so that no test of duacov can overlook it.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T, SkipReason>) -> Result<T, SkipReason> {
    if cfg!(debug_assertions) {
        return work();
    }
    catch_panic(work)
}

/// Runs `work`, and turns a panic into [`SkipReason::Internal`].
pub(super) fn catch_panic<T>(
    work: impl FnOnce() -> Result<T, SkipReason>,
) -> Result<T, SkipReason> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(SkipReason::Internal))
}

/// The function copies to observe. They include the first copy of every function.
fn members<'a, 'b>(
    subprogram: &'a Subprogram<'a>,
    candidate: &Candidate,
    binary: &Binary<'b>,
) -> Vec<RoutineMember<'a, 'b>> {
    let mut members = Vec::new();
    let mut seen = FxHashSet::default();
    let mut unobserved = FxHashSet::default();
    for description in &subprogram.descriptions {
        let Some(source) = SourceFunction::of(description, candidate.unit, binary) else {
            continue;
        };
        let place = (description.file, description.line);
        if seen.insert(place) || members.len() < MAX_FUNCTIONS {
            members.push(RoutineMember {
                description,
                source,
                has_unobserved_copies: false,
            });
        } else {
            unobserved.insert(place);
        }
    }
    for member in &mut members {
        member.has_unobserved_copies =
            unobserved.contains(&(member.description.file, member.description.line));
    }
    members
}

fn analyze_members<'a, T>(
    candidate: &Candidate<'a>,
    subprogram: &Subprogram<'a>,
    members: &[RoutineMember],
    binary: &Binary<'a>,
    finish: impl FnOnce(RoutineContext, &[(Instance, Analysed)]) -> T,
) -> Result<RoutineAnalysis<T>, SkipReason> {
    let unit = candidate.unit;
    let mut routine = lift_candidate(candidate, subprogram, binary)?;
    let descriptions = members.iter().map(|member| member.description);
    let values = &values(&mut routine, subprogram, descriptions, unit.language)?;
    let code = RoutineContext {
        routine: &routine,
        values,
        argument_effects: &|callee: &Callee, number| {
            binary.parameters.argument_effects(callee, number)
        },
        lines: &unit.lines,
        files: binary.files,
        elf: binary.elf,
        never_comes_back: &|callee: &Callee| termination::never_comes_back(callee, binary.callees),
        language: unit.language,
    };

    let program = binary.program.as_ref();
    let arguments = program.map(|_| Arguments::of(&routine, values, unit.language, subprogram));
    let fields = program
        .zip(arguments.as_ref())
        .map(|(program, arguments)| FieldContext {
            program,
            subprogram,
            arguments,
        });

    let mut analysis = RoutineAnalysis::default();
    let mut functions = Vec::new();
    for member in members {
        match guarded(|| member.analyze(code, fields)) {
            Ok(Some((instance, mut analysed))) => {
                let signature = candidate.die.signature();
                review_constant_proofs(&instance, &mut analysed, signature, binary.elf);
                functions.push((instance, analysed));
            }
            Ok(None) => {}
            Err(reason) => analysis.skipped.push(member.skipped(reason)),
        }
    }
    if !functions.is_empty() {
        analysis.product = Some(finish(code, &functions));
    }
    for (_, analysed) in functions {
        analysis.functions.push(analysed.function);
        analysis.terms.push(analysed.terms);
        analysis.items.push(analysed.items);
    }
    Ok(analysis)
}

/// Runs the value analysis on `routine`, with the DWARF locations of the variables in
/// `descriptions`. For C and C++ it also adds the types of callbacks to `routine`.
pub(super) fn values<'a, 'b>(
    routine: &mut Routine<'a>,
    subprogram: &Subprogram<'a>,
    descriptions: impl IntoIterator<Item = &'b FunctionDescription<'b>>,
    language: Language,
) -> Result<Values, SkipReason> {
    let mut locations = Vec::new();
    for variable in descriptions
        .into_iter()
        .flat_map(|description| &description.variables)
    {
        if let Some(size) = variable.ty.and_then(Type::size) {
            locations.push((&variable.location, size));
        }
    }
    let values = Values::of(routine, &locations, language)?;
    if language != Language::Rust {
        add_callback_types(routine, &values, &subprogram.descriptions);
    }
    Ok(values)
}

impl RoutineMember<'_, '_> {
    /// Returns `None` for an inlined copy that has no code left.
    fn analyze<'a>(
        &'a self,
        code: RoutineContext<'a>,
        fields: Option<FieldContext>,
    ) -> Result<Option<(Instance<'a>, Analysed)>, SkipReason> {
        let SourceFunction {
            names,
            contents,
            body,
            is_excluded,
            ..
        } = &self.source;
        let Some(instance) = Instance::new(code, self.description, &contents.text, (*body)?) else {
            return Ok(None);
        };
        let mut analysed = function::analyze(&instance, &self.source, fields)?;
        let name = names.short.trim_start_matches('~');
        analysed.terms.is_spelt_out = contents.text.has_word(self.description.line, &[name]);
        analysed.terms.is_generic = self.description.name.ends_with('>');
        analysed.terms.is_excluded = *is_excluded;
        analysed.terms.has_unobserved_copies = self.has_unobserved_copies;
        log::trace!(
            "{:?} at {:#x} has {} instructions, {} nodes and {} DUAs",
            names.qualified,
            code.routine.range.start.0,
            code.routine.instructions.len(),
            analysed.function.nodes.len(),
            analysed.function.requirements.len()
        );
        Ok(Some((instance, analysed)))
    }

    fn skipped(&self, reason: SkipReason) -> Skipped {
        log::debug!("{:?} is skipped: {reason}", self.source.names.qualified);
        self.source.skipped(self.description, reason)
    }
}

/// Lifts a routine to the IR, and rejects the kinds of code that cannot be analysed.
pub(super) fn lift_candidate<'a>(
    Candidate {
        unit, range, die, ..
    }: &Candidate,
    subprogram: &Subprogram,
    binary: &Binary<'a>,
) -> Result<Routine<'a>, SkipReason> {
    let sites = binary
        .exceptions
        .of(range.start, binary.elf)
        .map_err(|error| {
            log::debug!(
                "cannot read the exception table of the routine at {:#x}: {error}",
                range.start.0
            );
            SkipReason::ExceptionTable
        })?;
    if !sites.is_empty() && die.signature().has_non_call_exceptions() {
        return Err(SkipReason::NonCallExceptions);
    }
    let code = without_signature(range, binary);
    let mut routine = lift(code, &subprogram.labels, &sites, binary.callees)?;
    if unit.language == Language::Cpp && is_coroutine(&routine, binary) {
        return Err(SkipReason::Coroutine);
    }
    if routine
        .callees()
        .any(|callee| callee.symbol.starts_with("__msan_"))
    {
        return Err(SkipReason::MemorySanitizer);
    }
    if unit.language == Language::Rust {
        if subprogram.descriptions[0].name.starts_with("{async_") {
            routine.state_switch = StateSwitch::of(&routine);
        }
        routine.add_preheaders();
    }
    Ok(routine)
}

/// Drops the signature that clang's `-fsanitize=function` puts at the start of a function: a short
/// jump over data that the callers read. See `getUBSanFunctionSignature` in clang's CodeGen.
fn without_signature(range: &Range<FileAddress>, binary: &Binary) -> Range<FileAddress> {
    match binary.elf.code(range) {
        Some([0xeb, length @ (6 | 10), b'v', b'2', ..]) => {
            range.start + (2 + u64::from(*length))..range.end
        }
        _ => range.clone(),
    }
}

/// A guess at whether the routine is part of a C++ coroutine. The ramp function, which starts the
/// coroutine, calls the promise's `get_return_object`. clang marks the other parts with a suffix on
/// their symbols.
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
