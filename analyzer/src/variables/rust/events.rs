//! Collects the definitions and uses of one Rust variable, for each of the parts that it has.

use std::ops::Range;

use crate::base::Line;
use crate::effects::mod_ref::indirect_writes::Handout;
use crate::flow::VariableId;
use crate::ir::InstructionId;
use crate::source::Position;
use crate::variables::parts::Part;
use crate::variables::{Action, Event};

/// The order of the events of one instruction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Turn {
    /// What the source did before the instruction, with no code of its own.
    Earlier(Position),
    Read,
    Write,
}

#[derive(Default)]
pub(super) struct Events {
    pub parts: Vec<(Part, VariableId)>,
    pub all: Vec<(Turn, Event)>,
    /// See [`Tracked::completions`](crate::variables::Tracked::completions). Each comes with the
    /// bytes that it writes.
    pub completions: Vec<(Range<u64>, InstructionId)>,
    /// Where it is borrowed for writing, each with the bytes that are lent.
    pub handouts: Vec<(Range<u64>, Handout)>,
    /// It holds a cell, so a shared borrow can change it too.
    pub has_cell: bool,
}

impl Events {
    /// Adds an event for each part that overlaps `bytes`.
    pub fn add(
        &mut self,
        turn: Turn,
        at: InstructionId,
        bytes: &Range<u64>,
        position: Position,
        action: Action,
    ) {
        for &(ref part, variable) in &self.parts {
            if part.overlaps(bytes) {
                let event = Event {
                    at,
                    variable,
                    position,
                    action,
                };
                self.all.push((turn, event));
            }
        }
    }

    /// Makes each of these writes the completion of a definition before it.
    pub fn remove_writes(&mut self, bytes: &Range<u64>, instructions: &[InstructionId]) {
        self.completions
            .extend(instructions.iter().map(|at| (bytes.clone(), *at)));
        self.all
            .retain(|(turn, event)| *turn != Turn::Write || !instructions.contains(&event.at));
    }

    pub fn has_use(&self) -> bool {
        self.all
            .iter()
            .any(|(_, event)| matches!(event.action, Action::Use(_)))
    }

    pub fn has_write_on(&self, line: Line) -> bool {
        self.all
            .iter()
            .any(|(turn, event)| *turn == Turn::Write && event.position.line == line)
    }
}
