//! Escape analysis for locals: finds those that something other than their definitions can write,
//! and gives each the [`Storage`] by which probes check its value.
//!
//! In `keep(&x); x = 1; poke(); use(x)`, nothing in the function shows whether `poke` wrote `x`.
//! Credits rest on this analysis, so it is conservative and uses no mod/ref summary of a callee:
//! once an address has escaped, any call or store may write through it.

use smallvec::SmallVec;

use super::access::{VariableAccess, VariableAccessKind};
use super::declared_objects::DeclaredObject;
use super::lifetimes::is_at_declared_name;
use super::members::MAX_DEPTH;
use super::parts::{self, VariablePart};
use super::storage::{Storage, StorageAddress, StorageBase, StorageBytes};
use super::table::FunctionVariables;
use crate::effects::escape;
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operand};
use crate::load::{DwarfVariable, TypeShape};
use crate::source::rust::BodyKind;
use crate::values::Value;

/// The largest record that is read member by member. A larger one is read word by word.
const MAX_SPLIT_BYTES: u64 = 64;

/// A variable of the debug info, with its parts and its accesses.
pub(super) struct AnalysedLocal<'a> {
    pub variable: &'a DwarfVariable<'a>,
    /// The variable's address and size.
    pub location: (Value, u64),
    pub parts: &'a [(VariablePart, VariableId)],
    pub accesses: &'a [VariableAccess],
    /// Whether other code can reach the variable from the function's entry, as a nested function
    /// can.
    pub is_shared: bool,
}

/// The addresses in the stack frame that a routine computes.
pub(super) struct ComputedAddresses {
    /// Each address with the instruction that computes it, sorted by address.
    places: Vec<(Value, InstructionId)>,
    /// The function's stores to a frame address plus an index.
    indexed_stores: Vec<InstructionId>,
}

impl ComputedAddresses {
    pub fn of(instance: &Instance) -> Self {
        let all = instance.routine.instruction_ids();
        let mut computed: Vec<_> = all
            .filter_map(|at| Some((instance.values[at].computed_address?, at)))
            .filter(|(place, _)| place.is_in_frame())
            .collect();
        computed.sort_by_key(|(place, _)| (place.base, place.offset));
        let is_indexed_store = |at: &InstructionId| {
            let access = instance.values[*at].access;
            access.is_some_and(|it| it.is_indexed_store_in_frame())
        };
        Self {
            places: computed,
            indexed_stores: instance.instructions().filter(is_indexed_store).collect(),
        }
    }

    /// The instructions that form an address in the `size` bytes at `place`.
    fn within(&self, place: Value, size: u64) -> impl Iterator<Item = InstructionId> {
        let [first, last] = [place, place.plus(size as i64)].map(|bound| {
            self.places
                .partition_point(|(it, _)| (it.base, it.offset) < (bound.base, bound.offset))
        });
        self.places[first..last].iter().map(|(_, at)| *at)
    }
}

