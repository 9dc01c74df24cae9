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
pub(crate) fn never_comes_back<'a>(callee: &Callee, callees: &'a Callees<'a>) -> bool {
    ends_program(callee, callees, MAX_DEPTH)
}

fn ends_program<'a>(callee: &Callee, callees: &'a Callees<'a>, depth: usize) -> bool {
    if callee.never_returns {
        return !throws(callee, callees, depth);
    }
    let Some(routine) = code_of(callee, callees, depth) else {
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

/// Whether `callee`, which never returns, throws a C++ exception on some path.
fn throws<'a>(callee: &Callee, callees: &'a Callees<'a>, depth: usize) -> bool {
    let symbol = callee.symbol;
    let is_library = symbol.starts_with("_ZSt") && symbol.contains("throw");
    // A panic of Rust fails its test, so its code need not be read.
    let is_own = callee.signature.is_some_and(|it| !it.is_rust());
    let by_code = || {
        code_of(callee, callees, depth).is_some_and(|routine| {
            routine
                .callees()
                .any(|inner| inner.never_returns && throws(inner, callees, depth - 1))
        })
    };
    symbol.starts_with("__cxa_") || is_library || is_own && by_code()
}

fn code_of<'a>(callee: &Callee, callees: &'a Callees<'a>, depth: usize) -> Option<Routine<'a>> {
    let (start, size) = callee
        .code
        .filter(|(_, size)| depth > 0 && *size <= MAX_BYTES)?;
    lift(start..start + size, &[], &[], callees).ok()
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
