//! Tells which of the accesses to a C or C++ variable's memory fall within the variable's lifetime.
//!
//! The stack slot may serve a temporary before and after that lifetime, and the compiler may fill
//! it when the lifetime starts. The source does neither, so those accesses are not definitions or
//! uses.

use super::access::{VariableAccess, VariableAccessKind};
use crate::base::{Language, Line};
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::{DwarfVariable, Type, TypeShape};
use crate::source::c;
use crate::values::Purpose;

/// Removes the accesses that belong to another object in the same memory. This is a guess from line
/// numbers and scopes.
///
/// gcc reuses stack slots even without optimisation, and most of all under `-fstack-protector`: see
/// `-fstack-reuse` in <https://gcc.gnu.org/onlinedocs/gcc-10.5.0/gcc/Code-Gen-Options.html>. Also,
/// a structured binding by reference names memory that existed before the binding.
pub(super) fn remove_other_objects(instance: &Instance, accesses: &mut Vec<VariableAccess>) {
    let variables = &instance.description.variables;
    let line_of = |access: &VariableAccess| Some(instance.position(access.at)?.line);
    // For each variable, the last line that accesses it within its scope.
    let mut last_lines: Vec<Option<Line>> = vec![None; variables.len()];
    for access in accesses
        .iter()
        .filter(|access| is_in_scope(instance, access))
    {
        last_lines[access.variable] = last_lines[access.variable].max(line_of(access));
    }
    accesses.retain(|access| {
        let variable = &variables[access.variable];
        // clang builds each variable that is returned in the one stack slot of the result. It reads that
        // slot at the closing brace, whatever has been returned.
        let is_result_of_clang = !instance.description.is_by_gcc()
            && variable
                .ty
                .is_some_and(|ty| ty.shape() == TypeShape::Record)
            && variable.binding.is_none()
            && !variable.is_parameter;
        if is_result_of_clang
            && !is_in_scope(instance, access)
            && instance.position(access.at).is_some()
        {
            return false;
        }
        let (Some(line), Some(last)) = (line_of(access), last_lines[access.variable]) else {
            return true;
        };
        // All the code of a macro can be located before the line that declares a variable in the
        // macro. The lines tell nothing then, so the accesses stay.
        let is_certain = may_share_memory(instance, variable) && last >= variable.line;
        let is_outside = line < variable.line || line > last && !is_in_scope(instance, access);
        !(is_certain && is_outside)
    });
}

fn may_share_memory(instance: &Instance, variable: &DwarfVariable) -> bool {
    (instance.description.is_by_gcc() || variable.binding.is_some())
        && !variable.is_parameter
        && variable.file == instance.description.file
}

fn is_in_scope(instance: &Instance, access: &VariableAccess) -> bool {
    let scope = &instance.description.variables[access.variable].scope;
    scope.contains(instance.routine.address(access.at))
}

/// Removes the accesses by which `-ftrivial-auto-var-init` fills a variable that is declared
/// without a value. Both compilers locate that code at the variable's name.
///
/// Returns the first removed access of each variable that is declared in a loop. The later ones may
/// be in a loop of the fill's own, so they do not tell.
pub(super) fn remove_fills(
    instance: &Instance,
    accesses: &mut Vec<VariableAccess>,
) -> Vec<VariableAccess> {
    let variables = &instance.description.variables;
    let mut at_name: Vec<Vec<&VariableAccess>> = vec![Vec::new(); variables.len()];
    for access in accesses.iter() {
        if is_at_declared_name(instance, access.at, &variables[access.variable]) {
            at_name[access.variable].push(access);
        }
    }
    let is_filled: Vec<bool> = (variables.iter().zip(&at_name))
        .map(|(variable, accesses)| are_fill(instance, variable, accesses))
        .collect();
    let mut fills: Vec<VariableAccess> = accesses
        .extract_if(.., |access| {
            is_filled[access.variable]
                && is_at_declared_name(instance, access.at, &variables[access.variable])
        })
        .collect();
    fills.sort_by_key(|fill| fill.variable);
    fills.dedup_by_key(|fill| fill.variable);
    fills.retain(|fill| instance.cfg.is_in_loop(instance.routine.block_of(fill.at)));
    fills
}

/// Whether the instruction `at` is located at the name in the variable's declaration.
pub(crate) fn is_at_declared_name(
    instance: &Instance,
    at: InstructionId,
    variable: &DwarfVariable,
) -> bool {
    let position = instance[at].position;
    !variable.is_parameter
        && position.line == variable.line
        && instance
            .text
            .mentions(variable.line, variable.name)
            .contains(&position)
}

/// Whether `accesses`, which are those located at the name in the declaration of `variable`, are
/// the compiler's fill.
fn are_fill(instance: &Instance, variable: &DwarfVariable, accesses: &[&VariableAccess]) -> bool {
    let Some(first) = accesses.first() else {
        return false;
    };
    let is_filling = |access: &&VariableAccess| match instance.routine.callee(access.at) {
        Some(callee) => callee.fills_first_argument() || callee.is_instrumentation(),
        None => instance.inlined_name(access.at).is_none(),
    };
    accesses.iter().all(is_filling)
        && c::is_declared_without_value(instance.text, instance[first.at].position)
        && !may_be_constructor(instance, variable, accesses)
}

/// Whether `accesses` may come from a default constructor that the compiler has reduced to plain
/// stores. In doubt the answer is yes, so that the stores count as a definition.
fn may_be_constructor(
    instance: &Instance,
    variable: &DwarfVariable,
    accesses: &[&VariableAccess],
) -> bool {
    let element = variable.ty.and_then(|ty| match ty.shape() {
        TypeShape::Array => Type::target(ty),
        _ => Some(ty),
    });
    let Some(element) = element else { return true };
    if instance.language == Language::C
        || matches!(element.shape(), TypeShape::Scalar | TypeShape::Pointer)
    {
        return false;
    }
    // clang emits a call of the constructor, unless the object is a constant. For an array, it
    // makes those calls in a loop over a stored pointer.
    if !instance.description.is_by_gcc() {
        let starts_loop = |access: &&VariableAccess| match access.kind {
            VariableAccessKind::Address { purpose, .. } => purpose == Purpose::Stored,
            VariableAccessKind::Read | VariableAccessKind::Write => false,
        };
        return element.constant || accesses.iter().any(starts_loop);
    }
    // g++ fills an object through its address, and stores a constructor's constants directly.
    let address = instance.routine[accesses[0].at].named_address();
    let is_direct = address.is_some_and(|address| address.is_from_frame_register());
    is_direct || !variable.is_auto_initialised
}
