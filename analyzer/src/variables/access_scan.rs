//! Finds the instructions that read or write a variable's memory, or take its address.
//!
//! Each address that `values` has worked out is looked up among the variables' locations from
//! DWARF. Accesses through a pointer are left to `indirect` and `c::aliases`.

use rustc_hash::FxHashMap;

use super::access::{VariableAccess, VariableAccessKind};
use super::declared_objects::DeclaredObject;
use super::elements::{before_indexing, correct_to_array};
use super::lifetimes;
use super::location_index::LocationIndex;
use crate::base::Language;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operand, Register};
use crate::load::{BoundObject, DwarfVariable, TypeShape, VariableLocation};
use crate::source::c;
use crate::values::{Input, Purpose, Value};

/// The size assumed for a variable-length array. No other variable shares the base of its address,
/// so an overestimate does no harm.
const UNBOUNDED: u64 = 1 << 31;

/// All the direct accesses to the variables of one function instance.
pub(super) struct VariableAccesses {
    /// The accesses, in the order of [`Instance::instructions`].
    pub all: Vec<VariableAccess>,
    /// For each variable, its address and size, if they are known.
    pub locations: Vec<Option<(Value, u64)>>,
    /// The writes by which the compiler fills a variable that is declared in a loop without a
    /// value. They are not definitions, but they kill the definition from the previous iteration.
    pub fills: Vec<VariableAccess>,
    /// For each variable, whether it is a scalar that only the writes in `all` can change.
    is_unaliased: Vec<bool>,
    /// Whether this is a C function with a nested function, which can reach all of its locals.
    pub has_nested_function: bool,
}

/// The memory that an instruction accesses.
struct AccessTarget {
    /// The address that decides which variable is accessed.
    place: Value,
    /// Where the access starts, counted from the base of `place`. It can differ from the offset of
    /// `place`, as it does for a pointer to the end of an array.
    offset: i64,
    size: u64,
}

impl AccessTarget {
    fn at(place: Value, size: u64) -> Self {
        Self {
            place,
            offset: place.offset,
            size,
        }
    }
}

impl VariableAccesses {
    pub fn of(instance: &Instance) -> Self {
        let variables = &instance.description.variables;
        let has_nested =
            instance.language == Language::C && instance.description.has_nested_function;
        let mut accesses = Self {
            all: Vec::new(),
            fills: Vec::new(),
            has_nested_function: has_nested,
            locations: variables
                .iter()
                .map(|variable| location(instance, variable))
                .collect(),
            is_unaliased: variables
                .iter()
                .map(|variable| !has_nested && is_plain_scalar(variable))
                .collect(),
        };
        let by_address = LocationIndex::new(&accesses.locations);
        accesses.mark_address_taken(instance, &by_address);
        let bindings: Vec<(usize, &BoundObject)> = (variables.iter().enumerate())
            .filter_map(|(index, variable)| Some((index, variable.binding.as_ref()?)))
            .collect();
        for at in instance.instructions() {
            let start = accesses.all.len();
            accesses.add_instruction(instance, &by_address, at);
            for &(variable, binding) in &bindings {
                accesses.correct_structured_binding(instance, at, start, variable, binding);
            }
        }
        if instance.language != Language::Rust {
            lifetimes::remove_other_objects(instance, &mut accesses.all);
            accesses.fills = lifetimes::remove_fills(instance, &mut accesses.all);
            for fill in &accesses.fills {
                accesses.is_unaliased[fill.variable] = false;
            }
        }
        accesses
    }

