//! Tells which bit-fields of a word a load or a store accesses.
//!
//! Code reads a bit-field by loading its word and shifting and masking that. It writes one by
//! loading the word, clearing and setting the field's bits, and storing the word again.
//!
//! For a load this is a small demanded-bits analysis, and for a store a match on the
//! read-modify-write pattern. Both are guesses that fit the code of gcc and clang. Where the
//! pattern does not match, the whole word counts.

use crate::ir::{InstructionId, Operand, Operation, Operator, Register, Routine, mask};
use crate::values::{Origin, Purpose};

use super::FunctionContext;
use super::pointers::Pointers;

/// How many operations may lie between the load of a word and its store.
const MAX_OPERATIONS: usize = 3;

/// The mask of the bits that the load `at` reads and that survive the shifts and masks which
/// directly follow it.
pub(crate) fn bits_read(context: FunctionContext, at: InstructionId, bytes: u32) -> u64 {
    let routine = context.routine;
    let live = mask(8 * bytes);
    match routine[at].operation {
        Operation::Copy { to, .. } => bits_kept(routine, at, to.register(), live, 0),
        Operation::Compute {
            operator: Operator::And,
            right,
            ..
        } => live & right.constant().unwrap_or(u64::MAX),
        _ => live,
    }
}

/// Which of the `live` bits survive after the instruction `at`, if the word is in `register`. `shift` is how
/// far to the left of its place in the word each bit is now.
fn bits_kept(
    routine: &Routine,
    at: InstructionId,
    mut register: Option<Register>,
    mut live: u64,
    mut shift: i32,
) -> u64 {
    let mut in_copies = 0;
    let block = routine[routine.block_of(at)].instructions();
    for later in block.filter(|later| *later > at) {
        match routine[later].operation {
            Operation::Copy { to, from, .. }
                if from.register() == register && to.memory().is_none() =>
            {
                // clang loads a word once for several of its fields, and takes each from a copy.
                if to.register() != register
                    && let Some(before) = masked_again(routine, later, register)
                {
                    in_copies |= bits_kept(routine, before, register, live, shift);
                }
                live &= shifted(mask(from.bits().min(64)), -shift);
                register = to.register();
            }
            Operation::Compute {
                operator,
                left,
                right: Operand::Constant { value, .. },
                ..
            } if left.register() == register => {
                match operator {
                    Operator::And => live &= shifted(value, -shift),
                    Operator::ShiftLeft => shift += (value % 64) as i32,
                    Operator::ShiftRight(_) => shift -= (value % 64) as i32,
                    _ => break,
                }
                live &= shifted(mask(left.bits().min(64)), -shift);
            }
            _ => break,
        }
    }
    live | in_copies
}

/// The instruction just before the next one after `copy` that copies, shifts or masks `register`, unless
/// something else writes that register first.
fn masked_again(
    routine: &Routine,
    copy: InstructionId,
    register: Option<Register>,
) -> Option<InstructionId> {
    let mut later = routine[routine.block_of(copy)]
        .instructions()
        .filter(|at| *at > copy);
    let takes = |at: InstructionId| match routine[at].operation {
        Operation::Copy { from, to, .. } => from.register() == register && to.memory().is_none(),
        Operation::Compute {
            left,
            right: Operand::Constant { .. },
            ..
        } => left.register() == register,
        _ => false,
    };
    let next = later.find(|at| takes(*at) || register.is_none_or(|it| routine[*at].writes(it)))?;
    takes(next).then(|| InstructionId::new(next.index() - 1))
}

/// The mask of the bits that the store `at` changes, and the load that only serves to preserve the
/// other bits, if there is one.
pub(crate) fn bits_written(
    context: FunctionContext,
    pointers: &Pointers,
    at: InstructionId,
    bytes: u32,
) -> (u64, Option<InstructionId>) {
    let all = mask(8 * bytes);
    match context.routine[at].in_place_operation() {
        Some((Operator::And, Operand::Constant { value, .. })) => return (all & !value, Some(at)),
        Some((Operator::Or, Operand::Constant { value, .. })) => return (all & value, Some(at)),
        _ => {}
    }
    let inputs = &context.values[at].inputs;
    let stored = inputs.iter().find(|input| input.purpose == Purpose::Stored);
    match stored.and_then(|input| preserved_bits(context, pointers, at, input.origin, 0)) {
        Some((load, kept)) => (all & !kept, Some(load)),
        None => (all, None),
    }
}

/// Follows the value from `origin` back to a load of the word that `store` writes. Returns that
/// load, and the mask of its bits that are unchanged in the value. `depth` counts the operations
/// that have been followed so far.
fn preserved_bits(
    context: FunctionContext,
    pointers: &Pointers,
    store: InstructionId,
    origin: Origin,
    depth: usize,
) -> Option<(InstructionId, u64)> {
    let at = origin.instruction()?;
    let instruction = &context.routine[at];
    let inputs = &context.values[at].inputs;
    if let Some(Operand::Memory(_)) = instruction.copied() {
        let (load, stored) = (context.values[at].access?, context.values[store].access?);
        // clang may load more than it stores.
        let is_same =
            load.size >= stored.size && pointers.of_access(at) == pointers.of_access(store);
        return (is_same && depth > 0).then_some((at, u64::MAX));
    }
    if depth == MAX_OPERATIONS {
        return None;
    }
    // Adding bits that do not overlap is the same as an "or", and clang does that with the
    // instruction that computes an address.
    let (operator, right) = match instruction.operation {
        Operation::AddressOf { .. } => (Operator::Add, None),
        _ => instruction
            .in_place_operation()
            .map(|(operator, right)| (operator, right.constant()))?,
    };
    let constant = right.or_else(|| {
        let mut producers = inputs.iter().filter_map(|input| input.origin.instruction());
        producers.find_map(|producer| context.routine[producer].copied()?.constant())
    });
    // The field's new value may be loaded from the same word, as in `s->a = s->b`. That load comes
    // first, so the latest load is the one that preserves the other bits.
    let earlier = inputs
        .iter()
        .filter_map(|input| preserved_bits(context, pointers, store, input.origin, depth + 1));
    let (load, bits) = earlier.max()?;
    match (operator, constant) {
        (Operator::And, Some(constant)) => Some((load, bits & constant)),
        (Operator::Or, constant) => Some((load, bits & !constant.unwrap_or(0))),
        (Operator::Add, _) if bits != u64::MAX => Some((load, bits)),
        _ => None,
    }
}

fn shifted(bits: u64, left: i32) -> u64 {
    if left >= 0 {
        bits.unbounded_shl(left as u32)
    } else {
        bits.unbounded_shr(left.unsigned_abs())
    }
}
