//! Tells the probes where each field or global is in memory, and which bytes hold its value.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::variable::FieldVariable;
use crate::base::Language;
use crate::effects::points_to::FunctionContext;
use crate::effects::points_to::accesses::{ObjectAccess, ObjectAccessKind};
use crate::effects::points_to::members::{self, Bits, encloses};
use crate::effects::points_to::objects::{AccessPath, ObjectId};
use crate::effects::points_to::pointers::{Pointers, PointsToTarget};
use crate::instance::Instance;
use crate::ir::{InstructionId, Register, Start, mask};
use crate::load::TypeShape;
use crate::load::{Layout, LayoutKind, Segment};
use crate::variables::{Storage, StorageAddress, StorageBase, StorageBytes, StorageKind};

/// Works out the [`Storage`] of the variables of one function.
pub(super) struct Locator<'a> {
    context: FunctionContext<'a>,
    instance: &'a Instance<'a>,
    pointers: &'a Pointers<'a>,
    /// For each object that a local points to, the stores to it through that local. Such a store
    /// cannot clobber another member of the same object.
    stores: FxHashMap<ObjectId, Rc<[InstructionId]>>,
    stores_to_globals: Rc<[InstructionId]>,
    /// The reads of memory that is atomic or volatile.
    shared_reads: Rc<[InstructionId]>,
    /// Maps the address of a global to the entry of the global offset table through which the code
    /// finds it.
    table_slots: FxHashMap<i64, i64>,
}

impl<'a> Locator<'a> {
    pub fn new(
        context: FunctionContext<'a>,
        instance: &'a Instance<'a>,
        pointers: &'a Pointers<'a>,
        accesses: &[ObjectAccess],
    ) -> Self {
        let mut stores: FxHashMap<ObjectId, Vec<InstructionId>> = FxHashMap::default();
        let mut stores_to_globals = Vec::new();
        let may_be_pointed_to = |holder: ObjectId| {
            let ty = context
                .tables
                .layouts
                .type_of(&pointers.objects[holder].layout);
            context.language != Language::Rust && ty.shape() != TypeShape::Pointer
        };
        // A store with an index is left out, because it may hit another member or global than it
        // seems to.
        for access in accesses
            .iter()
            .filter(|it| matches!(it.kind, ObjectAccessKind::Write(Some(_))))
        {
            match pointers.objects[access.object].access_path {
                AccessPath::Global(..) => stores_to_globals.push(access.at),
                // Only objects directly behind a local count. A store through a longer access path
                // can change a pointer on that same path, as in a circular list. So can one through a
                // local record, which may be the head of such a list.
                AccessPath::Pointee(holder, _)
                    if pointers.objects[holder].is_local() && !may_be_pointed_to(holder) =>
                {
                    stores.entry(access.object).or_default().push(access.at);
                }
                _ => {}
            }
        }
        let shared_reads = accesses.iter().filter(|access| {
            matches!(access.kind, ObjectAccessKind::Read(_))
                && members::is_shared(&pointers.objects[access.object].layout, &access.bits)
        });
        let mut table_slots = FxHashMap::default();
        for at in context.instructions() {
            if let Some(slot) = context.routine[at].address_in_binary()
                && let [pointer] = pointers.of_result(at)
                && pointer.target == PointsToTarget::Segment(Segment::Binary)
                && context.tables.elf.is_in(".got", slot)
            {
                table_slots.insert(pointer.offset, slot.0 as i64);
            }
        }
        Self {
            context,
            instance,
            pointers,
            stores: stores
                .into_iter()
                .map(|(id, all)| (id, all.into()))
                .collect(),
            stores_to_globals: stores_to_globals.into(),
            shared_reads: shared_reads.map(|access| access.at).collect(),
            table_slots,
        }
    }

    /// Where a probe finds `variable`. The result has no location and no bytes if no probe can read
    /// the value.
    pub fn storage(&self, variable: &FieldVariable) -> Storage {
        let id = variable.path.object;
        let object = &self.pointers.objects[id];
        let (kind, stores_beside) = if object.is_global() {
            (StorageKind::Global, self.stores_to_globals.clone())
        } else {
            let stores = self.stores.get(&id).cloned();
            (StorageKind::Pointee, stores.unwrap_or_default())
        };
        let mut storage = Storage {
            kind,
            address: None,
            bytes: None,
            has_array: false,
            operands: FxHashMap::default(),
            disjoint_stores: stores_beside,
            shared_reads: self.shared_reads.clone(),
        };
        let Some((read, bytes)) = value_bits(variable, &object.layout)
            .and_then(|bits| whole_bytes(&bits, object.layout.bits))
        else {
            return storage;
        };
        storage.address = self.location(id).map(|it| it.plus((read.start / 8) as i64));
        storage.bytes = Some(bytes);
        for (at, operand) in variable.accesses() {
            if let Some(operand) = operand.filter(|operand| encloses(operand, &read))
                && self.can_share_operand(at, object.is_global())
            {
                let offset = (read.start - operand.start) / 8;
                storage.operands.insert(at, offset as i64);
            }
        }
        storage
    }

