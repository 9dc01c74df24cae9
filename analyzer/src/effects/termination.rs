//! Finds out from a function's code whether it ends the program on every path, although it is not
//! declared `noreturn`. The handlers of a project's assertions are often such functions.

use crate::ir::{BlockId, Callee, Constants, End, Register, Routine};
use crate::lift::{Callees, lift};

/// How many levels of calls are read.
const MAX_DEPTH: usize = 4;
/// The size of the largest function that is read.
const MAX_BYTES: u64 = 4096;
const SIGABRT: u64 = 6;

/// Answers [`never_comes_back`] for the callees of one binary.
pub(crate) type TerminationQuery<'a> = &'a dyn Fn(&Callee) -> bool;

/// Whether no call of `callee` comes back, either by returning or by throwing an exception.
pub(crate) fn never_comes_back(callee: &Callee, callees: &Callees) -> bool {
    ends_program(callee, callees, MAX_DEPTH)
}

fn ends_program(callee: &Callee, callees: &Callees, depth: usize) -> bool {
    if callee.never_returns {
        return !callee.symbol.starts_with("__cxa_");
    }
    let Some((start, size)) = callee
        .code
        .filter(|(_, size)| depth > 0 && *size <= MAX_BYTES)
    else {
        return false;
    };
    let Ok(routine) = lift(start..start + size, &[], &[], callees) else {
        return false;
    };
    let mut is_seen = vec![false; routine.blocks.len()];
    let mut waiting = vec![Routine::ENTRY];
    while let Some(block) = waiting.pop() {
        if std::mem::replace(&mut is_seen[block.index()], true) {
            continue;
        }
        match &routine[block].end {
            End::Call { callee, .. }
                if raises_abort(&routine, block, callee)
                    || ends_program(callee, callees, depth - 1) => {}
            End::Return | End::Call { returns: None, .. } => return false,
            end => waiting.extend(end.successors()),
        }
    }
    true
}

/// Whether the call of `callee` that ends `block` is `raise(SIGABRT)`.
fn raises_abort(routine: &Routine, block: BlockId, callee: &Callee) -> bool {
    let mut constants = Constants::unknown();
    let code = &routine[block];
    for at in code.instructions().filter(|at| *at != code.last()) {
        constants.step(&routine[at], None);
    }
    callee.symbol == "raise" && constants.value(Register::ARGUMENTS[0]) == Some(SIGABRT)
}
