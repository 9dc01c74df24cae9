//! Runs a walk on formulas. Where paths join, their states become one.

use std::ops::Range;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::basis::Premise;
use super::generics::Dependence;
use super::library::Subject;
use super::walk::{Arrival, VisitId, Walk};
use super::world::{State, World};
use crate::ir::{BlockId, Domain, End, InstructionId, Machine, Operation, Register};
use crate::solver::Term;

/// After so many passes, each loop is taken to change everything.
const MAX_PASSES: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Admits every real run, and more: the last round of a loop starts by forgetting what the loop
    /// changes.
    Prove,
    /// Admits only the rounds that the walk spells out.
    Solve,
}

pub(super) struct Runner<'a> {
    pub world: World<'a>,
    pub mode: Mode,
    /// What is unknown in the outermost routine, because the run stands for every type argument.
    dependence: Option<&'a Dependence>,
    /// The block at whose end each decision is made, and the successor that it leads to if it
    /// holds.
    pub decisions: FxHashMap<Term, (BlockId, BlockId)>,
    /// For each call of an allocator: that it fails.
    pub failed_allocations: Vec<Term>,
    /// For each call that a handler waits for: that it throws.
    pub throws: Vec<Term>,
    /// The unknowns that pick the pass through a definition that a leg starts at.
    pub choices: Vec<Term>,
    /// How many instructions have run.
    pub steps: u64,
    /// How many followed calls are running.
    pub(super) calls: usize,
}

/// Control gets somewhere if `guard` holds, and then in this state.
#[derive(Clone)]
pub(super) struct Flow {
    pub guard: Term,
    pub state: State,
}

/// What to keep of a run, by block.
#[derive(Default)]
pub(super) struct Wanted {
    pub exits: FixedBitSet,
    pub calls: FixedBitSet,
}

/// What a run of a walk has shown.
pub(super) struct Trace {
    /// By visit: whether control gets there.
    pub guards: Vec<Term>,
    /// By visit, for each successor of its block: whether control goes on there.
    pub edges: Vec<SmallVec<[Term; 2]>>,
    /// The instructions that can fault, each with what it needs.
    pub faults: Vec<(VisitId, InstructionId, Term)>,
    /// Out of the wanted blocks, each with the block that it leads to.
    pub exits: Vec<(VisitId, BlockId, Flow)>,
    /// Just before the wanted calls.
    pub calls: Vec<Flow>,
    pub returned: Option<Flow>,
}

/// What a loop is known to change.
#[derive(Clone, Default, PartialEq)]
struct Changes {
    everything: bool,
    slots: Vec<Range<i64>>,
    heap: bool,
    epochs: bool,
    frame_registers: bool,
}

/// One pass over a walk.
struct Pass<'a, 'b> {
    subject: &'a Subject<'b>,
    walk: &'a Walk,
    wanted: &'a Wanted,
    /// By visit: what has arrived so far.
    arrivals: Vec<Option<Flow>>,
    /// The state that each loop's last round starts in.
    heads: FxHashMap<VisitId, State>,
    changes: FxHashMap<VisitId, Changes>,
    trace: Trace,
}

const FRAME_REGISTERS: [Register; 2] = [Register::STACK, Register::FRAME];

impl<'a> Runner<'a> {
    pub fn new(mut world: World<'a>, mode: Mode) -> Self {
        world.follows_indices = matches!(mode, Mode::Solve);
        Self {
            world,
            mode,
            dependence: None,
            decisions: FxHashMap::default(),
            failed_allocations: Vec::new(),
            throws: Vec::new(),
            choices: Vec::new(),
            steps: 0,
            calls: 0,
        }
    }

    /// Makes the runs that follow stand for every instance of a generic function.
    pub fn generalise(&mut self, dependence: &'a Premise<Option<Dependence>>) {
        debug_assert!(
            self.mode == Mode::Prove,
            "a solution needs only one instance"
        );
        self.dependence = dependence.as_ref();
    }

    /// Whether the call or the decision that ends `block` may depend on a type argument.
    pub(super) fn depends_on_types(&self, block: BlockId) -> bool {
        self.calls == 0
            && self
                .dependence
                .is_some_and(|it| it.blocks.contains(block.index()))
    }

    /// Whether the instruction `at` may read memory that has changed without a sign in the code.
    pub(super) fn reads_shared(&self, subject: &Subject, at: InstructionId) -> bool {
        self.dependence.is_some() || subject.sharing.reads.contains(at.index())
    }

