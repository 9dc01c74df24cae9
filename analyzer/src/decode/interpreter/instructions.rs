//! What each kind of instruction does to the values.

use iced_x86::{Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind, Register};

use super::{Interpreter, sum};
use crate::decode::registers::{self, FLAGS, RBP, RESULTS, RSP, index};
use crate::decode::routine::InstructionId;
use crate::decode::values::{Base, Origin, Purpose, Value};
use crate::load::Language;

impl Interpreter<'_> {
    pub(super) fn step(
        &mut self,
        at: InstructionId,
        instruction: &Instruction,
        info: &mut InstructionInfoFactory,
    ) {
        (self.at, self.effect.frame) = (at, self.registers.frame());
        let wide = |operand| instruction.op_register(operand).is_gpr64();
        let immediate = instruction
            .try_immediate(1)
            .ok()
            .map(|value| value as i64)
            .filter(|_| wide(0));
        match (instruction.mnemonic(), immediate) {
            (mnemonic, _) if is_move(mnemonic) && !instruction.is_string_instruction() => {
                self.copy(instruction)
            }
            (Mnemonic::Nop | Mnemonic::Endbr64, _) => {}
            (Mnemonic::Lea, _) => {
                let place = self.address(instruction);
                self.form(instruction.op0_register(), place);
            }
            (Mnemonic::Add, Some(bytes)) => self.offset(instruction, |value| value.plus(bytes)),
            (Mnemonic::Sub, Some(bytes)) => {
                self.offset(instruction, |value| value.plus(bytes.wrapping_neg()))
            }
            (Mnemonic::And, Some(_)) if instruction.op0_register() == Register::RSP => {
                self.registers
                    .write(RSP, (Origin::Unknown, Value::at(Base::Aligned, 0)));
            }
            (Mnemonic::Add, None) if wide(0) => self.add(instruction),
            (Mnemonic::Call, _) => self.call(instruction),
            (Mnemonic::Ret, _) => RESULTS
                .into_iter()
                .for_each(|register| _ = self.take(register, Purpose::Address)),
            _ => self.compute(instruction, info),
        }
        let effect = &mut self.values.effects[at.index()];
        (effect.inputs, effect.frame) =
            (std::mem::take(&mut self.effect.inputs), self.effect.frame);
        (effect.access, effect.formed) = (self.effect.access.take(), self.effect.formed.take());
    }

    fn form(&mut self, register: Register, place: Value) {
        let Some(target) = index(register) else {
            return;
        };
        let (origin, fresh) = self.result(target);
        let is_known = place.base != Base::Unknown && register.is_gpr64();
        let is_frame_set_up = target == RSP || target == RBP;
        self.effect.formed = Some(place).filter(|_| is_known && !is_frame_set_up);
        self.registers
            .write(target, (origin, if is_known { place } else { fresh }));
    }

    fn offset(&mut self, instruction: &Instruction, change: impl Fn(Value) -> Value) {
        let Some(target) = index(instruction.op0_register()) else {
            return;
        };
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

    fn copy(&mut self, instruction: &Instruction) {
        let (target, source) = (
            index(instruction.op0_register()),
            index(instruction.op1_register()),
        );
        let fresh = self.result(target.unwrap_or(FLAGS));
        let fact = match (source, instruction.op1_kind()) {
            (Some(source), _) if self.is_frame_register(source) => {
                (fresh.0, self.registers.peek(source).1)
            }
            (Some(source), _) => self.registers.peek(source),
            (_, OpKind::Memory) => self
                .load(instruction, false)
                .unwrap_or_else(|| self.loaded(fresh)),
            _ => fresh,
        };
        let is_whole = instruction.op0_register().is_gpr64()
            && instruction.mnemonic() == Mnemonic::Mov
            || instruction.op0_kind() == OpKind::Memory && instruction.op1_register().is_gpr64();
        let fact = match fact {
            (Origin::Unknown, _) => fresh,
            (origin, _) if !is_whole => (origin, fresh.1),
            _ => fact,
        };
        if let Some(target) = target {
            let from_frame = source.is_some_and(|source| self.is_frame_register(source))
                && ![RSP, RBP].contains(&target);
            self.effect.formed = Some(fact.1).filter(|_| from_frame);
            // clang keeps copies of the address for its result, and still passes the original to a constructor.
            let is_spent = |source: &registers::Index| fact.0 != Origin::Caller(*source);
            source
                .into_iter()
                .filter(is_spent)
                .for_each(|source| _ = self.registers.read(source));
            return self.registers.write(target, fact);
        }
        let is_spill = instruction.op0_kind() == OpKind::Memory && self.store(instruction, fact);
        if is_spill && fact.1.is_in_frame() {
            self.spilled.insert(fact.0);
        }
        if let Some(source) = source.filter(|_| !is_spill) {
            self.consume(fact, Purpose::Stored);
            // rustc copies an argument to its debug slot, and then passes it on from the same register.
            if self.language != Language::Rust || fact.1.is_in_frame() {
                self.registers.read(source);
            }
        }
    }

    fn call(&mut self, instruction: &Instruction) {
        match index(instruction.op0_register()) {
            Some(register) => _ = self.take(register, Purpose::Other),
            None if instruction.op0_kind() == OpKind::Memory => {
                self.load(instruction, false)
                    .into_iter()
                    .for_each(|fact| _ = self.consume(fact, Purpose::Other));
            }
            None => {}
        }
        for input in self.registers.arguments() {
            self.consume((input.origin, input.value), input.purpose);
            // A temporary passed by address hands on what was stored in it, and the callee may fill it.
            if input.value.is_in_frame() && !(self.is_named)(input.value) {
                let slot = self
                    .values
                    .slots
                    .get(&(input.value.base, input.value.offset))
                    .and_then(|slot| slot.content);
                let held = self.registers.temporary(input.value).or(slot);
                held.into_iter().for_each(|(origin, _)| {
                    _ = self.consume((origin, Value::UNKNOWN), Purpose::Other)
                });
                self.registers
                    .set_temporary(input.value, self.result(FLAGS));
            }
        }
        for store in std::mem::take(&mut self.registers.pushed) {
            self.consume(
                (Origin::Result(store, FLAGS), Value::UNKNOWN),
                Purpose::Other,
            );
        }
        self.registers.return_from(self.at);
    }

    /// Any other instruction: all that it writes comes from all that it reads.
    fn compute(&mut self, instruction: &Instruction, info: &mut InstructionInfoFactory) {
        let info = info.info(instruction);
        let reads = |access| {
            matches!(
                access,
                OpAccess::Read | OpAccess::CondRead | OpAccess::ReadWrite | OpAccess::ReadCondWrite
            )
        };
        let writes = |access| {
            !matches!(
                access,
                OpAccess::Read | OpAccess::CondRead | OpAccess::None | OpAccess::NoMemAccess
            )
        };
        let purpose = match instruction.mnemonic() {
            Mnemonic::Push => Purpose::Stored,
            Mnemonic::Cmp | Mnemonic::Test | Mnemonic::Sub => Purpose::Inspected,
            _ if instruction.is_string_instruction() => Purpose::Inspected,
            _ => Purpose::Other,
        };
        let memory = (0..instruction.op_count())
            .find(|operand| instruction.op_kind(*operand) == OpKind::Memory);
        match memory.map(|operand| info.op_access(operand)) {
            Some(access) if reads(access) => {
                self.load(instruction, writes(access))
                    .into_iter()
                    .for_each(|fact| _ = self.consume(fact, purpose));
            }
            Some(access) if writes(access) => _ = self.store(instruction, self.result(FLAGS)),
            _ => {}
        }
        let addressing = [instruction.memory_base(), instruction.memory_index()];
        // A conversion keeps the upper half of its target, which holds nothing.
        let converts = matches!(
            instruction.mnemonic(),
            Mnemonic::Cvtsi2sd | Mnemonic::Cvtsi2ss | Mnemonic::Cvtss2sd
        );
        for used in info
            .used_registers()
            .iter()
            .filter(|used| reads(used.access()))
        {
            let is_stale = converts
                && used.register() == instruction.op0_register()
                && used.register() != instruction.op1_register();
            if let Some(register) = index(used.register())
                .filter(|_| !is_stale && !addressing.contains(&used.register()))
            {
                let fills = instruction.op0_kind() == OpKind::MemoryESRDI
                    && used.register() == Register::RDI;
                self.take(register, if fills { Purpose::Filled } else { purpose });
            }
        }
        if instruction.rflags_read() != 0 {
            self.take(FLAGS, Purpose::Other);
        }
        let rsp = self.effect.frame.rsp;
        let written = info
            .used_registers()
            .iter()
            .filter(|used| writes(used.access()));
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
                self.registers
                    .write(RSP, (Origin::Unknown, self.effect.frame.rbp.plus(8)));
            }
            0 => {}
            bytes => {
                self.registers
                    .write(RSP, (Origin::Unknown, rsp.plus(bytes.into())));
                self.registers
                    .pushed
                    .extend(Some(self.at).filter(|_| bytes < 0));
            }
        }
    }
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
