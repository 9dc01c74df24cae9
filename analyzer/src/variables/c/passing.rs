//! Whether a touch of a variable reads it, writes it, or does both.

use crate::effects::mod_ref;
use crate::instance::Instance;
use crate::ir::{Callee, Operator, Role};
use crate::load::{Passing, Shape, Type};
use crate::values::Purpose;
use crate::variables::parts;
use crate::variables::touches::{How, Touch};

/// `None` for what a destructor or a sanitizer does, and for a hidden write. `same` are all the
/// touches of the instruction.
pub(super) fn passing(
    instance: &Instance,
    touch: &Touch,
    same: &[Touch],
    is_first: bool,
) -> Option<Passing> {
    let variable = &instance.description.variables[touch.variable];
    let purpose = match touch.how {
        How::Read => return Some(Passing::Reads),
        How::Write if may_miss_its_member(instance, touch) => return None,
        How::Write => return Some(Passing::Writes),
        How::Address { purpose, .. } => purpose,
    };
    let element = variable
        .ty
        .filter(|ty| ty.shape() == Shape::Array)
        .and_then(Type::target);
    let is_constant = !is_first && variable.ty.into_iter().chain(element).any(|ty| ty.constant);
    let passing = match (purpose, instance.routine.callee(touch.at)) {
        (_, Some(callee)) if callee.is_instrumentation() => return None,
        (Purpose::Argument(0), Some(callee)) if callee.role == Role::Drop => return None,
        // The result of a call is built in place.
        (Purpose::Argument(0), Some(_))
            if is_first && !variable.is_parameter && variable.line == instance.line(touch.at) =>
        {
            Passing::Writes
        }
        (Purpose::Argument(number), Some(_)) => {
            let Instance {
                routine,
                values,
                fates,
                ..
            } = *instance;
            mod_ref::passing::of_argument(routine, values, fates, touch.at, number)
        }
        (Purpose::Other, None) if finds_shadow_byte(instance, touch) => return None,
        (Purpose::Filled, _) => Passing::Writes,
        (Purpose::Inspected, _) => Passing::Reads,
        (Purpose::Stored, _)
            if same
                .iter()
                .any(|other| sets_pointer_to_constant(instance, other)) =>
        {
            Passing::Reads
        }
        _ => Passing::ReadsAndWrites,
    };
    Some(if is_constant && passing == Passing::ReadsAndWrites {
        Passing::Reads
    } else {
        passing
    })
}

/// Whether it is a store to a struct with an index that no array explains, as in `p.*member = 0`.
fn may_miss_its_member(instance: &Instance, touch: &Touch) -> bool {
    let variable = &instance.description.variables[touch.variable];
    instance.values[touch.at]
        .access
        .is_some_and(|it| it.place.indexed)
        && variable
            .ty
            .is_some_and(|ty| ty.shape() == Shape::Record && ty.members().len() > 1)
        && parts::array_at(variable, touch.bytes.start).is_none()
}

/// AddressSanitizer shifts and masks an address before each access:
/// <https://github.com/google/sanitizers/wiki/AddressSanitizerAlgorithm>.
fn finds_shadow_byte(instance: &Instance, touch: &Touch) -> bool {
    let operator = instance.routine[touch.at]
        .update()
        .map(|(operator, _)| operator);
    matches!(operator, Some(Operator::ShiftRight(_) | Operator::And))
        && instance.routine.callees().any(Callee::is_instrumentation)
}

fn sets_pointer_to_constant(instance: &Instance, touch: &Touch) -> bool {
    let pointer = instance.description.variables[touch.variable]
        .ty
        .filter(|ty| ty.shape() == Shape::Pointer);
    touch.how == How::Write
        && pointer
            .and_then(Type::target)
            .is_some_and(|target| target.constant)
}