    /// `starts` has a flow for each start of the walk.
    ///
    /// A first pass assumes that no loop changes anything. Each later one forgets what the last has
    /// seen change. When a round leaves all the rest as it found it, that is the same in every
    /// round.
    pub fn run(
        &mut self,
        subject: &Subject<'a>,
        walk: &Walk,
        starts: &[Flow],
        wanted: &Wanted,
    ) -> Trace {
        let mut changes = FxHashMap::default();
        for number in 1.. {
            let mut pass = Pass::new(subject, walk, wanted, changes.clone());
            let had_escaped = self.world.frames_have_escaped;
            pass.run(self, starts);
            // What escapes late in one round of a loop is shared early in the next.
            let has_new_escape = had_escaped != self.world.frames_have_escaped && walk.has_loops();
            if pass.changes == changes && !has_new_escape {
                return pass.trace;
            }
            changes = pass.changes;
            for changes in changes.values_mut() {
                changes.everything |= number >= MAX_PASSES;
            }
        }
        unreachable!("a loop that is taken to change everything can change no more")
    }

    /// `condition`, made at the end of `block`, takes control to `to`.
    pub(super) fn decide(&mut self, condition: Term, block: BlockId, to: BlockId) -> Term {
        // A proof needs even a constant to stay a decision, to say what it rests on.
        let is_constant = self.world.formulas.value(condition).is_some();
        if self.calls > 0 || is_constant && self.mode == Mode::Solve {
            return condition;
        }
        let decision = self.world.formulas.decision(condition);
        self.decisions.insert(decision, (block, to));
        decision
    }

    /// Adds `new` to the flows that have arrived.
    pub(super) fn join(&mut self, arrived: &mut Option<Flow>, new: Flow) {
        match arrived {
            _ if new.guard == Term::FALSE => {}
            Some(flow) => {
                self.steps += flow.state.memory.slots.all().len() as u64 / 4;
                self.world.merge(&mut flow.state, new.state, new.guard);
                flow.guard = self.world.formulas.or(flow.guard, new.guard);
            }
            None => *arrived = Some(new),
        }
    }

    /// `flow`, where `test` holds too.
    pub(super) fn narrow(&mut self, flow: Flow, test: Term) -> Flow {
        Flow {
            guard: self.world.formulas.and(flow.guard, test),
            state: flow.state,
        }
    }

    fn forget(&mut self, state: &mut State, changes: &Changes) {
        let old = std::mem::replace(&mut state.machine, Machine::unknown());
        for register in FRAME_REGISTERS {
            if let Some(value) = old.get(register)
                && !changes.frame_registers
            {
                state.machine.set(register, value);
            }
        }
        let memory = &mut state.memory;
        memory
            .slots
            .retain(|slot| !changes.everything && !changes.slots.contains(&slot.range()));
        if changes.everything || changes.heap {
            self.world.forget_heap(memory);
        }
        if changes.everything || changes.epochs {
            memory.epochs.fill(self.world.next_epoch());
        }
    }
}

impl Changes {
    /// Adds what differs between the start of a round and its end.
    fn add(&mut self, start: &State, end: &State) {
        for slot in start.memory.slots.all() {
            if !end.memory.slots.holds(slot) {
                self.slots.push(slot.range());
            }
        }
        self.heap |= !self.everything && start.memory.heap != end.memory.heap;
        self.epochs |= !self.everything && start.memory.epochs != end.memory.epochs;
        for register in FRAME_REGISTERS {
            let value = start.machine.get(register);
            self.frame_registers |= value.is_some() && value != end.machine.get(register);
        }
    }
}

impl<'a, 'b> Pass<'a, 'b> {
    fn new(
        subject: &'a Subject<'b>,
        walk: &'a Walk,
        wanted: &'a Wanted,
        changes: FxHashMap<VisitId, Changes>,
    ) -> Self {
        let count = walk.visits.len();
        let trace = Trace {
            guards: vec![Term::FALSE; count],
            edges: vec![SmallVec::new(); count],
            faults: Vec::new(),
            exits: Vec::new(),
            calls: Vec::new(),
            returned: None,
        };
        Self {
            subject,
            walk,
            wanted,
            arrivals: vec![None; count],
            heads: FxHashMap::default(),
            changes,
            trace,
        }
    }

