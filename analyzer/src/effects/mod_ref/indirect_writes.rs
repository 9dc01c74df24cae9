//! Finds the instructions that write a variable through a pointer which the function has derived
//! from the variable's address.
//!
//! After `end = strchr(text, '\n')`, the store `*end = 0` is a definition of `text`. So is
//! `checker.run()` after `checker = Checker::new(&mut document)`. [`DerivedUses`] follows the
//! pointers, and this file decides which of their writes count as definitions.
//!
//! The answer is a guess, and a pointer whose target is not known is taken to point nowhere. A
//! missed write loses a requirement but gives no false credit, because the probes check the
//! variable's value. A store that is wrongly included gives none either, because the probes check
//! its address.

use std::ops::Range;

use crate::base::Language;
use crate::effects::points_to::{ArgumentEffects, ArgumentEffectsQuery, DerivedUses, MayPointTo};
use crate::ir::{Callee, InstructionId, MemoryEffect, Register, Role, Routine};
use crate::load::TypeShape;
use crate::load::{ContainedTypes, Passing, Signature, Type};
use crate::values::{Origin, Value, Values};

/// How far back from a write to look for the start of its statement.
const MAX_STATEMENT_INSTRUCTIONS: usize = 400;

/// What the search for indirect writes reads about one function.
pub(crate) struct IndirectWriteFinder<'a> {
    pub routine: &'a Routine<'a>,
    pub values: &'a Values,
    pub argument_effects: ArgumentEffectsQuery<'a>,
    pub language: Language,
    /// The address and the size of each of the function's variables.
    pub locations: &'a [(Value, u64)],
    /// Tells the instructions that stand at the start of a Rust closure.
    pub creates_closure: &'a dyn Fn(InstructionId) -> bool,
    /// Tells whether the source has the end of a statement between two instructions.
    pub ends_statement_between: &'a dyn Fn(InstructionId, InstructionId) -> bool,
}

/// An instruction that stores a variable's address, or passes it to a call.
#[derive(Clone, Copy)]
pub(crate) struct EscapeSite {
    pub at: InstructionId,
    /// The instruction that computes the address.
    pub computed_at: InstructionId,
}

/// A store or a call that writes a variable through a derived pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IndirectWrite {
    pub at: InstructionId,
    /// The instruction at which the address escapes, if this write only completes what that
    /// instruction began. If that instruction defines the variable, the two are one definition.
    ///
    /// The instruction either belongs to the same statement, as the call of `operator[]` does in
    /// `array[0] = 1`, or creates the Rust closure that is called here.
    pub continues: Option<InstructionId>,
    /// `None` for a call.
    pub store: Option<Store>,
    /// For a call, the argument that is guessed to point into the variable, because another call has returned it.
    pub argument: Option<usize>,
    /// The write is a definition even if the instruction that it continues is not. That holds for a
    /// call, and for a store if a probe can confirm that the store hits the variable.
    pub defines_by_itself: bool,
}

/// The bytes that a store writes, counted from its pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Store {
    pub offset: i64,
    pub size: u64,
}

/// Whether a probe overwrites `register` before it could read it.
pub(crate) fn is_taken_by_probes(register: Register) -> bool {
    [Register::SCRATCH, Register::STATIC_CHAIN].contains(&register)
}

/// Whether a probe can work out the address of the memory operand of the instruction `at`.
pub(crate) fn has_plain_address(routine: &Routine, at: InstructionId) -> bool {
    let Some(address) = routine[at].memory().map(|memory| memory.address) else {
        return false;
    };
    let is_free = |register| !is_taken_by_probes(register);
    address.base().is_some_and(is_free) && address.index.is_none_or(|(index, _)| is_free(index))
}

impl Store {
    /// `None` unless the instruction `at` is a store whose address a probe can work out.
    pub fn at(routine: &Routine, values: &Values, at: InstructionId) -> Option<Self> {
        let access = values[at].access.filter(|access| access.writes)?;
        has_plain_address(routine, at).then_some(Self {
            offset: access.place.offset,
            size: access.size,
        })
    }

