//! Finds the locals that something other than their definitions can write, and gives each the
//! [`Storage`] by which probes check it.
//!
//! In `keep(&x); x = 1; poke(); use(x)`, nothing here shows whether `poke` wrote `x`. No opinion
//! about a callee counts: once an address has escaped, any call or store may go through it.

use smallvec::SmallVec;

use super::members::MAX_DEPTH;
use super::parts::{self, Part};
use super::storage::{Anchor, Bytes, Location, Storage};
use super::touches::{How, Touch};
use super::{Variables, stands_at_name};
use crate::effects::escape;
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operand};
use crate::load::{Shape, Variable};
use crate::source::rust::Kind;
use crate::values::Value;

/// A larger record is read word by word, whatever its members.
const MAX_SPLIT_BYTES: u64 = 64;

/// A variable of the debug info.
pub(super) struct Local<'a> {
    pub variable: &'a Variable<'a>,
    /// Its place and size.
    pub home: (Value, u64),
    pub parts: &'a [(Part, VariableId)],
    pub touches: &'a [Touch],
    /// Other code can reach it from the start, as a nested function can.
    pub is_shared: bool,
}

/// The addresses in the frame that a routine forms.
pub(super) struct FormedAddresses {
    /// In order of place.
    places: Vec<(Value, InstructionId)>,
    /// The function's stores that add an index to one.
    indexed_stores: Vec<InstructionId>,
}

