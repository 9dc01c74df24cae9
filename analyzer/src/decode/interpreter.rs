//! One pass over a function that follows symbolic values through registers and unnamed slots.
//!
//! Unoptimised code needs no fixed point. A value that outlives its block does so in a slot that one instruction
//! writes, and that instruction comes first in reverse postorder.

use iced_x86::{Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::registers::{self, FLAGS, Fact, RBP, RESULTS, RSP, Registers, index, made};
use super::routine::{End, InstructionId, Routine};
use super::values::{Access, Base, Effect, Frame, Input, Origin, Purpose, Slot, Value, Values};
use crate::load::Language;
use crate::refusal::Refusal;

pub(super) struct Interpreter<'a> {
    values: Values,
    /// The slots as an earlier pass counted them.
    counted: FxHashMap<(Base, i64), Slot>,
    is_named: &'a dyn Fn(Value) -> bool,
    language: Language,
    registers: Registers,
    at: InstructionId,
    effect: Effect,
}

impl<'a> Interpreter<'a> {
    pub fn run(
        routine: &Routine,
        counted: FxHashMap<(Base, i64), Slot>,
        is_named: &'a dyn Fn(Value) -> bool,
        language: Language,
    ) -> Result<Values, Refusal> {
        let frame = Frame { rsp: Value::UNKNOWN, rbp: Value::UNKNOWN };
        let effect = Effect { inputs: SmallVec::new(), access: None, formed: None, frame };
        let effects = vec![effect.clone(); routine.instructions.len()];
        let values =
            Values { effects, slots: Default::default(), loads: Default::default(), anchors: Default::default() };
        let mut this = Self {
            values,
            counted,
            is_named,
            language,
            registers: Registers::on_entry(),
            at: InstructionId::new(0),
            effect,
        };
        let mut info = InstructionInfoFactory::new();
        let mut arriving: Vec<Option<Box<Registers>>> = vec![None; routine.blocks.len()];
        let mut stack_pointers = vec![None; routine.blocks.len()];
        let mut is_balanced = true;

        for &block in &routine.order {
            if let Some(registers) = arriving[block.index()].take() {
                this.registers = *registers;
            }
            routine[block].instructions().for_each(|at| this.step(at, &routine[at], &mut info));
            let probed = stack_probe_limit(routine, block.index()).map(|limit| this.registers.peek(limit));
            for next in routine[block].end.successors() {
                let mut registers = this.registers.clone();
                if routine[next].predecessors.len() > 1 {
                    this.lose_unused(routine[block].last());
                    registers = registers.at_join();
                }
                // Large frames are probed page by page in a loop, which ends when rsp reaches a limit in r11.
                if let Some(limit) = stack_probe_limit(routine, next.index()) {
                    registers.write(limit, this.registers.peek(limit));
                } else if let Some(limit) = probed {
                    registers.write(RSP, limit);
                }
                let rsp = registers.frame().rsp;
                match stack_pointers[next.index()] {
                    None if next != Routine::ENTRY => {
                        stack_pointers[next.index()] = Some(rsp);
                        arriving[next.index()] = Some(Box::new(registers));
                    }
                    Some(first) => is_balanced &= first == rsp || probed.is_some(),
                    None => {}
                }
                is_balanced &= rsp.is_in_frame() && !rsp.indexed;
            }
        }
        let has_frame_pointer = this.values.effects.iter().any(|effect| effect.frame.rbp.is_in_frame());
        if is_balanced || has_frame_pointer { Ok(this.values) } else { Err(Refusal::UnknownFrame) }
    }

    fn step(&mut self, at: InstructionId, instruction: &Instruction, info: &mut InstructionInfoFactory) {
        (self.at, self.effect.frame) = (at, self.registers.frame());
        let wide = |operand| instruction.op_register(operand).is_gpr64();
        let immediate = instruction.try_immediate(1).ok().map(|value| value as i64).filter(|_| wide(0));
        match (instruction.mnemonic(), immediate) {
            (mnemonic, _) if is_move(mnemonic) && !instruction.is_string_instruction() => self.copy(instruction),
            (Mnemonic::Nop | Mnemonic::Endbr64, _) => {}
            (Mnemonic::Lea, _) => {
                let place = self.address(instruction);
                self.form(instruction.op0_register(), place);
            }
            (Mnemonic::Add, Some(bytes)) => self.offset(instruction, |value| value.plus(bytes)),
            (Mnemonic::Sub, Some(bytes)) => self.offset(instruction, |value| value.plus(bytes.wrapping_neg())),
            (Mnemonic::And, Some(_)) if instruction.op0_register() == Register::RSP => {
                self.registers.write(RSP, (Origin::Unknown, Value::at(Base::Aligned, 0)));
            }
            (Mnemonic::Add, None) if wide(0) => self.add(instruction),
            (Mnemonic::Call, _) => self.call(instruction),
            (Mnemonic::Ret, _) => RESULTS.into_iter().for_each(|register| _ = self.take(register, Purpose::Address)),
            _ => self.compute(instruction, info),
        }
        let effect = &mut self.values.effects[at.index()];
        (effect.inputs, effect.frame) = (std::mem::take(&mut self.effect.inputs), self.effect.frame);
        (effect.access, effect.formed) = (self.effect.access.take(), self.effect.formed.take());
    }

