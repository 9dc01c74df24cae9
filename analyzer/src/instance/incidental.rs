//! Finds the instructions whose position does not show that the statement there has run.
//!
//! Compilers give a position to code that no statement stands for, and often it is that of whichever
//! statement comes before. The names of outcomes and the coverage of lines must not rest on such code.

use super::Instance;
use crate::ir::{InstructionId, Operation, Register, Role};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Incidental {
    /// The instruction only seems to belong to its position.
    Misplaced,
    /// The instruction ends a scope. gcc locates that at the scope's last statement, which may not have run.
    CleanUp,
}

/// For each instruction of the routine, whether it is incidental.
pub(super) fn find(instance: &Instance) -> Vec<Option<Incidental>> {
    let routine = instance.routine;
    let mut found = vec![None; routine.instructions.len()];
    if instance.body.is_some() {
        return found;
    }
    let all = Vec::from_iter(routine.instruction_ids());
    let continues = |one: &InstructionId, next: &InstructionId| {
        instance[*one].position == instance[*next].position
            && (routine.block_of(*one) == routine.block_of(*next) || routine.callee(*one).is_some())
    };
    for run in all
        .chunk_by(continues)
        .filter(|run| cleans_up(instance, run))
    {
        for at in run {
            found[at.index()] = Some(Incidental::CleanUp);
        }
    }
    let has_counters = instance.description.producer.contains(" -fprofile-arcs");
    for at in all {
        if has_counters && counts_for_gcov(instance, at) || is_stray_jump(instance, at) {
            found[at.index()] = Some(Incidental::Misplaced);
        }
    }
    found
}

/// Whether the instructions in `run` destroy objects or give back the room of a variable-length array, and
/// do nothing else.
fn cleans_up(instance: &Instance, run: &[InstructionId]) -> bool {
    let routine = instance.routine;
    let ends_life = |at: &InstructionId| match routine.callee(*at) {
        Some(callee) => callee.role == Role::Drop,
        None => routine[*at].copied().is_some() && routine[*at].writes(Register::STACK),
    };
    let prepares = |at: &InstructionId| match routine[*at].operation {
        Operation::AddressOf { .. } | Operation::Nothing => true,
        Operation::Copy { to, from, .. } => to.register().is_some() && from.constant().is_none(),
        _ => routine[*at].is_direct_jump(),
    };
    run.iter().any(ends_life) && run.iter().all(|at| ends_life(at) || prepares(at))
}

/// Whether the instruction is part of a jump that does not belong to the statement at its position.
fn is_stray_jump(instance: &Instance, at: InstructionId) -> bool {
    let routine = instance.routine;
    let id = routine.block_of(at);
    let (first, last) = (routine[id].first(), routine[id].last());
    if !routine[last].is_direct_jump() {
        return false;
    }
    if instance.description.is_by_gcc() {
        // gcc keeps the comparison for a case that only breaks, and has one jump for both its outcomes.
        let compares = routine
            .before_last(id)
            .is_some_and(|it| it.comparison().is_some());
        return compares && at.index() + 1 >= last.index();
    }
    // clang gives the jump out of an empty case or label the position of the statement before it.
    let Some(before) = at
        .index()
        .checked_sub(1)
        .map(InstructionId::new)
        .filter(|_| first == last)
    else {
        return false;
    };
    let position = instance[at].position;
    if routine[before].is_direct_jump() {
        return instance[before].position == position;
    }
    routine[id].predecessors.len() > 1
        && instance.line(before) >= position.line
        && !matches!(
            instance.text.word_at(position),
            b"break" | b"continue" | b"goto" | b"return"
        )
}

/// Whether the instruction is one of the three that load, increment and store a counter of gcov's.
fn counts_for_gcov(instance: &Instance, at: InstructionId) -> bool {
    let names_counter = |index: usize| {
        let instruction = instance.routine.instructions.get(index);
        let address = instruction.and_then(|it| it.address_in_binary());
        let symbol = address.and_then(|address| instance.elf.data_symbol_around(address));
        symbol.is_some_and(|symbol| symbol.name.starts_with("__gcov"))
    };
    let index = at.index();
    names_counter(index) || names_counter(index + 1) && names_counter(index.wrapping_sub(1))
}
