//! Moves an access with an index to the local array that it is about.
//!
//! Neither compiler of C keeps the start of the array as the displacement. gcc adds most of a
//! member's offset to the index, and clang [folds constants](folded_bytes) into the displacement.

use super::parts;
use super::touches::{How, Touch};
use crate::base::Language;
use crate::effects::mod_ref::indirect_writes::has_plain_address;
use crate::effects::points_to::indexing::folded_bytes;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operation, Operator};
use crate::source::CodeLine;
use crate::values::{Input, Purpose, Value};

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

/// The offset in `variable` of the element whose address gcc computes at the instruction `formed`.
/// `None` if that address has no index.
pub(super) fn offset_in_its_array(
    instance: &Instance,
    homes: &[Option<(Value, u64)>],
    variable: usize,
    formed: InstructionId,
) -> Option<u64> {
    let place = instance.values[formed].formed;
    let place = place.filter(|it| it.indexed && instance.description.is_by_gcc())?;
    let place = in_its_array(instance, homes, formed, place);
    let (home, _) = homes[variable].filter(|_| holds(homes[variable], place))?;
    let offset = place.offset.wrapping_sub(home.offset) as u64;
    let line = instance.text.line(instance.line(formed));
    if !has_sum_in_subscript(line) {
        return Some(offset);
    }
    // The constant in `&s.items[i + 4]` cannot be told from gcc's own, and may lead past the array.
    let is_named = |offset: &u64| {
        let array = parts::array_at(&instance.description.variables[variable], *offset);
        array.is_some_and(|(name, _)| CodeLine(line).has_word(name))
    };
    let distances = [0].into_iter().chain((0..u64::BITS).map(|bits| 1 << bits));
    let mut earlier = distances.map_while(|distance| offset.checked_sub(distance));
    Some(earlier.find(is_named).unwrap_or(offset))
}

/// The address of the array to which clang has added the index in `input`. What it adds after that, as
/// in `items + n - 1`, may seem to lead out of the array. Any other input is given back as it is.
pub(super) fn before_indexing<'a>(instance: &Instance<'a>, mut input: &'a Input) -> &'a Input {
    if instance.language == Language::Rust || instance.description.is_by_gcc() {
        return input;
    }
    while input.value.indexed
        && let Some(at) = input.origin.instruction()
        && let Some(earlier) = instance.values[at].inputs.iter().find(|earlier| {
            earlier.value.is_in_frame() && earlier.origin.instruction().is_some_and(|it| it < at)
        })
    {
        input = earlier;
    }
    input
}

/// Whether a subscript on the source `line` adds or subtracts.
fn has_sum_in_subscript(line: &[u8]) -> bool {
    let mut depth = 0_usize;
    line.windows(3).any(|window| {
        match window[0] {
            b'[' => depth += 1,
            b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        let [before, sign, after] = [window[0], window[1], window[2]];
        depth > 0 && matches!(sign, b'+' | b'-') && before != sign && after != sign && after != b'>'
    })
}

/// Whether `touch` has an index, and only a guess says that it hits its variable. If its line does not
/// name the array, it may be about another, with a constant in the index that a macro hides. If the
/// line has several subscripts, a constant in one may have moved it to the array of another.
pub(super) fn is_guess(instance: &Instance, touch: &Touch) -> bool {
    let Instance {
        routine, values, ..
    } = *instance;
    let access = values[touch.at].access;
    if !matches!(touch.how, How::Read | How::Write)
        || !access.is_some_and(|it| it.place.indexed && it.place.is_in_frame())
        || !has_plain_address(routine, touch.at)
    {
        return false;
    }
    let variable = &instance.description.variables[touch.variable];
    let line = instance.text.line(instance.line(touch.at));
    let subscripts = line.iter().filter(|byte| **byte == b'[').count();
    match parts::array_at(variable, touch.bytes.start) {
        Some((name, _)) => {
            !CodeLine(line).has_word(name) || subscripts > 1 && has_sum_in_subscript(line)
        }
        None => touch.how == How::Read,
    }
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

/// The constant that gcc has added to the index that the instruction `at` computes.
///
/// gcc adds its own constant last, in 64 bits, and that is never negative. Any other is the source's,
/// as in `items[n - 1]`, and does not move the access to another array.
fn constant_term(instance: &Instance, at: InstructionId, depth: usize) -> i64 {
    let instruction = &instance.routine[at];
    if depth == 0 || instruction.target().and_then(|it| it.general(8)).is_none() {
        return 0;
    }
    if let Operation::AddressOf { address, .. } = instruction.operation {
        return match address.displacement {
            0 => bytes_in_indices(instance, at, depth),
            constant => constant.max(0),
        };
    }
    let Some((operator, operand)) = instruction.update() else {
        return 0;
    };
    let shifted = |count: i64| {
        let input = instance.values[at].inputs.first();
        let made = input.and_then(|input| input.origin.instruction());
        let constant = made.map_or(0, |made| constant_term(instance, made, depth - 1));
        constant.wrapping_shl(count as u32)
    };
    match (operator, operand.constant().map(|it| it as i64)) {
        (Operator::Add, Some(constant)) => constant.max(0),
        // To subtract -128 takes fewer bytes than to add 128.
        (Operator::Subtract, Some(-128)) => 128,
        (Operator::ShiftLeft, Some(count)) => shifted(count),
        (Operator::Add, None) if instruction.target() == Some(operand) => shifted(1),
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::has_sum_in_subscript;

    #[test]
    fn only_a_sum_or_a_difference_inside_brackets_counts() {
        assert!(has_sum_in_subscript(b"a[i + 4] = 0;"));
        assert!(has_sum_in_subscript(b"a[b[i]-1] = 0;"));
        assert!(!has_sum_in_subscript(b"a[i++] = b[--j] + c[p->n] - 1;"));
    }
}
