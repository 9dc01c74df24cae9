//! Protects the variables that can be overwritten through a pointer that the function has given
//! away.
//!
//! In `keep(&x); x = 1; poke(); use(x)`, nothing here shows whether `poke` wrote `x`. A small
//! variable is *watched*: the probe of its use checks that the value is still that of the
//! definition. For a larger one that would cost too much, so each call or store that may reach it
//! counts as a definition.
//!
//! A definition that itself hands out the address stands for all that is written through it, and
//! needs neither.

use super::{Action, Assignment, Event, Settles, Variables};
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{InstructionId, Role};
use crate::values::Value;

/// The most bytes that a probe compares.
const MAX_WATCHED_BYTES: u64 = 256;

/// A variable whose address has been given away.
pub(super) struct Escape {
    pub variable: VariableId,
    /// Each run of its bytes, as a place and a size.
    pub bytes: Vec<(Value, u64)>,
    /// The instructions that are seen to keep the address.
    pub kept: Vec<InstructionId>,
    /// The calls that pass it to code that cannot be read, which rarely keeps it.
    pub lent: Vec<InstructionId>,
}

pub(super) fn protect(instance: &Instance, variables: &mut Variables, escape: Escape) {
    let Escape {
        variable,
        bytes,
        kept,
        lent,
    } = escape;
    let is_small = bytes.iter().map(|(_, size)| size).sum::<u64>() <= MAX_WATCHED_BYTES;
    let can_watch = is_small && bytes.iter().all(|(place, _)| place.is_in_frame());
    let escapes = if can_watch {
        [kept, lent].concat()
    } else {
        kept
    };
    if escapes.is_empty() {
        return;
    }
    let after_escape = Later::than(instance, &escapes);
    let mut exposed = Vec::new();
    for event in &variables.events {
        if let Action::Define(assignment) = event.action
            && event.variable == variable
            && assignment.settles != Settles::Never
            && after_escape.holds(instance, event.at)
        {
            exposed.push(event.at);
        }
    }
    if exposed.is_empty() {
        return;
    }
    if can_watch {
        variables.tracked[variable.index()].watched = bytes;
        return;
    }
    let after_definition = Later::than(instance, &exposed);
    for at in instance.instructions() {
        if after_definition.holds(instance, at)
            && !exposed.contains(&at)
            && may_write_anywhere(instance, at)
        {
            let action = Action::Define(Assignment::default());
            variables.events.push(Event {
                at,
                variable,
                position: instance[at].position,
                action,
            });
        }
    }
}

fn may_write_anywhere(instance: &Instance, at: InstructionId) -> bool {
    match instance.routine.callee(at) {
        Some(callee) => {
            callee.role == Role::Ordinary && !callee.only_reads() && !callee.is_instrumentation()
        }
        None => {
            let is_global = instance.routine[at].address_in_binary().is_some();
            !is_global
                && instance.values[at]
                    .access
                    .is_some_and(|access| access.writes && !access.place.is_in_frame())
        }
    }
}

/// The instructions that can run after any of some others. By block: the first of them in it.
struct Later(Vec<usize>);

impl Later {
    fn than(instance: &Instance, starts: &[InstructionId]) -> Self {
        let mut firsts = vec![usize::MAX; instance.routine.blocks.len()];
        let mut waiting = Vec::new();
        for start in starts {
            let block = instance.routine.block_of(*start);
            firsts[block.index()] = firsts[block.index()].min(start.index() + 1);
            waiting.push(block);
        }
        while let Some(block) = waiting.pop() {
            for edge in instance.paths.successors(block) {
                if firsts[edge.to.index()] != 0 {
                    firsts[edge.to.index()] = 0;
                    waiting.push(edge.to);
                }
            }
        }
        Self(firsts)
    }

    fn holds(&self, instance: &Instance, at: InstructionId) -> bool {
        self.0[instance.routine.block_of(at).index()] <= at.index()
    }
}
