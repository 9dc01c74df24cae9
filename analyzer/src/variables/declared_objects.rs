//! Bounds the size of a local whose class the debug info only declares, as it does for `std::string`.
//!
//! Only the library's code looks inside such an object. So nothing that the routine reads or writes lies
//! in it, and an address that the routine computes lies in it only if it is that of a base class, such as
//! the `ostream` of a `std::stringstream`.

use crate::instance::Instance;
use crate::ir::{InstructionId, Role};
use crate::load::{DwarfVariable, Passing};
use crate::values::{Purpose, Value};

pub(super) struct DeclaredObject {
    /// The bytes up to the start of the last base class that the routine names.
    pub least_bytes: u64,
    /// The distance to the next object in the frame.
    pub most_bytes: Option<u64>,
}

impl DeclaredObject {
    /// The bounds for `variable`, which is at `place` in the frame.
    pub fn of(instance: &Instance, variable: &DwarfVariable, place: Value) -> Self {
        let values = instance.values;
        let distance = |other: Value| {
            (other.base == place.base && other.offset > place.offset)
                .then(|| other.offset.abs_diff(place.offset))
        };
        let variables = instance.description.variables.iter();
        let locations = variables.filter_map(|variable| values.place_of(&variable.location));
        let mut others =
            Vec::from_iter(locations.chain(values.frame_pointer()).filter_map(distance));
        let mut bases = Vec::new();
        for at in instance.routine.instruction_ids() {
            others.extend(values[at].access.and_then(|access| distance(access.place)));
            let is_derived = values[at].inputs.iter().any(|input| input.value == place);
            let may_be_base =
                || is_derived || instance.text.has_word(instance.line(at), &[variable.name]);
            if let Some(computed) = values[at].computed_address.and_then(distance) {
                if may_be_base() {
                    &mut bases
                } else {
                    &mut others
                }
                .push(computed);
            }
            others.extend(made_or_destroyed(instance, at).and_then(distance));
        }
        let most_bytes = others.into_iter().min();
        bases.retain(|base| most_bytes.is_some_and(|most| *base < most));
        Self {
            least_bytes: bases.into_iter().max().unwrap_or(0) + 1,
            most_bytes,
        }
    }
}

/// The address of the object that the call `at` constructs or destroys, which is one of its own.
fn made_or_destroyed(instance: &Instance, at: InstructionId) -> Option<Value> {
    let callee = instance.routine.callee(at)?;
    let mut inputs = instance.values[at].inputs.iter();
    let first = inputs.find(|input| input.purpose == Purpose::Argument(0))?;
    (callee.role == Role::Drop || callee.declared_passing(0) == Passing::Writes)
        .then_some(first.value)
}
