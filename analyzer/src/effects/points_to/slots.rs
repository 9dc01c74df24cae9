//! The abstract store of [`super::derived`]: what the pointers in a routine's stack slots may point
//! to, at one program point.

use rustc_hash::FxHashMap;

use super::MayPointTo;
use crate::values::{Base, Value};

/// A guess at the size of a temporary that holds pointers and is passed by address, such as an
/// iterator.
const BYTES_TO_SEARCH: i64 = 32;
/// Only the pointers in the first so many bytes of a variable are followed.
const MAX_BYTES_TO_SEARCH: i64 = 512;

/// The address and the size of each of a routine's variables.
#[derive(Clone, Copy)]
pub(super) struct VariableLocations<'a>(pub &'a [(Value, u64)]);

impl VariableLocations<'_> {
    /// Whether `place` is in memory where the routine keeps its variables. That is the stack frame,
    /// and for an `async` body also its future.
    pub fn is_slot(self, place: Value) -> bool {
        place.is_in_frame()
            || self
                .0
                .iter()
                .any(|(location, _)| location.base == place.base)
    }

    /// How many bytes there are from `place` to the end of the variable that contains it. `None` if
    /// no variable does.
    pub fn rest_of_variable(self, place: Value) -> Option<i64> {
        self.0.iter().find_map(|(location, size)| {
            let offset = place.offset.wrapping_sub(location.offset) as u64;
            (location.base == place.base && offset < *size).then(|| (size - offset) as i64)
        })
    }

    /// How many bytes to search for pointers, when a callee is given the address `place`.
    pub fn bytes_to_search(self, place: Value) -> i64 {
        self.rest_of_variable(place)
            .map_or(BYTES_TO_SEARCH, |bytes| bytes.min(MAX_BYTES_TO_SEARCH))
    }
}

/// A map from stack slots to what the pointer in each may point to.
///
/// A null pointer has an entry that is [`MayPointTo::NOTHING`], and a pointer to another object has
/// no entry. The difference matters at a join: a pointer that is null on one path and points to the
/// tracked object on the other cannot point to anything else.
#[derive(Clone, Default)]
pub(super) struct SlotPointsTo(FxHashMap<(Base, i64), MayPointTo>);

impl SlotPointsTo {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The join of what the pointers in the `bytes` bytes at `place` may point to.
    pub fn held(&self, place: Value, bytes: i64) -> MayPointTo {
        let offsets = (0..bytes)
            .step_by(8)
            .map(|offset| place.plus(offset).offset);
        offsets
            .filter_map(|offset| self.0.get(&(place.base, offset)))
            .fold(MayPointTo::NOTHING, |all, it| all.join(*it))
    }

    /// A weak update: adds `points_to` to what the pointer at `place` may point to.
    pub fn add(&mut self, place: Value, points_to: MayPointTo) {
        let known = self.0.entry((place.base, place.offset)).or_default();
        *known = known.join(points_to);
    }

    /// The kill of a strong update: forgets the pointers that start in the `bytes` bytes at
    /// `place`.
    pub fn forget(&mut self, place: Value, bytes: i64) {
        let offsets = place.offset..place.plus(bytes).offset;
        self.0
            .retain(|(base, offset), _| *base != place.base || !offsets.contains(offset));
    }

    /// Notes that the pointers in the `bytes` bytes at `place` may also point to another object.
    pub fn redirect(&mut self, place: Value, bytes: i64) {
        let offsets = place.offset..place.plus(bytes).offset;
        for ((base, offset), points_to) in &mut self.0 {
            points_to.elsewhere |= *base == place.base && offsets.contains(offset);
        }
    }

    /// Joins in the store of another path, and returns whether that changed anything. With
    /// `tells_paths_apart`, a pointer that has an entry on only one side is marked as one that may
    /// point to another object.
    pub fn join(&mut self, other: &Self, tells_paths_apart: bool) -> bool {
        let absent = MayPointTo {
            elsewhere: tells_paths_apart,
            ..MayPointTo::NOTHING
        };
        for place in other.0.keys() {
            self.0.entry(*place).or_insert(absent);
        }
        let mut has_changed = false;
        for (place, known) in &mut self.0 {
            let joined = known.join(*other.0.get(place).unwrap_or(&absent));
            has_changed |= joined != *known;
            *known = joined;
        }
        has_changed
    }
}
