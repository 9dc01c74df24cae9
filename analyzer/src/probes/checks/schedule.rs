//! Decides where a function records and verifies the values of its variables.
//!
//! **Problem.** A record after each definition and a check at each use would be slow. A record on
//! entry would also read through pointers that the function is just about to test for null.
//!
//! **Idea.** A value cannot change before the next *clobber*: an instruction that [`super::clobbers`]
//! names, unwinding, or a loop that goes round, since that may wait for another thread. So a use needs
//! no check unless a clobber can come before it, and a record can be put off until then, as lazy code
//! motion puts off a computation (Knoop, Rüthing and Steffen, 1992). It is made earlier only where that
//! is free of risk, beside an instruction that touches the same memory, and where paths join.
//!
//! A forward data-flow analysis finds the [`State`] of each variable, and a backward one finds
//! where it is *wanted*: where a check can follow before the next definition.
//!
//! **Invariant.** On every path from a definition to a use that is checked, a record comes before
//! the first clobber.
//!
//! **Example.** In `x = 1; if (c) poke(); use(x)`, `x` is recorded before the call and on the edge
//! that skips it, and verified at the use. Without the call it needs no probe.

use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::actions::{Action, actions};
use super::is_large;
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{BlockId, End, InstructionId};
use crate::requirements::{Analysed, Site};
use crate::variables::{Guess, Storage, StorageKind};

#[derive(Default)]
pub(crate) struct Schedule {
    pub tasks: Vec<(Point, Task, VariableId)>,
    /// By the instruction and the turn of a use. One that is not here needs nothing.
    needs: FxHashMap<(InstructionId, usize), Need>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Point {
    /// After all else that is observed before this instruction.
    Before(InstructionId),
    /// Ahead of all else that is observed before this instruction.
    Ahead(InstructionId),
    /// Ahead of all else that is observed after this instruction.
    After(InstructionId),
    /// Ahead of all else in this block.
    Start(BlockId),
    Edge(BlockId, BlockId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    Record,
    /// Through the operand of the instruction beside it.
    RecordBeside,
    Defer,
    RecordIfDeferred,
    /// That this instruction, which is beside it, reads or writes the variable.
    Confirm(Guess),
}

/// What a use needs, if a clobber can come between it and its definition, or that is a guess.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    /// To read the tag, because an earlier check may have cleared that.
    Tag,
    Check,
}

/// Each set holds the indices of variables.
#[derive(Clone, PartialEq, Eq)]
struct State {
    /// On every path it is as its definition left it, and has not been recorded.
    pending: FixedBitSet,
    /// On some path it has been clobbered since it was defined.
    clobbered: FixedBitSet,
    /// On some path it has been clobbered since it was defined or checked.
    unchecked: FixedBitSet,
    /// On some path its definition, or a use since then, is an access that may have missed it.
    guessed: FixedBitSet,
    /// On some path a pointer can reach it.
    escaped: FixedBitSet,
}

struct Scheduler<'a> {
    instance: &'a Instance<'a>,
    variables: Vec<VariableId>,
    storages: &'a [&'a Storage],
    /// By block.
    actions: Vec<Vec<(InstructionId, Action)>>,
    /// By block: its place in the order of the function's blocks.
    ranks: Vec<usize>,
    schedule: Schedule,
}

impl Schedule {
    pub fn of(instance: &Instance, analysed: &Analysed) -> Self {
        let requirements = &analysed.function.requirements;
        let mut variables: Vec<VariableId> =
            requirements.iter().map(|it| it.dua.variable).collect();
        variables.retain(|variable| analysed.variables[variable.index()].storage.is_some());
        variables.sort();
        variables.dedup();
        if variables.is_empty() {
            return Self::default();
        }
        let tracked = variables.iter().map(|it| &analysed.variables[it.index()]);
        let storages: Vec<&Storage> = tracked.flat_map(|it| &it.storage).collect();
        let mut ranks = vec![usize::MAX; instance.routine.blocks.len()];
        for (rank, block) in instance.paths.order.iter().enumerate() {
            ranks[block.index()] = rank;
        }
        let mut scheduler = Scheduler {
            instance,
            actions: actions(instance, analysed, &variables, &storages),
            variables,
            storages: &storages,
            ranks,
            schedule: Self::default(),
        };
        let states = scheduler.states_on_arrival();
        scheduler.find_needs(&states);
        let wanted = scheduler.wanted_on_arrival();
        for &block in &instance.paths.order {
            scheduler.place_records(block, &states, &wanted);
        }
        scheduler.schedule
    }

    pub fn need(&self, used: &Site) -> Option<Need> {
        self.needs.get(&(used.at, used.turn)).copied()
    }
}

