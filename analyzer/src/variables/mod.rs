//! A function's variables, and the instructions that define and use them.

mod c;
mod parts;
mod rust;
mod touches;

use crate::decode::{InstructionId, Value};
use crate::flow::VariableId;
use crate::model::Line;
use crate::source::rust::Extent;
use crate::view::View;

#[derive(Default)]
pub(crate) struct Variables {
    /// By `VariableId`.
    pub tracked: Vec<Tracked>,
    pub untracked: Vec<String>,
    /// In order of instruction, and for one instruction in the order that they happen.
    events: Vec<Event>,
}

pub(crate) struct Tracked {
    pub name: String,
    /// The place and size of an integer that nothing but its definitions can change.
    pub private: Option<(Value, u64)>,
}

/// A definition or a use. It counts as done when the instruction `at` is about to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    pub at: InstructionId,
    pub variable: VariableId,
    pub line: Line,
    pub action: Action,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Action {
    Define { constant: Option<u64> },
    Use(Feeds),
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
    pub fn of(view: &View) -> Self {
        let mut variables = view.body.map_or_else(|| c::variables(view), |body| rust::variables(view, body));
        variables.events.sort_by_key(|event| event.at);
        variables.untracked.sort();
        variables.untracked.dedup();
        variables
    }

    /// The events of the instructions from `first` to `last`.
    pub fn events(&self, first: InstructionId, last: InstructionId) -> &[Event] {
        let start = self.events.partition_point(|event| event.at < first);
        &self.events[start..start + self.events[start..].partition_point(|event| event.at <= last)]
    }

    fn track(&mut self, name: String, private: Option<(Value, u64)>) -> VariableId {
        self.tracked.push(Tracked { name, private });
        VariableId::new(self.tracked.len() - 1)
    }
}
