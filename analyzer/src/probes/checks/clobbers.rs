//! A conservative may-modify analysis: which variables an instruction may overwrite (*clobber*)
//! without defining them.
//!
//! The analysis must be sound, so it uses neither mod/ref summaries nor type-based aliasing. Any
//! call, and any store outside the frame, clobbers every variable that a pointer can reach. An
//! indexed store into the frame clobbers every local array. An access to shared memory clobbers the
//! locals that have escaped, because the access may synchronise with another thread. A read of
//! an atomic or a volatile clobbers the fields and globals too.

use std::collections::BTreeSet;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::instance::Instance;
use crate::ir::{InstructionId, MemoryEffect, Routine, UnmodelledKind};
use crate::values::{Base, Origin, Value};
use crate::variables::{Storage, StorageBase, StorageBytes, StorageKind};

/// Answers clobber queries for one function. Each set that it returns holds indices into
/// `storages`.
pub(super) struct Clobbers<'a> {
    instance: &'a Instance<'a>,
    storages: &'a [&'a Storage],
    /// The stack slot and size of each local whose address escapes.
    escaped: &'a [(Value, u64)],
    /// The addresses in the frame that the routine takes.
    taken: BTreeSet<(Base, i64)>,
    /// For some stores, the variables that the store is sure not to modify.
    spared: FxHashMap<InstructionId, FixedBitSet>,
}

