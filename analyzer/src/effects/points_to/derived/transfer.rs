//! The transfer functions of the analysis of derived pointers: what one instruction or call does to
//! the values and stack slots that may point to the tracked object.

use super::{DerivedPointerFlow, Seed};
use crate::effects::points_to::{ArgumentEffects, MayPointTo};
use crate::ir::{Callee, InstructionId, Operand, Operation, Operator, Register, UnmodelledKind};
use crate::load::{Passing, TypeShape};
use crate::values::{Base, Origin, Purpose, Value};

impl DerivedPointerFlow<'_> {
    /// The transfer function of any instruction but a call.
    pub(super) fn step(&mut self, at: InstructionId) {
        let effect = &self.values[at];
        let mut address = MayPointTo::NOTHING;
        let mut data = MayPointTo::NOTHING;
        let mut derived_inputs = 0;
        for input in &effect.inputs {
            let points_to = self.points_to(at, input.origin);
            derived_inputs += usize::from(points_to.any());
            match input.purpose {
                Purpose::Filled => self.write(at, points_to),
                Purpose::Address => address = address.join(points_to),
                _ => data = data.join(points_to),
            }
        }
        let instruction = &self.routine[at];
        if instruction.operation == Operation::Return {
            self.effects.returned = self.effects.returned.join(address);
            return;
        }
        // A string instruction leaves both its pointers advanced, and gcc copies the last bytes
        // through them. One result cannot stand for both: the source would seem to be written.
        if matches!(instruction.unmodelled_kind(), Some(UnmodelledKind::Bulk(_))) {
            return;
        }
        // Neither the result of a comparison nor the difference of two pointers is a pointer.
        let operator = instruction
            .in_place_operation()
            .map(|(operator, _)| operator);
        if instruction.comparison().is_some()
            || operator == Some(Operator::Subtract) && derived_inputs > 1
        {
            return;
        }
        // A conditional move with only one derived operand may choose a pointer to another object.
        data.elsewhere |= matches!(instruction.operation, Operation::CopyIf { .. })
            && matches!(self.seed, Seed::Addresses(_))
            && derived_inputs == 1;
        let Some(access) = effect.access else {
            return self.join_result(at, address.join(data));
        };
        self.join_result(at, data);
        if operator == Some(Operator::Add) && !access.writes {
            self.join_result(at, address);
        }
        if access.reads && access.size >= 8 {
            // In a callee, a word that is loaded from the object may be a pointer to memory that
            // the object owns. For the other seeds, a guess: what the function itself loads from an
            // element is a plain value, and points to no part of the container.
            let is_inside = address.any() && matches!(self.seed, Seed::Parameter(_));
            let mut loaded = if is_inside {
                MayPointTo::BEYOND
            } else {
                self.slots.held(access.place, access.size as i64)
            };
            // An index may pick any other entry of a table of pointers.
            loaded.elsewhere |= access.place.indexed && matches!(self.seed, Seed::Addresses(_));
            self.join_result(at, loaded);
        }
        if access.writes {
            self.write(at, address);
            if !access.reads {
                self.overwrite(access.place, access.size as i64);
            }
            if access.size >= 8 {
                if !data.any() && matches!(self.seed, Seed::Addresses(_)) {
                    self.redirect_by_store(access.place);
                }
                self.store(at, access.place, data);
                if instruction.copied().and_then(Operand::constant) == Some(0) {
                    self.store_null(access.place);
                }
            }
        }
    }

    /// The transfer function of a call, which applies the callee's argument effects.
    pub(super) fn call(&mut self, at: InstructionId, callee: &Callee) {
        // A probe cannot always confirm the address that a call writes. So a call's write is kept only from the
        // last pass, which has seen every path and knows whether the pointer may lead elsewhere.
        self.derived.writes.remove(&at);
        self.derived.written_arguments.remove(&at);
        let inputs = &self.values[at].inputs;
        let first = inputs
            .iter()
            .find(|input| input.purpose == Purpose::Argument(0))
            .map(|input| input.value);
        // A callee that constructs its first argument replaces the pointers that were stored there.
        if let Some(first) = first
            && !self.slots.is_empty()
            && callee.declared_passing(0) == Passing::Writes
        {
            self.overwrite(first, object_bytes(callee, 0).unwrap_or(1));
        }
        // The inputs that are in no argument register are the contents of temporaries, or else
        // arguments on the stack. If no address in the frame is passed, they are taken for stack
        // arguments, whose effects are not known.
        let other_inputs = inputs
            .iter()
            .filter(|input| input.purpose == Purpose::Other);
        let other_inputs = other_inputs.fold(MayPointTo::NOTHING, |all, input| {
            all.join(self.points_to(at, input.origin))
        });
        if other_inputs.any() && !inputs.iter().any(|input| input.value.is_in_frame()) {
            self.apply(at, ArgumentEffects::UNKNOWN, other_inputs, None);
        }
        let mut redirected = Vec::new();
        for input in inputs {
            let Purpose::Argument(number) = input.purpose else {
                continue;
            };
            let passed = if self.seed == Seed::Argument(at, number) {
                MayPointTo::ITSELF
            } else {
                self.points_to(at, input.origin)
            };
            if passed.any() {
                let effects = (self.argument_effects)(callee, number);
                if passed.itself
                    && effects.written.itself
                    && matches!(self.seed, Seed::Addresses(_))
                {
                    self.derived
                        .written_arguments
                        .entry(at)
                        .or_default()
                        .push(number);
                }
                self.apply(at, effects, passed, first);
            } else if self.locations.is_slot(input.value) {
                // The argument is the address of a local, such as an iterator, that may hold
                // derived pointers.
                let mut held = self
                    .slots
                    .held(input.value, self.locations.bytes_to_search(input.value));
                if held.any()
                    && !matches!(self.seed, Seed::Parameter(_))
                    && let Some(bytes) = object_bytes(callee, number)
                {
                    held = self.slots.held(
                        input.value,
                        bytes.min(self.locations.bytes_to_search(input.value)),
                    );
                }
                let held = held.join(other_inputs);
                if held.any() {
                    let effects = (self.argument_effects)(callee, number).of_held_pointer();
                    self.apply(at, effects, held, first);
                    redirected.extend(effects.may_redirect.then_some(input.value));
                }
            }
        }
        for holder in redirected {
            self.slots
                .redirect(holder, self.locations.bytes_to_search(holder));
        }
        // Record what the temporaries whose addresses were passed may hold after the call.
        let in_frame = inputs.iter().filter(|input| input.value.is_in_frame());
        let in_temporaries = in_frame.fold(other_inputs, |all, input| {
            all.join(self.slots.held(input.value, 8))
        });
        let known = &mut self.left_in_temporaries[at.index()];
        self.has_changed |= known.join(in_temporaries) != *known;
        *known = known.join(in_temporaries);
    }

    /// Applies the callee's `effects` on one argument of the call `at`. `passed` says what that
    /// argument may point to, and `first` is the value of the call's first argument.
    fn apply(
        &mut self,
        at: InstructionId,
        effects: ArgumentEffects,
        passed: MayPointTo,
        first: Option<Value>,
    ) {
        self.write(at, effects.written.of(passed));
        self.effects.is_captured |= effects.is_captured && passed.itself;
        self.join_result(at, effects.returned.of(passed));
        self.store(
            at,
            first.unwrap_or(Value::UNKNOWN),
            effects.stored_in_first.of(passed),
        );
    }

    /// Notes that the instruction `at` writes through a pointer that may point to `points_to`.
    pub(super) fn write(&mut self, at: InstructionId, points_to: MayPointTo) {
        self.effects.written = self.effects.written.join(points_to);
        if points_to.itself && !points_to.elsewhere && matches!(self.seed, Seed::Addresses(_)) {
            let known = self.derived.writes.entry(at).or_default();
            *known = known.join(points_to);
        }
    }

    /// What the value from `origin` may point to, as an input of the instruction `user`.
    fn points_to(&self, user: InstructionId, origin: Origin) -> MayPointTo {
        match origin {
            _ if matches!(self.seed, Seed::Addresses(all) if all.contains(&(user, origin))) => {
                MayPointTo::ITSELF
            }
            // This origin stands for a result that goes to memory, such as what a call leaves in a
            // temporary.
            Origin::Result(at, Register::FLAGS) => {
                let in_temporaries = self.left_in_temporaries[at.index()];
                match self.routine.callee(at) {
                    // A callee that returns in registers leaves its result in no temporary. For
                    // example, the key that `find` was given does not hold the iterator that `find`
                    // returns.
                    Some(callee) if returns_in_registers(callee) => in_temporaries,
                    _ => in_temporaries.join(self.results[at.index()]),
                }
            }
            Origin::Result(at, _) => self.results[at.index()],
            Origin::Caller(register) if self.seed == Seed::Parameter(register) => {
                MayPointTo::ITSELF
            }
            _ => MayPointTo::NOTHING,
        }
    }

    /// Joins `points_to` into what the result of the instruction `at` may point to.
    pub(super) fn join_result(&mut self, at: InstructionId, points_to: MayPointTo) {
        let known = &mut self.results[at.index()];
        self.has_changed |= known.join(points_to) != *known;
        *known = known.join(points_to);
    }

    /// A strong update: forgets the pointers that start in the `bytes` bytes at `place`.
    ///
    /// Updates are weak in a callee that is being summarised, because the value analysis loses a
    /// pointer that is assigned through a `?:`. They are also weak for a store with an index.
    fn overwrite(&mut self, place: Value, bytes: i64) {
        if !matches!(self.seed, Seed::Parameter(_)) && !place.indexed {
            self.slots.forget(place, bytes);
        }
    }

    /// Handles a store of an unrelated value at `place` that may hit a stack slot without naming
    /// it, as in `table[i] = &y` and `*slot = &y`. The pointer in that slot may then lead to
    /// another object.
    fn redirect_by_store(&mut self, place: Value) {
        if self.slots.is_empty() {
            return;
        }
        if place.is_in_frame() {
            if place.indexed {
                self.slots
                    .redirect(place, self.locations.bytes_to_search(place));
            }
            return;
        }
        // The store goes through a pointer that was loaded from some variable. Each address in the
        // frame that is ever stored in that variable may be its target.
        let Base::Computed(origin) = place.base else {
            return;
        };
        let Some(load) = origin.instruction().and_then(|at| self.values[at].access) else {
            return;
        };
        let values = self.values;
        let stores = (self.routine.instruction_ids()).filter(|at| {
            values[*at]
                .access
                .is_some_and(|it| it.writes && it.place == load.place)
        });
        for input in stores.flat_map(|at| &values[at].inputs) {
            if input.purpose == Purpose::Stored && input.value.is_in_frame() {
                self.slots.redirect(input.value.plus(place.offset), 8);
            }
        }
    }

    /// Notes that the stack slot at `place` holds a null pointer. A join with a path on which the
    /// slot points to the tracked object then does not conclude that it may point elsewhere.
    fn store_null(&mut self, place: Value) {
        if matches!(self.seed, Seed::Addresses(_)) && self.locations.is_slot(place) {
            self.slots.add(place, MayPointTo::NOTHING);
        }
    }

    /// Notes that the instruction `at` stores a pointer to `points_to` at `place`. Outside the
    /// routine's variables and the target of its first argument, that captures the pointer.
    fn store(&mut self, at: InstructionId, place: Value, points_to: MayPointTo) {
        if !points_to.any() {
            return;
        }
        if self.locations.rest_of_variable(place).is_some() {
            self.derived.stores_in_variables.insert(at);
        }
        if self.locations.is_slot(place) {
            self.slots.add(place, points_to);
        } else if place.base == Base::Computed(Origin::Caller(Register::ARGUMENTS[0])) {
            self.effects.stored_in_first = self.effects.stored_in_first.join(points_to);
        } else {
            self.effects.is_captured |= points_to.itself;
        }
    }
}

/// Whether the type of a C or C++ callee shows that its first argument is no place for its result.
fn returns_in_registers(callee: &Callee) -> bool {
    let signature = callee.signature.filter(|signature| !signature.is_rust());
    signature.is_some_and(|signature| signature.pointer(0).is_some())
}

/// The size of the one object that the argument with this `number` points to, which may be the
/// place for the callee's result.
///
/// `None` if the type does not tell. A pointer to a number may be the start of an array, and `this`
/// of an empty class may be the base of a larger one.
fn object_bytes(callee: &Callee, number: usize) -> Option<i64> {
    let signature = callee.signature?;
    let object = match signature.pointer(number) {
        Some(reference) if reference.is_any_reference() => reference.target(),
        Some(pointer) => pointer
            .target()
            .filter(|target| target.shape() == TypeShape::Record && target.size() > Some(1)),
        None if signature.passing(number) == Some(Passing::Writes) => signature.result(),
        None => None,
    }?;
    Some(object.size()? as i64)
}
