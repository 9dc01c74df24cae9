//! What each instruction reads and writes, and which earlier instruction made each value that it takes.

use std::ops::Range;

use iced_x86::Register;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::interpreter::Interpreter;
use super::routine::{InstructionId, Routine};
use crate::load::{Anchor, Home, Language};
use crate::refusal::Refusal;

/// A symbolic value: something unknown, plus a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    pub base: Base,
    pub offset: i64,
    /// An index that is not known has been added too.
    pub indexed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Base {
    /// The stack pointer before the call.
    Cfa,
    /// The stack pointer after the function rounded it down.
    Aligned,
    Made(Origin),
    /// The pointer stored at a place outside the frame. Equal numbers are loads from the same place.
    Loaded(u32),
    Unknown,
}

/// Where a value was made. Copies, spills and reloads keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Origin {
    /// In a register on entry.
    Caller(u8),
    /// In this register, by this instruction.
    Result(InstructionId, u8),
    Unknown,
}

/// A value that an instruction does something with, other than move it between registers and spill slots.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Input {
    pub origin: Origin,
    pub value: Value,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To form an address.
    Address,
    /// As the integer register with this number among a call's arguments.
    Argument(usize),
    Stored,
    /// As the destination of a string instruction.
    Filled,
    /// Compared or subtracted, or the source of a string instruction.
    Inspected,
    Other,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Access {
    pub place: Value,
    pub size: u64,
    pub reads: bool,
    pub writes: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Effect {
    pub inputs: SmallVec<[Input; 2]>,
    /// Its explicit memory operand.
    pub access: Option<Access>,
    /// The address that it computes.
    pub formed: Option<Value>,
    /// rsp and rbp before it.
    pub frame: Frame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub rsp: Value,
    pub rbp: Value,
}

pub(crate) struct Values {
    /// By instruction. Code that the entry does not reach has no inputs and no access.
    pub(super) effects: Vec<Effect>,
    pub(super) slots: FxHashMap<(Base, i64), Slot>,
    pub(super) loads: FxHashMap<(Base, i64), u32>,
    /// What the registers that point into the frame hold once it is set up.
    pub(super) anchors: FxHashMap<Register, Value>,
}

/// A place in the frame that instructions address directly.
#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub writes: u32,
    pub is_read: bool,
    /// If only one instruction writes it.
    pub content: Option<(Origin, Value)>,
}

impl Value {
    pub const UNKNOWN: Self = Self::at(Base::Unknown, 0);

    pub const fn at(base: Base, offset: i64) -> Self {
        Self {
            base,
            offset,
            indexed: false,
        }
    }

    pub fn plus(self, bytes: i64) -> Self {
        Self {
            offset: self.offset.wrapping_add(bytes),
            ..self
        }
    }

    pub fn is_in_frame(self) -> bool {
        matches!(self.base, Base::Cfa | Base::Aligned)
    }
}

impl Origin {
    pub fn instruction(self) -> Option<InstructionId> {
        match self {
            Origin::Result(instruction, _) => Some(instruction),
            _ => None,
        }
    }
}

impl Values {
    /// `variables` are the homes and sizes of the source's variables. Any other slot only passes values on.
    pub fn of(
        routine: &Routine,
        variables: &[(&Home, u64)],
        language: Language,
    ) -> Result<Self, Refusal> {
        // The first pass finds the frame and counts the writes to each slot, which the second one needs to know.
        let survey = Interpreter::run(routine, FxHashMap::default(), &|_| true, language)?;
        let direct = variables
            .iter()
            .filter(|(home, _)| matches!(home, Home::Memory { hops, .. } if hops.is_empty()));
        let mut named: Vec<(Base, Range<i64>)> = direct
            .filter_map(|(home, size)| {
                survey
                    .place_of(home)
                    .map(|at| (at.base, at.offset..at.plus(*size as i64).offset))
            })
            .collect();
        named.sort_by_key(|(base, bytes)| (*base, bytes.start));
        named.dedup_by(|later, earlier| {
            let overlaps = later.0 == earlier.0 && later.1.start <= earlier.1.end;
            earlier.1.end = if overlaps {
                earlier.1.end.max(later.1.end)
            } else {
                earlier.1.end
            };
            overlaps
        });
        let is_named = |place: Value| {
            let after = named.partition_point(|(base, bytes)| {
                (*base, bytes.start) <= (place.base, place.offset)
            });
            named[..after]
                .last()
                .is_some_and(|(base, bytes)| *base == place.base && bytes.contains(&place.offset))
        };
        Interpreter::run(routine, survey.slots, &is_named, language)
    }

    /// The address of a variable that lives in memory.
    pub fn place_of(&self, home: &Home) -> Option<Value> {
        let Home::Memory {
            anchor,
            offset,
            hops,
        } = home
        else {
            return None;
        };
        let anchor = match anchor {
            Anchor::Cfa => Value::at(Base::Cfa, 0),
            Anchor::Register(number) => *self.anchors.get(&dwarf_register(*number)?)?,
            Anchor::Argument(number) => self.argument(dwarf_register(*number)?)?,
        };
        hops.iter().try_fold(anchor.plus(*offset), |place, hop| {
            let key = (place.base, place.offset);
            let pointer = match place.is_in_frame() {
                true => self.slots.get(&key)?.content?.1,
                false => Value::at(Base::Loaded(*self.loads.get(&key)?), 0),
            };
            (pointer.base != Base::Unknown).then(|| pointer.plus(*hop))
        })
    }

    /// What `register` holds on entry, if the function uses that as an address.
    fn argument(&self, register: Register) -> Option<Value> {
        let value = Value::at(Base::Made(Origin::Caller(register.number() as u8)), 0);
        let takes_it = |effect: &Effect| {
            effect
                .inputs
                .iter()
                .any(|input| input.value.base == value.base)
        };
        self.effects.iter().any(takes_it).then_some(value)
    }

    /// What rbp holds, if it is the frame pointer.
    pub fn frame_pointer(&self) -> Option<Value> {
        self.anchors.get(&Register::RBP).copied()
    }
}

impl std::ops::Index<InstructionId> for Values {
    type Output = Effect;

    fn index(&self, instruction: InstructionId) -> &Effect {
        &self.effects[instruction.index()]
    }
}

/// The general register that DWARF knows by `number`.
fn dwarf_register(number: u16) -> Option<Register> {
    use Register::*;
    [
        RAX, RDX, RCX, RBX, RSI, RDI, RBP, RSP, R8, R9, R10, R11, R12, R13, R14, R15,
    ]
    .get(usize::from(number))
    .copied()
}
