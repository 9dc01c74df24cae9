//! Places the definitions of a Rust binding: its first value, and each later write.
//!
//! A write counts even where no mention explains it, because one missed definition would let a DUA
//! be reported as covered on a path that is not definition-clear.

use std::ops::Range;

use super::arms;
use super::events::{EventOrder, LocalEvents};
use super::pairing::PairedAccess;
use super::placer::RustEventPlacer;
use crate::effects::mod_ref::indirect_writes::EscapeSite;
use crate::ir::{Callee, InstructionId};
use crate::load::Passing;
use crate::source::rust::{BindingStart, RustBinding};
use crate::source::{Extent, Position};
use crate::values::Purpose;
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::event::{Assignment, DefOrUse, ValueReady};
use crate::variables::parts::WHOLE;

/// The instructions that write a binding's stack slot.
struct BindingWrites<'a> {
    /// The writes that are located in the binding's declaration.
    first: Vec<&'a VariableAccess>,
    later: Vec<&'a VariableAccess>,
}

/// The stores of a variable's address in another that no mention explains, each with the first byte of what
/// it borrows. A pattern makes one for a name that it binds by reference, and a guarded arm writes through
/// that. `all` are the accesses to every variable.
pub(super) fn borrows_by_patterns(
    accesses: &[VariableAccess],
    all: &[VariableAccess],
    pairs: &[Vec<PairedAccess>],
) -> Vec<(Range<u64>, EscapeSite)> {
    let mut borrows = Vec::new();
    for access in accesses {
        if let VariableAccessKind::Address {
            purpose: Purpose::Stored,
            computed_at,
        } = access.kind
            && pairs.iter().flatten().all(|it| it.access.at != access.at)
            && all
                .iter()
                .any(|it| it.at == access.at && it.kind == VariableAccessKind::Write)
        {
            let first = access.bytes.start;
            borrows.push((
                first..first + 1,
                EscapeSite {
                    at: access.at,
                    computed_at,
                },
            ));
        }
    }
    borrows
}