    /// Corrects what the instruction `at` does to `variable`, which is one name of a C++ structured
    /// binding. The instruction's accesses are those in `self.all` from the index `start` on.
    fn correct_structured_binding(
        &mut self,
        instance: &Instance,
        at: InstructionId,
        start: usize,
        variable: usize,
        binding: &BoundObject,
    ) {
        let Some((_, size)) = self.locations[variable] else {
            return;
        };
        let Some(pointer) = &binding.pointer else {
            // While the hidden object is being initialised, the address of its first member stands
            // for all the members.
            let is_indexed = (instance.values[at].access).is_some_and(|it| it.place.indexed);
            let is_whole = |access: &&VariableAccess| {
                let other = &instance.description.variables[access.variable];
                (is_indexed || matches!(access.kind, VariableAccessKind::Address { .. }))
                    && other.location == binding.object
                    && other.binding.as_ref() == Some(binding)
                    && instance[at].position <= binding.declaration.end
            };
            let own = &self.all[start..];
            if let Some(whole) = own.iter().find(is_whole).cloned()
                && own.iter().all(|access| access.variable != variable)
            {
                self.is_unaliased[variable] = false;
                let bytes = if is_indexed { 0..size } else { 0..0 };
                self.all.push(VariableAccess {
                    variable,
                    bytes,
                    ..whole
                });
            }
            return;
        };
        // The bound object may have a name of its own too, and a read by that name is not a use of
        // this variable.
        let address = instance.routine[at].named_address();
        let position = instance[at].position;
        let name = instance.description.variables[variable].name;
        let is_named = instance.text.statement_at(position).has_variable(name)
            || c::may_be_macro(instance.text, position);
        if !is_named || address.is_some_and(|address| address.is_from_frame_register()) {
            let is_spurious = |access: &mut VariableAccess| {
                access.variable == variable
                    && (access.kind == VariableAccessKind::Read
                        || !is_named && access.kind != VariableAccessKind::Write)
            };
            self.all.extract_if(start.., is_spurious).for_each(drop);
        }
        // A name that is bound by reference gets its value when the reference does.
        let written = instance.values[at].access.filter(|access| access.writes);
        if written.is_some_and(|access| Some(access.place) == instance.values.place_of(pointer)) {
            self.all.push(VariableAccess {
                at,
                variable,
                bytes: 0..size,
                kind: VariableAccessKind::Write,
            });
        }
    }

    /// Marks each variable whose address is taken as possibly aliased. The whole routine is
    /// scanned, because code outside the function's own paths, such as a landing pad, can take an
    /// address too.
    fn mark_address_taken(&mut self, instance: &Instance, by_address: &LocationIndex) {
        for at in instance.routine.instruction_ids() {
            let effect = &instance.values[at];
            let accessed = effect.access.map(|access| access.place);
            let indexed = accessed.filter(|place| place.indexed);
            let indexed =
                indexed.map(|place| correct_to_array(instance, &self.locations, at, place));
            for place in effect.computed_address.into_iter().chain(indexed) {
                for variable in by_address.overlapping(place, 1) {
                    self.is_unaliased[variable] = false;
                }
            }
        }
    }

    /// Adds an access for each address of a variable that the instruction `at` takes as data, and
    /// for the read and the write through its memory operand.
    fn add_instruction(
        &mut self,
        instance: &Instance,
        by_address: &LocationIndex,
        at: InstructionId,
    ) {
        // Allocating a variable-length array moves the stack pointer to the array's address, and
        // its stack probes run until they reach that address. Neither is an access to the array.
        let instruction = &instance.routine[at];
        let target = instruction.destination().and_then(Operand::register);
        if instruction.tests_stack_pointer() || target == Some(Register::STACK) {
            return;
        }
        let effect = &instance.values[at];
        for input in &effect.inputs {
            if input.purpose == Purpose::Address || is_base_of_allocation(instance, input) {
                continue;
            }
            let array = before_indexing(instance, input);
            let computed_at = input.origin.instruction().unwrap_or(at);
            let element = Value {
                indexed: input.value.indexed,
                ..array.value
            };
            let start = original_address(instance, array);
            let is_end = is_end_of_neighbour(instance, by_address, computed_at, start);
            let target = AccessTarget {
                place: if is_end { start.plus(-1) } else { start },
                offset: correct_to_array(instance, &self.locations, computed_at, element).offset,
                size: 0,
            };
            let kind = VariableAccessKind::Address {
                purpose: input.purpose,
                computed_at,
            };
            self.add(instance, by_address, at, &target, kind);
        }
        if let Some(access) = effect.access {
            let place = correct_to_array(instance, &self.locations, at, access.place);
            let target = AccessTarget::at(place, access.size);
            if access.reads {
                self.add(instance, by_address, at, &target, VariableAccessKind::Read);
            }
            if access.writes {
                self.add(instance, by_address, at, &target, VariableAccessKind::Write);
            }
        }
    }

