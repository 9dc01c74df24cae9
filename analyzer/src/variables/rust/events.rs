//! Collects the definitions and uses of one Rust variable, for each of the parts that it has.

use std::ops::Range;

use crate::base::Line;
use crate::effects::mod_ref::indirect_writes::EscapeSite;
use crate::flow::VariableId;
use crate::ir::InstructionId;
use crate::source::Position;
use crate::variables::event::{DefOrUse, Event};
use crate::variables::parts::VariablePart;

/// The order of the events of one instruction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum EventOrder {
    /// What the source did at this position before the instruction, with no code of its own.
    Earlier(Position),
    Read,
    Write,
}

/// The events of one Rust local, while they are being placed.
#[derive(Default)]
pub(super) struct LocalEvents {
    pub parts: Vec<(VariablePart, VariableId)>,
    pub all: Vec<(EventOrder, Event)>,
    /// The [completing writes](crate::variables::TrackedVariable::completing_writes), each with the
    /// bytes that it writes.
    pub completing_writes: Vec<(Range<u64>, InstructionId)>,
    /// The borrows that may write the variable, each with the borrowed bytes.
    pub escapes: Vec<(Range<u64>, EscapeSite)>,
    /// Whether the variable is borrowed and has interior mutability, so that a shared borrow can
    /// change it too.
    pub has_interior_mutability: bool,
    /// Whether some part of the variable may have a use that has been left out as uncertain.
    pub has_doubtful_use: bool,
}

impl LocalEvents {
    /// Adds an event for each part that overlaps `bytes`.
    pub fn add(
        &mut self,
        order: EventOrder,
        at: InstructionId,
        bytes: &Range<u64>,
        position: Position,
        action: DefOrUse,
    ) {
        for &(ref part, variable) in &self.parts {
            if part.overlaps(bytes) {
                let event = Event {
                    at,
                    variable,
                    position,
                    action,
                };
                self.all.push((order, event));
            }
        }
    }

    /// Removes the definitions at `instructions`, and records those writes of `bytes` as completing
    /// an earlier definition.
    pub fn remove_writes(&mut self, bytes: &Range<u64>, instructions: &[InstructionId]) {
        self.completing_writes
            .extend(instructions.iter().map(|at| (bytes.clone(), *at)));
        self.all.retain(|(order, event)| {
            *order != EventOrder::Write || !instructions.contains(&event.at)
        });
    }

    pub fn has_use(&self) -> bool {
        self.all
            .iter()
            .any(|(_, event)| matches!(event.action, DefOrUse::Use(_)))
    }

    pub fn has_write_on(&self, line: Line) -> bool {
        self.all
            .iter()
            .any(|(order, event)| *order == EventOrder::Write && event.position.line == line)
    }
}