    fn result(&self, register: registers::Index) -> Fact {
        made(Origin::Result(self.at, register))
    }

    fn consume(&mut self, (origin, value): Fact, purpose: Purpose) -> Value {
        if origin != Origin::Unknown {
            self.effect.inputs.push(Input { origin, value, purpose });
        }
        value
    }

    fn take(&mut self, register: registers::Index, purpose: Purpose) -> Value {
        let fact = self.registers.read(register);
        if self.is_frame_register(register) { fact.1 } else { self.consume(fact, purpose) }
    }

    fn is_frame_register(&self, register: registers::Index) -> bool {
        register == RSP || register == RBP && self.effect.frame.rbp.is_in_frame()
    }

    /// Where the memory operand points.
    fn address(&mut self, instruction: &Instruction) -> Value {
        let [base, scaled] = [instruction.memory_base(), instruction.memory_index()]
            .map(|register| index(register).map(|register| self.take(register, Purpose::Address)));
        let start = match (base, scaled) {
            _ if matches!(instruction.memory_segment(), Register::FS | Register::GS) => return Value::UNKNOWN,
            (Some(base), None) => base,
            (Some(base), Some(scaled)) => sum(base, scaled),
            (None, _) => return Value::UNKNOWN,
        };
        let register = instruction.memory_base();
        let is_probe = instruction.memory_displacement64() == 0 && instruction.try_immediate(1).ok() == Some(0)
            || matches!(instruction.op0_register(), Register::R10 | Register::R11)
                && instruction.mnemonic() == Mnemonic::Lea;
        if let Some(base) = base.filter(|base| base.is_in_frame() && !is_probe)
            && matches!(register, Register::RSP | Register::RBP | Register::RBX)
        {
            self.values.anchors.entry(register).or_insert(base);
        }
        start.plus(instruction.memory_displacement64() as i64)
    }

    fn form(&mut self, register: Register, place: Value) {
        let Some(target) = index(register) else { return };
        let (origin, fresh) = self.result(target);
        let is_known = place.base != Base::Unknown && register.is_gpr64();
        let is_frame_set_up = target == RSP || target == RBP;
        self.effect.formed = Some(place).filter(|_| is_known && !is_frame_set_up);
        self.registers.write(target, (origin, if is_known { place } else { fresh }));
    }

    fn offset(&mut self, instruction: &Instruction, change: impl Fn(Value) -> Value) {
        let Some(target) = index(instruction.op0_register()) else { return };
        let value = self.take(target, Purpose::Address);
        self.form(instruction.op0_register(), change(value));
        self.registers.write(FLAGS, self.result(FLAGS));
    }

    fn add(&mut self, instruction: &Instruction) {
        let other = match index(instruction.op1_register()) {
            Some(register) => self.take(register, Purpose::Address),
            None => {
                let loaded = self.load(instruction, false);
                loaded.map_or(Value::UNKNOWN, |fact| self.consume(fact, Purpose::Address))
            }
        };
        self.offset(instruction, |value| sum(value, other));
    }

    /// Notes a read of the memory operand. Gives what it holds, if that is a value on its way through.
    fn load(&mut self, instruction: &Instruction, also_writes: bool) -> Option<Fact> {
        let (place, size) = (self.address(instruction), instruction.memory_size().size() as u64);
        self.effect.access = Some(Access { place, size, reads: true, writes: also_writes });
        if !place.is_in_frame() || place.indexed {
            return None;
        }
        let slot = self.values.slots.entry((place.base, place.offset)).or_default();
        slot.is_read = true;
        slot.writes += u32::from(also_writes);
        slot.content.or_else(|| self.registers.temporary(place)).filter(|_| !(self.is_named)(place))
    }