    /// Adds writes that go through a pointer. Each of `writes` is an instruction, the address that
    /// it writes, and the number of bytes.
    pub fn add_writes(&mut self, instance: &Instance, writes: &[(InstructionId, Value, u64)]) {
        if writes.is_empty() {
            return;
        }
        let by_address = LocationIndex::new(&self.locations);
        for &(at, place, size) in writes {
            let place = correct_to_array(instance, &self.locations, at, place);
            self.add(
                instance,
                &by_address,
                at,
                &AccessTarget::at(place, size),
                VariableAccessKind::Write,
            );
        }
        let ranks: FxHashMap<InstructionId, usize> = instance.instructions().zip(0..).collect();
        self.all.sort_by_key(|access| ranks[&access.at]);
    }

    /// The address and size of the variable, if it is a scalar of at most 8 bytes that only the
    /// writes in `self.all` can change.
    pub fn unaliased(&self, variable: usize) -> Option<(Value, u64)> {
        self.locations[variable].filter(|(_, size)| self.is_unaliased[variable] && *size <= 8)
    }

    /// The constant that `write` stores, if it overwrites the whole of an unaliased variable.
    pub fn constant(&self, instance: &Instance, write: &VariableAccess) -> Option<u64> {
        let (_, size) = self.unaliased(write.variable)?;
        let stored = instance.routine[write.at].copied()?;
        if write.bytes != (0..size) || u64::from(stored.bytes()) != size {
            return None;
        }
        stored.constant()
    }

    /// Adds an access for each variable that overlaps `target`.
    fn add(
        &mut self,
        instance: &Instance,
        by_address: &LocationIndex,
        at: InstructionId,
        target: &AccessTarget,
        kind: VariableAccessKind,
    ) {
        // A load can be wider than its variable, as when gcc passes a struct of three bytes. Such a
        // load does not read the next variable in memory, so only its first byte is looked up.
        let may_be_wider = kind == VariableAccessKind::Read && instance.language != Language::Rust;
        let bytes_to_search = if target.place.indexed || may_be_wider {
            1
        } else {
            target.size.max(1)
        };
        let overlapping = by_address.overlapping(target.place, bytes_to_search);
        // rustc gives `a` and `b` one stack slot after `let b = a`, and the access counts for both.
        // In C and C++, only the scope tells apart two variables in one stack slot.
        let is_shared = instance.language != Language::Rust
            && overlapping.clone().nth(1).is_some()
            && overlapping
                .clone()
                .any(|variable| is_in_scope(instance, variable, at));
        for variable in overlapping {
            if is_shared && !is_in_scope(instance, variable, at) {
                continue;
            }
            let Some((location, size)) = self.locations[variable] else {
                continue;
            };
            let start = target.offset.wrapping_sub(location.offset);
            let end = start.saturating_add(target.size as i64);
            let bytes = start.clamp(0, size as i64) as u64..end.clamp(0, size as i64) as u64;
            self.is_unaliased[variable] &= !is_shared;
            self.all.push(VariableAccess {
                at,
                variable,
                bytes,
                kind,
            });
        }
    }
}

