//! Turns what happens to each field into its definitions and uses, and the protection of its
//! probes.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashSet;

use super::Ground;
use super::placer::position;
use super::pointers::Pointers;
use super::threats::Threat;
use super::variable::{self, Happening, Variable};
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operand, Register, Start};
use crate::source::Position;
use crate::variables::{
    Action, Alias, Assignment, CHECKSUM_BYTES, Comparison, Event, Protection, Settles, Span,
    Variables,
};

/// A definition whose value no probe sees.
const UNSETTLED: Action = Action::Define(Assignment {
    constant: None,
    settles: Settles::Never,
    is_arm: false,
});

pub(super) struct Settler<'a> {
    pub ground: Ground<'a>,
    pub instance: &'a Instance<'a>,
    pub pointers: &'a Pointers<'a>,
    pub locals: &'a Variables,
}

/// The fields of one function. Their ids go on from those of its locals.
#[derive(Default)]
pub(crate) struct Fields {
    pub tracked: Vec<(String, Protection)>,
    /// Those of one variable and instruction are in the order that they happen.
    pub events: Vec<Event>,
    /// Those for whose tags the frame has no room.
    pub untracked: Vec<String>,
}

impl Settler<'_> {
    /// `room` is how many bytes of the frame's shadow the locals leave free.
    pub fn settle(&self, mut variables: Vec<Variable>, mut room: u64) -> Fields {
        let mut fields = Fields::default();
        variables.retain(|variable| {
            let has_room = !needs_tag(variable) || take(&mut room, 1);
            if !has_room {
                fields.untracked.push(variable.name.clone());
            }
            has_room
        });
        let mut comparisons = self.comparisons(&variables, room);
        let known = variable::known_on_arrival(self.instance, &variables);
        for (index, variable) in variables.iter().enumerate() {
            let mut protection = Protection {
                comparison: comparisons[index].take(),
                aliases: Vec::new(),
            };
            self.add_events(variable, index, &known, &mut protection, &mut fields.events);
            fields.tracked.push((variable.name.clone(), protection));
        }
        fields
    }

    /// By variable. Those that something is seen to threaten have the first claim on the `room`.
    fn comparisons(&self, variables: &[Variable], mut room: u64) -> Vec<Option<Comparison>> {
        let mut comparisons = vec![None; variables.len()];
        // The shadow of a future's frame does not outlive one poll.
        if self.instance.is_async() {
            return comparisons;
        }
        let may_wait = self.may_wait();
        let mut wanted = Vec::new();
        for (index, variable) in variables.iter().enumerate() {
            let is_threatened = variable
                .has(|it| matches!(it, Happening::Threat(Threat::Hidden | Threat::Alias { .. })));
            let is_written = variable.has(|it| matches!(it, Happening::Write(_)));
            let is_borrowed = self.pointers.objects[variable.path.object].is_borrowed();
            if is_threatened || may_wait && !is_borrowed {
                wanted.push((!is_threatened, !is_written, index));
            }
        }
        wanted.sort();
        for (.., index) in wanted {
            let variable = &variables[index];
            let bytes = u64::from(CHECKSUM_BYTES) + u64::from(!needs_tag(variable));
            if let Some(comparison) = variable.comparison(self.ground, self.pointers)
                && can_differ(self.instance, variable)
                && take(&mut room, bytes)
            {
                comparisons[index] = Some(comparison);
            }
        }
        comparisons
    }

    /// Whether it has a call or a loop, in which it may wait for another thread or a signal.
    fn may_wait(&self) -> bool {
        self.ground.routine.callees().next().is_some() || has_loop(self.instance)
    }

    fn add_events(
        &self,
        variable: &Variable,
        index: usize,
        known: &[FixedBitSet],
        protection: &mut Protection,
        events: &mut Vec<Event>,
    ) {
        let id = VariableId::new(self.locals.tracked.len() + index);
        let is_checked = protection.comparison.is_some() && !variable.has_blind_use();
        let routine = self.ground.routine;
        let is_one_word = variable.is_one_word();
        let first = events.len();
        let mut block = None;
        let mut is_known = false;
        for (at, happening) in &variable.happenings {
            let at = *at;
            if block.replace(routine.block_of(at)) != Some(routine.block_of(at)) {
                is_known = known[routine.block_of(at).index()].contains(index);
            }
            let own = || position(self.instance, self.locals, variable, at, true);
            let mut add = |position: Position, action: Action| {
                events.push(Event {
                    at,
                    variable: id,
                    position,
                    action,
                });
            };
            match happening {
                Happening::Start(position) | Happening::Restart(position) => {
                    add(*position, UNSETTLED);
                }
                Happening::Read(_) => {
                    if !is_known && let Some(comparison) = &mut protection.comparison {
                        comparison.first_reads.push(at);
                    }
                }
                Happening::Use(position, feeds) => add(*position, Action::Use(*feeds)),
                Happening::Write(_) => {
                    let stored = routine[at].copied().filter(|_| is_one_word);
                    let assignment = Assignment {
                        constant: stored.and_then(Operand::constant),
                        settles: Settles::After,
                        is_arm: false,
                    };
                    add(own(), Action::Define(assignment));
                }
                Happening::Threat(Threat::Definition) => add(own(), UNSETTLED),
                Happening::Threat(_) if is_known && is_checked => {}
                Happening::Threat(Threat::Hidden) => add(own(), UNSETTLED),
                Happening::Threat(Threat::Alias { span, is_likely }) => {
                    match self.alias(variable, at, *span) {
                        Some(alias) => protection.aliases.push(alias),
                        None if *is_likely => add(own(), UNSETTLED),
                        None => {}
                    }
                }
            }
            is_known = happening.makes_known().unwrap_or(is_known);
        }
        // A definition stands for all that its instruction writes.
        let own = events[first..].iter();
        let defined = own.filter(|event| matches!(event.action, Action::Define(_)));
        let defined: FxHashSet<InstructionId> = defined.map(|event| event.at).collect();
        protection
            .aliases
            .retain(|alias| !defined.contains(&alias.at) || variable.starts_at(alias.at));
    }

    /// `None` if a probe cannot compare the addresses without reading memory outside the frame.
    fn alias(&self, variable: &Variable, at: InstructionId, span: Span) -> Option<Alias> {
        let index = span.start.index.map(|(register, _)| register);
        let is_plain = !matches!(span.start.start, Start::Unknown(_))
            && ![span.start.base(), index].contains(&Some(Register::SCRATCH));
        let bits = &variable.path.bits;
        let bytes = i32::try_from(bits.start / 8).ok()?
            ..i32::try_from(bits.end.div_ceil(8)).unwrap_or(i32::MAX);
        is_plain.then_some(Alias {
            at,
            span,
            pointer: variable.root_slot(self.pointers)?,
            bytes,
        })
    }
}

