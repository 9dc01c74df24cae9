//! A function's variables, and the instructions that define and use them.

mod c;
mod escapes;
mod lifetimes;
mod parts;
mod protection;
mod rust;
mod touches;

use rustc_hash::FxHashMap;

pub(crate) use lifetimes::stands_at_name;
use parts::Part;
pub(crate) use protection::{Alias, CHECKSUM_BYTES, Comparison, Length, Protection, Span};

use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{BlockId, InstructionId};
use crate::source::{Extent, Position};
use crate::values::Value;

#[derive(Default)]
pub(crate) struct Variables {
    /// By `VariableId`.
    pub tracked: Vec<Tracked>,
    pub untracked: Vec<String>,
    /// In order of instruction, and for one instruction in the order that they happen.
    events: Vec<Event>,
    /// Where the instructions stand that are from the body of a Rust macro.
    pub expanded: FxHashMap<InstructionId, Position>,
    /// For each Rust binding: its index in `Description::variables`.
    pub described: FxHashMap<usize, usize>,
    /// By that index: the variables that its parts are.
    parts: FxHashMap<usize, Vec<(Part, VariableId)>>,
    /// The instruction that the events of each block have been moved to.
    hoisted: FxHashMap<BlockId, InstructionId>,
}

pub(crate) struct Tracked {
    pub name: String,
    /// The place and size of an integer that nothing but its definitions can change.
    pub private: Option<(Value, u64)>,
    /// If a write that the function does not show may change it: each run of its bytes, as a place
    /// and a size.
    pub watched: Vec<(Value, u64)>,
    /// The place and size of a Rust variable that is not in the frame, as in a future.
    pub outside_frame: Option<(Value, u64)>,
    /// For a field or a global.
    pub protection: Protection,
}

impl Tracked {
    /// Whether only a probe can tell that a use still finds the value of the last definition.
    pub fn can_change_unseen(&self) -> bool {
        !self.watched.is_empty() || self.protection.is_needed()
    }
}

/// A definition or a use. It counts as done when the instruction `at` is about to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    pub at: InstructionId,
    pub variable: VariableId,
    /// Of the mention, where the source has one.
    pub position: Position,
    pub action: Action,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Action {
    Define(Assignment),
    Use(Feeds),
}

/// What is known of a definition.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Assignment {
    pub constant: Option<u64>,
    pub settles: Settles,
    /// It is one arm of an `if` or a `match`.
    pub is_arm: bool,
}

/// When the variable holds the value that a definition gives it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Settles {
    /// The definition hands out an address, and stands for whatever is written through that, at any
    /// time.
    #[default]
    Never,
    /// Once its instruction has run.
    After,
}

/// How to tell whether a use goes into the decision that ends its node.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Feeds {
    /// By following the value through the machine code.
    Flow,
    /// It does if that decision is in this part of the source.
    Decision(Extent),
    /// Likewise, and otherwise it is no use: a `match` reads its value again only to test it.
    Retest(Extent),
    Nothing,
}

impl Variables {
    pub fn of(instance: &Instance) -> Self {
        let mut variables = match instance.body {
            Some(body) => rust::variables(instance, body),
            None => c::variables(instance),
        };
        variables.events.sort_by_key(|event| event.at);
        variables.untracked.sort();
        variables.untracked.dedup();
        variables
    }

    /// The events of the instructions from `first` to `last`.
    pub fn events(&self, first: InstructionId, last: InstructionId) -> &[Event] {
        let start = self.events.partition_point(|event| event.at < first);
        let rest = &self.events[start..];
        &rest[..rest.partition_point(|event| event.at <= last)]
    }

    pub fn all_events(&self) -> &[Event] {
        &self.events
    }

    /// The variable that holds this byte of the one with the index `described` in the debug info.
    pub fn holding(&self, described: usize, byte: u64) -> Option<VariableId> {
        let mut parts = self.parts.get(&described)?.iter();
        let (_, variable) = parts.find(|(part, _)| part.overlaps(&(byte..byte + 1)))?;
        Some(*variable)
    }

    /// Whether code that has kept its address can write it.
    pub fn is_kept_elsewhere(&self, variable: VariableId) -> bool {
        !self.tracked[variable.index()].watched.is_empty()
    }

    /// Adds fields, once the nodes are drawn. `is_drawn` tells the blocks that are in one.
    pub fn add_fields(
        &mut self,
        instance: &Instance,
        fields: Vec<(String, Protection)>,
        mut events: Vec<Event>,
        is_drawn: &[bool],
    ) {
        for (name, protection) in fields {
            let variable = self.track(name, None);
            self.tracked[variable.index()].protection = protection;
        }
        let mut moved = Vec::new();
        let is_left_out = |at: InstructionId| !is_drawn[instance.routine.block_of(at).index()];
        for mut event in events.extract_if(.., |event| is_left_out(event.at)) {
            // The bound ends the search among decisions that were moved into each other.
            for _ in 0..self.hoisted.len() {
                match self.hoisted.get(&instance.routine.block_of(event.at)) {
                    Some(to) if is_left_out(event.at) => event.at = *to,
                    _ => break,
                }
            }
            if let Action::Define(assignment) = &mut event.action {
                *assignment = Assignment::default();
                moved.push(event);
            }
        }
        self.events.append(&mut events);
        self.events.append(&mut moved);
        self.events.sort_by_key(|event| event.at);
        self.untracked.sort();
        self.untracked.dedup();
    }

    /// Moves the events of `blocks` to the instruction `to`, which runs before them all.
    pub fn hoist(&mut self, instance: &Instance, blocks: &[BlockId], to: InstructionId) {
        self.hoisted.extend(blocks.iter().map(|block| (*block, to)));
        let mut codes = blocks.iter().map(|block| &instance.routine[*block]);
        if codes.all(|code| self.events(code.first(), code.last()).is_empty()) {
            return;
        }
        let mut moved = Vec::new();
        for block in blocks {
            moved.extend(
                self.events
                    .extract_if(.., |event| instance.routine.block_of(event.at) == *block),
            );
        }
        for event in &mut moved {
            event.at = to;
            if let Action::Define(assignment) = &mut event.action {
                assignment.constant = None;
                assignment.settles = Settles::Never;
            }
        }
        // One arm's use must not seem to follow another arm's definition.
        moved.sort_by_key(|event| matches!(event.action, Action::Define(_)));
        let after = self.events.partition_point(|event| event.at <= to);
        self.events.splice(after..after, moved);
    }

    fn track(&mut self, name: String, private: Option<(Value, u64)>) -> VariableId {
        self.tracked.push(Tracked {
            name,
            private,
            watched: Vec::new(),
            outside_frame: None,
            protection: Protection::default(),
        });
        VariableId::new(self.tracked.len() - 1)
    }
}
