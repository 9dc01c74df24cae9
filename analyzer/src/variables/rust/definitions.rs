//! Places a Rust binding's first value, and each later write.
//!
//! A write counts even where no mention explains it: one missed definition would make "covered"
//! false.

use std::ops::Range;

use super::events::{Events, Turn};
use super::pairing::Paired;
use super::{Placer, arms};
use crate::ir::{Callee, InstructionId};
use crate::load::Passing;
use crate::source::rust::{Binding, Start};
use crate::source::{Extent, Position};
use crate::values::Purpose;
use crate::variables::parts::WHOLE;
use crate::variables::touches::{How, Touch};
use crate::variables::{Action, Assignment, Settles};

/// The instructions that write a binding's slot.
struct Writes<'a> {
    /// Those in its declaration.
    first: Vec<&'a Touch>,
    later: Vec<&'a Touch>,
}

impl Placer<'_> {
    pub(super) fn place_definitions(
        &self,
        binding: &Binding,
        touches: &[Touch],
        events: &mut Events,
    ) {
        let (first, later) = touches
            .iter()
            .filter(|touch| touch.how == How::Write)
            .partition(|write| self.stands_in(write, binding.declaration));
        let writes = Writes { first, later };
        self.place_completions(binding, touches, events);
        // Where the binding is first seen to have its value.
        let starts = match binding.start {
            Start::OnEntry => vec![self.instance.paths.start],
            Start::Before(rest) => self.map.entries(rest),
            Start::Unassigned => Vec::new(),
        };

        let statement = binding.declaration.start;
        match arms::last_in_arms(self.instance, &self.map, statement, &binding.arms, &starts) {
            Some(in_arms) => self.define_in_arms(binding, &writes, &in_arms, events),
            None => self.define_at_starts(binding, &writes, &starts, events),
        }
        if !binding.assignable && !events.has_cell {
            return;
        }
        for write in &writes.later {
            self.define_by_write(write, events);
        }
        // Code that the compiler has moved up can make the rest seem to start before the variable
        // has its value.
        if matches!(binding.start, Start::Before(_)) {
            for write in &writes.first {
                let rank = self.map.rank(write.at);
                if starts.iter().all(|start| self.map.rank(*start) < rank) {
                    self.define_by_write(write, events);
                }
            }
        }
    }

    /// The first definition is placed by the source, so the code that stores its value may come
    /// after it. An immutable binding without a cell has no other value to store.
    fn place_completions(&self, binding: &Binding, touches: &[Touch], events: &mut Events) {
        for touch in touches {
            let is_filled = match touch.how {
                How::Read => false,
                How::Write => true,
                How::Address { purpose, .. } => {
                    let callee = self.instance.routine.callee(touch.at);
                    purpose == Purpose::Argument(0) && callee.is_some_and(Callee::fills)
                }
            };
            let is_first =
                self.stands_in(touch, binding.declaration) || self.map.position(touch.at).is_none();
            if is_filled && (is_first || !binding.assignable && !events.has_cell) {
                let bytes = if touch.bytes.is_empty() {
                    WHOLE
                } else {
                    touch.bytes.clone()
                };
                events.completions.push((bytes, touch.at));
            }
        }
    }

    /// After `let lent = &mut x`, rustc forms the address of `x` afresh for `increase(lent)`. That
    /// call has a touch that no mention of `x` explains, and is a definition.
    pub(super) fn define_by_lent_calls(
        &self,
        touches: &[Touch],
        pairs: &[Vec<Paired>],
        events: &mut Events,
    ) {
        let routine = self.instance.routine;
        let kept = (events.handouts.iter()).filter(|(_, it)| routine.callee(it.at).is_none());
        let kept: Vec<(Range<u64>, InstructionId)> =
            kept.map(|(bytes, it)| (bytes.clone(), it.at)).collect();
        for touch in touches {
            let How::Address {
                purpose: Purpose::Argument(number),
                ..
            } = touch.how
            else {
                continue;
            };
            let passing = routine
                .callee(touch.at)
                .and_then(|it| it.passing_by_type(number));
            let may_write = passing == Some(Passing::ReadsAndWrites)
                || events.has_cell && passing == Some(Passing::Reads);
            let Some(position) = self.map.sure_position(touch.at).filter(|_| may_write) else {
                continue;
            };
            let loan = kept.iter().find(|(bytes, at)| {
                bytes.contains(&touch.bytes.start)
                    && self.map.rank(*at) < self.map.rank(touch.at)
                    && self.instance.line(*at) != position.line
            });
            if let Some((bytes, _)) = loan
                && pairs.iter().flatten().all(|it| it.touch.at != touch.at)
            {
                let action = Action::Define(Assignment::default());
                events.add(Turn::Write, touch.at, bytes, position, action);
            }
        }
    }

    /// `let x = if …` has a definition in each arm.
    fn define_in_arms(
        &self,
        binding: &Binding,
        writes: &Writes,
        in_arms: &[(InstructionId, Extent)],
        events: &mut Events,
    ) {
        for &(at, arm) in in_arms {
            let mut own = writes.first.clone();
            own.retain(|write| self.stands_in(write, arm));
            let assignment = Assignment {
                constant: self.first_constant(binding, &own, &writes.later),
                settles: Settles::After,
                is_arm: true,
            };
            events.add(
                Turn::Write,
                at,
                &WHOLE,
                arm.start,
                Action::Define(assignment),
            );
        }
    }

    fn define_at_starts(
        &self,
        binding: &Binding,
        writes: &Writes,
        starts: &[InstructionId],
        events: &mut Events,
    ) {
        let (turn, constant) = match binding.start {
            Start::OnEntry => (Turn::Earlier(Position::default()), None),
            Start::Before(rest) => (
                Turn::Earlier(rest.start),
                self.first_constant(binding, &writes.first, &writes.later),
            ),
            Start::Unassigned => return,
        };
        // A captured variable is declared outside the closure.
        let position = if binding.line == binding.position.line {
            binding.position
        } else {
            Position::on(binding.line)
        };
        for &at in starts {
            let may_have_changed = writes
                .later
                .iter()
                .any(|write| self.map.rank(write.at) < self.map.rank(at));
            let assignment = Assignment {
                constant: if may_have_changed { None } else { constant },
                ..Assignment::EARLIER
            };
            events.add(turn, at, &WHOLE, position, Action::Define(assignment));
        }
    }

    fn define_by_write(&self, write: &Touch, events: &mut Events) {
        let position = self
            .map
            .sure_position(write.at)
            .unwrap_or(self.instance[write.at].position);
        let action = Action::Define(Assignment {
            constant: self.touches.constant(self.instance, write),
            settles: Settles::After,
            is_arm: false,
        });
        events.add(Turn::Write, write.at, &write.bytes, position, action);
    }

    /// The constant that the `first` writes give the binding, if that is sure.
    fn first_constant(&self, binding: &Binding, first: &[&Touch], later: &[&Touch]) -> Option<u64> {
        // The later writes of an immutable binding are no definitions, so they would go unseen.
        match first {
            [only] if binding.assignable || later.is_empty() => {
                self.touches.constant(self.instance, only)
            }
            _ => None,
        }
    }

    fn stands_in(&self, touch: &Touch, extent: Extent) -> bool {
        self.map
            .position(touch.at)
            .is_some_and(|position| extent.contains(position))
    }
}
