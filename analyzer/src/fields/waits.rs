//! The instructions, other than calls, at which a function may see what another thread has done.

use rustc_hash::FxHashSet;

use super::Ground;
use super::members;
use super::pointers::Pointers;
use super::touches::{How, Touch};
use crate::base::Language;
use crate::ir::{BlockId, InstructionId, Kind};

/// A loop that only waits has no more blocks than this.
const MAX_BLOCKS: usize = 4;

pub(super) fn waits(
    ground: Ground,
    pointers: &Pointers,
    touches: &[Touch],
) -> FxHashSet<InstructionId> {
    let mut waits = FxHashSet::default();
    for at in ground.instructions() {
        if matches!(
            ground.routine[at].kind(),
            Some(Kind::Barrier | Kind::System)
        ) {
            waits.insert(at);
        }
    }
    // In Rust, cells are of this kind too, and an atomic is read by a call.
    if ground.language != Language::Rust {
        for touch in touches.iter().filter(|it| matches!(it.how, How::Read(_))) {
            let object = &pointers.objects[touch.object];
            if !object.is_local() && members::is_shared(&object.layout, &touch.bits) {
                waits.insert(touch.at);
            }
        }
    }
    for (index, block) in ground.order.iter().enumerate() {
        let recent = &ground.order[(index + 1).saturating_sub(MAX_BLOCKS)..=index];
        for next in ground.routine[*block].end.successors() {
            if let Some(head) = recent.iter().position(|block| *block == next) {
                waits.extend(read_of_idle_loop(ground, pointers, &recent[head..]));
            }
        }
    }
    waits
}

/// A loop that changes nothing can only end because another thread does. That shows an atomic load
/// of a plain variable, which is an ordinary instruction.
fn read_of_idle_loop(
    ground: Ground,
    pointers: &Pointers,
    blocks: &[BlockId],
) -> Option<InstructionId> {
    let mut read = None;
    for at in blocks
        .iter()
        .flat_map(|block| ground.routine[*block].instructions())
    {
        if ground.routine.callee(at).is_some() {
            return None;
        }
        let Some(access) = ground.values[at].access else {
            continue;
        };
        let is_outside = !access.place.is_in_frame();
        let is_variable = || !pointers.of_access(at).is_empty() || ground.holder(at).is_some();
        if access.writes && (is_outside || is_variable()) {
            return None;
        }
        if is_outside {
            read = Some(at);
        }
    }
    read
}
