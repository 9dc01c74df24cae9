//! Corrects the misleading locations that compilers give to code that has none of its own.
//!
//! Each repair is a guess that recognises one pattern in the output of one compiler.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{CodeOrigin, RoutineContext, SourceAttribution};
use crate::base::Line;
use crate::ir::{End, InstructionId, Operand, Routine};
use crate::load::{FunctionDescription, Passing, Type};
use crate::source::rust::Body;
use crate::source::{Position, Text};
use crate::values::{Base, Effect};

/// g++ locates each load of a lambda's capture before the lambda's body. This gives such a load the
/// position of the code after it.
pub(super) fn lambda(text: &Text, attributions: &mut [SourceAttribution]) {
    let start = attributions[0].position;
    for at in (1..attributions.len().saturating_sub(1)).rev() {
        if attributions[at].position > start
            && !text
                .between(start, attributions[at].position)
                .contains(&b'{')
        {
            attributions[at].position = attributions[at + 1].position;
        }
    }
}

/// Takes the location away from two kinds of Rust code.
///
/// - rustc stores the debugger's copy of each constant in the prologue, but locates that store at
///   the `let`. A `mut` variable that never changes is a constant too, and is recognised by a stack
///   slot that nothing reads.
/// - A loop that starts right after the prologue inherits the prologue's location.
pub(super) fn rust(
    code: RoutineContext,
    body: &Body,
    is_inlined: bool,
    attributions: &mut [SourceAttribution],
) {
    let RoutineContext {
        routine, values, ..
    } = code;
    let read_slots: FxHashSet<_> = routine
        .instruction_ids()
        .filter_map(|at| slot_read_by(&values[at]))
        .collect();
    let lets: FxHashMap<_, _> = body
        .bindings
        .iter()
        .map(|binding| (binding.position, binding))
        .collect();
    let mut is_constant = vec![false; attributions.len()];
    for (at, attribution) in routine.instruction_ids().zip(attributions) {
        if attribution.code_origin != CodeOrigin::Own {
            continue;
        }
        let effect = &values[at];
        let is_first_block = routine.block_of(at) == Routine::ENTRY;
        if let Some(binding) = lets.get(&attribution.position) {
            let slot_is_read = slot_of(effect).is_some_and(|slot| read_slots.contains(&slot));
            let is_copy = !binding.assignable || is_first_block && !slot_is_read;
            let takes_only_constants = effect.inputs.iter().all(|input| {
                input
                    .origin
                    .instruction()
                    .is_some_and(|origin| is_constant[origin.index()])
            });
            is_constant[at.index()] = is_copy
                && takes_only_constants
                && slot_read_by(effect).is_none()
                && routine[at].falls_through();
        }
        if is_constant[at.index()] && is_inlined && is_first_block {
            attribution.code_origin = CodeOrigin::Caller;
        } else if is_constant[at.index()] || attribution.position.column == 0 && !is_first_block {
            attribution.code_origin = CodeOrigin::Unlocated;
        }
    }
}

/// The place in the frame that an instruction reads or writes.
fn slot_of(effect: &Effect) -> Option<(Base, i64)> {
    let place = effect.access?.place;
    place.is_in_frame().then_some((place.base, place.offset))
}

fn slot_read_by(effect: &Effect) -> Option<(Base, i64)> {
    if effect.access?.reads {
        slot_of(effect)
    } else {
        None
    }
}

/// Moves the code that copies the arguments of an inlined call to that call. Such code can lack a
/// location, and so seem part of the line before.
///
/// Returns the former position of each instruction that it moves.
pub(super) fn inlined_arguments(
    code: RoutineContext,
    description: &FunctionDescription,
    text: &Text,
    attributions: &mut [SourceAttribution],
) -> FxHashMap<InstructionId, Position> {
    let mut moved = FxHashMap::default();
    let RoutineContext {
        routine,
        values,
        lines,
        ..
    } = code;
    // Maps the stack slot of each parameter of an inlined function to the position of the call.
    let mut calls = FxHashMap::default();
    for call in &description.calls {
        if call.location.file != description.file {
            continue;
        }
        for place in call
            .parameters
            .iter()
            .filter_map(|location| values.place_of(location))
        {
            let position = text.in_characters(call.location.position);
            calls.insert((place.base, place.offset), position);
        }
    }
    for store in routine.instruction_ids() {
        // The range of the inlined call before may reach over this code.
        if !matches!(
            attributions[store.index()].code_origin,
            CodeOrigin::Own | CodeOrigin::Inlined
        ) {
            continue;
        }
        let written = values[store].access.filter(|access| access.writes);
        let Some(call) =
            written.and_then(|access| calls.get(&(access.place.base, access.place.offset)))
        else {
            continue;
        };
        // Move the backward slice of the store, as far as it stays in the block and no row of the
        // line table gives it a location of its own.
        let mut waiting = vec![store];
        while let Some(at) = waiting.pop() {
            let has_row = lines
                .rows_in(&(routine.address(at)..routine.address(store) + 1))
                .next()
                .is_some();
            let is_elsewhere = attributions[at.index()].position.line != call.line;
            if is_elsewhere && !has_row && routine.block_of(at) == routine.block_of(store) {
                moved.insert(at, attributions[at.index()].position);
                attributions[at.index()] = SourceAttribution {
                    code_origin: CodeOrigin::Own,
                    position: *call,
                };
                // A copy has no inputs if it counts as a spill.
                waiting.extend(source_of_copy(routine, at));
                waiting.extend(
                    values[at]
                        .inputs
                        .iter()
                        .filter_map(|input| input.origin.instruction()),
                );
            }
        }
    }
    moved
}

