//! Attributes each instruction of a routine to a position in one function's source.
//!
//! The positions come from DWARF's line table and its inlined calls. `repairs` and `switches` then
//! correct the cases in which compilers are known to give a misleading location.

use rustc_hash::FxHashMap;

use super::{CodeOrigin, RoutineContext, SourceAttribution, repairs, switches};
use crate::base::{Language, Line};
use crate::ir::{InstructionId, Routine};
use crate::load::FunctionDescription;
use crate::source::rust::Body;
use crate::source::{Position, Text};

pub(super) struct SourceAttributions {
    /// The attribution of each instruction, indexed by `InstructionId`.
    pub all: Vec<SourceAttribution>,
    /// For the instructions that a repair has moved: the position that the line table gives them.
    pub moved: FxHashMap<InstructionId, Position>,
    /// The function's last line.
    pub last_line: Line,
}

impl SourceAttributions {
    pub fn of_rust(
        code: RoutineContext,
        description: &FunctionDescription,
        text: &Text,
        body: &Body,
    ) -> Self {
        let mut all = from_line_table(code, description, text, Some(body));
        repairs::rust(code, body, description.inlined, &mut all);
        Self {
            all,
            moved: FxHashMap::default(),
            last_line: body.extent.end.line,
        }
    }

    /// The attributions of a function of C or C++, or of any other whose source has not been
    /// parsed.
    pub fn of_c(code: RoutineContext, description: &FunctionDescription, text: &Text) -> Self {
        let mut all = from_line_table(code, description, text, None);
        if description.name.starts_with("operator()") {
            repairs::lambda(text, &mut all);
        }
        switches::relocate(code, text, &mut all);
        let mut moved = repairs::inlined_arguments(code, description, text, &mut all);
        repairs::structured_bindings(code, description, &mut all, &mut moved);
        if code.language == Language::Cpp && !description.inlined {
            repairs::braced_lists(code.routine, &mut all, &mut moved);
        }
        locate_by_next(code.routine, &mut all);
        let lines = all.iter().map(|attribution| attribution.position.line);
        let last_line = lines.max().unwrap_or(description.line);
        repairs::directives(code, text, last_line, &mut all);
        Self {
            all,
            moved,
            last_line,
        }
    }
}

fn from_line_table(
    code: RoutineContext,
    description: &FunctionDescription,
    text: &Text,
    body: Option<&Body>,
) -> Vec<SourceAttribution> {
    let routine = code.routine;
    let mut attributions = Vec::with_capacity(routine.instructions.len());
    let mut position = Position::on(description.line);
    for at in routine.instruction_ids() {
        let address = routine.address(at);
        let call = description
            .calls
            .iter()
            .find(|call| call.ranges.contains(address));
        let location = match call {
            Some(call) => call.location,
            None => code.lines.at(address),
        };
        let code_origin = if !description.ranges.contains(address) {
            CodeOrigin::Caller
        } else if location.position.line == 0 || routine.is_preheader(routine.block_of(at)) {
            CodeOrigin::Unlocated
        } else if location.file != description.file
            || !lies_in_function(location.position, description, body)
        {
            CodeOrigin::Elsewhere
        } else if call.is_some() {
            CodeOrigin::Inlined
        } else {
            CodeOrigin::Own
        };
        if matches!(code_origin, CodeOrigin::Own | CodeOrigin::Inlined) {
            position = text.in_characters(location.position);
        }
        attributions.push(SourceAttribution {
            code_origin,
            position,
        });
    }
    attributions
}

/// Gives some instructions without a location the position of the next instruction that has one.
///
/// By default they inherit the position of the instruction before. That is wrong at the start of a
/// block, and for the arguments that clang prepares for an inlined call.
fn locate_by_next(routine: &Routine, attributions: &mut [SourceAttribution]) {
    for block in &routine.blocks {
        let attributions = &mut attributions[block.span.clone()];
        let mut first = 0;
        for index in 0..attributions.len() {
            let SourceAttribution {
                code_origin,
                position,
            } = attributions[index];
            if code_origin == CodeOrigin::Unlocated {
                continue;
            }
            if code_origin == CodeOrigin::Inlined || code_origin == CodeOrigin::Own && first == 0 {
                for attribution in &mut attributions[first..index] {
                    attribution.position = position;
                }
            }
            first = index + 1;
        }
    }
}

/// Whether `position` is in the function's text. DWARF tells only where a function starts. For Rust
/// the parsed source also tells where it ends, and where it defines macros.
fn lies_in_function(
    position: Position,
    description: &FunctionDescription,
    body: Option<&Body>,
) -> bool {
    let Some(body) = body else {
        return position.line >= description.line;
    };
    let mut macros = body.macro_definitions.iter();
    (body.extent.start.line..=body.extent.end.line).contains(&position.line)
        && !macros.any(|definition| definition.contains(position))
}
