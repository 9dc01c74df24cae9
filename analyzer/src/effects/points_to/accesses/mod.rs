//! Finds the memory accesses of a function: the instructions that read or write some bits of an
//! abstract object, or let the address of those bits escape.
//!
//! The points-to analysis gives an object and an offset. Where several members fit that offset, the
//! rules here choose one by the types and the source text, and are guesses.

mod extent;

use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::arrays::{correct_to_array, referent};
use super::boundaries::Referent;
use super::context::Receiver;
use super::members::{self, Bits, MemberStep, encloses, overlap};
use super::objects::ObjectId;
use super::pointers::{AbstractPointer, Pointers, PointsToSet};
use super::{FunctionContext, bit_fields};
use crate::base::Language;
use crate::ir::{InstructionId, Operation, Register, UnmodelledKind};
use crate::load::{Layout, LayoutKind};
use crate::values::{Input, Origin, Purpose};

/// One access by the instruction `at` to some `bits` of an `object`.
#[derive(Clone, Debug)]
pub(crate) struct ObjectAccess {
    pub at: InstructionId,
    pub object: ObjectId,
    pub bits: Bits,
    pub kind: ObjectAccessKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ObjectAccessKind {
    /// A load, with the bits of its whole memory operand. `None` if an index moves the operand.
    Read(Option<Bits>),
    /// A store, with the bits of its whole memory operand. `None` if an index moves the operand.
    Write(Option<Bits>),
    Address(AddressEscape),
}

/// An address that is passed to a call, stored, returned, or given to a string instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AddressEscape {
    pub to: Receiver,
    /// The function takes the address of a member or a global, as in `f(&s->count)`. Otherwise it
    /// only passes on a pointer that it has, as in `f(s)`.
    pub is_taken: bool,
    /// The address is taken for that of a whole record only because nothing points to its first
    /// member.
    pub is_whole_by_default: bool,
    /// A constant length goes with the address, so the receiver reaches exactly the access's bits.
    pub has_length: bool,
    /// An index has gone into the address, so at run time it may lie in another member.
    pub is_indexed: bool,
    /// The instruction that computes the address.
    pub computed_at: InstructionId,
}

/// All the memory accesses of one function.
pub(crate) struct ObjectAccesses {
    /// The accesses, in the order of [`FunctionContext::instructions`].
    pub all: Vec<ObjectAccess>,
    /// The byte on either side of each address that may be [the end of one member or the start of
    /// the next](super::boundaries).
    pub at_boundaries: Vec<(ObjectId, Bits)>,
}

pub(crate) fn find_accesses<'a>(
    context: FunctionContext<'a>,
    pointers: &mut Pointers<'a>,
) -> ObjectAccesses {
    let mut finder = ObjectAccessFinder {
        context,
        pointers,
        accesses: Vec::new(),
        at_boundaries: Vec::new(),
        merging_loads: FxHashSet::default(),
    };
    for at in context.instructions() {
        for input in &context.values[at].inputs {
            if let Some(to) = finder.receiver(at, input) {
                finder.add_escape(at, input, to);
            }
        }
        for (number, input) in context.arguments(at) {
            finder.add_escape(at, input, Receiver::Argument(number));
        }
        finder.add_constant_addresses(at);
        finder.add_access(at);
        if context.language != Language::Rust {
            for input in context.values.left_at_join(at) {
                finder.add_escape(at, input, Receiver::Join);
            }
        }
    }
    let ObjectAccessFinder {
        mut accesses,
        at_boundaries,
        merging_loads,
        ..
    } = finder;
    accesses.retain(|access| {
        !matches!(access.kind, ObjectAccessKind::Read(_)) || !merging_loads.contains(&access.at)
    });
    ObjectAccesses {
        all: accesses,
        at_boundaries,
    }
}

struct ObjectAccessFinder<'a, 'b> {
    context: FunctionContext<'a>,
    pointers: &'b mut Pointers<'a>,
    accesses: Vec<ObjectAccess>,
    at_boundaries: Vec<(ObjectId, Bits)>,
    /// The loads that only preserve the neighbours of a bit-field that is written. They are not
    /// reads in the source.
    merging_loads: FxHashSet<InstructionId>,
}

