//! Escape analysis of a stack frame: which of its bytes a pointer can reach, and from which block
//! on.
//!
//! A variable escapes where its address is taken. The other bytes change only where the routine
//! names them. That is sound provided that the program does not write out of bounds.

use std::hash::{Hash, Hasher};
use std::ops::Range;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::ir::{BlockId, InstructionId, Operand, Operation, Register, Routine, UnmodelledKind};
use crate::load::{DwarfLocal, TypeShape, VariableLocation};
use crate::values::{Base, Value, Values};

/// The escaped and the volatile bytes of one frame. Offsets count from the stack pointer before the
/// call, which is DWARF's canonical frame address (CFA).
#[derive(Clone, Default)]
pub(super) struct FrameEscapes {
    /// The ranges that escape, each with the block that takes its address.
    escaped: Vec<(Range<i64>, BlockId)>,
    volatile: Vec<Range<i64>>,
    /// The variables that are neither scalars nor volatile.
    aggregates: Vec<Range<i64>>,
    /// For each block that takes an address: the blocks that are reachable from it, including
    /// itself. The map is empty if it would cost too much, and an address then counts as escaped
    /// everywhere.
    reachable: FxHashMap<BlockId, FixedBitSet>,
}

/// A variable that lies in the frame.
struct FrameObject {
    bytes: Range<i64>,
    is_scalar: bool,
}

/// The offset at which a prologue saves the frame pointer. The routine's own objects lie below it.
const SAVED_FRAME: i64 = -16;
/// An offset that is larger than any frame.
const FAR: i64 = 1 << 40;
/// The most block visits to spend on filling [`FrameEscapes::reachable`].
const MAX_VISITS: usize = 4_000_000;

impl FrameEscapes {
    pub fn of(
        routine: &Routine,
        values: &Values,
        variables: &[DwarfLocal],
        language: Language,
    ) -> Self {
        let mut escapes = Self::default();
        let mut objects = Vec::new();
        for variable in variables {
            if matches!(
                &variable.location,
                VariableLocation::Memory { derefs, .. } if derefs.is_empty()
            ) && let Some(place) = values.place_of(&variable.location)
                && place.base == Base::Cfa
                && let ty = variable.ty
                && let Some(size) = ty.size().filter(|size| (1..FAR as u64).contains(size))
            {
                let bytes = place.offset..place.offset.saturating_add(size as i64);
                if ty.volatile {
                    escapes.volatile.push(bytes.clone());
                }
                let is_scalar = matches!(ty.shape(), TypeShape::Scalar | TypeShape::Pointer);
                if !is_scalar && !ty.volatile {
                    escapes.aggregates.push(bytes.clone());
                }
                if variable.offset_in_whole > 0 {
                    objects.push(FrameObject {
                        bytes: bytes.start.saturating_sub(variable.offset_in_whole)..bytes.end,
                        is_scalar: false,
                    });
                }
                objects.push(FrameObject { bytes, is_scalar });
            }
        }
        let taken = taken_addresses(routine, values);
        for (address, block) in &taken {
            escapes.escape_around(address.offset, *block, &objects);
        }
        if language != Language::Rust && taken.iter().any(|(address, _)| address.indexed) {
            escapes.escape_all_but_scalars(&objects);
        }
        for start in dynamic_areas(routine, values) {
            escapes.escaped.push((-FAR..start, Routine::ENTRY));
        }
        // A nested function of GNU C reaches its parent's variables from one address, the static
        // chain. See the GCC manual, "Nested Functions".
        let mut targets = routine
            .instructions
            .iter()
            .filter_map(|it| it.destination()?.general_register(8));
        if language == Language::C && targets.any(|register| register == Register::STATIC_CHAIN) {
            escapes.escaped.push((-FAR..FAR, Routine::ENTRY));
        }
        escapes
            .escaped
            .sort_by_key(|(bytes, block)| (bytes.start, bytes.end, *block));
        escapes.escaped.dedup();
        if escapes.escaped.len() * routine.blocks.len() <= MAX_VISITS {
            for (_, block) in &escapes.escaped {
                let entry = escapes.reachable.entry(*block);
                entry.or_insert_with(|| reachable_from(routine, *block));
            }
        }
        escapes
    }

    /// Whether a pointer can reach `bytes` at any time.
    pub fn may_escape(&self, bytes: &Range<i64>) -> bool {
        self.escaped.iter().any(|(other, _)| overlap(bytes, other))
    }

    /// Whether a pointer can reach `bytes` by the time that `block` runs.
    pub fn may_escape_by(&self, block: BlockId, bytes: &Range<i64>) -> bool {
        let can_follow = |taker| {
            self.reachable
                .get(taker)
                .is_none_or(|it| it.contains(block.index()))
        };
        self.escaped
            .iter()
            .any(|(other, taker)| overlap(bytes, other) && can_follow(taker))
    }

