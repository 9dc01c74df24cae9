//! Tells which of the accesses to a C or C++ variable's memory fall in the variable's life.
//!
//! The memory may serve a temporary before and after that life, and the compiler may fill it when
//! the life starts. The source does neither, so they are no definitions and no uses.

use super::touches::{How, Touch};
use crate::base::{Language, Line};
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::{Shape, Type, Variable};
use crate::source::c;
use crate::values::Purpose;

/// Removes the touches that belong to another object in the same memory.
///
/// gcc shares slots even without optimisation, and under `-fstack-protector` it shares most. And a
/// structured binding by reference names memory that was there before it.
pub(super) fn remove_other_objects(instance: &Instance, touches: &mut Vec<Touch>) {
    let variables = &instance.description.variables;
    let line_of = |touch: &Touch| Some(instance.position(touch.at)?.line);
    // By variable: the last line that touches it in its scope.
    let mut last_lines: Vec<Option<Line>> = vec![None; variables.len()];
    for touch in touches.iter().filter(|touch| is_in_scope(instance, touch)) {
        last_lines[touch.variable] = last_lines[touch.variable].max(line_of(touch));
    }
    touches.retain(|touch| {
        let variable = &variables[touch.variable];
        let (Some(line), Some(last)) = (line_of(touch), last_lines[touch.variable]) else {
            return true;
        };
        // All the code of a macro can stand before the line that declares a variable in it.
        let is_certain = may_share_memory(instance, variable) && last >= variable.line;
        let is_outside = line < variable.line || line > last && !is_in_scope(instance, touch);
        !(is_certain && is_outside)
    });
}

fn may_share_memory(instance: &Instance, variable: &Variable) -> bool {
    (instance.description.is_by_gcc() || variable.binding.is_some())
        && !variable.is_parameter
        && variable.file == instance.description.file
}

fn is_in_scope(instance: &Instance, touch: &Touch) -> bool {
    let scope = &instance.description.variables[touch.variable].scope;
    scope.contains(instance.routine.address(touch.at))
}

/// Removes the touches by which `-ftrivial-auto-var-init` fills a variable that is declared without
/// a value. Both compilers locate that code at the variable's name.
///
/// Returns the first of them for each variable that is declared in a loop. The later ones may be in
/// a loop of their own.
pub(super) fn remove_fills(instance: &Instance, touches: &mut Vec<Touch>) -> Vec<Touch> {
    let variables = &instance.description.variables;
    let mut at_name: Vec<Vec<&Touch>> = vec![Vec::new(); variables.len()];
    for touch in touches.iter() {
        if stands_at_name(instance, touch.at, &variables[touch.variable]) {
            at_name[touch.variable].push(touch);
        }
    }
    let is_filled: Vec<bool> = (variables.iter().zip(&at_name))
        .map(|(variable, touches)| are_fill(instance, variable, touches))
        .collect();
    let mut fills: Vec<Touch> = touches
        .extract_if(.., |touch| {
            is_filled[touch.variable]
                && stands_at_name(instance, touch.at, &variables[touch.variable])
        })
        .collect();
    fills.sort_by_key(|fill| fill.variable);
    fills.dedup_by_key(|fill| fill.variable);
    fills.retain(|fill| {
        instance
            .paths
            .is_in_loop(instance.routine.block_of(fill.at))
    });
    fills
}

/// Whether the instruction `at` is located at the name in the variable's declaration.
pub(crate) fn stands_at_name(instance: &Instance, at: InstructionId, variable: &Variable) -> bool {
    let position = instance[at].position;
    !variable.is_parameter
        && position.line == variable.line
        && instance
            .text
            .mentions(variable.line, variable.name)
            .contains(&position)
}

/// `touches` are those that stand at the variable's name.
fn are_fill(instance: &Instance, variable: &Variable, touches: &[&Touch]) -> bool {
    let Some(first) = touches.first() else {
        return false;
    };
    let is_filling = |touch: &&Touch| match instance.routine.callee(touch.at) {
        Some(callee) => callee.fills() || callee.is_instrumentation(),
        None => instance.inlined_name(touch.at).is_none(),
    };
    touches.iter().all(is_filling)
        && c::is_declared_without_value(instance.text, instance[first.at].position)
        && !may_be_constructor(instance, variable, touches)
}

/// Whether `touches` may be those of a default constructor that the compiler has worked out to plain
/// stores. If in doubt it does, and is a definition.
fn may_be_constructor(instance: &Instance, variable: &Variable, touches: &[&Touch]) -> bool {
    let element = variable.ty.and_then(|ty| match ty.shape() {
        Shape::Array => Type::target(ty),
        _ => Some(ty),
    });
    let Some(element) = element else { return true };
    if instance.language == Language::C || matches!(element.shape(), Shape::Scalar | Shape::Pointer)
    {
        return false;
    }
    // clang calls the constructor of all but a constant. It walks an array with a pointer to do so.
    if !instance.description.is_by_gcc() {
        let starts_loop = |touch: &&Touch| matches!(touch.how, How::Address { purpose, .. } if purpose == Purpose::Stored);
        return element.constant || touches.iter().any(starts_loop);
    }
    // g++ fills an object through its address, and stores a constructor's constants directly.
    let address = instance.routine[touches[0].at].named_address();
    let is_direct = address.is_some_and(|address| address.is_from_frame_register());
    is_direct || !variable.is_filled_as_object
}