impl ObjectAccessFinder<'_, '_> {
    fn add_access(&mut self, at: InstructionId) {
        let Some(access) = self.context.values[at].access else {
            return;
        };
        for pointer in self.pointers.of_access(at) {
            let pointer = correct_to_array(self.context, self.pointers, at, pointer);
            let Some((object, bit, is_exact)) = self.resolve(pointer) else {
                continue;
            };
            let layout = self.pointers.objects[object].layout.clone();
            // A local that is not a record has no members to tell apart.
            if self.pointers.objects[object].is_local() && !layout.is_record() {
                continue;
            }
            let word = bit..bit + 8 * access.size;
            let operand = is_exact.then(|| word.clone());
            let packed = packed_in(&layout, &word);
            let bytes = access.size as u32;
            let read = || bit_fields::bits_read(self.context, at, bytes);
            // A load of which no bit survives is no read. gcc emits one for the last word of the
            // place of a small result.
            if access.reads && (bytes > 8 || read() != 0) {
                let mask = (!packed.is_empty()).then(read);
                let runs = match self.widened(at, &layout, &word) {
                    Some(member) if packed.is_empty() => SmallVec::from_elem(member, 1),
                    _ => pick(&word, &packed, mask),
                };
                self.add(at, object, runs, ObjectAccessKind::Read(operand.clone()));
            }
            if access.writes {
                let written = || bit_fields::bits_written(self.context, self.pointers, at, bytes);
                let (mask, load) = (!packed.is_empty()).then(written).unzip();
                self.merging_loads.extend(load.flatten());
                self.add(
                    at,
                    object,
                    pick(&word, &packed, mask),
                    ObjectAccessKind::Write(operand),
                );
            }
        }
    }

    /// The bits of the member that the source reads, if the compiler has widened the load `at` to
    /// take in its neighbours. A guess, by the names on the instruction's line.
    fn widened(&self, at: InstructionId, layout: &Layout, word: &Bits) -> Option<Bits> {
        let steps = members::steps(layout, &(word.start..word.start + 1));
        let mut shorter = steps.iter().filter(|step| step.bits.end < word.end);
        let outermost = shorter.next()?;
        let first = shorter.next_back().unwrap_or(outermost);
        let is_spelt = |step: &MemberStep| self.context.spells(at, step.names());
        if first.bits.start == word.start && word.end - word.start <= 32 && is_spelt(first) {
            return Some(first.bits.clone());
        }
        // gcc passes a struct of three bytes with a load of eight.
        let is_argument = outermost.field.layout.is_record() && is_spelt(outermost);
        is_argument.then_some(word.start..outermost.bits.end)
    }

    fn add(
        &mut self,
        at: InstructionId,
        object: ObjectId,
        runs: SmallVec<[Bits; 1]>,
        kind: ObjectAccessKind,
    ) {
        for bits in runs {
            let kind = kind.clone();
            self.accesses.push(ObjectAccess {
                at,
                object,
                bits,
                kind,
            });
        }
    }

    /// Adds the accesses for an `input` of the instruction `at` that passes an address `to` a
    /// receiver.
    fn add_escape(&mut self, at: InstructionId, input: &Input, to: Receiver) {
        let computed_at = input.origin.instruction().unwrap_or(at);
        self.add_escapes(at, computed_at, self.pointers.of_input(input, at), to);
    }

    /// Adds the accesses for the addresses that the instruction `at` stores without computing them:
    /// as an immediate, or by copying an initialiser.
    fn add_constant_addresses(&mut self, at: InstructionId) {
        self.add_escapes(
            at,
            at,
            self.pointers.stored_as_immediate(at),
            Receiver::Memory,
        );
        let bytes = self.constant_length(at, Receiver::Argument(1));
        let Some((bytes, source)) = bytes.zip(self.context.argument(at, 1)) else {
            return;
        };
        for source in self.pointers.of_input(source, at) {
            let copied = self.pointers.in_initialiser(source, bytes);
            self.add_escapes(at, at, copied, Receiver::Memory);
        }
    }

    fn add_escapes(
        &mut self,
        at: InstructionId,
        computed_at: InstructionId,
        pointers: PointsToSet,
        to: Receiver,
    ) {
        for pointer in pointers {
            let pointer = match referent(self.context, self.pointers, at, computed_at, to, pointer)
            {
                Some(Referent::End) => pointer.moved_by(-1),
                Some(Referent::Unknown) => {
                    for side in [pointer.moved_by(-1), pointer] {
                        let byte = self.resolve(side).map(|(it, bit, _)| (it, bit..bit + 8));
                        self.at_boundaries.extend(byte);
                    }
                    continue;
                }
                Some(Referent::Start) | None => {
                    correct_to_array(self.context, self.pointers, computed_at, pointer)
                }
            };
            let Some((object, bit, is_exact)) = self.resolve(pointer) else {
                continue;
            };
            let (bits, is_member) = self.extent(at, computed_at, to, object, bit);
            // If an indexed address stands for more than an array inside the object, the index
            // selects another object of the same type.
            let own = &self.pointers.objects[object];
            let array = members::steps(&own.layout, &(bit..bit + 1)).pop();
            let is_in_array = array.is_none_or(|array| encloses(&array.bits, &bits));
            let object = if is_exact || is_in_array {
                object
            } else {
                let (layout, pointer) = (own.layout.clone(), own.pointer);
                self.pointers.objects.unnamed(layout, pointer)
            };
            let layout = members::innermost(&self.pointers.objects[object].layout, &bits);
            let mut wanted = self.context.taken_as(at, to).into_iter();
            let has_length = self.constant_length(at, to).is_some();
            let is_whole_by_default = layout.is_record()
                && !has_length
                && !wanted.any(|pointer| self.target_id(pointer) == Some(layout.id));
            let is_taken = is_member || self.pointers.objects[object].is_global();
            self.accesses.push(ObjectAccess {
                at,
                object,
                bits,
                kind: ObjectAccessKind::Address(AddressEscape {
                    to,
                    is_taken,
                    is_whole_by_default,
                    has_length,
                    is_indexed: !is_exact,
                    computed_at,
                }),
            });
        }
    }

