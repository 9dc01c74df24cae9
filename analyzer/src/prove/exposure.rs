//! Which bytes of a frame a pointer can reach. The others change only where the routine names them.

use std::ops::Range;

use crate::base::Language;
use crate::ir::{Operand, Operation, Register, Routine};
use crate::load::{Home, Shape, Variable};
use crate::values::{Base, Value, Values};

/// Offsets count from the stack pointer before the call.
#[derive(Clone, Default, Hash)]
pub(super) struct Exposure {
    exposed: Vec<Range<i64>>,
    volatile: Vec<Range<i64>>,
}

/// A variable of the source that lies in the frame.
struct Object {
    bytes: Range<i64>,
    is_scalar: bool,
}

/// More than any frame takes.
const FAR: i64 = 1 << 40;

impl Exposure {
    pub fn of(
        routine: &Routine,
        values: &Values,
        variables: &[&Variable],
        language: Language,
    ) -> Self {
        let mut exposure = Self::default();
        let mut objects = Vec::new();
        for variable in variables {
            if matches!(&variable.home, Home::Memory { hops, .. } if hops.is_empty())
                && let Some(place) = values.place_of(&variable.home)
                && place.base == Base::Cfa
                && let Some(ty) = variable.ty
                && let Some(size) = ty.size().filter(|size| (1..FAR as u64).contains(size))
            {
                let bytes = place.offset..place.offset.saturating_add(size as i64);
                if ty.volatile {
                    exposure.volatile.push(bytes.clone());
                }
                let is_scalar = matches!(ty.shape(), Shape::Scalar | Shape::Pointer);
                objects.push(Object { bytes, is_scalar });
            }
        }
        let taken = taken_addresses(routine, values);
        for address in &taken {
            exposure.expose_around(address.offset, &objects);
        }
        if language != Language::Rust && taken.iter().any(|address| address.indexed) {
            exposure.expose_all_but_scalars(&objects);
        }
        // A nested function of GNU C reaches all of its parent's variables from one address.
        let mut targets = routine
            .instructions
            .iter()
            .filter_map(|it| it.target()?.general(8));
        if language == Language::C && targets.any(|register| register == Register::STATIC_CHAIN) {
            exposure.exposed.push(-FAR..FAR);
        }
        exposure
            .exposed
            .sort_by_key(|bytes| (bytes.start, bytes.end));
        exposure.exposed.dedup();
        exposure
    }

    pub fn is_exposed(&self, bytes: &Range<i64>) -> bool {
        self.exposed.iter().any(|other| overlap(bytes, other))
    }

    pub fn is_volatile(&self, bytes: &Range<i64>) -> bool {
        self.volatile.iter().any(|other| overlap(bytes, other))
    }

    /// Nothing tells how large a temporary is, but it ends before the next variable.
    fn expose_around(&mut self, offset: i64, objects: &[Object]) {
        for Object { bytes, is_scalar } in objects {
            if bytes.contains(&offset) || bytes.end == offset && !is_scalar {
                self.exposed.push(bytes.clone());
            }
        }
        if !objects.iter().any(|object| object.bytes.contains(&offset)) {
            let starts = objects.iter().map(|object| object.bytes.start);
            let end = starts.filter(|start| *start > offset).min().unwrap_or(FAR);
            self.exposed.push(offset..end);
        }
    }

    /// gcc adds an index to an address that can lie outside the array.
    fn expose_all_but_scalars(&mut self, objects: &[Object]) {
        let mut scalars: Vec<_> = objects.iter().filter(|object| object.is_scalar).collect();
        scalars.sort_by_key(|object| object.bytes.start);
        let mut start = -FAR;
        for Object { bytes, .. } in scalars {
            self.exposed.push(start..bytes.start);
            start = start.max(bytes.end);
        }
        self.exposed.push(start..FAR);
        let others = objects.iter().filter(|object| !object.is_scalar);
        self.exposed
            .extend(others.map(|object| object.bytes.clone()));
    }
}

/// The addresses in the frame that the routine works out, or adds an index to.
pub(super) fn taken_addresses(routine: &Routine, values: &Values) -> Vec<Value> {
    /// Where a prologue points the frame pointer. At any other place it is just another pointer.
    const FRAME: Value = Value::at(Base::Cfa, -16);
    let mut taken = Vec::new();
    for at in routine.instruction_ids() {
        let effect = &values[at];
        taken.extend(effect.formed);
        taken.extend(
            effect
                .access
                .map(|access| access.place)
                .filter(|place| place.indexed),
        );
        if effect.frame.rbp != FRAME {
            taken.push(effect.frame.rbp);
        }
        if let Operation::Push(from)
        | Operation::Copy {
            to: Operand::Memory(_),
            from,
            ..
        } = routine[at].operation
        {
            match from.register() {
                Some(Register::STACK) => taken.push(effect.frame.rsp),
                Some(Register::FRAME) => taken.push(effect.frame.rbp),
                _ => {}
            }
        }
    }
    taken.retain(|address| address.base == Base::Cfa);
    taken.sort_by_key(|address| (address.offset, address.indexed));
    taken.dedup();
    taken
}

fn overlap(one: &Range<i64>, other: &Range<i64>) -> bool {
    one.start < other.end && other.start < one.end
}