    /// The bytes of a variable that the store writes, if its pointer still points to the byte
    /// `start`, whose address escaped.
    pub fn bytes_from(self, start: u64) -> Range<u64> {
        let first = start.saturating_add_signed(self.offset);
        first..first.saturating_add(self.size)
    }
}

impl IndirectWriteFinder<'_> {
    /// The writes through the addresses that escape at `escapes`, other than by those instructions
    /// themselves. `ty` is the variable's type, and `is_definition` tells the instructions that are
    /// already known to define it.
    pub fn indirect_writes(
        &self,
        ty: Type,
        escapes: &[EscapeSite],
        is_definition: &dyn Fn(InstructionId) -> bool,
    ) -> Vec<IndirectWrite> {
        let mut lasting = escapes.to_vec();
        lasting.retain(|escape| self.may_outlast(escape));
        if lasting.is_empty() {
            return Vec::new();
        }
        let contents = ContainedTypes::of(ty);
        let argument_effects = |callee: &Callee, number| {
            let mut effects = match (self.language, callee.memory) {
                // A drop takes `&mut`, and seldom writes through the references in what it drops.
                (Language::Rust, MemoryEffect::Unknown) if callee.role != Role::Drop => {
                    effects_by_types(callee, number, &contents)
                }
                _ => effects_by_code(callee, number, &contents, self.argument_effects),
            };
            // Dropping the variable itself is no definition. Dropping something that holds a
            // pointer to the variable can be one.
            effects.written.itself &= callee.role != Role::Drop;
            if self.language == Language::Rust && callee.role == Role::Drop && effects.is_assumed {
                effects.written = MayPointTo::NOTHING;
            }
            effects.may_redirect =
                effects.written.itself && has_two_parameters_leading_to(callee, &contents);
            effects
        };
        let addresses = self.addresses(&lasting);
        let derived = DerivedUses::of(
            self.routine,
            self.values,
            &addresses,
            self.locations,
            &argument_effects,
        );
        let later = self.blocks_after(&lasting);

        // A pointer that a call returns for a container may well lead to an element outside it.
        let may_be_returned = !contents.has_pointer()
            && lasting
                .iter()
                .any(|it| self.routine.callee(it.at).is_some());
        let mut writes = Vec::new();
        for (&at, points_to) in &derived.writes {
            let block = self.routine.block_of(at);
            let follows = later[block.index()]
                || lasting
                    .iter()
                    .any(|it| it.at < at && self.routine.block_of(it.at) == block);
            if follows && escapes.iter().all(|escape| escape.at != at) {
                let continues = self
                    .escape_in_statement(escapes, at, &derived, &argument_effects, is_definition)
                    .or_else(|| {
                        // Several closures and calls can share a `Cell` at once, so a closure's
                        // writes to one are not part of the closure's creation.
                        self.closure_creation(escapes, at, &derived, is_definition)
                            .filter(|_| !contents.has_interior_mutability())
                    });
                let store = Store::at(self.routine, self.values, at);
                // An element of a container is not among the container's own bytes.
                let is_element = points_to.beyond && contents.has_pointer();
                let can_be_confirmed = store.is_some() && !is_element;
                let defines_by_itself = self.routine.callee(at).is_some() || can_be_confirmed;
                if continues.is_some() || defines_by_itself {
                    writes.push(IndirectWrite {
                        at,
                        continues,
                        store,
                        argument: self
                            .guessed_argument(at, &derived)
                            .filter(|_| may_be_returned),
                        defines_by_itself,
                    });
                }
            }
        }
        writes
    }

    /// The one derived pointer that `call` writes through, unless it may point to a holder of the address.
    fn guessed_argument(&self, call: InstructionId, derived: &DerivedUses) -> Option<usize> {
        let [only] = derived.written_arguments.get(&call)?[..] else {
            return None;
        };
        let callee = self.routine.callee(call)?;
        let is_no_holder = |ty: Type| {
            ty.shape() != TypeShape::Pointer
                || ty
                    .target()
                    .is_some_and(|it| !ContainedTypes::of(it).has_pointer())
        };
        (callee.memory != MemoryEffect::Unknown
            || callee
                .signature?
                .parameters()
                .all(|it| it.is_some_and(is_no_holder)))
        .then_some(only)
    }

    /// Whether the function may still have the address after the instruction at which it escapes. A
    /// guess: a Rust callee can hand it back only in a result of at least one word.
    fn may_outlast(&self, escape: &EscapeSite) -> bool {
        let Some(callee) = self.routine.callee(escape.at) else {
            return true;
        };
        let result = callee.signature.and_then(|signature| signature.result());
        self.language != Language::Rust || result.is_some_and(|ty| ty.size() >= Some(8))
    }

    /// The instruction of each of `escapes`, with the origin of the input that holds the address.
    fn addresses(&self, escapes: &[EscapeSite]) -> Vec<(InstructionId, Origin)> {
        let mut addresses = Vec::new();
        for &EscapeSite { at, computed_at } in escapes {
            let inputs = self.values[at].inputs.iter();
            for input in inputs.chain(self.values.doubtful_arguments(at)) {
                if input.origin.instruction().unwrap_or(at) == computed_at {
                    addresses.push((at, input.origin));
                }
            }
        }
        addresses
    }

    /// Tells for each block whether its start is reachable from one of `escapes`.
    fn blocks_after(&self, escapes: &[EscapeSite]) -> Vec<bool> {
        let mut is_later = vec![false; self.routine.blocks.len()];
        let mut waiting: Vec<_> = escapes
            .iter()
            .map(|escape| self.routine.block_of(escape.at))
            .collect();
        while let Some(block) = waiting.pop() {
            for next in self.routine[block].end.successors() {
                if !std::mem::replace(&mut is_later[next.index()], true) {
                    waiting.push(next);
                }
            }
        }
        is_later
    }

    /// The last of `escapes` that belongs to the same statement as `write`, if `write` goes through
    /// an address from that statement.
    ///
    /// The search goes back along the only path to `write`, and stops at a join or where a derived
    /// pointer is stored in a variable. An address can also last in an object without a name, such as
    /// the temporary of `&mut Cursor::new(&mut out)`. So neither the end of a statement nor another
    /// definition may lie between the two.
    fn escape_in_statement(
        &self,
        escapes: &[EscapeSite],
        write: InstructionId,
        derived: &DerivedUses,
        argument_effects: ArgumentEffectsQuery,
        is_definition: &dyn Fn(InstructionId) -> bool,
    ) -> Option<InstructionId> {
        let earlier = std::iter::successors(Some(write), |at| {
            let block = &self.routine[self.routine.block_of(*at)];
            let earlier = match block.predecessors[..] {
                _ if *at != block.first() => InstructionId::new(at.index() - 1),
                [only] => self.routine[only].last(),
                _ => return None,
            };
            (!derived.stores_in_variables.contains(&earlier)).then_some(earlier)
        });
        let mut path: Vec<InstructionId> = earlier.take(MAX_STATEMENT_INSTRUCTIONS).collect();
        let is_escape = |at: &&InstructionId| escapes.iter().any(|escape| escape.at == **at);
        let last = *path.iter().find(is_escape)?;
        let mut between = path[1..].iter().take_while(|at| **at != last);
        if (self.ends_statement_between)(last, write) || between.any(|at| is_definition(*at)) {
            return None;
        }
        path.reverse();
        let on_path: Vec<EscapeSite> = (escapes.iter().copied())
            .filter(|escape| path.contains(&escape.at))
            .collect();
        let addresses = self.addresses(&on_path);
        let along = DerivedUses::along(
            self.routine,
            self.values,
            &addresses,
            self.locations,
            argument_effects,
            &path,
        );
        along.writes.contains_key(&write).then_some(last)
    }

    /// If `write` calls a Rust closure, one of `escapes` that creates a closure. `None` unless
    /// every definition that reaches the call is such a creation, which a backward search finds
    /// out.
    fn closure_creation(
        &self,
        escapes: &[EscapeSite],
        write: InstructionId,
        derived: &DerivedUses,
        is_definition: &dyn Fn(InstructionId) -> bool,
    ) -> Option<InstructionId> {
        let calls_closure = |at| self.routine.callee(at).is_some_and(is_rust_closure);
        if !calls_closure(write) {
            return None;
        }
        let defines = |at: &InstructionId| {
            is_definition(*at) || derived.writes.contains_key(at) && !calls_closure(*at)
        };
        let mut creation = None;
        let mut is_seen = vec![false; self.routine.blocks.len()];
        let mut waiting = vec![(self.routine.block_of(write), write.index())];
        while let Some((block, end)) = waiting.pop() {
            let code = &self.routine[block];
            let mut earlier = (code.span.start..end).map(InstructionId::new);
            match earlier.rfind(defines) {
                Some(at)
                    if (self.creates_closure)(at)
                        && escapes.iter().any(|escape| escape.at == at) =>
                {
                    creation = Some(at)
                }
                Some(_) => return None,
                None => {
                    for &before in &code.predecessors {
                        if !std::mem::replace(&mut is_seen[before.index()], true) {
                            waiting.push((before, self.routine[before].span.end));
                        }
                    }
                }
            }
        }
        creation
    }
}