    /// Where `object` starts.
    fn location(&self, object: ObjectId) -> Option<StorageAddress> {
        let elf = self.context.tables.elf;
        match self.pointers.objects[object].access_path {
            AccessPath::Local(root) => StorageAddress::of_local(
                self.instance,
                &self.pointers.roots[root].variable.location,
            ),
            // A program may have its own copy of a library's global (a copy relocation). So where
            // the code goes through the global offset table, the probe does too.
            AccessPath::Global(Segment::Binary, address) => {
                Some(match self.table_slots.get(&(address as i64)) {
                    Some(slot) => StorageAddress::at(StorageBase::Binary, *slot).loaded(),
                    None => StorageAddress::at(StorageBase::Binary, address as i64),
                })
            }
            // The first word at the thread pointer points to itself. Only a call can find the
            // thread-local storage of a library: <https://www.akkadia.org/drepper/tls.pdf>.
            AccessPath::Global(Segment::Thread, offset) => elf.is_program().then(|| {
                let distance = offset.wrapping_sub(elf.tls_size);
                StorageAddress::at(StorageBase::Thread, 0)
                    .loaded()
                    .plus(distance as i64)
            }),
            AccessPath::Pointee(holder, bit) => {
                Some(self.location(holder)?.plus((bit / 8) as i64).loaded())
            }
            AccessPath::Unnamed(..) => None,
        }
    }

    /// Whether a probe beside the instruction `at` can use that instruction's memory operand.
    fn can_share_operand(&self, at: InstructionId, is_global: bool) -> bool {
        let instruction = &self.context.routine[at];
        let Some(address) = instruction.memory().map(|memory| memory.address) else {
            return false;
        };
        let is_stored = self.context.values[at].access.is_some_and(|it| it.writes);
        let is_lost = address.base().is_some_and(|base| {
            [Register::SCRATCH, Register::STATIC_CHAIN].contains(&base)
                || is_stored && instruction.writes(base)
        });
        let is_plain = is_global || matches!(address.start, Start::Register(_));
        is_plain && address.index.is_none() && !is_lost
    }
}

/// The bits that hold the variable's value. `None` for an array that may go on beyond its type.
fn value_bits(variable: &FieldVariable, object: &Arc<Layout>) -> Option<Bits> {
    let bits = &variable.path.bits;
    let layout = members::innermost(object, bits);
    match &layout.form {
        // If the function only ever accesses one member of a union, only that member counts.
        LayoutKind::Union(_) => {
            let first = variable.accesses().next().and_then(|(_, operand)| operand);
            let only = first.filter(|first| variable.is_accessed_only_as(first));
            Some(only.unwrap_or(bits).clone())
        }
        // An array of one element at the end of a struct is taken for a flexible array member,
        // because C programs allocate more than it declares.
        LayoutKind::Array(element) => {
            let mut members = object.fields().iter();
            let is_last = members.all(|member| member.bits.start < bits.end);
            let is_flexible = bits.end > object.bits
                || layout.is_unbounded()
                || is_last && layout.bits == element.bits;
            (!is_flexible).then(|| bits.clone())
        }
        _ => Some(bits.clone()),
    }
}

/// The whole bytes, as a range of bits, that a probe reads to get `bits` of an object, and the part
/// of them that holds the value. `limit` is the object's size in bits. `None` for a bit-field that
/// does not fit in four bytes.
fn whole_bytes(bits: &Bits, limit: u64) -> Option<(Bits, StorageBytes)> {
    if bits.start.is_multiple_of(8) && bits.end.is_multiple_of(8) {
        let run = 0..((bits.end - bits.start) / 8) as i64;
        return Some((bits.clone(), StorageBytes::Runs(smallvec![run])));
    }
    let bytes = (bits.end.div_ceil(8) - bits.start / 8).next_power_of_two();
    let start = (bits.start / 8 * 8).min(limit.checked_sub(8 * bytes)?);
    let field = (bytes <= 4).then(|| StorageBytes::BitField {
        bytes: bytes as u8,
        mask: (mask((bits.end - bits.start) as u32) << (bits.start - start)) as u32,
    })?;
    Some((start..start + 8 * bytes, field))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bit_field_is_read_with_its_neighbours_and_masked() {
        let field = |bytes, mask| StorageBytes::BitField { bytes, mask };
        assert_eq!(whole_bytes(&(33..36), 64), Some((32..40, field(1, 0b1110))));
        assert_eq!(whole_bytes(&(6..10), 64), Some((0..16, field(2, 0x3c0))));
    }

    #[test]
    fn the_read_of_a_bit_field_stays_inside_its_object() {
        let (read, bytes) = whole_bytes(&(44..64), 64).unwrap();
        assert_eq!(read, 32..64);
        assert_eq!(
            bytes,
            StorageBytes::BitField {
                bytes: 4,
                mask: 0xffff_f000
            }
        );
    }

    #[test]
    fn a_bit_field_of_more_than_four_bytes_cannot_be_read() {
        assert_eq!(whole_bytes(&(1..41), 64), None);
    }
}