    /// Where the instruction `at` passes its `input`, if anywhere. The arguments of a call give
    /// `None`, because [`FunctionContext::arguments`] lists those.
    fn receiver(&self, at: InstructionId, input: &Input) -> Option<Receiver> {
        let instruction = &self.context.routine[at];
        let is_bulk = matches!(instruction.unmodelled_kind(), Some(UnmodelledKind::Bulk(_)));
        match input.purpose {
            Purpose::Stored => Some(Receiver::Memory),
            Purpose::Filled => Some(Receiver::Bulk { fills: true }),
            Purpose::Other if matches!(instruction.operation, Operation::CopyIf { .. }) => {
                (self.context.language != Language::Rust).then_some(Receiver::Selection)
            }
            Purpose::Inspected if is_bulk => Some(Receiver::Bulk { fills: false }),
            Purpose::Address if instruction.operation == Operation::Return => {
                let is_scratch = self.context.language != Language::Rust
                    && !matches!(input.origin, Origin::Result(_, to) if to == Register::RESULTS[0]);
                (!is_scratch).then_some(Receiver::Caller)
            }
            _ => None,
        }
    }

    /// The object and the bit that `pointer` stands for, and whether the position is exact.
    ///
    /// An index that does not lie within an array of the object selects another object of the same
    /// type, which is the summary object of that type.
    fn resolve(&mut self, pointer: AbstractPointer) -> Option<(ObjectId, u64, bool)> {
        let (id, offset) = self.pointers.locate(pointer)?;
        let object = &self.pointers.objects[id];
        let layout = object.layout.clone();
        let size = (layout.bits / 8) as i64;
        let bit = (offset as u64).wrapping_mul(8);
        if (0..1 << 31).contains(&offset) {
            if let Some(array) = trailing_array(&layout).filter(|array| array.end <= bit) {
                return Some((id, array.start, false));
            }
            let inner = members::innermost(&layout, &(bit..bit + 1));
            let is_in_array = matches!(inner.form, LayoutKind::Array(_))
                || !Arc::ptr_eq(inner, &layout) && inner.hides_array;
            // An array at the end of a struct can be longer than the struct.
            if is_in_array || !pointer.is_indexed && offset < size {
                return Some((id, bit, !pointer.is_indexed));
            }
        }
        // A guess: a constant offset past the end of a record comes from a cast to a larger record,
        // and not from indexing an array of records.
        if size == 0 || !pointer.is_indexed && layout.is_record() && offset > 0 {
            return None;
        }
        let other = self.pointers.objects.unnamed(layout, object.pointer);
        Some((other, 8 * offset.rem_euclid(size) as u64, false))
    }
}

/// The bits of the array of one element that ends the record `layout`. Such an array often stands for a longer
/// one, which C89 had no other way to declare.
fn trailing_array(layout: &Layout) -> Option<&Bits> {
    let last = layout.fields().last()?;
    matches!(&last.layout.form, LayoutKind::Array(element) if element.bits == last.layout.bits)
        .then_some(&last.bits)
}

/// The bits of each member in `word`, if a bit-field is among those members. Otherwise empty.
fn packed_in(layout: &Layout, word: &Bits) -> SmallVec<[Bits; 1]> {
    let steps = members::steps(layout, word);
    let (record, start) = steps
        .last()
        .map_or((layout, 0), |step| (&step.field.layout, step.bits.start));
    let mut packed = SmallVec::new();
    let mut has_bit_field = false;
    for field in record.fields() {
        let bits = start + field.bits.start..start + field.bits.end;
        if overlap(&bits, word) {
            has_bit_field |= field.is_bit_field;
            packed.push(bits.start.max(word.start)..bits.end.min(word.end));
        }
    }
    if has_bit_field && word.end - word.start <= 64 {
        packed
    } else {
        SmallVec::new()
    }
}

/// The `packed` members that have a bit in `mask`. Without a mask, the whole `word`.
fn pick(word: &Bits, packed: &[Bits], mask: Option<u64>) -> SmallVec<[Bits; 1]> {
    let Some(mask) = mask else {
        return SmallVec::from_elem(word.clone(), 1);
    };
    let mut picked = SmallVec::new();
    for bits in packed {
        if bits.clone().any(|bit| mask >> (bit - word.start) & 1 == 1) {
            picked.push(bits.clone());
        }
    }
    picked
}
