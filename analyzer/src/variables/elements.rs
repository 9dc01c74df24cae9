//! Moves an access with an index to the local array that it is about.
//!
//! Neither compiler of C keeps the start of the array as the displacement. gcc adds most of a
//! member's offset to the index, and clang [folds constants](folded_bytes) into the displacement.

use super::parts;
use super::touches::{How, Touch};
use crate::base::Language;
use crate::effects::mod_ref::indirect_writes::Store;
use crate::effects::points_to::indexing::folded_bytes;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operation, Operator};
use crate::source::CodeLine;
use crate::values::{Purpose, Value};

/// How many instructions back the arithmetic on an index is followed.
const MAX_DEPTH: usize = 8;

/// `place` is where the instruction `at` seems to access memory. `homes` are by variable.
pub(super) fn in_its_array(
    instance: &Instance,
    homes: &[Option<(Value, u64)>],
    at: InstructionId,
    place: Value,
) -> Value {
    if !place.indexed || !place.is_in_frame() || instance.language == Language::Rust {
        return place;
    }
    // The variable, and the name and size of the array in it.
    let array_at = |place: Value| {
        let mut all = instance.description.variables.iter().zip(homes).enumerate();
        all.find_map(|(index, (variable, home))| {
            let (home, size) = home.filter(|(home, _)| home.base == place.base)?;
            let offset = place.offset.wrapping_sub(home.offset) as u64;
            let array = (offset < size).then(|| parts::array_at(variable, offset))??;
            Some((index, array))
        })
    };
    let moved = match instance.description.is_by_gcc() {
        true => place.plus(bytes_in_indices(instance, at, MAX_DEPTH)),
        false => place,
    };
    let place = match array_at(moved) {
        Some((variable, _)) if holds(homes[variable], place) => moved,
        _ => place,
    };
    let line = instance.text.line(instance.line(at));
    place.plus(folded_bytes(line, |shift| {
        let (_, (name, size)) = array_at(place.plus(shift))?;
        CodeLine(line).has_word(name).then_some(size)
    }))
}

/// The offset in `variable` of the element whose address the instruction `formed` computes. `None` if
/// that address has no index.
pub(super) fn offset_in_its_array(
    instance: &Instance,
    homes: &[Option<(Value, u64)>],
    variable: usize,
    formed: InstructionId,
) -> Option<u64> {
    let place = instance.values[formed].formed.filter(|it| it.indexed)?;
    let place = in_its_array(instance, homes, formed, place);
    let (home, _) = homes[variable].filter(|_| holds(homes[variable], place))?;
    Some(place.offset.wrapping_sub(home.offset) as u64)
}

/// Whether it is a store with an index to an array that its line does not name. That may be another
/// array's, with a constant that a macro hides.
pub(super) fn is_to_unnamed_array(instance: &Instance, touch: &Touch) -> bool {
    let Instance {
        routine, values, ..
    } = *instance;
    let variable = &instance.description.variables[touch.variable];
    let line = CodeLine(instance.text.line(instance.line(touch.at)));
    touch.how == How::Write
        && values[touch.at]
            .access
            .is_some_and(|it| it.place.indexed && it.place.is_in_frame())
        && parts::array_at(variable, touch.bytes.start)
            .is_some_and(|(name, _)| !line.has_word(name))
        && Store::at(routine, values, touch.at).is_some()
}

fn holds(home: Option<(Value, u64)>, place: Value) -> bool {
    home.is_some_and(|(home, size)| (place.offset.wrapping_sub(home.offset) as u64) < size)
}

/// The constant bytes that gcc has added to the indices in the address of the instruction `at`. For
/// `s.items[i]` it may compute `&s + (i + 4) * 4 + 8`, and then those are 16.
fn bytes_in_indices(instance: &Instance, at: InstructionId, depth: usize) -> i64 {
    let address = instance.routine[at].named_address();
    let scale = address
        .and_then(|it| it.index)
        .map_or(1, |(_, scale)| i64::from(scale));
    let inputs = instance.values[at].inputs.iter();
    let mut bytes: i64 = 0;
    // The index comes last.
    let parts = inputs
        .filter(|input| input.purpose == Purpose::Address)
        .rev();
    for (input, scale) in parts.zip([scale, 1]) {
        let own = match (input.origin.instruction(), depth.checked_sub(1)) {
            (Some(made), Some(depth)) if !input.value.is_in_frame() => {
                constant_term(instance, made, depth)
            }
            (Some(made), Some(depth)) if input.value.indexed => {
                bytes_in_indices(instance, made, depth)
            }
            _ => 0,
        };
        bytes = bytes.wrapping_add(own.wrapping_mul(scale));
    }
    bytes
}

/// The constant term of the sum that the instruction `at` computes. gcc adds its own after it has
/// widened the index to 64 bits, so narrower arithmetic is the source's, and does not count.
fn constant_term(instance: &Instance, at: InstructionId, depth: usize) -> i64 {
    let instruction = &instance.routine[at];
    if depth == 0 || instruction.target().and_then(|it| it.general(8)).is_none() {
        return 0;
    }
    if let Operation::AddressOf { address, .. } = instruction.operation {
        return bytes_in_indices(instance, at, depth).wrapping_add(address.displacement);
    }
    let Some((operator, operand)) = instruction.update() else {
        return 0;
    };
    let inputs = instance.values[at].inputs.iter();
    let of_inputs = || {
        let made = inputs.filter_map(|input| input.origin.instruction());
        made.map(|made| constant_term(instance, made, depth - 1))
            .fold(0, i64::wrapping_add)
    };
    match (operator, operand.constant().map(|it| it as i64)) {
        (Operator::Add, constant) => of_inputs().wrapping_add(constant.unwrap_or(0)),
        (Operator::Subtract, Some(constant)) => of_inputs().wrapping_sub(constant),
        (Operator::ShiftLeft, Some(count)) => of_inputs().wrapping_shl(count as u32),
        _ => 0,
    }
}
