//! Follows the pointers that are derived from one address through unoptimised code, to learn
//! whether anything is written through them and whether they are captured.
//!
//! **Problem.** `v[0]` and `peek(&state)` take a mutable address and only read. Their types do not
//! say so, but their code does.
//!
//! **Idea.** A forward data-flow analysis tracks one object, which the [`Seed`] chooses. Each value
//! has a [`MayPointTo`], which says whether it may point to the object itself, or to memory that
//! the object points to, such as a vector's elements. The transfer functions in `transfer` carry
//! that through stack slots, arithmetic and calls. The blocks are visited in reverse postorder
//! until a fixpoint is reached. A callee whose code cannot be read is assumed to write, capture and
//! return its argument.
//!
//! The contents of the stack slots are flow-sensitive, because gcc gives several temporaries one
//! slot, above all under `-fstack-protector`. An iterator into one container must not be taken for
//! the key that has its slot later.
//!
//! **Invariant.** The facts about each result and each block's entry only grow, in a finite
//! lattice, so the iteration ends. The answer is a guess: a pointer is followed through registers
//! and variables, but not through other memory.
//!
//! **Example.** In `int *at(Row *row) { return &row->first; }` the result may point to the object
//! itself, and nothing is written. A caller writes the row only if it stores through that result.

mod transfer;

use std::collections::{BTreeMap, BTreeSet};

use super::slots::{SlotPointsTo, VariableLocations};
use super::{ArgumentEffects, ArgumentEffectsQuery, MayPointTo};
use crate::ir::{BlockId, End, InstructionId, Operation, Register, Routine};
use crate::values::{Origin, Value, Values};

impl ArgumentEffects {
    /// The effects of `routine` on its own integer parameter with this `number`.
    pub fn of_parameter(
        routine: &Routine,
        values: &Values,
        number: usize,
        argument_effects: ArgumentEffectsQuery,
    ) -> Self {
        let seed = Seed::Parameter(Register::ARGUMENTS[number]);
        DerivedPointerFlow::new(routine, values, seed, argument_effects)
            .run()
            .effects
    }

    /// The effects on the argument with this `number` of `call`. They include what `routine` goes
    /// on to do with the pointers that the callee hands back.
    pub fn of_argument(
        routine: &Routine,
        values: &Values,
        call: InstructionId,
        number: usize,
        argument_effects: ArgumentEffectsQuery,
    ) -> Self {
        let seed = Seed::Argument(call, number);
        DerivedPointerFlow::new(routine, values, seed, argument_effects)
            .run()
            .effects
    }
}

/// What a routine does with the pointers that are derived from the address of one object.
#[derive(Default)]
pub(crate) struct DerivedUses {
    /// The instructions that may write the object itself through a derived pointer, each with all
    /// that its pointer may point to. An instruction is left out if its pointer leads to another
    /// object on some path.
    pub writes: BTreeMap<InstructionId, MayPointTo>,
    /// For each call, the numbers of the arguments that are derived pointers and that it may write through.
    pub written_arguments: BTreeMap<InstructionId, Vec<usize>>,
    /// The instructions that store a derived pointer in a variable.
    pub stores_in_variables: BTreeSet<InstructionId>,
}

impl DerivedUses {
    /// Follows the pointers that are derived from `addresses`. Each address is given as an
    /// instruction that takes it and the origin of its value. `locations` has the address and the
    /// size of each of the routine's variables.
    pub fn of(
        routine: &Routine,
        values: &Values,
        addresses: &[(InstructionId, Origin)],
        locations: &[(Value, u64)],
        argument_effects: ArgumentEffectsQuery,
    ) -> Self {
        let flow = DerivedPointerFlow::from_addresses(
            routine,
            values,
            addresses,
            locations,
            argument_effects,
        );
        flow.run().derived
    }

    /// As [`Self::of`], but along one path: only the instructions of `path` run, once and in that
    /// order.
    pub fn along(
        routine: &Routine,
        values: &Values,
        addresses: &[(InstructionId, Origin)],
        locations: &[(Value, u64)],
        argument_effects: ArgumentEffectsQuery,
        path: &[InstructionId],
    ) -> Self {
        let mut flow = DerivedPointerFlow::from_addresses(
            routine,
            values,
            addresses,
            locations,
            argument_effects,
        );
        path.iter().for_each(|at| flow.visit(*at));
        flow.derived
    }
}

/// Where the address of the tracked object enters the analysis.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Seed<'a> {
    /// The address is in this register on entry. The routine is a callee that is being summarised.
    Parameter(Register),
    /// The address is the argument with this number of this call.
    Argument(InstructionId, usize),
    /// The address is each of these inputs. A write found from this seed becomes a definition, so
    /// the analysis also tracks whether a pointer may point to another object.
    Addresses(&'a [(InstructionId, Origin)]),
}

