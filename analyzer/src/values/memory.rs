//! Where a memory operand points, and what the slot there holds.

use super::effect::{Access, Base, Purpose, Value};
use super::pass::Pass;
use super::registers::Held;
use crate::ir::{Address, Instruction, Memory, Operation, Register, Start};

impl Pass<'_> {
    /// Where `address` points.
    pub(super) fn address(&mut self, address: Address) -> Value {
        let base = address
            .base()
            .map(|register| self.take(register, Purpose::Address));
        let index = address
            .index
            .map(|(register, _)| self.take(register, Purpose::Address));
        match (address.start, base) {
            (Start::Register(_), Some(base)) => index
                .map_or(base, |index| base.sum(index))
                .plus(address.displacement),
            _ => Value::UNKNOWN,
        }
    }

    /// DWARF counts from a register as it is once the frame is set up, which it is when the code
    /// first uses it.
    pub(super) fn note_frame_register(&mut self, instruction: &Instruction) {
        let Some(address) = instruction.named_address() else {
            return;
        };
        if let Start::Register(register @ (Register::STACK | Register::FRAME | Register::BASE)) =
            address.start
            && self.registers.peek(register).value.is_in_frame()
            && !limits_stack_probes(instruction)
        {
            let value = self.registers.peek(register).value;
            self.values.frame_registers.entry(register).or_insert(value);
        }
    }

    /// Notes a read of `memory`. Gives what it holds, if that is a value on its way through.
    pub(super) fn load(&mut self, memory: Memory, also_writes: bool) -> Option<Held> {
        let place = self.access(memory, true, also_writes);
        if !place.is_in_frame() || place.indexed {
            return None;
        }
        let key = (place.base, place.offset);
        let slot = self.values.slots.entry(key).or_default();
        slot.is_read = true;
        slot.writes += u32::from(also_writes);
        let content = slot.content;
        if self.is_named(place) {
            return None;
        }
        content.or_else(|| self.registers.temporary(place))
    }

    /// Notes a write of `memory`. Returns whether it only spills `held`, to be read back.
    pub(super) fn store(&mut self, memory: Memory, held: Held) -> bool {
        let place = self.access(memory, false, true);
        if !place.is_in_frame() || place.indexed {
            return false;
        }
        let key = (place.base, place.offset);
        let counted = self.counted.get(&key).copied().unwrap_or_default();
        let slot = self.values.slots.entry(key).or_default();
        slot.writes += 1;
        slot.content = (counted.writes == 1).then_some(held);
        if self.is_named(place) {
            return false;
        }
        if counted.writes > 1 {
            self.registers.set_temporary(place, held);
        }
        let frame = self.effect().frame;
        let is_argument = !counted.is_read
            && place.base == frame.rsp.base
            && frame.rbp.is_in_frame()
            && memory.address.base() != Some(Register::FRAME);
        if is_argument {
            self.registers.pushed.push(self.at);
        }
        counted.writes == 1 && counted.is_read
    }

    /// `new`, as the pointer that the last access read from outside the frame.
    pub(super) fn loaded(&mut self, new: Held) -> Held {
        let Some(Access { place, .. }) = self.effect().access else {
            return new;
        };
        if place.is_in_frame() || place.indexed || place.base == Base::Unknown {
            return new;
        }
        let loads = &mut self.values.loads;
        let next = loads.len() as u32;
        let number = *loads.entry((place.base, place.offset)).or_insert(next);
        Held {
            origin: new.origin,
            value: Value::at(Base::Loaded(number), 0),
        }
    }

    fn access(&mut self, memory: Memory, reads: bool, writes: bool) -> Value {
        let place = self.address(memory.address);
        self.effect().access = Some(Access {
            place,
            size: memory.bytes.into(),
            reads,
            writes,
        });
        place
    }
}

/// Whether the instruction works out how far the probes of a large frame must go.
fn limits_stack_probes(instruction: &Instruction) -> bool {
    matches!(
        instruction.operation,
        Operation::AddressOf { to, .. }
            if matches!(to.general(8), Some(Register::STATIC_CHAIN | Register::SCRATCH))
    )
}
