//! The table of a function's variables and their events, which later stages query and extend.

use rustc_hash::FxHashMap;

use super::event::{Assignment, DefOrUse, Event, ValueReady};
use super::parts::VariablePart;
use super::tracked::TrackedVariable;
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{BlockId, InstructionId};
use crate::source::Position;
use crate::values::Value;

/// The variables of one function instance, with all their definitions and uses.
#[derive(Default)]
pub(crate) struct FunctionVariables {
    /// The variables that can have DUAs, indexed by `VariableId`.
    pub tracked: Vec<TrackedVariable>,
    /// The names of the variables whose uses cannot all be followed. The report lists them.
    pub untracked: Vec<String>,
    /// The definitions and uses, sorted by instruction. The events of one instruction are in the
    /// order in which they happen.
    pub(super) events: Vec<Event>,
    /// The source position assigned to each instruction that comes from the body of a Rust macro.
    pub macro_positions: FxHashMap<InstructionId, Position>,
    /// For each mention in `Body::mentions`, the index of the Rust binding that the name resolves
    /// to. `None` if the mention was not compiled, or names a variable that a macro declares.
    pub resolved_bindings: Vec<Option<usize>>,
    /// Maps the index of a Rust binding to the index of its variable in `Description::variables`.
    pub described: FxHashMap<usize, usize>,
    /// The address and size of each local whose address escapes.
    pub escaped: Vec<(Value, u64)>,
    /// Maps an index in `Description::variables` to the parts that the variable is split into.
    pub(super) parts: FxHashMap<usize, Vec<(VariablePart, VariableId)>>,
    /// For each block given to [`Self::hoist`], the instruction that its events were moved to.
    hoisted: FxHashMap<BlockId, InstructionId>,
}

impl FunctionVariables {
    /// The events of the instructions from `first` to `last`, both included.
    pub fn events(&self, first: InstructionId, last: InstructionId) -> &[Event] {
        let start = self.events.partition_point(|event| event.at < first);
        let rest = &self.events[start..];
        &rest[..rest.partition_point(|event| event.at <= last)]
    }

    /// Whether the instruction `at` defines `variable`.
    pub(super) fn defines(&self, at: InstructionId, variable: VariableId) -> bool {
        let mut events = self.events(at, at).iter();
        events
            .any(|event| event.variable == variable && matches!(event.action, DefOrUse::Define(_)))
    }

    pub fn all_events(&self) -> &[Event] {
        &self.events
    }

    /// The tracked variable that contains the byte at offset `byte` of the local with the index
    /// `described` in `Description::variables`.
    pub fn variable_at_byte(&self, described: usize, byte: u64) -> Option<VariableId> {
        let mut parts = self.parts.get(&described)?.iter();
        let (_, variable) = parts.find(|(part, _)| part.overlaps(&(byte..byte + 1)))?;
        Some(*variable)
    }

    /// Adds fields and globals with their events, once the control-flow graph is built.
    /// `is_in_graph` tells for each block whether it belongs to a node.
    pub fn add_fields(
        &mut self,
        instance: &Instance,
        mut fields: Vec<TrackedVariable>,
        mut events: Vec<Event>,
        is_in_graph: &[bool],
    ) {
        self.tracked.append(&mut fields);
        let mut moved = Vec::new();
        let is_left_out = |at: InstructionId| !is_in_graph[instance.routine.block_of(at).index()];
        // A block outside the graph is an arm of a decision that the source does not make. Its
        // definitions go where `hoist` has put those of the locals, and the variable of each use there is listed as not tracked in full.
        for mut event in events.extract_if(.., |event| is_left_out(event.at)) {
            let written = event.at;
            // The target may have been hoisted in its turn. The bound ends the search if decisions
            // were moved into each other.
            for _ in 0..self.hoisted.len() {
                match self.hoisted.get(&instance.routine.block_of(event.at)) {
                    Some(to) if is_left_out(event.at) => event.at = *to,
                    _ => break,
                }
            }
            // The store stays in its arm, which may not run, so the value is not a known constant,
            // and is in place only after the store.
            if let DefOrUse::Define(assignment) = &mut event.action {
                *assignment = Assignment::default();
                let completions = &mut self.tracked[event.variable.index()].completing_writes;
                completions.push(written);
                moved.push(event);
            } else {
                let name = &self.tracked[event.variable.index()].name;
                self.untracked.push(name.clone());
            }
        }
        self.events.append(&mut events);
        self.events.append(&mut moved);
        self.sort_events();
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
            let written = std::mem::replace(&mut event.at, to);
            if let DefOrUse::Define(assignment) = &mut event.action {
                assignment.constant = None;
                assignment.value_ready = ValueReady::After;
                let completions = &mut self.tracked[event.variable.index()].completing_writes;
                completions.push(written);
            }
        }
        // One arm's use must not seem to follow another arm's definition.
        moved.sort_by_key(|event| matches!(event.action, DefOrUse::Define(_)));
        let after = self.events.partition_point(|event| event.at <= to);
        self.events.splice(after..after, moved);
    }

    /// Sorts the events by instruction. The sort is stable, so the events of one instruction keep
    /// their order.
    pub(super) fn sort_events(&mut self) {
        self.events.sort_by_key(|event| event.at);
    }

    pub(super) fn track(&mut self, name: String, unaliased: Option<(Value, u64)>) -> VariableId {
        self.tracked.push(TrackedVariable {
            unaliased,
            ..TrackedVariable::new(name)
        });
        VariableId::new(self.tracked.len() - 1)
    }
}
