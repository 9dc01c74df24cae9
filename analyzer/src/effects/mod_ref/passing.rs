//! The one rule for what a call of C or C++ does to an object whose address it is given.

use crate::effects::points_to::{Fate, Fates};
use crate::ir::{InstructionId, Routine};
use crate::load::Passing;
use crate::values::Values;

/// Of the integer argument with this `number` of the instruction `call`.
pub(crate) fn of_argument(
    routine: &Routine,
    values: &Values,
    fates: Fates,
    call: InstructionId,
    number: usize,
) -> Passing {
    let Some(callee) = routine.callee(call) else {
        return Passing::ReadsAndWrites;
    };
    let declared = callee.declared_passing(number);
    if declared != Passing::ReadsAndWrites {
        return declared;
    }
    let may_write = |fate: Fate| fate.written.any() || fate.is_kept;
    let fate = fates(callee, number);
    // `v[0]` only reads, unless this function writes through what it returns.
    let is_written = may_write(fate)
        || fate.hands_back() && may_write(Fate::of_argument(routine, values, call, number, fates));
    if is_written {
        Passing::ReadsAndWrites
    } else {
        Passing::Reads
    }
}