impl State {
    fn apply(&mut self, action: &Action, storages: &[&Storage]) {
        match *action {
            Action::Define(index) => {
                self.pending.insert(index);
                self.clobbered.remove(index);
                self.unchecked.remove(index);
                self.guessed.remove(index);
            }
            Action::GuessedRead(index, _) | Action::GuessedWrite(index, _) => {
                self.guessed.insert(index)
            }
            // The check of a large variable is skipped where it could show nothing new.
            Action::Use(index, _) if is_large(storages[index]) => {}
            Action::Use(index, _) => self.unchecked.remove(index),
            Action::Read(index) | Action::Written(index) => self.pending.remove(index),
            Action::Escape(index) => self.escaped.insert(index),
            Action::Clobber(ref set) => self.clobber(set),
            Action::ClobberByIndex(ref set) => self.clobber_all(set),
        }
    }

    fn clobber(&mut self, set: &FixedBitSet) {
        self.clobber_all(&(set & &self.escaped));
    }

    fn clobber_all(&mut self, set: &FixedBitSet) {
        self.pending.difference_with(set);
        self.clobbered.union_with(set);
        self.unchecked.union_with(set);
    }

    fn meet(&mut self, other: &Self) {
        self.pending.intersect_with(&other.pending);
        self.clobbered.union_with(&other.clobbered);
        self.unchecked.union_with(&other.unchecked);
        self.guessed.union_with(&other.guessed);
        self.escaped.union_with(&other.escaped);
    }
}