    /// The bytes of the array or record that holds `offset`.
    pub fn aggregate_at(&self, offset: i64) -> Option<&Range<i64>> {
        self.aggregates.iter().find(|bytes| bytes.contains(&offset))
    }

    pub fn is_volatile(&self, bytes: &Range<i64>) -> bool {
        self.volatile.iter().any(|other| overlap(bytes, other))
    }

    /// Marks as escaped the object at `offset`, whose address `block` takes. An address just past
    /// an aggregate counts for that aggregate too. The debug info does not give the size of a
    /// temporary, so a temporary is taken to extend to the next variable.
    ///
    /// gcc can put a temporary in the stack slot of a smaller aggregate. So an address in an aggregate may
    /// reach to the next variable too.
    fn escape_around(&mut self, offset: i64, block: BlockId, objects: &[FrameObject]) {
        for FrameObject { bytes, is_scalar } in objects {
            if bytes.contains(&offset) || bytes.end == offset && !is_scalar {
                self.escaped.push((bytes.clone(), block));
            }
        }
        if !objects
            .iter()
            .any(|object| object.is_scalar && object.bytes.contains(&offset))
        {
            let starts = objects.iter().map(|object| object.bytes.start);
            let is_temporary = !objects.iter().any(|object| object.bytes.contains(&offset));
            let last = if is_temporary { FAR } else { SAVED_FRAME };
            let end = starts
                .filter(|start| *start > offset)
                .min()
                .unwrap_or(last)
                .max(offset);
            self.escaped.push((offset..end, block));
        }
    }

    /// Marks the whole frame as escaped, except for the scalar variables. gcc adds an index to an
    /// address that can lie outside the array, so that address does not tell which array is meant.
    fn escape_all_but_scalars(&mut self, objects: &[FrameObject]) {
        let mut scalars: Vec<_> = objects.iter().filter(|object| object.is_scalar).collect();
        scalars.sort_by_key(|object| object.bytes.start);
        let mut start = -FAR;
        for FrameObject { bytes, .. } in scalars {
            self.escaped.push((start..bytes.start, Routine::ENTRY));
            start = start.max(bytes.end);
        }
        self.escaped.push((start..FAR, Routine::ENTRY));
        let others = objects.iter().filter(|object| !object.is_scalar);
        self.escaped
            .extend(others.map(|object| (object.bytes.clone(), Routine::ENTRY)));
    }
}

/// The other fields follow from the code, or have no part in a proof.
impl Hash for FrameEscapes {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.escaped, &self.volatile).hash(state);
    }
}

/// The offsets below which the routine makes room for a variable-length array or for `alloca`. The
/// symbolic executor may know that length, and would then take the room for ordinary stack slots.
fn dynamic_areas(routine: &Routine, values: &Values) -> Vec<i64> {
    let fixed_top = |at: InstructionId| {
        let top = values[at].frame.rsp;
        (top.base == Base::Cfa && !top.indexed).then_some(top.offset)
    };
    let pairs = routine
        .instruction_ids()
        .zip(routine.instruction_ids().skip(1));
    pairs
        .filter(|(at, next)| {
            let target = routine[*at].destination().and_then(Operand::register);
            target == Some(Register::STACK) && fixed_top(*next).is_none()
        })
        .filter_map(|(at, _)| fixed_top(at))
        .collect()
}

/// The blocks that are reachable from `start`, including `start`.
fn reachable_from(routine: &Routine, start: BlockId) -> FixedBitSet {
    let mut reached = FixedBitSet::with_capacity(routine.blocks.len());
    let mut worklist = vec![start];
    while let Some(block) = worklist.pop() {
        if !reached.put(block.index()) {
            worklist.extend(routine[block].end.successors());
        }
    }
    reached
}

/// The addresses in the frame that the routine computes or adds an index to, each with its block.
pub(super) fn taken_addresses(routine: &Routine, values: &Values) -> Vec<(Value, BlockId)> {
    let mut taken = Vec::new();
    for block in routine.ids() {
        for address in taken_in(routine, values, block) {
            taken.push((address, block));
        }
    }
    taken
}

fn taken_in(routine: &Routine, values: &Values, block: BlockId) -> Vec<Value> {
    /// The value that a prologue gives the frame pointer. With any other value, the register is an
    /// ordinary pointer.
    const FRAME: Value = Value::at(Base::Cfa, SAVED_FRAME);
    let mut taken = Vec::new();
    for at in routine[block].instructions() {
        let effect = &values[at];
        taken.extend(effect.computed_address);
        // An instruction such as `bts` has an index of its own, and so reaches beyond its operand.
        let is_barrier = routine[at].unmodelled_kind() == Some(UnmodelledKind::Barrier);
        let place = effect.access.map(|access| access.place);
        taken.extend(place.filter(|place| place.indexed || is_barrier));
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