    fn run(&mut self, runner: &mut Runner<'b>, starts: &[Flow]) {
        for (visit, flow) in self.walk.starts.iter().zip(starts) {
            if let Some(visit) = visit {
                runner.join(&mut self.arrivals[visit.index()], flow.clone());
            }
        }
        for visit in self.walk.ids() {
            if let Some(flow) = self.arrive(runner, visit, &starts[0].state) {
                self.trace.guards[visit.index()] = flow.guard;
                self.visit(runner, visit, flow);
            }
        }
    }

    /// The flow at the start of `visit`. `first` is a state that the walk starts in.
    fn arrive(&mut self, runner: &mut Runner, visit: VisitId, first: &State) -> Option<Flow> {
        let arrived = self.arrivals[visit.index()].take();
        match (self.walk[visit].arrival, runner.mode) {
            (Arrival::Plain, _) | (_, Mode::Solve) => arrived,
            (Arrival::LoopHead, Mode::Prove) => {
                let mut flow = arrived?;
                runner.forget(&mut flow.state, self.changes.entry(visit).or_default());
                self.heads.insert(visit, flow.state.clone());
                Some(flow)
            }
            (Arrival::Unknown, Mode::Prove) => {
                runner.world.frames_have_escaped = true;
                let mut state = first.clone();
                runner.forget(
                    &mut state,
                    &Changes {
                        everything: true,
                        frame_registers: true,
                        ..Changes::default()
                    },
                );
                self.subject
                    .restore_frame(&mut runner.world, self.walk[visit].block, &mut state);
                Some(Flow {
                    guard: runner.world.unknown(1),
                    state,
                })
            }
            (Arrival::Skipped, Mode::Prove) => None,
        }
    }

    fn visit(&mut self, runner: &mut Runner<'b>, visit: VisitId, mut flow: Flow) {
        let subject = self.subject;
        let block = self.walk[visit].block;
        runner.world.move_to(block);
        let index = self.run_instructions(runner, visit, &mut flow);
        if self.wanted.calls.contains(block.index()) {
            self.trace.calls.push(flow.clone());
        }
        let flows = runner.leave(subject, block, flow, index, &mut self.trace.returned);
        let successors = subject
            .shape
            .successors(block)
            .iter()
            .zip(&self.walk[visit].next);
        let may_wait = runner.mode == Mode::Prove && subject.sharing.loops_may_wait;
        for ((to, next), mut flow) in successors.zip(flows) {
            if may_wait && subject.shape.is_retreating(block, *to) {
                runner.world.forget_shared(&mut flow.state.memory);
            }
            self.trace.edges[visit.index()].push(flow.guard);
            if self.wanted.exits.contains(block.index()) && flow.guard != Term::FALSE {
                self.trace.exits.push((visit, *to, flow.clone()));
            }
            match *next {
                Some(next) if next > visit => runner.join(&mut self.arrivals[next.index()], flow),
                Some(head) => {
                    if let Some((start, changes)) =
                        self.heads.get(&head).zip(self.changes.get_mut(&head))
                    {
                        changes.add(start, &flow.state);
                    }
                }
                None => {}
            }
        }
    }

    /// Returns the index into a jump table, if the block ends by taking one.
    fn run_instructions(
        &mut self,
        runner: &mut Runner,
        visit: VisitId,
        flow: &mut Flow,
    ) -> Option<Term> {
        let routine = &self.subject.routine;
        let block = &routine[self.walk[visit].block];
        let table = match block.end {
            End::Indirect(_) => routine
                .jump_tables
                .iter()
                .find(|table| table.jump == block.last()),
            _ => None,
        };
        let State { machine, memory } = &mut flow.state;
        let mut index = None;
        for at in block.instructions() {
            if let Some(table) = table
                && table.index.0 == at
            {
                index = machine.get(table.index.1);
            }
            let operation = &routine[at].operation;
            let is_shared = runner.reads_shared(self.subject, at);
            let mut access = runner.world.access(memory, is_shared);
            // An operation without a model loads nothing, but its read can be a signal all the same.
            if is_shared && matches!(operation, Operation::Unknown(it) if it.reads_memory) {
                access.forget_memory();
            }
            machine.run(operation, &mut access);
            let required = access.required;
            if matches!(operation, Operation::WideDivide { .. }) && runner.mode == Mode::Solve {
                self.trace.faults.push((visit, at, required));
                flow.guard = runner.world.formulas.and(flow.guard, required);
            }
        }
        runner.steps += block.span.len() as u64;
        index
    }
}
