//! Field-sensitive points-to analysis by types: works out which abstract object each address in a
//! routine points into, and at which offset.
//!
//! **Problem.** The source says `s->strm->avail_in`. The code loads `s` from its stack slot, loads
//! a word through that, and reads at 8 bytes from the result.
//!
//! **Idea.** A load from a place whose type is a pointer points to the start of the *pointee* of
//! that place, which has a type in its turn. Arithmetic moves the pointer within that object.
//! [`Values`](crate::values::Values) already carries each value through copies and spills. An
//! object is named by its access path, so stores need no transfer function, and one pass in reverse
//! postorder is enough without a fixpoint.
//!
//! **Invariant.** A pointer is derived from the place that its object is named for. The analysis
//! does not say that the place still holds that pointer: the definitions and the probes tell that.
//! The result is a guess in that it trusts the declared types, and an empty points-to set means
//! that the target is not known.
//!
//! **Example.** After `r0 = [fp-8]; r0 = [r0+0]`, the operand `[r0+8]` is at byte 8 of the pointee
//! of byte 0 of the pointee of `s`.

mod constants;
mod transfer;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::FunctionContext;
use super::objects::{ObjectId, Objects};
use crate::base::Language;
use crate::ir::{InstructionId, Register};
use crate::load::{DwarfVariable, Segment};
use crate::values::{Input, Origin, Value};

/// What the offset of an [`AbstractPointer`] is counted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PointsToTarget {
    Object(ObjectId),
    /// The start of the binary or of its thread-local block. [`Pointers::locate`] finds the global
    /// at an offset from there.
    Segment(Segment),
}

/// An element of a points-to set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AbstractPointer {
    pub target: PointsToTarget,
    /// In bytes.
    pub offset: i64,
    /// An index that is not known has been added too.
    pub is_indexed: bool,
}

/// The places that a value points to. In Rust several variables can hold one value, and the set
/// then has an element for the access path through each.
pub(crate) type PointsToSet = SmallVec<[AbstractPointer; 1]>;

/// The start of an access path: a parameter, a local or `this`.
pub(crate) struct Root<'a> {
    pub variable: &'a DwarfVariable<'a>,
    /// The variable's abstract object and its address, if its location and its type are known.
    pub object: Option<(ObjectId, Value)>,
}

/// An abstract integer: a constant, plus an unknown amount unless it `is_exact`.
#[derive(Clone, Copy, Default)]
struct Number {
    constant: i64,
    is_exact: bool,
}

/// The points-to sets of all the values in one function.
pub(crate) struct Pointers<'a> {
    context: FunctionContext<'a>,
    pub objects: Objects,
    /// The function's variables, and then `this`.
    pub roots: Vec<Root<'a>>,
    /// The points-to sets of the values that stand for a variable without being loaded from it.
    held: FxHashMap<Origin, PointsToSet>,
    /// The points-to set of each instruction's result.
    results: Vec<PointsToSet>,
    /// Each instruction's result as an integer, for when it is added to a pointer.
    numbers: Vec<Number>,
}

impl AbstractPointer {
    fn to(target: PointsToTarget, offset: i64) -> Self {
        Self {
            target,
            offset,
            is_indexed: false,
        }
    }

    pub fn moved_by(self, bytes: i64) -> Self {
        Self {
            offset: self.offset.wrapping_add(bytes),
            ..self
        }
    }

    fn plus(self, number: Number) -> Self {
        Self {
            offset: self.offset.wrapping_add(number.constant),
            is_indexed: self.is_indexed || !number.is_exact,
            ..self
        }
    }
}

impl Number {
    fn exactly(constant: i64) -> Self {
        Self {
            constant,
            is_exact: true,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            constant: self.constant.wrapping_add(other.constant),
            is_exact: self.is_exact && other.is_exact,
        }
    }

    fn times(self, factor: i64) -> Self {
        Self {
            constant: self.constant.wrapping_mul(factor),
            ..self
        }
    }
}

impl<'a> Pointers<'a> {
    pub fn of(context: FunctionContext<'a>) -> Self {
        let count = context.routine.instructions.len();
        let mut pointers = Self {
            context,
            objects: Objects::default(),
            roots: Vec::new(),
            held: FxHashMap::default(),
            results: vec![PointsToSet::new(); count],
            numbers: vec![Number::default(); count],
        };
        for variable in &context.description.variables {
            pointers.add_root(variable, context.language == Language::Rust);
        }
        if let Some(this) = &context.description.this {
            pointers.add_root(this, true);
        }
        for at in context.instructions() {
            pointers.step(at);
        }
        pointers
    }

