//! Decides whether a variable access counts as a use, a definition, or both.
//!
//! For an address that is passed to a call, this is a guess from the callee's mod/ref summary.

use crate::effects::mod_ref;
use crate::instance::Instance;
use crate::ir::{Callee, Operator, Role};
use crate::load::{Passing, Type, TypeShape};
use crate::values::Purpose;
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::parts;

/// Whether `access` reads its variable, writes it, or both. `None` for what a destructor or a
/// sanitizer does, and for a hidden write.
///
/// `same` are all the accesses of the same instruction. `is_first` says that this is the function's
/// first access to the variable.
pub(super) fn passing(
    instance: &Instance,
    access: &VariableAccess,
    same: &[VariableAccess],
    is_first: bool,
) -> Option<Passing> {
    let variable = &instance.description.variables[access.variable];
    let purpose = match access.kind {
        VariableAccessKind::Read => return Some(Passing::Reads),
        VariableAccessKind::Write if may_miss_its_member(instance, access) => return None,
        VariableAccessKind::Write => return Some(Passing::Writes),
        VariableAccessKind::Address { purpose, .. } => purpose,
    };
    let element = variable
        .ty
        .filter(|ty| ty.shape() == TypeShape::Array)
        .and_then(Type::target);
    // Only the first access to a `const` variable can write it, by initialising it.
    let is_constant = !is_first && variable.ty.into_iter().chain(element).any(|ty| ty.constant);
    let passing = match (purpose, instance.routine.callee(access.at)) {
        (_, Some(callee)) if callee.is_instrumentation() => return None,
        (Purpose::Argument(0), Some(callee)) if callee.role == Role::Drop => return None,
        // The result of a call is built in place.
        (Purpose::Argument(0), Some(_))
            if is_first && !variable.is_parameter && variable.line == instance.line(access.at) =>
        {
            Passing::Writes
        }
        (Purpose::Argument(number), Some(_)) => {
            let Instance {
                routine,
                values,
                argument_effects,
                ..
            } = *instance;
            mod_ref::passing::of_argument(routine, values, argument_effects, access.at, number)
        }
        (Purpose::Other, None) if finds_shadow_byte(instance, access) => return None,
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

/// Whether `access` is a load or a store in a struct with an index that no array explains, as in
/// `p.*member = 0`.
pub(super) fn may_miss_its_member(instance: &Instance, access: &VariableAccess) -> bool {
    let variable = &instance.description.variables[access.variable];
    instance.values[access.at]
        .access
        .is_some_and(|it| it.place.indexed)
        && variable
            .ty
            .is_some_and(|ty| ty.shape() == TypeShape::Record && ty.members().len() > 1)
        && parts::array_at(variable, access.bytes.start).is_none()
}

/// Whether `access` is AddressSanitizer's look-up in its shadow memory, for which it shifts and
/// masks an address before each access:
/// <https://github.com/google/sanitizers/wiki/AddressSanitizerAlgorithm>.
fn finds_shadow_byte(instance: &Instance, access: &VariableAccess) -> bool {
    let operator = instance.routine[access.at]
        .in_place_operation()
        .map(|(operator, _)| operator);
    matches!(operator, Some(Operator::ShiftRight(_) | Operator::And))
        && instance.routine.callees().any(Callee::is_instrumentation)
}

/// Whether `access` writes a variable whose type is a pointer to `const`.
fn sets_pointer_to_constant(instance: &Instance, access: &VariableAccess) -> bool {
    let pointer = instance.description.variables[access.variable]
        .ty
        .filter(|ty| ty.shape() == TypeShape::Pointer);
    access.kind == VariableAccessKind::Write
        && pointer
            .and_then(Type::target)
            .is_some_and(|target| target.constant)
}