/// Whether two parameters of `callee` can each lead to a value like `contents`. The callee can then
/// make the pointer in one point to the target of the other, as `swap(&current, &next)` does.
fn has_two_parameters_leading_to(callee: &Callee, contents: &ContainedTypes) -> bool {
    let parameters = callee.signature.into_iter().flat_map(Signature::parameters);
    let mut leading = parameters
        .flatten()
        .filter(|ty| contents.can_be_written_through(*ty));
    leading.nth(1).is_some()
}

fn is_rust_closure(callee: &Callee) -> bool {
    let signature = callee.signature;
    signature.is_some_and(|it| it.is_rust() && it.name().starts_with('{'))
}

/// Guesses the effects of a Rust function from its signature. It is taken to write only through the
/// mutable pointers in its parameters, and to hand back only those in its result.
fn effects_by_types(callee: &Callee, number: usize, contents: &ContainedTypes) -> ArgumentEffects {
    let leads_in = |ty: Option<Type>| ty.is_some_and(|ty| contents.can_be_written_through(ty));
    let signature = callee.signature;
    // The debug info of a closure leaves out the parameter that holds its captures.
    if is_rust_closure(callee) {
        return ArgumentEffects {
            written: MayPointTo::ALL,
            ..ArgumentEffects::default()
        };
    }
    let Some(signature) = signature.filter(|it| it.parameters().next().is_some()) else {
        // The precompiled code of the standard library has no parameter types, and neither has a
        // call through a vtable.
        return ArgumentEffects {
            written: MayPointTo::ITSELF,
            ..ArgumentEffects::default()
        };
    };
    let result = signature.result();
    let is_returned_in_memory = number > 0 && result.and_then(Type::size) > Some(8);
    ArgumentEffects {
        written: MayPointTo::all_if(signature.parameters().any(leads_in)),
        returned: MayPointTo::all_if(leads_in(result)),
        stored_in_first: MayPointTo::all_if(is_returned_in_memory && leads_in(result)),
        ..ArgumentEffects::default()
    }
}

/// The effects that the callee's code shows. A returned pointer is left out if it is only assumed,
/// or if the type of the result rules it out.
fn effects_by_code(
    callee: &Callee,
    number: usize,
    contents: &ContainedTypes,
    argument_effects: ArgumentEffectsQuery,
) -> ArgumentEffects {
    let mut effects = argument_effects(callee, number);
    let result = callee.signature.and_then(|signature| signature.result());
    let is_known = callee.memory != MemoryEffect::Unknown;
    let is_ruled_out = !result.is_some_and(|ty| contents.can_be_written_through(ty));
    if effects.is_assumed || !is_known && is_ruled_out {
        effects.returned = MayPointTo::NOTHING;
    }
    if callee.declared_passing(number) == Passing::Reads {
        effects.written.itself = false;
        // Only the likes of `strchr` give back a mutable pointer for a constant one.
        effects.returned.itself &= is_known;
    }
    // `memcpy` and `memmove` copy the pointers in their source to their destination.
    if callee.memory == MemoryEffect::Copies && number == 1 {
        effects.stored_in_first = MayPointTo::BEYOND;
    }
    effects
}