    /// What the value that `input` takes points to.
    pub fn of_input(&self, input: &Input, at: InstructionId) -> PointsToSet {
        let mut points_to = self.of_origin(input.origin);
        points_to.extend(self.in_variables(input.value, at));
        points_to
    }

    /// The points-to set of the address of the instruction's memory operand.
    pub fn of_access(&self, at: InstructionId) -> PointsToSet {
        let (Some(access), Some(memory)) = (
            self.context.values[at].access,
            self.context.routine[at].memory(),
        ) else {
            return PointsToSet::new();
        };
        let mut points_to = self.in_variables(access.place, at);
        if !access.place.is_in_frame() {
            points_to.extend(self.of_address(at, memory.address).0);
        }
        points_to
    }

    /// What the result of the instruction points to.
    pub fn of_result(&self, at: InstructionId) -> &[AbstractPointer] {
        &self.results[at.index()]
    }

    /// The constant that `input` takes, if it is one.
    pub fn constant(&self, input: &Input) -> Option<i64> {
        let number = self.number(input.origin);
        number.is_exact.then_some(number.constant)
    }

    /// The object that `pointer` is in, and the offset there.
    pub fn locate(&mut self, pointer: AbstractPointer) -> Option<(ObjectId, i64)> {
        match pointer.target {
            PointsToTarget::Object(object) => Some((object, pointer.offset)),
            PointsToTarget::Segment(segment) => {
                let tables = self.context.tables;
                let global = tables.globals.at(segment, pointer.offset as u64)?;
                let object = self.objects.global(global, &tables.layouts);
                Some((object, pointer.offset - global.offset as i64))
            }
        }
    }

    /// Adds `variable` as a root of access paths.
    ///
    /// `keeps_value` says that the code may go on using the variable's value without ever reading
    /// its stack slot, as it does for Rust's immutable variables and for `this`. The value that is
    /// stored in the slot then stands for the variable.
    fn add_root(&mut self, variable: &'a DwarfVariable<'a>, keeps_value: bool) {
        let layouts = &self.context.tables.layouts;
        let place = self.context.values.place_of(&variable.location);
        let object = place
            .zip(variable.ty)
            .map(|(place, ty)| (self.objects.local(self.roots.len(), layouts.of(ty)), place));
        self.roots.push(Root { variable, object });
        let Some((object, place)) = object else {
            return;
        };
        if !keeps_value || !place.is_in_frame() {
            return;
        }
        // Only a value of up to two words is kept in registers. A larger one is read from memory.
        for word in 0..(self.objects[object].layout.bits / 64).min(2) {
            if let Some(origin) = self.context.values.origin_at(place.plus(8 * word as i64))
                && let Some(pointee) = self.objects.pointee(object, 64 * word, layouts)
            {
                let pointer = AbstractPointer::to(PointsToTarget::Object(pointee), 0);
                self.held.entry(origin).or_default().push(pointer);
            }
        }
    }

    /// The points-to set of `place`, if that is an address within the function's variables. In C
    /// and C++, only their scopes tell apart two variables that share a stack slot.
    fn in_variables(&self, place: Value, at: InstructionId) -> PointsToSet {
        let mut points_to = PointsToSet::new();
        let mut in_scope = PointsToSet::new();
        for root in &self.roots {
            let Some((object, location)) = root.object else {
                continue;
            };
            let offset = place.offset.wrapping_sub(location.offset);
            if location.base == place.base && (offset as u64) < self.objects[object].layout.bits / 8
            {
                let pointer = AbstractPointer {
                    is_indexed: place.indexed,
                    ..AbstractPointer::to(PointsToTarget::Object(object), offset)
                };
                points_to.push(pointer);
                if root
                    .variable
                    .scope
                    .contains(self.context.routine.address(at))
                {
                    in_scope.push(pointer);
                }
            }
        }
        if self.context.language == Language::Rust || in_scope.is_empty() {
            points_to
        } else {
            in_scope
        }
    }

    fn of_origin(&self, origin: Origin) -> PointsToSet {
        let mut points_to = self.held.get(&origin).cloned().unwrap_or_default();
        if let Origin::Result(at, register) = origin
            && (register == Register::RESULTS[0] || self.context.routine.callee(at).is_none())
        {
            for pointer in &self.results[at.index()] {
                if !points_to.contains(pointer) {
                    points_to.push(*pointer);
                }
            }
        }
        points_to
    }

    fn number(&self, origin: Origin) -> Number {
        origin
            .instruction()
            .map_or(Number::default(), |at| self.numbers[at.index()])
    }
}
