//! Where a probe finds the value of a variable that can change without a definition.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::instance::Instance;
use crate::ir::{InstructionId, Routine};
use crate::load::{LocationBase, VariableLocation};
use crate::values::{Base, Value};

/// The memory of a field, a global, or a local whose address escapes.
#[derive(Clone)]
pub(crate) struct Storage {
    pub kind: StorageKind,
    /// The address of the variable. `None` if a probe cannot compute it, so that only the program's
    /// own instructions can reach the variable.
    pub address: Option<StorageAddress>,
    /// The bytes of the value. `None` if the debug info does not tell where the value ends.
    pub bytes: Option<StorageBytes>,
    /// Whether the variable is a local that contains an array. Any indexed store into the frame may
    /// write such a local.
    pub has_array: bool,
    /// For each instruction whose memory operand covers the whole variable, the variable's offset
    /// within that operand.
    pub operands: FxHashMap<InstructionId, i64>,
    /// The stores outside the frame that are sure not to alias the variable, unless they define it.
    pub disjoint_stores: Rc<[InstructionId]>,
    /// For a field or a global, the reads of memory that is atomic or volatile. Another thread or a
    /// signal handler may have written the variable by the time that one of them ends.
    pub shared_reads: Rc<[InstructionId]>,
}

#[derive(Clone)]
pub(crate) enum StorageKind {
    /// A local with its escape points. No other code can write the local before one of these
    /// instructions has run.
    Local(Vec<InstructionId>),
    Global,
    /// A field behind a pointer. Its address can change as well as its value.
    Pointee,
}

/// An address that a probe can work out at any point of the function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct StorageAddress {
    pub base: StorageBase,
    /// Starting at the base, a pointer is loaded at each of these offsets in turn.
    pub pointers: SmallVec<[i64; 3]>,
    /// The offset from the last loaded pointer, or from the base if `pointers` is empty.
    pub offset: i64,
}

/// What a [`StorageAddress`] is counted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StorageBase {
    Frame(Base),
    /// The address at which the binary is loaded.
    Binary,
    /// The thread pointer.
    Thread,
}

/// The bytes that make up a variable's value, counted from its [`StorageAddress`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum StorageBytes {
    Runs(SmallVec<[Range<i64>; 1]>),
    /// The bits in `mask`, out of a unit of 1, 2 or 4 bytes.
    BitField {
        bytes: u8,
        mask: u32,
    },
}

impl Storage {
    pub fn local(
        location: Option<StorageAddress>,
        bytes: Option<StorageBytes>,
        escapes: Vec<InstructionId>,
    ) -> Self {
        Self {
            kind: StorageKind::Local(escapes),
            address: location,
            bytes,
            has_array: false,
            operands: FxHashMap::default(),
            disjoint_stores: Rc::default(),
            shared_reads: Rc::default(),
        }
    }
}

impl StorageAddress {
    pub fn at(anchor: StorageBase, offset: i64) -> Self {
        Self {
            base: anchor,
            pointers: SmallVec::new(),
            offset,
        }
    }

    /// The address of a local with this DWARF location. `None` if no stack slot leads to the local.
    pub fn of_local(instance: &Instance, location: &VariableLocation) -> Option<Self> {
        let VariableLocation::Memory {
            anchor,
            offset,
            derefs,
        } = location
        else {
            return None;
        };
        let first = instance.values.place_of(&VariableLocation::Memory {
            anchor: *anchor,
            offset: *offset,
            derefs: SmallVec::new(),
        })?;
        let start = match anchor {
            LocationBase::Argument(_) => {
                let slot = slot_holding(instance, first.base)?;
                Self::in_frame(slot).loaded().plus(first.offset)
            }
            LocationBase::Cfa | LocationBase::Register(_) => Self::in_frame(first),
        };
        Some(
            derefs
                .iter()
                .fold(start, |at, offset| at.loaded().plus(*offset)),
        )
    }

    fn in_frame(place: Value) -> Self {
        debug_assert!(place.is_in_frame());
        Self::at(StorageBase::Frame(place.base), place.offset)
    }

    pub fn plus(mut self, bytes: i64) -> Self {
        self.offset = self.offset.wrapping_add(bytes);
        self
    }

    /// The address that the pointer stored at this address points to.
    pub fn loaded(mut self) -> Self {
        self.pointers.push(std::mem::take(&mut self.offset));
        self
    }
}

/// The stack slot in which the prologue saves the argument that `pointer` stands for.
fn slot_holding(instance: &Instance, pointer: Base) -> Option<Value> {
    let values = instance.values;
    let prologue = instance.routine[Routine::ENTRY].instructions();
    prologue
        .filter_map(|at| values[at].access.filter(|access| access.writes))
        .map(|access| access.place)
        .find(|slot| slot.is_in_frame() && values.pointer_at(*slot) == Some(Value::at(pointer, 0)))
}

impl StorageBytes {
    pub fn count(&self) -> u64 {
        match self {
            Self::Runs(runs) => runs.iter().map(|run| run.end.abs_diff(run.start)).sum(),
            Self::BitField { bytes, .. } => u64::from(*bytes),
        }
    }

    /// The range from the first byte to the last, gaps included.
    pub fn span(&self) -> Range<i64> {
        match self {
            Self::Runs(runs) => {
                let start = runs.iter().map(|run| run.start).min().unwrap_or(0);
                start..runs.iter().map(|run| run.end).max().unwrap_or(0)
            }
            Self::BitField { bytes, .. } => 0..i64::from(*bytes),
        }
    }

    pub fn overlap(&self, other: &Range<i64>) -> bool {
        let meets = |run: &Range<i64>| run.start < other.end && other.start < run.end;
        match self {
            Self::Runs(runs) => runs.iter().any(meets),
            Self::BitField { .. } => meets(&self.span()),
        }
    }
}