    /// Notes a write of the memory operand. Returns whether it only spills `fact`, to be read back.
    fn store(&mut self, instruction: &Instruction, fact: Fact) -> bool {
        let (place, size) = (self.address(instruction), instruction.memory_size().size() as u64);
        self.effect.access = Some(Access { place, size, reads: false, writes: true });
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
        if !counted.is_read && place.base == self.effect.frame.rsp.base && self.effect.frame.rbp.is_in_frame() {
            self.registers.pushed.extend(Some(self.at).filter(|_| instruction.memory_base() != Register::RBP));
        }
        counted.writes == 1 && counted.is_read
    }

    fn copy(&mut self, instruction: &Instruction) {
        let (target, source) = (index(instruction.op0_register()), index(instruction.op1_register()));
        let fresh = self.result(target.unwrap_or(FLAGS));
        let fact = match (source, instruction.op1_kind()) {
            (Some(source), _) if self.is_frame_register(source) => (fresh.0, self.registers.peek(source).1),
            (Some(source), _) => self.registers.peek(source),
            (_, OpKind::Memory) => self.load(instruction, false).unwrap_or_else(|| self.loaded(fresh)),
            _ => fresh,
        };
        let is_whole = instruction.op0_register().is_gpr64() && instruction.mnemonic() == Mnemonic::Mov
            || instruction.op0_kind() == OpKind::Memory && instruction.op1_register().is_gpr64();
        let fact = match fact {
            (Origin::Unknown, _) => fresh,
            (origin, _) if !is_whole => (origin, fresh.1),
            _ => fact,
        };
        if let Some(target) = target {
            let from_frame =
                source.is_some_and(|source| self.is_frame_register(source)) && ![RSP, RBP].contains(&target);
            self.effect.formed = Some(fact.1).filter(|_| from_frame);
            source.into_iter().for_each(|source| _ = self.registers.read(source));
            return self.registers.write(target, fact);
        }
        let is_spill = instruction.op0_kind() == OpKind::Memory && self.store(instruction, fact);
        if let Some(source) = source.filter(|_| !is_spill) {
            self.consume(fact, Purpose::Stored);
            // rustc copies an argument to its debug slot, and then passes it on from the same register.
            if self.language != Language::Rust || fact.1.is_in_frame() {
                self.registers.read(source);
            }
        }
    }

    /// The pointer that the last access read from outside the frame.
    fn loaded(&mut self, (origin, fresh): Fact) -> Fact {
        let Some(Access { place, .. }) = self.effect.access else { return (origin, fresh) };
        if place.is_in_frame() || place.indexed || place.base == Base::Unknown {
            return (origin, fresh);
        }
        let next = self.values.loads.len() as u32;
        (origin, Value::at(Base::Loaded(*self.values.loads.entry((place.base, place.offset)).or_insert(next)), 0))
    }

    fn call(&mut self, instruction: &Instruction) {
        match index(instruction.op0_register()) {
            Some(register) => _ = self.take(register, Purpose::Other),
            None if instruction.op0_kind() == OpKind::Memory => {
                self.load(instruction, false).into_iter().for_each(|fact| _ = self.consume(fact, Purpose::Other));
            }
            None => {}
        }
        for input in self.registers.arguments() {
            self.consume((input.origin, input.value), input.purpose);
            // A temporary passed by address hands on what was stored in it, and the callee may fill it.
            if input.value.is_in_frame() && !(self.is_named)(input.value) {
                let slot = self.values.slots.get(&(input.value.base, input.value.offset)).and_then(|slot| slot.content);
                let held = self.registers.temporary(input.value).or(slot);
                held.into_iter().for_each(|(origin, _)| _ = self.consume((origin, Value::UNKNOWN), Purpose::Other));
                self.registers.set_temporary(input.value, self.result(FLAGS));
            }
        }
        for store in std::mem::take(&mut self.registers.pushed) {
            self.consume((Origin::Result(store, FLAGS), Value::UNKNOWN), Purpose::Other);
        }
        self.registers.return_from(self.at);
    }

