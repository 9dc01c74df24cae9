//! Makes one definition of the stores that gcc 15 puts in the arms of `x = c ? a : b`. Earlier versions
//! and clang store once, where the arms join.

use std::collections::BTreeMap;

use crate::instance::Instance;
use crate::ir::End;
use crate::variables::event::{Assignment, DefOrUse, Event};

/// The first version of gcc that stores in each arm.
const FIRST_VERSION: u32 = 15;

/// Replaces each such group of definitions among `events` by one at the join of the arms.
pub(super) fn merge(instance: &Instance, events: &mut Vec<Event>) {
    if instance
        .description
        .gcc_version()
        .is_none_or(|it| it < FIRST_VERSION)
    {
        return;
    }
    let routine = instance.routine;
    let group_of = |event: &Event| {
        let block = routine.block_of(event.at);
        let (DefOrUse::Define(_), End::Goto(join)) = (event.action, &routine[block].end) else {
            return None;
        };
        let mut later = routine[block].instructions().filter(|at| *at > event.at);
        later.all(|at| routine[at].is_direct_jump()).then_some((
            *join,
            event.variable,
            event.position,
        ))
    };
    let mut groups = BTreeMap::<_, usize>::new();
    for group in events.iter().filter_map(group_of) {
        *groups.entry(group).or_default() += 1;
    }
    groups.retain(|&(join, _, position), arms| {
        *arms > 1
            && *arms == routine[join].predecessors.len()
            && instance.text.statement_at(position).0.contains(&b'?')
    });
    events.retain(|event| group_of(event).is_none_or(|group| !groups.contains_key(&group)));
    // Each comes before the events that its instruction has already.
    let merged = groups.into_keys().map(|(join, variable, position)| Event {
        at: routine[join].first(),
        variable,
        position,
        action: DefOrUse::Define(Assignment::READY_BEFORE),
    });
    events.splice(0..0, merged);
}