impl RustEventPlacer<'_> {
    pub(super) fn place_definitions(
        &self,
        binding: &RustBinding,
        accesses: &[VariableAccess],
        events: &mut LocalEvents,
    ) {
        let (first, later) = accesses
            .iter()
            .filter(|access| access.kind == VariableAccessKind::Write)
            .partition(|write| self.is_located_in(write, binding.declaration));
        let writes = BindingWrites { first, later };
        self.place_completing_writes(binding, accesses, events);
        // The instructions at which the binding is first seen to have its value.
        let starts = match binding.start {
            BindingStart::OnEntry => vec![self.instance.cfg.start],
            BindingStart::Before(rest) => self.map.entries(rest),
            BindingStart::Unassigned => Vec::new(),
        };

        let statement = binding.declaration.start;
        match arms::last_in_arms(self.instance, &self.map, statement, &binding.arms, &starts) {
            Some(in_arms) => self.define_in_arms(binding, &writes, &in_arms, events),
            None => self.define_at_starts(binding, &writes, &starts, events),
        }
        if !binding.assignable && !events.has_interior_mutability {
            return;
        }
        for write in &writes.later {
            self.define_by_write(write, events);
        }
        // Code that the compiler has moved up can make the rest of the block seem to start before
        // the variable has its value. The write then needs a definition of its own.
        if matches!(binding.start, BindingStart::Before(_)) {
            for write in &writes.first {
                let rank = self.map.rank(write.at);
                if starts.iter().all(|start| self.map.rank(*start) < rank) {
                    self.define_by_write(write, events);
                }
            }
        }
    }

    /// Records the writes that complete the first definition. That definition is placed by the
    /// source, so the code that stores its value may come after it. Every write of an immutable
    /// binding without interior mutability is such a write, because the binding has no other value
    /// to store.
    fn place_completing_writes(
        &self,
        binding: &RustBinding,
        accesses: &[VariableAccess],
        events: &mut LocalEvents,
    ) {
        for access in accesses {
            let is_filled = match access.kind {
                VariableAccessKind::Read => false,
                VariableAccessKind::Write => true,
                VariableAccessKind::Address { purpose, .. } => {
                    let callee = self.instance.routine.callee(access.at);
                    purpose == Purpose::Argument(0)
                        && callee.is_some_and(Callee::fills_first_argument)
                }
            };
            let is_first = self.is_located_in(access, binding.declaration)
                || self.map.position(access.at).is_none();
            if is_filled && (is_first || !binding.assignable && !events.has_interior_mutability) {
                let bytes = if access.bytes.is_empty() {
                    WHOLE
                } else {
                    access.bytes.clone()
                };
                events.completing_writes.push((bytes, access.at));
            }
        }
    }

    /// Adds a definition at each call that may write the variable through an earlier borrow.
    ///
    /// After `let borrowed = &mut x`, rustc computes the address of `x` afresh for
    /// `increase(borrowed)`. So that call has an access that no mention of `x` explains.
    pub(super) fn define_by_calls_through_borrows(
        &self,
        accesses: &[VariableAccess],
        pairs: &[Vec<PairedAccess>],
        events: &mut LocalEvents,
    ) {
        let routine = self.instance.routine;
        let stored_borrows =
            (events.escapes.iter()).filter(|(_, it)| routine.callee(it.at).is_none());
        let stored_borrows: Vec<(Range<u64>, InstructionId)> = stored_borrows
            .map(|(bytes, it)| (bytes.clone(), it.at))
            .collect();
        for access in accesses {
            let VariableAccessKind::Address {
                purpose: Purpose::Argument(number),
                ..
            } = access.kind
            else {
                continue;
            };
            let passing = routine
                .callee(access.at)
                .and_then(|it| it.passing_by_type(number));
            let may_write = passing == Some(Passing::ReadsAndWrites)
                || events.has_interior_mutability && passing == Some(Passing::Reads);
            let Some(position) = self
                .map
                .dominating_position(access.at)
                .filter(|_| may_write)
            else {
                continue;
            };
            let borrow = stored_borrows.iter().find(|(bytes, at)| {
                bytes.contains(&access.bytes.start)
                    && self.map.rank(*at) < self.map.rank(access.at)
                    && self.instance.line(*at) != position.line
            });
            if let Some((bytes, _)) = borrow
                && pairs.iter().flatten().all(|it| it.access.at != access.at)
            {
                let action = DefOrUse::Define(Assignment::default());
                events.add(EventOrder::Write, access.at, bytes, position, action);
            }
        }
    }

    /// Adds a definition in each arm of `let x = if …` or `let x = match …`.
    fn define_in_arms(
        &self,
        binding: &RustBinding,
        writes: &BindingWrites,
        in_arms: &[(InstructionId, Extent)],
        events: &mut LocalEvents,
    ) {
        for &(at, arm) in in_arms {
            let mut own = writes.first.clone();
            own.retain(|write| self.is_located_in(write, arm));
            let assignment = Assignment {
                constant: self.first_constant(binding, &own, &writes.later),
                value_ready: ValueReady::After,
                is_arm: true,
            };
            events.add(
                EventOrder::Write,
                at,
                &WHOLE,
                arm.start,
                DefOrUse::Define(assignment),
            );
        }
    }

    /// Adds the binding's first definition at each of `starts`.
    fn define_at_starts(
        &self,
        binding: &RustBinding,
        writes: &BindingWrites,
        starts: &[InstructionId],
        events: &mut LocalEvents,
    ) {
        let (order, constant) = match binding.start {
            BindingStart::OnEntry => (EventOrder::Earlier(Position::default()), None),
            BindingStart::Before(rest) => (
                EventOrder::Earlier(rest.start),
                self.first_constant(binding, &writes.first, &writes.later),
            ),
            BindingStart::Unassigned => return,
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
                ..Assignment::READY_BEFORE
            };
            events.add(order, at, &WHOLE, position, DefOrUse::Define(assignment));
        }
    }

    fn define_by_write(&self, write: &VariableAccess, events: &mut LocalEvents) {
        let position = self
            .map
            .dominating_position(write.at)
            .unwrap_or(self.instance[write.at].position);
        let action = DefOrUse::Define(Assignment {
            constant: self.accesses.constant(self.instance, write),
            value_ready: ValueReady::After,
            is_arm: false,
        });
        events.add(EventOrder::Write, write.at, &write.bytes, position, action);
    }

    /// The constant that the `first` writes give the binding, if that is sure.
    fn first_constant(
        &self,
        binding: &RustBinding,
        first: &[&VariableAccess],
        later: &[&VariableAccess],
    ) -> Option<u64> {
        // The later writes of an immutable binding are not definitions, so a change that they make
        // to the value would go unseen.
        match first {
            [only] if binding.assignable || later.is_empty() => {
                self.accesses.constant(self.instance, only)
            }
            _ => None,
        }
    }

    fn is_located_in(&self, access: &VariableAccess, extent: Extent) -> bool {
        self.map
            .position(access.at)
            .is_some_and(|position| extent.contains(position))
    }
}