    /// Any other instruction: all that it writes comes from all that it reads.
    fn compute(&mut self, instruction: &Instruction, info: &mut InstructionInfoFactory) {
        let info = info.info(instruction);
        let reads = |access| {
            matches!(access, OpAccess::Read | OpAccess::CondRead | OpAccess::ReadWrite | OpAccess::ReadCondWrite)
        };
        let writes =
            |access| !matches!(access, OpAccess::Read | OpAccess::CondRead | OpAccess::None | OpAccess::NoMemAccess);
        let purpose = match instruction.mnemonic() {
            Mnemonic::Push => Purpose::Stored,
            Mnemonic::Cmp | Mnemonic::Test | Mnemonic::Sub => Purpose::Inspected,
            _ if instruction.is_string_instruction() => Purpose::Inspected,
            _ => Purpose::Other,
        };
        let memory = (0..instruction.op_count()).find(|operand| instruction.op_kind(*operand) == OpKind::Memory);
        match memory.map(|operand| info.op_access(operand)) {
            Some(access) if reads(access) => {
                self.load(instruction, writes(access)).into_iter().for_each(|fact| _ = self.consume(fact, purpose));
            }
            Some(access) if writes(access) => _ = self.store(instruction, self.result(FLAGS)),
            _ => {}
        }
        let addressing = [instruction.memory_base(), instruction.memory_index()];
        // A conversion keeps the upper half of its target, which holds nothing.
        let converts = matches!(instruction.mnemonic(), Mnemonic::Cvtsi2sd | Mnemonic::Cvtsi2ss | Mnemonic::Cvtss2sd);
        for used in info.used_registers().iter().filter(|used| reads(used.access())) {
            let is_stale = converts
                && used.register() == instruction.op0_register()
                && used.register() != instruction.op1_register();
            if let Some(register) =
                index(used.register()).filter(|_| !is_stale && !addressing.contains(&used.register()))
            {
                let fills = instruction.op0_kind() == OpKind::MemoryESRDI && used.register() == Register::RDI;
                self.take(register, if fills { Purpose::Filled } else { purpose });
            }
        }
        if instruction.rflags_read() != 0 {
            self.take(FLAGS, Purpose::Other);
        }
        let rsp = self.effect.frame.rsp;
        let written = info.used_registers().iter().filter(|used| writes(used.access()));
        for register in written.filter_map(|used| index(used.register())) {
            self.registers.write(register, self.result(register));
            // Half the result of a division or a wide multiplication is a by-product, which is no argument of a call.
            if instruction.op_count() < 2 {
                self.registers.read(register);
            }
        }
        if instruction.rflags_modified() != 0 {
            self.registers.write(FLAGS, self.result(FLAGS));
        }
        match instruction.stack_pointer_increment() {
            _ if instruction.mnemonic() == Mnemonic::Leave => {
                self.registers.write(RSP, (Origin::Unknown, self.effect.frame.rbp.plus(8)));
            }
            0 => {}
            bytes => {
                self.registers.write(RSP, (Origin::Unknown, rsp.plus(bytes.into())));
                self.registers.pushed.extend(Some(self.at).filter(|_| bytes < 0));
            }
        }
    }

    /// An address that is still in a register where paths join goes to a use that this pass will not see.
    fn lose_unused(&mut self, last: InstructionId) {
        let lost = self.registers.unused().filter(|(origin, value)| value.is_in_frame() && *origin != Origin::Unknown);
        let inputs = lost.map(|(origin, value)| Input { origin, value, purpose: Purpose::Other });
        self.values.effects[last.index()].inputs.extend(inputs);
    }
}

/// The sum of a pointer and an index, in either order.
fn sum(left: Value, right: Value) -> Value {
    Value { indexed: true, ..if right.is_in_frame() || left.base == Base::Unknown { right } else { left } }
}

fn is_move(mnemonic: Mnemonic) -> bool {
    use Mnemonic::*;
    matches!(
        mnemonic,
        Mov | Movzx
            | Movsx
            | Movsxd
            | Movss
            | Movsd
            | Movaps
            | Movups
            | Movapd
            | Movupd
            | Movdqa
            | Movdqu
            | Movd
            | Movq
    )
}

/// If the block is the loop that probes a large frame, the register that holds where it stops.
fn stack_probe_limit(routine: &Routine, block: usize) -> Option<registers::Index> {
    let block = &routine.blocks[block];
    let [.., compare, _] = &routine.instructions[block.span.clone()] else { return None };
    let loops = matches!(block.end, End::Branch { taken, .. } if routine[taken].span == block.span);
    index(compare.op1_register())
        .filter(|_| loops && compare.mnemonic() == Mnemonic::Cmp && compare.op0_register() == Register::RSP)
}
