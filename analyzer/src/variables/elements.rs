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
use crate::ir::{InstructionId, Operator};
use crate::source::CodeLine;
use crate::values::{Purpose, Value};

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
    let moved = place.plus(bytes_added_to_index(instance, at));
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

/// What gcc has added last to the index of the instruction `at`, times its scale.
fn bytes_added_to_index(instance: &Instance, at: InstructionId) -> i64 {
    let added = || {
        let (_, scale) = instance.routine[at].memory()?.address.index?;
        let mut inputs = instance.values[at].inputs.iter();
        let index = inputs.rfind(|input| input.purpose == Purpose::Address)?;
        let addition = &instance.routine[index.origin.instruction()?];
        addition.target()?.general(8)?;
        match addition.update()? {
            (Operator::Add, operand) => {
                i64::from(i32::try_from(operand.constant()?).ok()?).checked_mul(scale.into())
            }
            _ => None,
        }
    };
    added()
        .filter(|_| instance.description.is_by_gcc())
        .unwrap_or(0)
}