/// The variable's address and size, if the debug info gives enough to know them.
fn location(instance: &Instance, variable: &DwarfVariable) -> Option<(Value, u64)> {
    let place = instance.values.place_of(&variable.location)?;
    let ty = variable.ty?;
    let size = match ty.size() {
        Some(size) => size.min(UNBOUNDED),
        None if !place.is_in_frame() => UNBOUNDED,
        // clang only declares a class that another compilation unit describes. Code in this unit
        // can only take the address of such an object, or of one of its bases.
        None if ty.shape() == TypeShape::Record => {
            DeclaredObject::of(instance, variable, place).least_bytes
        }
        None => return None,
    };
    Some((place, size))
}

/// Whether `variable` is a number or a pointer that has a stack slot of its own and is not
/// volatile.
fn is_plain_scalar(variable: &DwarfVariable) -> bool {
    let has_own_slot =
        matches!(&variable.location, VariableLocation::Memory { derefs, .. } if derefs.is_empty());
    has_own_slot
        && variable.ty.is_some_and(|ty| {
            matches!(ty.shape(), TypeShape::Scalar | TypeShape::Pointer) && !ty.volatile
        })
}

fn is_in_scope(instance: &Instance, variable: usize, at: InstructionId) -> bool {
    let scope = &instance.description.variables[variable].scope;
    scope.contains(instance.routine.address(at))
}

/// The frame address that `input` was computed from. Going back to it keeps a pointer to one past
/// the end of an array with that array.
fn original_address(instance: &Instance, input: &Input) -> Value {
    let mut first = input;
    while first.value.is_in_frame()
        && let Some(at) = first.origin.instruction()
        && let Some(earlier) = frame_address_input(instance, at)
    {
        first = earlier;
    }
    first.value
}

/// Whether `place`, which the instruction `computed_at` computes, is meant as the end of the
/// variable that lies before it. clang folds `&item + 1` into one instruction, so this is a guess
/// from the statement's text: it adds to the address of the earlier variable, and does not name the later one.
fn is_end_of_neighbour(
    instance: &Instance,
    by_address: &LocationIndex,
    computed_at: InstructionId,
    place: Value,
) -> bool {
    if instance.language == Language::Rust || !place.is_in_frame() || place.indexed {
        return false;
    }
    let code = instance.text.statement_at(instance[computed_at].position);
    let paths = |variable: usize| code.paths_to(instance.description.variables[variable].name);
    let mut after = by_address.overlapping(place, 1);
    let before = by_address.overlapping(place.plus(-1), 1);
    let mut ending = before.filter(|it| after.clone().all(|other| other != *it));
    // `n + 1` adds to a value, and what lies after `n` is then a temporary.
    let adds_to_address = |variable: usize| {
        let ty = instance.description.variables[variable].ty;
        let is_array = ty.is_some_and(|ty| ty.shape() == TypeShape::Array);
        paths(variable).any(|path| path.is_added_to && (is_array || path.has_ampersand))
    };
    ending.any(adds_to_address) && after.all(|variable| paths(variable).next().is_none())
}

/// Whether `input` is a copy of the stack pointer from which a second variable-length array is
/// being allocated. That pointer is also the address of the first array, but is not a use of it.
fn is_base_of_allocation(instance: &Instance, input: &Input) -> bool {
    let producer = input.origin.instruction();
    let copied = producer.and_then(|at| instance.routine[at].copied());
    !input.value.is_in_frame()
        && input.purpose == Purpose::Inspected
        && copied.and_then(Operand::register) == Some(Register::STACK)
}

/// The input of the instruction `at` that an earlier instruction computed, and that is an address
/// in the frame without an index.
fn frame_address_input<'a>(instance: &Instance<'a>, at: InstructionId) -> Option<&'a Input> {
    instance.values[at].inputs.iter().find(|input| {
        input
            .origin
            .instruction()
            .is_some_and(|producer| producer < at)
            && input.value.is_in_frame()
            && !input.value.indexed
    })
}
