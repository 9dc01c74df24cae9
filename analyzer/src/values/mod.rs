//! Value tracking: the memory that each instruction accesses, and the earlier instruction that made
//! each of its inputs. This gives use-def chains that see through copies and spills, and a symbolic
//! address (base plus offset) for each pointer.
//!
//! **Problem.** A variable's value does not go straight to its use. It is loaded into a register,
//! copied, spilled to a stack slot that has no name, and loaded again. To say that a read reaches a
//! branch, or that an address reaches a call, those steps must be followed.
//!
//! **Idea.** Give each value an [`Origin`], which copies, spills and reloads keep, and a [`Value`]
//! that says where it points if it is an address. This is forward abstract interpretation without a
//! fixpoint. One visit to each block, in reverse postorder, is enough for unoptimised code: a value
//! that outlives its block does so in a stack slot that one instruction writes, and that
//! instruction comes first.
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
use crate::base::skip_reason::SkipReason;
use crate::ir::{InstructionId, Register, Routine};
use crate::load::{LocationBase, VariableLocation};
use pass::ValuePass;
use registers::TrackedValue;

pub(crate) struct Values {
    /// The effect of each instruction.
    effects: Vec<Effect>,
    slots: StackSlotUsages,
    /// A value number for each address outside the frame that a pointer is loaded from.
    loads: FxHashMap<(Base, i64), u32>,
    /// What the registers that point into the frame hold once it is set up.
    frame_registers: FxHashMap<Register, Value>,
    /// Every path brings the same, known stack pointer to each block. This need not hold in a
    /// routine that calls `alloca`.
    is_balanced: bool,
    /// For each call, in order: the registers that may be arguments beyond those among its inputs.
    /// These registers were read after they were written, so they may have held only scratch
    /// values.
    doubtful_arguments: Vec<(InstructionId, Input)>,
    /// For the last instruction before each join, in order: the values that it leaves unused in
    /// registers, apart from addresses in the frame, which are among its inputs.
    left_at_joins: Vec<(InstructionId, Input)>,
}

type StackSlotUsages = FxHashMap<(Base, i64), StackSlotUsage>;

/// How the routine uses one stack slot that its instructions address directly.
#[derive(Clone, Copy, Default)]
struct StackSlotUsage {
    /// The number of instructions that write the stack slot.
    writes: u32,
    is_read: bool,
    /// The value that is stored, if only one instruction writes the stack slot.
    content: Option<TrackedValue>,
}

/// The bytes of the frame that the source's variables occupy, as sorted and disjoint ranges.
struct VariableBytes(Vec<(Base, Range<i64>)>);

impl Values {
    /// Analyses `routine`. `variables` are the locations and the sizes of the source's variables.
    /// Any other stack slot is a temporary, which only passes values on.
    pub fn of(
        routine: &Routine,
        variables: &[(&VariableLocation, u64)],
        language: Language,
    ) -> Result<Self, SkipReason> {
        // The first pass finds the frame and counts the writes to each stack slot. The second pass
        // needs those counts to recognise spills.
        let none = FxHashSet::default();
        let mut first_pass =
            ValuePass::run(routine, StackSlotUsages::default(), None, &none, language)?;
        let named = VariableBytes::of(variables, &first_pass);
        let fills = match language {
            Language::Cpp => fills::discount(routine, &mut first_pass, &named),
            Language::C | Language::Rust => none,
        };
        let mut values = ValuePass::run(routine, first_pass.slots, Some(&named), &fills, language)?;
        values.doubtful_arguments.sort_by_key(|(call, _)| *call);
        values.left_at_joins.sort_by_key(|(last, _)| *last);
        Ok(values)
    }

    /// The registers that may be arguments of `call`, beyond those among its inputs.
    pub fn doubtful_arguments(&self, call: InstructionId) -> impl Iterator<Item = &Input> {
        inputs_of(&self.doubtful_arguments, call)
    }

    /// The values that the instruction `last` leaves unused in registers where paths join, as an arm
    /// of a `?:` does. The code after the join uses them, but does not know their origin.
    pub fn left_at_join(&self, last: InstructionId) -> impl Iterator<Item = &Input> {
        inputs_of(&self.left_at_joins, last)
    }

    /// The address of a variable that lives in memory.
    pub fn place_of(&self, location: &VariableLocation) -> Option<Value> {
        let VariableLocation::Memory {
            anchor,
            offset,
            derefs,
        } = location
        else {
            return None;
        };
        let base = match *anchor {
            LocationBase::Cfa => Value::at(Base::Cfa, 0),
            LocationBase::Register(number) => {
                *self.frame_registers.get(&Register::from_dwarf(number)?)?
            }
            // Under AddressSanitizer, gcc moves a parameter to a frame whose address is in a saved register.
            LocationBase::Argument(number) => {
                self.argument(Register::from_dwarf(number).filter(|it| !it.is_callee_saved())?)?
            }
        };
        let mut place = base.plus(*offset);
        for offset in derefs {
            place = self.pointer_at(place)?.plus(*offset);
        }
        Some(place)
    }

    /// The origin of the value in the stack slot at `place`, if only one instruction writes that
    /// stack slot.
    pub fn origin_at(&self, place: Value) -> Option<Origin> {
        Some(self.slots.get(&(place.base, place.offset))?.content?.origin)
    }

    /// Whether any instruction reads the stack slot at `place` directly.
    pub fn is_read(&self, place: Value) -> bool {
        let slot = self.slots.get(&(place.base, place.offset));
        slot.is_some_and(|slot| slot.is_read)
    }

    /// What rbp holds, if it is the frame pointer.
    pub fn frame_pointer(&self) -> Option<Value> {
        self.frame_registers.get(&Register::FRAME).copied()
    }

    /// The pointer that is stored at `place`. In the frame, it is known if only one instruction
    /// writes the stack slot. Elsewhere, it is the symbolic value that every load from `place`
    /// gets.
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
        let base = Base::Computed(Origin::Caller(register));
        let mut inputs = self.effects.iter().flat_map(|effect| &effect.inputs);
        inputs
            .any(|input| input.value.base == base)
            .then_some(Value::at(base, 0))
    }
}

/// The inputs of `instruction` in a list that is sorted by instruction.
fn inputs_of(
    all: &[(InstructionId, Input)],
    instruction: InstructionId,
) -> impl Iterator<Item = &Input> {
    let rest = all[all.partition_point(|(at, _)| *at < instruction)..].iter();
    rest.take_while(move |(at, _)| *at == instruction)
        .map(|(_, input)| input)
}

impl std::ops::Index<InstructionId> for Values {
    type Output = Effect;

    fn index(&self, instruction: InstructionId) -> &Effect {
        &self.effects[instruction.index()]
    }
}

impl VariableBytes {
    fn of(variables: &[(&VariableLocation, u64)], first_pass: &Values) -> Self {
        let mut all = Vec::new();
        for (location, size) in variables {
            if matches!(location, VariableLocation::Memory { derefs, .. } if derefs.is_empty())
                && let Some(place) = first_pass.place_of(location)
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