impl AnalysedLocal<'_> {
    /// Gives a [`Storage`] to each part of this local that can change without a definition: because
    /// the address escapes, an access is only guessed, or an indexed store may hit it. The events
    /// of the parts must already be in `variables`.
    pub fn assign_storage(
        &self,
        instance: &Instance,
        computed: &ComputedAddresses,
        variables: &mut FunctionVariables,
    ) {
        let escapes = self.escapes(instance, computed, variables);
        // The displacement of an indexed store does not tell for sure which array it writes, so any
        // such store may write any part that contains an array.
        let is_in_reach_of_index = |(part, variable): &&(VariablePart, VariableId)| {
            let mut stores = computed.indexed_stores.iter();
            stores.any(|at| !variables.defines(*at, *variable)) && self.has_array(part)
        };
        let mut checked: Vec<_> = self.parts.iter().collect();
        checked.retain(|part @ (_, variable)| {
            let has_guesses = !variables.tracked[variable.index()]
                .guessed_accesses
                .is_empty();
            !escapes.is_empty() || has_guesses || is_in_reach_of_index(part)
        });
        if checked.is_empty() {
            return;
        }
        let (place, _) = self.location;
        let size = self.size(instance);
        let address = StorageAddress::of_local(instance, &self.variable.location);
        let pointer_stores = self.pointer_stores(instance, address.as_ref());
        for (part, variable) in checked {
            variables.tracked[variable.index()]
                .completing_writes
                .extend(&pointer_stores);
            let bytes = size.map(|size| self.bytes(part, size));
            let storage = Storage {
                has_array: self.has_array(part),
                ..Storage::local(address.clone(), bytes, escapes.clone())
            };
            variables.tracked[variable.index()].storage = Some(storage);
        }
        if !escapes.is_empty() {
            variables
                .escaped
                .push((place, size.unwrap_or(self.location.1)));
        }
    }

    fn has_array(&self, part: &VariablePart) -> bool {
        let ty = self.variable.ty;
        ty.is_some_and(|ty| parts::has_array(part, ty, 0, MAX_DEPTH))
    }

    /// The bytes that a probe reads for `part`, if the whole variable has this `size`.
    ///
    /// A probe often reads a member that has just been written. If its load is wider than that
    /// store, the processor cannot forward the value, and stalls. So in a small record a run of
    /// bytes ends with each narrow member. See "Store forwarding stalls" in
    /// <https://www.agner.org/optimize/microarchitecture.pdf>.
    fn bytes(&self, part: &VariablePart, size: u64) -> StorageBytes {
        let small = self.variable.ty.filter(|_| size <= MAX_SPLIT_BYTES);
        let boundaries = small
            .map(parts::boundaries_inside_words)
            .unwrap_or_default();
        let mut runs = SmallVec::new();
        for (place, length) in part.bytes((Value::at(self.location.0.base, 0), size)) {
            let (mut start, end) = (place.offset, place.offset + length as i64);
            for boundary in boundaries.iter().map(|boundary| *boundary as i64) {
                if start < boundary && boundary < end {
                    runs.push(std::mem::replace(&mut start, boundary)..boundary);
                }
            }
            runs.push(start..end);
        }
        StorageBytes::Runs(runs)
    }

    /// The instructions that store the pointer through which a parameter is reached, such as a
    /// variable that a closure has captured. No probe can find the value before they have run. The
    /// result is empty for any other variable.
    fn pointer_stores(
        &self,
        instance: &Instance,
        address: Option<&StorageAddress>,
    ) -> Vec<InstructionId> {
        let slot = address.and_then(|it| Some((it.base, *it.pointers.first()?)));
        let is_rust_closure = instance
            .body
            .is_some_and(|body| body.kind == BodyKind::Closure);
        let Some((StorageBase::Frame(base), offset)) =
            slot.filter(|_| self.variable.is_parameter || is_rust_closure)
        else {
            return Vec::new();
        };
        let stores_pointer = |at: &InstructionId| {
            let access = instance.values[*at].access;
            access.is_some_and(|it| it.writes && it.place == Value::at(base, offset))
        };
        instance
            .routine
            .instruction_ids()
            .filter(stores_pointer)
            .collect()
    }

    /// The escape points: the instructions after which other code may know this local's address.
    fn escapes(
        &self,
        instance: &Instance,
        computed: &ComputedAddresses,
        variables: &FunctionVariables,
    ) -> Vec<InstructionId> {
        let (place, size) = self.location;
        if self.is_shared {
            return vec![instance.cfg.start];
        }
        let is_known_write = |at| self.is_known_write(instance, at, variables);
        if !place.is_in_frame() {
            return self.escapes_of_pointer(instance, &is_known_write);
        }
        // A pointer to just past the end of an array can be moved back into it.
        let is_array = self
            .variable
            .ty
            .is_some_and(|it| it.shape() == TypeShape::Array);
        // An indexed store can be relative to the frame pointer, and compute no address at all. If
        // it is not a definition of every part, it counts as an escape.
        let stores = self
            .accesses
            .iter()
            .filter(|access| access.kind == VariableAccessKind::Write);
        let unexplained_stores = stores.map(|access| access.at).filter(|at| {
            instance.values[*at]
                .access
                .is_some_and(|it| it.place.indexed)
                && !is_known_write(*at)
        });
        let end = place.plus(size as i64);
        // An indexed store whose displacement is the end of a record may reach back into it.
        let from_its_end = computed.indexed_stores.iter().copied().filter(|at| {
            let is_record = self
                .variable
                .ty
                .is_some_and(|it| it.shape() == TypeShape::Record);
            let start = instance.values[*at]
                .access
                .map(|it| (it.place.base, it.place.offset));
            is_record && start == Some((end.base, end.offset))
        });
        computed
            .within(place, size + u64::from(is_array))
            .filter(|at| escape::escapes(instance.routine, *at, &is_known_write))
            .chain(unexplained_stores)
            .chain(from_its_end)
            .collect()
    }

    /// The escape points of a variable that lies behind a pointer in the frame, as a
    /// variable-length array does.
    fn escapes_of_pointer(
        &self,
        instance: &Instance,
        is_known_write: &dyn Fn(InstructionId) -> bool,
    ) -> Vec<InstructionId> {
        let Instance {
            routine, values, ..
        } = *instance;
        let slot = self.variable.location.pointer();
        let slot = slot.and_then(|pointer| values.place_of(&pointer));
        let access_to_slot =
            |at: InstructionId| values[at].access.filter(|it| Some(it.place) == slot);
        let addresses = self.accesses.iter();
        let addresses =
            addresses.filter(|access| matches!(access.kind, VariableAccessKind::Address { .. }));
        // The store of the address into the pointer's stack slot only creates the variable, so it
        // is not an escape.
        let mut escapes: Vec<InstructionId> = addresses
            .map(|access| access.at)
            .filter(|at| access_to_slot(*at).is_none())
            .collect();
        // The address can also travel on from that stack slot in a register, where no variable
        // access shows it: through a `?:`, or straight to a call. The compiler's own fill at the
        // declaration is not an escape.
        escapes.extend(
            instance
                .instructions()
                .filter(|at| match access_to_slot(*at) {
                    Some(load) if load.reads => {
                        !is_at_declared_name(instance, *at, self.variable)
                            && escape::escapes(routine, *at, is_known_write)
                    }
                    Some(_) => {
                        (routine[*at].copied().and_then(Operand::register)).is_some_and(|stored| {
                            escape::escapes_from(routine, *at, stored, is_known_write)
                        })
                    }
                    None => false,
                }),
        );
        escapes
    }

    /// Whether the instruction `at`, which writes through an address in this variable, is known to
    /// define the parts that it may write.
    fn is_known_write(
        &self,
        instance: &Instance,
        at: InstructionId,
        variables: &FunctionVariables,
    ) -> bool {
        let is_defined = |(_, variable): &(VariablePart, VariableId)| {
            let completions = &variables.tracked[variable.index()].completing_writes;
            variables.defines(at, *variable) || completions.contains(&at)
        };
        // An index, or the length of a `memset`, can take a write to any part.
        if instance.values[at]
            .access
            .is_some_and(|it| !it.place.indexed)
        {
            self.parts.iter().any(is_defined)
        } else {
            self.parts.iter().all(is_defined)
        }
    }

    /// The variable's size in bytes. `None` for a variable-length array.
    fn size(&self, instance: &Instance) -> Option<u64> {
        let (place, _) = self.location;
        match self.variable.ty?.size() {
            Some(size) => Some(size),
            None if place.is_in_frame() => {
                DeclaredObject::of(instance, self.variable, place).most_bytes
            }
            None => None,
        }
    }
}