impl<'a> Clobbers<'a> {
    pub fn new(
        instance: &'a Instance<'a>,
        storages: &'a [&'a Storage],
        escaped: &'a [(Value, u64)],
    ) -> Self {
        let mut spared: FxHashMap<InstructionId, FixedBitSet> = FxHashMap::default();
        for (index, storage) in storages.iter().enumerate() {
            for at in storage.disjoint_stores.iter() {
                spared.entry(*at).or_default().grow_and_insert(index);
            }
        }
        let taken = (instance.routine.instruction_ids()).filter_map(|at| {
            instance.values[at]
                .computed_address
                .filter(|it| it.is_in_frame())
        });
        Self {
            taken: taken.map(|it| (it.base, it.offset)).collect(),
            instance,
            storages,
            escaped,
            spared,
        }
    }

    /// The arrays that the instruction `at` may write by an index, even if their addresses have not
    /// escaped. Returns `None` if there are none.
    pub fn by_index(&self, at: InstructionId) -> Option<FixedBitSet> {
        let store = self.instance.values[at].access;
        store.filter(|it| it.is_indexed_store_in_frame())?;
        Some(self.matching(|storage| storage.has_array)).filter(|set| !set.is_clear())
    }

    /// The variables that the instruction `at` may clobber if their addresses have escaped. Returns
    /// `None` if there are none.
    pub fn at(&self, at: InstructionId) -> Option<FixedBitSet> {
        let routine = self.instance.routine;
        if let Some(callee) = routine.callee(at) {
            // Calls that the compiler inserts are not clobbers. A sanitizer's calls can also come
            // before the prologue has stored the parameters.
            let is_compiler_generated =
                callee.is_instrumentation() || callee.memory == MemoryEffect::ThreadLocalAddress;
            return (!is_compiler_generated).then(|| self.matching(|_| true));
        }
        if matches!(
            routine[at].unmodelled_kind(),
            Some(UnmodelledKind::Bulk(Some(_)) | UnmodelledKind::Barrier | UnmodelledKind::System)
        ) {
            return Some(self.matching(|_| true));
        }
        let access = self.instance.values[at].access?;
        if !access.writes {
            // A read of shared memory may observe that another thread has finished its work, or may
            // raise a signal. Unoptimised Rust reads an atomic only through a call, so a read of
            // its own frame never synchronises.
            let is_shared = !access.place.is_in_frame()
                || self.instance.language != Language::Rust
                    && self.is_escaped(access.place, access.size);
            if !is_shared {
                return None;
            }
            let clobbered = self.matching(|storage| {
                is_in_own_frame(storage) && !is_hit(storage, access.place, access.size)
                    || storage.shared_reads.contains(&at)
            });
            return Some(clobbered).filter(|set| !set.is_clear());
        }
        let mut clobbered = if access.place.is_in_frame() && !access.place.indexed {
            let (place, size) = (access.place, access.size);
            let is_reachable = self.is_escaped(place, size);
            // A store to an escaped local may be the signal that lets another thread proceed.
            let may_signal = is_reachable && self.instance.language != Language::Rust;
            // Before the prologue has stored a pointer such as a lambda's own, there is nothing to record.
            let homes_argument = routine.block_of(at) == Routine::ENTRY
                && matches!(
                    self.instance.values.origin_at(place),
                    Some(Origin::Caller(_))
                );
            self.matching(|storage| {
                is_behind_pointer(storage)
                    && (is_reachable || self.may_lie_at(storage, place, size))
                    || is_hit(storage, place, size)
                        && !(homes_argument && is_behind_pointer(storage))
                    || may_signal && is_in_own_frame(storage)
            })
        } else {
            self.matching(|_| true)
        };
        if let Some(spared) = self.spared.get(&at) {
            clobbered.difference_with(spared);
        }
        (!clobbered.is_clear()).then_some(clobbered)
    }

    /// Whether any of `size` bytes at `place` belongs to a local whose address escapes.
    fn is_escaped(&self, place: Value, size: u64) -> bool {
        self.escaped.iter().any(|(slot, length)| {
            let start = place.offset.wrapping_sub(slot.offset);
            slot.base == place.base && -(size as i64) < start && start < *length as i64
        })
    }

    /// Whether the `size` bytes at `place` may hold the field, or a pointer on its access path, on
    /// the assumption that a pointer can lead to any frame address that the routine takes. This is
    /// needed because rustc stores to a borrowed temporary directly, and not through the pointer.
    fn may_lie_at(&self, storage: &Storage, place: Value, size: u64) -> bool {
        let Some(location) = &storage.address else {
            return false;
        };
        let own = storage.bytes.as_ref().map_or(0..1, StorageBytes::span);
        let pointers = location.pointers.iter().skip(1).map(|at| *at..at + 8);
        let own = location.offset + own.start..location.offset + own.end;
        let mut spans = pointers.chain([own]);
        spans.any(|span| {
            let lowest = (place.base, place.offset - span.end + 1);
            let end = (place.base, place.offset + size as i64 - span.start);
            self.taken.range(lowest..end.max(lowest)).next().is_some()
        })
    }

    fn matching(&self, test: impl Fn(&Storage) -> bool) -> FixedBitSet {
        let mut set = FixedBitSet::with_capacity(self.storages.len());
        for (index, storage) in self.storages.iter().enumerate() {
            set.set(index, test(storage));
        }
        set
    }
}

/// Whether the variable is reached through a pointer. That holds for a field, and for some locals,
/// such as a name that is bound to an element of a tuple.
fn is_behind_pointer(storage: &Storage) -> bool {
    let location = storage.address.as_ref();
    matches!(storage.kind, StorageKind::Pointee)
        || location.is_some_and(|it| !it.pointers.is_empty())
}

fn is_in_own_frame(storage: &Storage) -> bool {
    let location = storage.address.as_ref();
    location.is_some_and(|it| matches!(it.base, StorageBase::Frame(_)) && it.pointers.is_empty())
}

/// Whether an access of `size` bytes at `place` in the frame overlaps the variable, or the first
/// pointer on its access path.
fn is_hit(storage: &Storage, place: Value, size: u64) -> bool {
    let Some(location) = &storage.address else {
        return false;
    };
    if location.base != StorageBase::Frame(place.base) {
        return false;
    }
    let stored = |from: i64| place.offset - from..place.offset - from + size as i64;
    match (location.pointers.first(), &storage.bytes) {
        (Some(slot), _) => stored(*slot).start < 8 && stored(*slot).end > 0,
        (None, Some(bytes)) => bytes.overlap(&stored(location.offset)),
        (None, None) => false,
    }
}
