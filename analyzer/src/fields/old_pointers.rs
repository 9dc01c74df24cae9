//! Finds the accesses whose pointer may have been replaced since it was loaded.
//!
//! **Problem.** The points-to analysis names an object for the place that its pointer was loaded from. In
//! `s++->n = 0` that place has changed by the time of the store, so the store does not write `s->n`.
//!
//! **Idea.** Look at the code between each load of a pointer on the access path and the access. If it stores
//! to that pointer, the access has no path. If it has a call or another store outside the frame, the pointer
//! may have changed unseen, and a probe must confirm the address.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::effects::points_to::FunctionContext;
use crate::effects::points_to::accesses::{ObjectAccess, ObjectAccessKind};
use crate::effects::points_to::objects::ObjectId;
use crate::effects::points_to::pointers::{Pointers, PointsToTarget};
use crate::ir::{InstructionId, MemoryEffect, Operation, Routine};
use crate::values::Purpose;

/// An object, and an offset in it.
type Place = (ObjectId, i64);

/// Moves each of the `accesses` whose pointer has been replaced to the summary object of its type. Returns the
/// instructions whose pointers may have been.
pub(super) fn detach(
    context: FunctionContext,
    pointers: &mut Pointers,
    accesses: &mut [ObjectAccess],
) -> FxHashSet<InstructionId> {
    let mut stores = FxHashMap::<Place, FxHashSet<InstructionId>>::default();
    for at in context.instructions() {
        if context.values[at].access.is_some_and(|it| it.writes) {
            for place in places(context, pointers, at) {
                stores.entry(place).or_default().insert(at);
            }
        }
    }
    let may_write = |at: InstructionId| {
        let access = context.values[at].access;
        matches!(context.routine[at].operation, Operation::Call(_))
            || access.is_some_and(|it| it.writes && !it.place.is_in_frame())
    };
    let mut doubtful = FxHashSet::default();
    for access in accesses {
        for load in pointer_loads(context, pointers, access) {
            let since = between(context.routine, load, access.at);
            if since.is_empty() {
                continue;
            }
            let places = places(context, pointers, load);
            let mut own = places.iter().filter_map(|place| stores.get(place));
            if own.any(|stores| since.iter().any(|at| stores.contains(at))) {
                let object = &pointers.objects[access.object];
                let (layout, pointer) = (object.layout.clone(), object.pointer);
                access.object = pointers.objects.unnamed(layout, pointer);
                break;
            }
            if since.into_iter().any(may_write) {
                doubtful.insert(access.at);
            }
        }
    }
    doubtful
}

/// Where the memory operand of the instruction `at` points, or the smart pointer that it opens.
fn places(context: FunctionContext, pointers: &mut Pointers, at: InstructionId) -> Vec<Place> {
    let mut all = match context.argument(at, 0) {
        Some(input) => pointers.of_input(input, at),
        None => pointers.of_access(at),
    };
    all.retain(|it| !it.is_indexed);
    all.into_iter()
        .filter_map(|it| pointers.locate(it))
        .collect()
}

/// The instructions that load the pointers on the access path of `access`.
fn pointer_loads(
    context: FunctionContext,
    pointers: &Pointers,
    access: &ObjectAccess,
) -> Vec<InstructionId> {
    let holders = pointers
        .objects
        .pointers_to(access.object)
        .map(|(holder, _)| holder);
    let on_path = Vec::from_iter(holders.chain([access.object]).map(PointsToTarget::Object));
    let makers = |at: InstructionId, is_operand: bool| {
        let inputs = context.values[at]
            .inputs
            .iter()
            .chain(context.arguments(at).map(|(_, it)| it));
        inputs
            .filter(move |it| !is_operand || it.purpose == Purpose::Address)
            .filter_map(|it| it.origin.instruction())
    };
    let is_operand = !matches!(access.kind, ObjectAccessKind::Address(_));
    let mut waiting = Vec::from_iter(makers(access.at, is_operand));
    let (mut seen, mut loads) = (FxHashSet::default(), Vec::new());
    while let Some(at) = waiting.pop() {
        if !pointers
            .of_result(at)
            .iter()
            .any(|it| on_path.contains(&it.target))
            || !seen.insert(at)
        {
            continue;
        }
        let callee = context.routine.callee(at);
        if context.values[at].access.is_some_and(|it| it.reads)
            || callee.is_some_and(|it| it.memory == MemoryEffect::OpensSmartPointer)
        {
            loads.push(at);
        }
        waiting.extend(makers(at, false));
    }
    loads
}

/// The instructions that can run before `last`, and after the latest run of `first`.
fn between(routine: &Routine, first: InstructionId, last: InstructionId) -> Vec<InstructionId> {
    let (own, mut all) = (routine.block_of(last), Vec::new());
    let mut waiting = vec![(own, Some(last))];
    let mut seen = FxHashSet::default();
    while let Some((block, end)) = waiting.pop() {
        let earlier = routine[block]
            .instructions()
            .rev()
            .filter(|at| end.is_none_or(|end| *at < end));
        all.extend(earlier.take_while(|at| *at != first));
        if routine.block_of(first) != block || end.is_some_and(|end| end <= first) {
            let before = routine[block]
                .predecessors
                .iter()
                .filter(|it| seen.insert(**it));
            waiting.extend(before.map(|it| (*it, None)));
        }
    }
    all
}
