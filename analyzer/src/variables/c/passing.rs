//! Whether a touch of a variable reads it, writes it, or does both.

use crate::instance::Instance;
use crate::ir::{Callee, Role};
use crate::load::{Passing, Shape, Type};
use crate::values::{Fate, Purpose};
use crate::variables::touches::{How, Touch};

/// `None` for the call of a destructor or of a sanitizer. `same` are all the touches of the
/// instruction.
pub(super) fn passing(
    instance: &Instance,
    touch: &Touch,
    same: &[Touch],
    is_first: bool,
) -> Option<Passing> {
    let variable = &instance.description.variables[touch.variable];
    let purpose = match touch.how {
        How::Read => return Some(Passing::Reads),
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
        (Purpose::Argument(number), Some(callee)) => through(instance, touch, callee, number),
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

fn sets_pointer_to_constant(instance: &Instance, touch: &Touch) -> bool {
    let pointer = instance.description.variables[touch.variable]
        .ty
        .filter(|ty| ty.shape() == Shape::Pointer);
    touch.how == How::Write
        && pointer
            .and_then(Type::target)
            .is_some_and(|target| target.constant)
}

/// What `callee` does through the integer argument with this number.
fn through(instance: &Instance, touch: &Touch, callee: &Callee, number: usize) -> Passing {
    let declared = callee.declared_passing(number);
    if declared != Passing::ReadsAndWrites {
        return declared;
    }
    let fate = (instance.fates)(callee, number);
    if fate.written.any() || fate.is_kept {
        return declared;
    }
    // `v[0]` only reads, unless this function writes through what it returns.
    let later = fate.hands_back().then(|| {
        Fate::of_argument(
            instance.routine,
            instance.values,
            touch.at,
            number,
            instance.fates,
        )
    });
    match later {
        Some(later) if later.written.any() || later.is_kept => declared,
        _ => Passing::Reads,
    }
}
