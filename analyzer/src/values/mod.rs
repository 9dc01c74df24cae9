//! What each instruction reads and writes, and which earlier instruction made each value that it
//! takes.
//!
//! **Problem.** A variable's value does not go straight to its use. It is loaded into a register,
//! copied, spilled to a slot that has no name, and loaded again. To say that a read goes into a
//! branch, or an address into a call, that trail must be followed.
//!
//! **Idea.** Give each value an [`Origin`], which copies, spills and reloads keep, and a [`Value`]
//! that says where it points if it is an address. One pass in reverse postorder is enough for
//! unoptimised code: a value that outlives its block does so in a slot that one instruction writes,
//! and that instruction comes first.
//!
//! **Invariant.** An origin is that of the value on every path, or else it is unknown.
//!
//! **Example.** In `r0 = fp-16; [sp+8] = r0; …; r7 = [sp+8]; call`, the call's first input has its
//! origin in the first instruction, and the value `fp-16`. So the call is given the address of the
//! variable there.

mod effect;
mod fills;
mod frame;
mod memory;
mod operations;
mod pass;
mod registers;
#[cfg(test)]
mod tests;

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use effect::{Base, Effect, Frame, Input, Origin, Purpose, Value};
pub(crate) use frame::{FrameBases, SHADOW_PLANES};

use crate::base::Language;
use crate::base::refusal::Refusal;
use crate::ir::{InstructionId, Register, Routine};
use crate::load::{Home, HomeBase};
use pass::Pass;
use registers::Held;

pub(crate) struct Values {
    /// By instruction.
    effects: Vec<Effect>,
    slots: Slots,
    /// A number for each place outside the frame that a pointer is loaded from.
    loads: FxHashMap<(Base, i64), u32>,
    /// What the registers that point into the frame hold once it is set up.
    frame_registers: FxHashMap<Register, Value>,
    /// Every path brings the same, known stack pointer to each block. After `alloca` none may.
    is_balanced: bool,
    /// In order of call: the registers beyond its inputs that may be arguments too. They were read
    /// after they were written, so they may only have been scratch.
    doubtful_arguments: Vec<(InstructionId, Input)>,
}

type Slots = FxHashMap<(Base, i64), Slot>;

/// A place in the frame that instructions address directly.
#[derive(Clone, Copy, Default)]
struct Slot {
    writes: u32,
    is_read: bool,
    /// If only one instruction writes it.
    content: Option<Held>,
}

/// The bytes of the frame that the source's variables take, in order and apart.
struct Named(Vec<(Base, Range<i64>)>);

impl Values {
    /// `variables` are the homes and sizes of the source's variables. Any other slot only passes
    /// values on.
    pub fn of(
        routine: &Routine,
        variables: &[(&Home, u64)],
        language: Language,
    ) -> Result<Self, Refusal> {
        // The first pass finds the frame and counts the writes to each slot, which the second one
        // needs to know.
        let none = FxHashSet::default();
        let mut survey = Pass::run(routine, Slots::default(), None, &none, language)?;
        let named = Named::of(variables, &survey);
        let fills = match language {
            Language::Cpp => fills::discount(routine, &mut survey, &named),
            Language::C | Language::Rust => none,
        };
        let mut values = Pass::run(routine, survey.slots, Some(&named), &fills, language)?;
        values.doubtful_arguments.sort_by_key(|(call, _)| *call);
        Ok(values)
    }

    /// The registers that may be arguments of `call`, beyond those among its inputs.
    pub fn doubtful_arguments(&self, call: InstructionId) -> impl Iterator<Item = &Input> {
        let all = &self.doubtful_arguments;
        let from_call = all[all.partition_point(|(at, _)| *at < call)..].iter();
        from_call
            .take_while(move |(at, _)| *at == call)
            .map(|(_, input)| input)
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
        let base = match *anchor {
            HomeBase::Cfa => Value::at(Base::Cfa, 0),
            HomeBase::Register(number) => {
                *self.frame_registers.get(&Register::from_dwarf(number)?)?
            }
            HomeBase::Argument(number) => self.argument(Register::from_dwarf(number)?)?,
        };
        let mut place = base.plus(*offset);
        for hop in hops {
            place = self.pointer_at(place)?.plus(*hop);
        }
        Some(place)
    }

    /// The value in the slot at `place`, if only one instruction writes it.
    pub fn origin_at(&self, place: Value) -> Option<Origin> {
        Some(self.slots.get(&(place.base, place.offset))?.content?.origin)
    }

    /// Whether any instruction reads the slot at `place` directly.
    pub fn is_read(&self, place: Value) -> bool {
        let slot = self.slots.get(&(place.base, place.offset));
        slot.is_some_and(|slot| slot.is_read)
    }

    /// What rbp holds, if it is the frame pointer.
    pub fn frame_pointer(&self) -> Option<Value> {
        self.frame_registers.get(&Register::FRAME).copied()
    }

    /// The pointer that `place` holds throughout.
    pub fn pointer_at(&self, place: Value) -> Option<Value> {
        let key = (place.base, place.offset);
        let pointer = if place.is_in_frame() {
            self.slots.get(&key)?.content?.value
        } else {
            Value::at(Base::Loaded(*self.loads.get(&key)?), 0)
        };
        (pointer.base != Base::Unknown).then_some(pointer)
    }

    /// What `register` holds on entry, if the function uses that as an address.
    fn argument(&self, register: Register) -> Option<Value> {
        let base = Base::Made(Origin::Caller(register));
        let mut inputs = self.effects.iter().flat_map(|effect| &effect.inputs);
        inputs
            .any(|input| input.value.base == base)
            .then_some(Value::at(base, 0))
    }
}

impl std::ops::Index<InstructionId> for Values {
    type Output = Effect;

    fn index(&self, instruction: InstructionId) -> &Effect {
        &self.effects[instruction.index()]
    }
}

impl Named {
    fn of(variables: &[(&Home, u64)], survey: &Values) -> Self {
        let mut all = Vec::new();
        for (home, size) in variables {
            if matches!(home, Home::Memory { hops, .. } if hops.is_empty())
                && let Some(place) = survey.place_of(home)
            {
                all.push((place.base, place.offset..place.plus(*size as i64).offset));
            }
        }
        all.sort_by_key(|(base, bytes)| (*base, bytes.start));
        let mut joined: Vec<(Base, Range<i64>)> = Vec::new();
        for (base, bytes) in all {
            match joined.last_mut() {
                Some((last_base, last)) if *last_base == base && bytes.start <= last.end => {
                    last.end = last.end.max(bytes.end);
                }
                _ => joined.push((base, bytes)),
            }
        }
        Self(joined)
    }

    fn contains(&self, place: Value) -> bool {
        let after = self
            .0
            .partition_point(|(base, bytes)| (*base, bytes.start) <= (place.base, place.offset));
        self.0[..after]
            .last()
            .is_some_and(|(base, bytes)| *base == place.base && bytes.contains(&place.offset))
    }
}