/// If `copy` copies a register: the last instruction before it in its block that writes that register.
fn source_of_copy(routine: &Routine, copy: InstructionId) -> Option<InstructionId> {
    let Operand::Register(part) = routine[copy].copied()? else {
        return None;
    };
    let earlier = routine[routine.block_of(copy)]
        .instructions()
        .take_while(|at| *at < copy);
    earlier
        .filter(|at| routine[*at].writes(part.register))
        .last()
}

/// Moves each read of a name of a structured binding to the code after it, which takes the value.
/// Such a read can be located at the binding's declaration: by g++ for a member, and by clang for
/// an element of a tuple.
///
/// Adds the former position of each instruction to `moved`.
pub(super) fn structured_bindings(
    RoutineContext {
        routine, values, ..
    }: RoutineContext,
    description: &FunctionDescription,
    attributions: &mut [SourceAttribution],
    moved: &mut FxHashMap<InstructionId, Position>,
) {
    // The memory that only a use of a name reads, each with the name's declaration.
    let mut named = Vec::new();
    for variable in &description.variables {
        let Some(binding) = &variable.binding else {
            continue;
        };
        let (location, size) = match &binding.pointer {
            Some(pointer) => (pointer, Some(8)),
            None => (&variable.location, variable.ty.and_then(Type::size)),
        };
        if let Some(place) = values.place_of(location) {
            let end = place.plus(size.unwrap_or(1) as i64);
            named.push((place.base, place.offset..end.offset, binding.declaration));
        }
    }
    if named.is_empty() {
        return;
    }
    // Backwards, because the code after one such read may be another.
    for index in (0..attributions.len()).rev() {
        let read = InstructionId::new(index);
        let Some(access) = values[read].access.filter(|access| access.reads) else {
            continue;
        };
        let position = attributions[index].position;
        let is_misplaced = named.iter().any(|(base, bytes, declaration)| {
            *base == access.place.base
                && bytes.contains(&access.place.offset)
                && declaration.contains(position)
        });
        if !is_misplaced {
            continue;
        }
        let mut later = index..attributions.len();
        let Some(taker) = later.find(|at| attributions[*at].position != position) else {
            continue;
        };
        // The `if` that holds the declaration can take the value itself.
        let block = &routine[routine.block_of(read)];
        if taker >= block.span.end && matches!(block.end, End::Branch { .. }) {
            continue;
        }
        for at in index..taker.min(block.span.end) {
            moved.insert(InstructionId::new(at), attributions[at].position);
            attributions[at].position = attributions[taker].position;
        }
    }
}

/// Moves the code that constructs the elements of a braced list to the code after it. g++ locates
/// that construction at the function's closing brace.
///
/// Adds the former position of each instruction to `moved`.
pub(super) fn braced_lists(
    routine: &Routine,
    attributions: &mut [SourceAttribution],
    moved: &mut FxHashMap<InstructionId, Position>,
) {
    let Some(closing) = attributions
        .iter()
        .map(|attribution| attribution.position)
        .max()
    else {
        return;
    };
    let mut start = 0;
    while start < attributions.len() {
        let length = attributions[start..]
            .iter()
            .take_while(|attribution| attribution.position == closing)
            .count();
        let end = start + length;
        if end < attributions.len() && constructs_and_runs_on(routine, start..end) {
            for index in start..end {
                moved.insert(InstructionId::new(index), closing);
                attributions[index].position = attributions[end].position;
            }
        }
        start = end + 1;
    }
}

/// Whether the `instructions` call a constructor, and run straight on to the instruction after
/// them. The real code of a closing brace only destroys what is in scope.
fn constructs_and_runs_on(routine: &Routine, instructions: Range<usize>) -> bool {
    let mut constructs = false;
    for at in instructions.map(InstructionId::new) {
        match routine.callee(at) {
            Some(callee) if callee.never_returns => return false,
            Some(callee) => constructs |= callee.passing_by_name[0] == Some(Passing::Writes),
            None if !routine[at].falls_through() => return false,
            None => {}
        }
    }
    constructs
}

/// Moves code that is located in another file to the `#include` that brought it in, or to its real
/// line after a `#line`.
///
/// `last` is the function's last line.
pub(super) fn directives(
    RoutineContext { routine, lines, .. }: RoutineContext,
    text: &Text,
    last: Line,
    attributions: &mut [SourceAttribution],
) {
    let mut found = FxHashMap::default();
    for (index, attribution) in attributions
        .iter_mut()
        .enumerate()
        .filter(|(_, attribution)| attribution.code_origin == CodeOrigin::Elsewhere)
    {
        let before = attribution.position.line;
        let directive = found.entry(before).or_insert_with(|| {
            (before + 1..last).find_map(|line| Some((line, directive(text, line)?)))
        });
        let line = match *directive {
            Some((line, Directive::Include)) => line,
            Some((line, Directive::Line(first))) => {
                let row = lines
                    .at(routine.address(InstructionId::new(index)))
                    .position
                    .line;
                (line + 1).saturating_add(row.saturating_sub(first))
            }
            None => continue,
        };
        if line < last {
            attribution.position = Position::on(line);
        }
    }
}

#[derive(Clone, Copy)]
enum Directive {
    Include,
    /// A `#line`, with the number that it gives the next line.
    Line(Line),
}

fn directive(text: &Text, line: Line) -> Option<Directive> {
    let code = str::from_utf8(text.line(line).trim_ascii_start().strip_prefix(b"#")?)
        .ok()?
        .trim_start();
    if code.starts_with("include") {
        return Some(Directive::Include);
    }
    code.trim_start_matches("line")
        .split_whitespace()
        .next()?
        .parse()
        .ok()
        .map(Directive::Line)
}