/// Whether a use may have to ask which definition came last.
fn needs_tag(variable: &Variable) -> bool {
    let mut starts = variable
        .happenings
        .iter()
        .filter_map(|(_, happening)| match happening {
            Happening::Start(position) | Happening::Restart(position) => Some(position),
            _ => None,
        });
    let first = starts.next();
    starts.any(|other| Some(other) != first)
        || variable.has(|it| matches!(it, Happening::Write(_) | Happening::Threat(_)))
}

/// Whether a read can follow another access, which gives it something to be compared with.
fn can_differ(instance: &Instance, variable: &Variable) -> bool {
    let accesses = variable
        .happenings
        .iter()
        .filter(|(_, happening)| matches!(happening, Happening::Read(_) | Happening::Write(_)));
    accesses.count() > 1 || has_loop(instance)
}

fn has_loop(instance: &Instance) -> bool {
    let mut is_passed = vec![false; instance.routine.blocks.len()];
    instance.paths.order.iter().any(|block| {
        is_passed[block.index()] = true;
        let mut successors = instance.paths.successors_inside(*block);
        successors.any(|next| is_passed[next.index()])
    })
}

fn take(room: &mut u64, bytes: u64) -> bool {
    let has_room = *room >= bytes;
    if has_room {
        *room -= bytes;
    }
    has_room
}