impl Scheduler<'_> {
    fn no_variables(&self) -> FixedBitSet {
        FixedBitSet::with_capacity(self.variables.len())
    }

    fn all_variables(&self) -> FixedBitSet {
        let mut set = self.no_variables();
        set.insert_range(..);
        set
    }

    /// Where an exception lands on its way from `block` to `next`. The destructors that run from
    /// there on are no part of the function's paths, and may write anything.
    fn landing_pad(&self, block: BlockId, next: BlockId) -> Option<BlockId> {
        let End::Call { pad, .. } = self.instance.routine[block].end else {
            return None;
        };
        let mut edges = self.instance.paths.successors(block).iter();
        pad.filter(|_| edges.any(|edge| edge.to == next && edge.is_thrown))
    }

    /// By block. `None` for one that is not the function's.
    fn states_on_arrival(&self) -> Vec<Option<State>> {
        let paths = &self.instance.paths;
        let mut states = vec![None; self.actions.len()];
        states[paths.order[0].index()] = Some(self.state_on_entry());
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &block in &paths.order {
                let Some(mut state) = states[block.index()].clone() else {
                    continue;
                };
                for (_, action) in &self.actions[block.index()] {
                    state.apply(action, self.storages);
                }
                for next in paths.successors_inside(block) {
                    let mut arriving = state.clone();
                    if self.ranks[next.index()] <= self.ranks[block.index()] {
                        arriving.clobber(&self.clobbered_by_loop(next, block));
                    }
                    if self.landing_pad(block, next).is_some() {
                        arriving.clobber(&self.all_variables());
                    }
                    if let Some(known) = &states[next.index()] {
                        arriving.meet(known);
                    }
                    has_changed |= states[next.index()].as_ref() != Some(&arriving);
                    states[next.index()] = Some(arriving);
                }
            }
        }
        states
    }

    fn state_on_entry(&self) -> State {
        let Instance { routine, paths, .. } = self.instance;
        let mut escaped = self.no_variables();
        for (index, storage) in self.storages.iter().enumerate() {
            let StorageKind::Local(escapes) = &storage.kind else {
                escaped.insert(index);
                continue;
            };
            // The code around an inlined function may form the address before that starts.
            let is_outside = |at| self.ranks[routine.block_of(at).index()] == usize::MAX;
            let is_earlier =
                self.instance.description.inlined && escapes.iter().copied().any(is_outside);
            escaped.set(index, paths.has_hidden_jumps || is_earlier);
        }
        State {
            pending: self.no_variables(),
            clobbered: self.no_variables(),
            unchecked: self.no_variables(),
            guessed: self.no_variables(),
            escaped,
        }
    }

    /// Those that another thread may write while the loop from `head` to `latch` waits. A loop that
    /// writes a large variable in every round is filling it, and a record in each round would use up
    /// the budget.
    fn clobbered_by_loop(&self, head: BlockId, latch: BlockId) -> FixedBitSet {
        let mut set = self.all_variables();
        for (index, storage) in self.storages.iter().enumerate() {
            if is_large(storage) && !self.can_go_round_without_defining(head, latch, index) {
                set.remove(index);
            }
        }
        set
    }

    fn can_go_round_without_defining(&self, head: BlockId, latch: BlockId, index: usize) -> bool {
        let ranks = self.ranks[head.index()]..=self.ranks[latch.index()];
        let mut seen = FxHashSet::from_iter([head]);
        let mut waiting = vec![head];
        while let Some(block) = waiting.pop() {
            let mut actions = self.actions[block.index()].iter();
            if actions.any(|(_, action)| matches!(action, Action::Define(own) if *own == index)) {
                continue;
            }
            if block == latch {
                return true;
            }
            let onward = self.instance.paths.successors_inside(block);
            waiting
                .extend(onward.filter(|next| {
                    ranks.contains(&self.ranks[next.index()]) && seen.insert(*next)
                }));
        }
        false
    }

    fn find_needs(&mut self, states: &[Option<State>]) {
        for (actions, state) in self.actions.iter().zip(states) {
            let Some(mut state) = state.clone() else {
                continue;
            };
            for (at, action) in actions {
                if let Action::Use(index, turn) = *action
                    && (state.clobbered.contains(index) || state.guessed.contains(index))
                {
                    debug_assert!(
                        !(state.pending[index] && state.clobbered[index]),
                        "nothing is recorded"
                    );
                    let need = match state.unchecked.contains(index) {
                        true => Need::Check,
                        false => Need::Tag,
                    };
                    self.schedule.needs.insert((*at, turn), need);
                }
                state.apply(action, self.storages);
            }
        }
    }

    /// By block: the variables that a check can follow before they are defined again.
    fn wanted_on_arrival(&self) -> Vec<FixedBitSet> {
        let mut wanted = vec![self.no_variables(); self.actions.len()];
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &block in self.instance.paths.order.iter().rev() {
                let mut set = self.wanted_on_leaving(block, &wanted);
                for (at, action) in self.actions[block.index()].iter().rev() {
                    self.step_back(*at, action, &mut set);
                }
                has_changed |= set != wanted[block.index()];
                wanted[block.index()] = set;
            }
        }
        wanted
    }

    fn wanted_on_leaving(&self, block: BlockId, on_arrival: &[FixedBitSet]) -> FixedBitSet {
        let mut set = self.no_variables();
        for next in self.instance.paths.successors_inside(block) {
            set.union_with(&on_arrival[next.index()]);
        }
        set
    }

    fn step_back(&self, at: InstructionId, action: &Action, wanted: &mut FixedBitSet) {
        match *action {
            Action::Define(index) => wanted.remove(index),
            Action::Use(index, turn)
                if self.schedule.needs.get(&(at, turn)) == Some(&Need::Check) =>
            {
                wanted.insert(index);
            }
            _ => {}
        }
    }

    /// Records each variable where it stops being pending, if it is wanted there.
    fn place_records(&mut self, block: BlockId, states: &[Option<State>], wanted: &[FixedBitSet]) {
        let Some(mut state) = states[block.index()].clone() else {
            return;
        };
        let actions = &self.actions[block.index()];
        let mut set = self.wanted_on_leaving(block, wanted);
        let mut wanted_after = Vec::with_capacity(actions.len());
        for (at, action) in actions.iter().rev() {
            wanted_after.push(set.clone());
            self.step_back(*at, action, &mut set);
        }
        let mut tasks = Vec::new();
        for ((at, action), wanted) in actions.iter().zip(wanted_after.iter().rev()) {
            match *action {
                Action::GuessedWrite(index, guess) => {
                    tasks.push((Point::Before(*at), Task::Confirm(guess), index));
                }
                Action::GuessedRead(index, guess) => {
                    tasks.push((Point::Ahead(*at), Task::Confirm(guess), index));
                }
                _ => {}
            }
            let due = &state.pending & wanted;
            state.apply(action, self.storages);
            let (point, task) = match action {
                Action::Read(_) => (Point::Before(*at), Task::RecordBeside),
                Action::Written(_) => (Point::After(*at), Task::RecordBeside),
                _ => (Point::Before(*at), Task::Record),
            };
            let due = due.difference(&state.pending);
            tasks.extend(due.map(|index| (point, task, index)));
        }
        let code = &self.instance.routine[block];
        for next in self.instance.paths.successors_inside(block) {
            let Some(arrival) = &states[next.index()] else {
                continue;
            };
            for index in (&state.pending & &wanted[next.index()]).difference(&arrival.pending) {
                match code.end {
                    End::Call { .. } => {
                        tasks.push((Point::Before(code.last()), Task::Defer, index));
                        for start in self.landing_pad(block, next).into_iter().chain([next]) {
                            tasks.push((Point::Start(start), Task::RecordIfDeferred, index));
                        }
                    }
                    // The source's edge may skip a block of the code.
                    End::Goto(to) => tasks.push((Point::Edge(block, to), Task::Record, index)),
                    _ => tasks.push((Point::Edge(block, next), Task::Record, index)),
                }
            }
        }
        let tasks = tasks.into_iter();
        let tasks = tasks.map(|(point, task, index)| (point, task, self.variables[index]));
        self.schedule.tasks.extend(tasks);
    }
}