impl FormedAddresses {
    pub fn of(instance: &Instance) -> Self {
        let all = instance.routine.instruction_ids();
        let mut formed: Vec<_> = all
            .filter_map(|at| Some((instance.values[at].formed?, at)))
            .filter(|(place, _)| place.is_in_frame())
            .collect();
        formed.sort_by_key(|(place, _)| (place.base, place.offset));
        let is_indexed_store = |at: &InstructionId| {
            let access = instance.values[*at].access;
            access.is_some_and(|it| it.is_indexed_store_in_frame())
        };
        Self {
            places: formed,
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

impl Local<'_> {
    /// Gives its parts their storage, if its address escapes. Their events must be in `variables`.
    pub fn expose(&self, instance: &Instance, formed: &FormedAddresses, variables: &mut Variables) {
        let escapes = self.escapes(instance, formed, variables);
        // Its displacement does not tell for sure which array a store with an index writes.
        let is_in_reach_of_index = |(part, variable): &&(Part, VariableId)| {
            let mut stores = formed.indexed_stores.iter();
            stores.any(|at| !variables.defines(*at, *variable)) && self.has_array(part)
        };
        let mut exposed: Vec<_> = self.parts.iter().collect();
        exposed.retain(|part @ (_, variable)| {
            let has_guesses = !variables.tracked[variable.index()]
                .guessed_accesses
                .is_empty();
            !escapes.is_empty() || has_guesses || is_in_reach_of_index(part)
        });
        if exposed.is_empty() {
            return;
        }
        let (place, _) = self.home;
        let size = self.size(instance);
        let location = Location::of_home(instance, &self.variable.home);
        let arrivals = self.arrivals(instance, location.as_ref());
        for (part, variable) in exposed {
            variables.tracked[variable.index()]
                .completions
                .extend(&arrivals);
            let bytes = size.map(|size| self.bytes(part, size));
            let storage = Storage {
                has_array: self.has_array(part),
                ..Storage::local(location.clone(), bytes, escapes.clone())
            };
            variables.tracked[variable.index()].storage = Some(storage);
        }
        if !escapes.is_empty() {
            variables.escaped.push((place, size.unwrap_or(self.home.1)));
        }
    }

    fn has_array(&self, part: &Part) -> bool {
        let ty = self.variable.ty;
        ty.is_some_and(|ty| parts::has_array(part, ty, 0, MAX_DEPTH))
    }

    /// The bytes of `part`, if the whole variable has this `size`.
    ///
    /// A probe often reads a member that has just been written. If its load is wider than that store,
    /// the processor cannot forward the value, and stalls. So in a small record a run ends with each
    /// narrow member. See "Store forwarding stalls" in <https://www.agner.org/optimize/microarchitecture.pdf>.
    fn bytes(&self, part: &Part, size: u64) -> Bytes {
        let small = self.variable.ty.filter(|_| size <= MAX_SPLIT_BYTES);
        let edges = small.map(parts::edges_inside_words).unwrap_or_default();
        let mut runs = SmallVec::new();
        for (place, length) in part.bytes((Value::at(self.home.0.base, 0), size)) {
            let (mut start, end) = (place.offset, place.offset + length as i64);
            for edge in edges.iter().map(|edge| *edge as i64) {
                if start < edge && edge < end {
                    runs.push(std::mem::replace(&mut start, edge)..edge);
                }
            }
            runs.push(start..end);
        }
        Bytes::Runs(runs)
    }

    /// For a parameter behind a pointer, as what a closure has captured is: the instructions that
    /// store that pointer. Until then no probe can find the value.
    fn arrivals(&self, instance: &Instance, location: Option<&Location>) -> Vec<InstructionId> {
        let slot = location.and_then(|it| Some((it.anchor, *it.pointers.first()?)));
        let is_rust_closure = instance.body.is_some_and(|body| body.kind == Kind::Closure);
        let Some((Anchor::Frame(base), offset)) =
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

    /// The instructions from which on other code may know its address.
    fn escapes(
        &self,
        instance: &Instance,
        formed: &FormedAddresses,
        variables: &Variables,
    ) -> Vec<InstructionId> {
        let (place, size) = self.home;
        if self.is_shared {
            return vec![instance.paths.start];
        }
        let is_known_write = |at| self.is_known_write(instance, at, variables);
        if !place.is_in_frame() {
            return self.escapes_of_pointer(instance, &is_known_write);
        }
        // A pointer to just past the end of an array can be moved back into it.
        let is_array = self
            .variable
            .ty
            .is_some_and(|it| it.shape() == Shape::Array);
        // A store with an index can count from the frame pointer, and form no address at all.
        let stores = self.touches.iter().filter(|touch| touch.how == How::Write);
        let strays = stores.map(|touch| touch.at).filter(|at| {
            instance.values[*at]
                .access
                .is_some_and(|it| it.place.indexed)
                && !is_known_write(*at)
        });
        let end = place.plus(size as i64);
        let from_its_end = formed.indexed_stores.iter().copied().filter(|at| {
            let is_record = self
                .variable
                .ty
                .is_some_and(|it| it.shape() == Shape::Record);
            let start = instance.values[*at]
                .access
                .map(|it| (it.place.base, it.place.offset));
            is_record && start == Some((end.base, end.offset))
        });
        formed
            .within(place, size + u64::from(is_array))
            .filter(|at| escape::escapes(instance.routine, *at, &is_known_write))
            .chain(strays)
            .chain(from_its_end)
            .collect()
    }

    /// Of a variable that lies behind a pointer in the frame, as an array of varying length does.
    fn escapes_of_pointer(
        &self,
        instance: &Instance,
        is_known_write: &dyn Fn(InstructionId) -> bool,
    ) -> Vec<InstructionId> {
        let Instance {
            routine, values, ..
        } = *instance;
        let slot = self.variable.home.pointer();
        let slot = slot.and_then(|pointer| values.place_of(&pointer));
        let access_to_slot =
            |at: InstructionId| values[at].access.filter(|it| Some(it.place) == slot);
        let addresses = self.touches.iter();
        let addresses = addresses.filter(|touch| matches!(touch.how, How::Address { .. }));
        // The variable starts with the store of its address in that slot.
        let mut escapes: Vec<InstructionId> = addresses
            .map(|touch| touch.at)
            .filter(|at| access_to_slot(*at).is_none())
            .collect();
        // The address can go on from there in a register, where no touch shows it: through a `?:`,
        // or straight to a call. The compiler's own fill at the declaration is no escape.
        escapes.extend(
            instance
                .instructions()
                .filter(|at| match access_to_slot(*at) {
                    Some(load) if load.reads => {
                        !stands_at_name(instance, *at, self.variable)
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

    /// Whether each part that the instruction may write, through an address in the variable, has a
    /// definition there.
    fn is_known_write(
        &self,
        instance: &Instance,
        at: InstructionId,
        variables: &Variables,
    ) -> bool {
        let is_defined = |(_, variable): &(Part, VariableId)| {
            let completions = &variables.tracked[variable.index()].completions;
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

    /// `None` for an array whose length is not known before it runs.
    fn size(&self, instance: &Instance) -> Option<u64> {
        let (place, _) = self.home;
        match self.variable.ty?.size() {
            Some(size) => Some(size),
            None if place.is_in_frame() => distance_to_next_slot(instance, place),
            None => None,
        }
    }
}

/// A compiler only declares a class that a library describes, such as `std::string`. Only that
/// library's code looks inside one, so it reaches up to the next slot that this routine names.
fn distance_to_next_slot(instance: &Instance, place: Value) -> Option<u64> {
    let values = instance.values;
    let named = instance.routine.instruction_ids().flat_map(|at| {
        let accessed = values[at].access.map(|access| access.place);
        accessed.into_iter().chain(values[at].formed)
    });
    let variables = instance.description.variables.iter();
    let homes = variables.filter_map(|variable| values.place_of(&variable.home));
    named
        .chain(homes)
        .chain(values.frame_pointer())
        .filter(|other| other.base == place.base && other.offset > place.offset)
        .map(|other| other.offset.abs_diff(place.offset))
        .min()
}