/// The state of the data-flow analysis.
struct DerivedPointerFlow<'a> {
    routine: &'a Routine<'a>,
    values: &'a Values,
    seed: Seed<'a>,
    argument_effects: ArgumentEffectsQuery<'a>,
    locations: VariableLocations<'a>,
    /// What the result of each instruction may point to.
    results: Vec<MayPointTo>,
    /// What the temporaries whose addresses a call was given may point to afterwards, indexed by
    /// the instruction of the call. The value analysis gives their contents the origin
    /// `Result(call, FLAGS)`.
    left_in_temporaries: Vec<MayPointTo>,
    /// The abstract store at the instruction that is being visited.
    slots: SlotPointsTo,
    /// The abstract store at the start of each block, joined over all the paths to it.
    slots_on_entry: Vec<SlotPointsTo>,
    /// Whether any path to the start of each block has been followed.
    is_reached: Vec<bool>,
    effects: ArgumentEffects,
    derived: DerivedUses,
    has_changed: bool,
}

impl<'a> DerivedPointerFlow<'a> {
    /// A flow that starts from `addresses`, in a routine whose variables are at `locations`.
    fn from_addresses(
        routine: &'a Routine,
        values: &'a Values,
        addresses: &'a [(InstructionId, Origin)],
        locations: &'a [(Value, u64)],
        argument_effects: ArgumentEffectsQuery<'a>,
    ) -> Self {
        let mut flow = Self::new(
            routine,
            values,
            Seed::Addresses(addresses),
            argument_effects,
        );
        flow.locations = VariableLocations(locations);
        flow
    }

    fn new(
        routine: &'a Routine<'a>,
        values: &'a Values,
        seed: Seed<'a>,
        argument_effects: ArgumentEffectsQuery<'a>,
    ) -> Self {
        let results = vec![MayPointTo::NOTHING; routine.instructions.len()];
        Self {
            routine,
            values,
            seed,
            argument_effects,
            left_in_temporaries: results.clone(),
            locations: VariableLocations(&[]),
            results,
            slots: SlotPointsTo::default(),
            slots_on_entry: vec![SlotPointsTo::default(); routine.blocks.len()],
            is_reached: vec![false; routine.blocks.len()],
            effects: ArgumentEffects::default(),
            derived: DerivedUses::default(),
            has_changed: true,
        }
    }

    /// Iterates to the fixpoint, or until the effects are those of an unknown function.
    fn run(mut self) -> Self {
        let routine = self.routine;
        while self.has_changed && self.effects != ArgumentEffects::UNKNOWN {
            self.has_changed = false;
            for block in &routine.order {
                if *block != Routine::ENTRY && !self.is_reached[block.index()] {
                    continue;
                }
                self.slots.clone_from(&self.slots_on_entry[block.index()]);
                for at in routine[*block].instructions() {
                    self.visit(at);
                }
                if let End::Goto(next) = routine[*block].end
                    && routine[next].predecessors.len() > 1
                {
                    self.cross_join(last_before_jump(routine, *block), routine[next].first());
                }
                // An `async` body resumes with the pointers that it had when it began to wait, so
                // the paths that resume it must not count as paths without them.
                let successors = match self.seed {
                    Seed::Addresses(_) => routine.successors_without_resumptions(*block),
                    _ => routine[*block].end.successors(),
                };
                for next in successors {
                    self.flow_into(next);
                }
            }
        }
        self
    }

    fn visit(&mut self, at: InstructionId) {
        match self.routine.callee(at) {
            Some(callee) => self.call(at, callee),
            None => self.step(at),
        }
    }

    /// Joins the current abstract store into that at the start of `block`.
    fn flow_into(&mut self, block: BlockId) {
        let known = &mut self.slots_on_entry[block.index()];
        let is_first = !std::mem::replace(&mut self.is_reached[block.index()], true);
        // The block order takes account of the edges that resume an `async` body. Without those
        // edges, a block may first be reached after its turn, and needs another pass.
        self.has_changed |= is_first && self.routine.state_switch.is_some();
        let tells_paths_apart = matches!(self.seed, Seed::Addresses(_))
            && !is_first
            && self.routine[block].predecessors.len() > 1;
        self.has_changed |= known.join(&self.slots, tells_paths_apart);
    }

    /// Carries the result of the instruction `last` over a join, to the instruction `first` after
    /// it.
    ///
    /// gcc leaves the value of a `?:` or of a `return` in a register, which the value analysis
    /// forgets where paths join. A guess: the value is returned, and `first` takes it. For
    /// [`Seed::Addresses`] the pointer is dropped, because the other arm leads to another object.
    fn cross_join(&mut self, last: InstructionId, first: InstructionId) {
        let points_to = self.results[last.index()];
        let is_stored = self.values[last].access.is_some_and(|access| access.writes);
        if !points_to.any() || is_stored || matches!(self.seed, Seed::Addresses(_)) {
            return;
        }
        self.effects.returned = self.effects.returned.join(points_to);
        self.join_result(first, points_to);
        if self.values[first]
            .access
            .is_some_and(|access| access.writes && !access.place.is_in_frame())
        {
            self.write(first, points_to);
        }
    }
}

/// The instruction that runs last before `block` is left, jumps aside.
fn last_before_jump(routine: &Routine, block: BlockId) -> InstructionId {
    let code = &routine[block];
    let before_block = InstructionId::new(code.first().index().saturating_sub(1));
    code.instructions()
        .rfind(|at| !matches!(routine[*at].operation, Operation::Jump(_)))
        .unwrap_or(before_block)
}
