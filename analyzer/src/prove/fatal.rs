//! Code that can only abort the process, which would end the suite along with the test.

use super::findings::Hindrance;
use crate::ir::{BlockId, Callee, End, Routine};
use crate::load::demangled;

/// Enough for a message before the end.
const MOST_BLOCKS: usize = 24;

/// What stands in the way of a test that gets to `start`, if it goes straight on to an abort.
pub(super) fn end_after(routine: &Routine, start: BlockId) -> Option<Hindrance> {
    let mut block = start;
    for _ in 0..MOST_BLOCKS {
        block = match &routine[block].end {
            End::Goto(next) => *next,
            End::Call {
                callee, returns, ..
            } => match returns {
                Some(next) => *next,
                None => return hindrance_of(callee),
            },
            _ => return None,
        };
    }
    None
}

/// A panic, an exception and an exit are all things that a test can expect.
fn hindrance_of(callee: &Callee) -> Option<Hindrance> {
    let demangled = demangled(callee.symbol);
    let path = demangled.as_deref().unwrap_or(callee.symbol);
    let name = path.trim_end_matches("()").rsplit("::").next()?;
    match name {
        "handle_alloc_error" | "__throw_bad_alloc" => Some(Hindrance::FailedAllocation),
        "abort" | "terminate" => Some(Hindrance::Aborts),
        _ => None,
    }
}
