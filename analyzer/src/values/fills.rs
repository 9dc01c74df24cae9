//! Finds the stores by which `-ftrivial-auto-var-init` fills a slot of the compiler's own.
//!
//! The hidden reference of a range `for` or of a structured binding gets a constant, and then its
//! address. A slot with two writers would pass no value on, so the first must not count.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Base, Named, Values};
use crate::ir::{End, InstructionId, Routine};

/// Takes those stores out of the counts in `survey`, and returns them.
pub(super) fn discount(
    routine: &Routine,
    survey: &mut Values,
    named: &Named,
) -> FxHashSet<InstructionId> {
    let mut fills = FxHashSet::default();
    // The constants that have been stored since the last branch or join, and not read.
    let mut unread: FxHashMap<(Base, i64), InstructionId> = FxHashMap::default();
    for (rank, &block) in routine.order.iter().enumerate() {
        let runs_straight = rank > 0
            && routine[block].predecessors[..] == [routine.order[rank - 1]]
            && match routine[routine.order[rank - 1]].end {
                End::Goto(_) => true,
                End::Call { returns, .. } => returns == Some(block),
                _ => false,
            };
        if !runs_straight {
            unread.clear();
        }
        for at in routine[block].instructions() {
            let Some(access) = survey[at].access else {
                continue;
            };
            let (place, key) = (access.place, (access.place.base, access.place.offset));
            let earlier = unread.remove(&key);
            let is_own_slot = place.is_in_frame() && !place.indexed && !named.contains(place);
            if access.reads || access.size != 8 || !is_own_slot {
                continue;
            }
            if stores_constant(routine, survey, at) {
                unread.insert(key, at);
            } else if let Some(fill) = earlier
                && let Some(slot) = survey.slots.get_mut(&key).filter(|slot| slot.writes == 2)
            {
                slot.writes = 1;
                fills.insert(fill);
            }
        }
    }
    fills
}

/// A constant of 64 bits goes through a register.
fn stores_constant(routine: &Routine, survey: &Values, store: InstructionId) -> bool {
    let makers = (survey[store].inputs.iter()).filter_map(|input| input.origin.instruction());
    let mut copies = makers.chain([store]).filter_map(|at| routine[at].copied());
    copies.any(|operand| operand.constant().is_some())
}
