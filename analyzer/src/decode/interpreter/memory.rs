//! Where a memory operand points, and what the slot there holds.

use iced_x86::{Instruction, Mnemonic, Register};

use super::{Interpreter, sum};
use crate::decode::registers::{Fact, index};
use crate::decode::values::{Access, Base, Purpose, Value};

impl Interpreter<'_> {
    /// Where the memory operand points.
    pub(super) fn address(&mut self, instruction: &Instruction) -> Value {
        let [base, scaled] = [instruction.memory_base(), instruction.memory_index()]
            .map(|register| index(register).map(|register| self.take(register, Purpose::Address)));
        let start = match (base, scaled) {
            _ if matches!(instruction.memory_segment(), Register::FS | Register::GS) => {
                return Value::UNKNOWN;
            }
            (Some(base), None) => base,
            (Some(base), Some(scaled)) => sum(base, scaled),
            (None, _) => return Value::UNKNOWN,
        };
        let register = instruction.memory_base();
        let is_probe = instruction.memory_displacement64() == 0
            && instruction.try_immediate(1).ok() == Some(0)
            || matches!(instruction.op0_register(), Register::R10 | Register::R11)
                && instruction.mnemonic() == Mnemonic::Lea;
        if let Some(base) = base.filter(|base| base.is_in_frame() && !is_probe)
            && matches!(register, Register::RSP | Register::RBP | Register::RBX)
        {
            self.values.anchors.entry(register).or_insert(base);
        }
        start.plus(instruction.memory_displacement64() as i64)
    }

    /// Notes a read of the memory operand. Gives what it holds, if that is a value on its way through.
    pub(super) fn load(&mut self, instruction: &Instruction, also_writes: bool) -> Option<Fact> {
        let (place, size) = (
            self.address(instruction),
            instruction.memory_size().size() as u64,
        );
        self.effect.access = Some(Access {
            place,
            size,
            reads: true,
            writes: also_writes,
        });
        if !place.is_in_frame() || place.indexed {
            return None;
        }
        let slot = self
            .values
            .slots
            .entry((place.base, place.offset))
            .or_default();
        slot.is_read = true;
        slot.writes += u32::from(also_writes);
        slot.content
            .or_else(|| self.registers.temporary(place))
            .filter(|_| !(self.is_named)(place))
    }

    /// Notes a write of the memory operand. Returns whether it only spills `fact`, to be read back.
    pub(super) fn store(&mut self, instruction: &Instruction, fact: Fact) -> bool {
        let (place, size) = (
            self.address(instruction),
            instruction.memory_size().size() as u64,
        );
        self.effect.access = Some(Access {
            place,
            size,
            reads: false,
            writes: true,
        });
        if !place.is_in_frame() || place.indexed {
            return false;
        }
        let key = (place.base, place.offset);
        let slot = self.values.slots.entry(key).or_default();
        slot.writes += 1;
        let counted = self.counted.get(&key).copied().unwrap_or_default();
        slot.content = Some(fact).filter(|_| counted.writes == 1);
        if (self.is_named)(place) {
            return false;
        }
        if counted.writes > 1 {
            self.registers.set_temporary(place, fact);
        }
        if !counted.is_read
            && place.base == self.effect.frame.rsp.base
            && self.effect.frame.rbp.is_in_frame()
        {
            self.registers
                .pushed
                .extend(Some(self.at).filter(|_| instruction.memory_base() != Register::RBP));
        }
        counted.writes == 1 && counted.is_read
    }

    /// The pointer that the last access read from outside the frame.
    pub(super) fn loaded(&mut self, (origin, fresh): Fact) -> Fact {
        let Some(Access { place, .. }) = self.effect.access else {
            return (origin, fresh);
        };
        if place.is_in_frame() || place.indexed || place.base == Base::Unknown {
            return (origin, fresh);
        }
        let next = self.values.loads.len() as u32;
        (
            origin,
            Value::at(
                Base::Loaded(
                    *self
                        .values
                        .loads
                        .entry((place.base, place.offset))
                        .or_insert(next),
                ),
                0,
            ),
        )
    }
}
