//! The transfer function of each kind of operation.

use super::effect::{Base, Origin, Purpose, Value};
use super::pass::ValuePass;
use super::registers::TrackedValue;
use crate::base::Language;
use crate::ir::{
    Callee, InstructionId, Operand, Operation, Operator, Register, Routine, UnmodelledEffects,
    UnmodelledKind,
};
use crate::load::Passing;

impl ValuePass<'_> {
    /// Records the frame registers before the instruction `at`, and ignores what the instruction
    /// does.
    pub(super) fn skip(&mut self, at: InstructionId) {
        self.at = at;
        self.effect().frame = self.registers.frame();
    }

    /// Applies the instruction `at` to the registers and the stack slots, and records its effect.
    pub(super) fn step(&mut self, routine: &Routine, at: InstructionId) {
        let instruction = &routine[at];
        self.skip(at);
        let frame = self.registers.frame();
        self.note_frame_register(instruction);
        match instruction.operation {
            Operation::Nothing | Operation::Jump(None) | Operation::Trap { .. } => {}
            Operation::Copy { to, from, .. } => self.copy(to, from),
            Operation::AddressOf { to, address } => {
                let place = self.address(address);
                self.form(to, place);
            }
            Operation::Compute {
                operator,
                to,
                left,
                right,
                ..
            } => self.compute(operator, to, [left, right]),
            Operation::WideMultiply {
                high, low, factor, ..
            } => self.compute_halves(&[factor, low], [high, low]),
            Operation::WideDivide {
                high, low, divisor, ..
            } => self.compute_halves(&[divisor, low, high], [high, low]),
            Operation::Set { to, .. } => {
                self.take(Register::FLAGS, Purpose::Other);
                self.produce(to);
            }
            Operation::CopyIf { to, from, .. } => {
                self.take_operand(from, Purpose::Other, false);
                self.take_operand(to, Purpose::Other, false);
                self.take(Register::FLAGS, Purpose::Other);
                self.produce(to);
            }
            Operation::Push(from) => {
                self.take_operand(from, Purpose::Stored, false);
                self.move_stack(frame.rsp, -8);
            }
            Operation::Pop(to) => {
                self.produce_by_product(to);
                self.move_stack(frame.rsp, 8);
            }
            Operation::LeaveFrame => {
                self.registers
                    .write(Register::FRAME, self.result(Register::FRAME));
                self.move_stack(frame.rbp, 8);
            }
            Operation::Call(target) => self.call(target, routine.callee(at)),
            Operation::Jump(Some(target)) => {
                self.take_operand(target, Purpose::Other, false);
            }
            Operation::Branch(_) => {
                self.take(Register::FLAGS, Purpose::Other);
            }
            Operation::Return => {
                for register in Register::RESULTS {
                    self.take(register, Purpose::Address);
                }
            }
            Operation::Unknown(ref effects) => self.unknown(effects),
        }
        if instruction.sets_flags() {
            self.registers
                .write(Register::FLAGS, self.result(Register::FLAGS));
        }
    }

    fn copy(&mut self, to: Operand, from: Operand) {
        let held = self.copied(to, from);
        let source = from.register();
        if let Some(target) = to.register() {
            let leaves_frame = source.is_some_and(|source| self.is_frame_register(source));
            if leaves_frame && !is_for_frame(target) {
                self.effect().computed_address = Some(held.value);
            }
            // A copy marks its source as read, except for an argument that is still in its register
            // of entry. clang keeps copies of the address for the function's result, and still
            // passes the original to a constructor.
            if let Some(source) = source
                && held.origin != Origin::Caller(source)
            {
                self.registers.read(source);
            }
            self.registers.write(target, held);
            return;
        }
        let is_spill = to.memory().is_some_and(|memory| self.store(memory, held));
        if is_spill && held.value.is_in_frame() {
            self.spilled.insert(held.origin);
        }
        if let Some(source) = source
            && !is_spill
        {
            self.consume(held, Purpose::Stored);
            // rustc copies an argument to a stack slot for the debugger, and then passes it on from
            // the same register. So in Rust that register stays unread.
            if self.language != Language::Rust || held.value.is_in_frame() {
                self.registers.read(source);
            }
        }
    }

    /// The value that a copy puts in `to`. Only a whole general register can hold an address, so a
    /// narrower copy keeps the origin and loses the address.
    fn copied(&mut self, to: Operand, from: Operand) -> TrackedValue {
        let new = self.result(to.register().unwrap_or(Register::FLAGS));
        let held = match from {
            Operand::Register(part) if self.is_frame_register(part.register) => {
                match self.registers.peek(part.register).value {
                    // After an array of variable length, the stack pointer is that array's address.
                    value if value.base == Base::Unknown => new,
                    value => TrackedValue { value, ..new },
                }
            }
            Operand::Register(part) => self.registers.peek(part.register),
            Operand::Memory(memory) => self.load(memory, false).unwrap_or_else(|| self.loaded(new)),
            Operand::Constant { .. } => new,
        };
        let is_whole = [to, from].iter().all(|operand| {
            operand.bytes() == 8 && operand.register().is_none_or(Register::is_general)
        });
        if held.origin == Origin::Unknown {
            new
        } else if is_whole {
            held
        } else {
            TrackedValue {
                origin: held.origin,
                value: new.value,
            }
        }
    }

    fn compute(&mut self, operator: Operator, to: Option<Operand>, [left, right]: [Operand; 2]) {
        if to == Some(left) && self.moves_pointer(operator, left, right) {
            return;
        }
        let is_comparison = to.is_none() || operator == Operator::Subtract;
        let purpose = if is_comparison {
            Purpose::Inspected
        } else {
            Purpose::Other
        };
        self.take_operand(left, purpose, to == Some(left));
        self.take_operand(right, purpose, to == Some(right));
        match to {
            // The register only holds the sign of a dividend, as after `cqo`.
            Some(to @ Operand::Register(_))
                if to != left && matches!(operator, Operator::ShiftRight(_)) =>
            {
                self.produce_by_product(to);
            }
            Some(to @ Operand::Register(_)) => self.produce(to),
            _ => {}
        }
    }

    /// Handles pointer arithmetic. If `pointer operator by` takes one address to another, updates
    /// the register and returns `true`.
    fn moves_pointer(&mut self, operator: Operator, pointer: Operand, by: Operand) -> bool {
        let Some(register) = pointer.general_register(8) else {
            return false;
        };
        let place = match (operator, by.constant()) {
            (Operator::Add, Some(bytes)) => {
                self.take(register, Purpose::Address).plus(bytes as i64)
            }
            (Operator::Subtract, Some(bytes)) => self
                .take(register, Purpose::Address)
                .plus(bytes.wrapping_neg() as i64),
            (Operator::Add, None) => {
                let index = self.take_operand(by, Purpose::Address, false);
                self.take(register, Purpose::Address).sum(index)
            }
            (Operator::And, Some(_)) if register == Register::STACK => {
                let aligned = TrackedValue::address(Value::at(Base::Aligned, 0));
                self.registers.write(register, aligned);
                return true;
            }
            _ => return false,
        };
        self.form(pointer, place);
        true
    }

    /// Puts the address `place` in `to`.
    fn form(&mut self, to: Operand, place: Value) {
        let Some(target) = to.register() else { return };
        let mut held = self.result(target);
        if place.base != Base::Unknown && to.bytes() == 8 {
            held.value = place;
            if !is_for_frame(target) {
                self.effect().computed_address = Some(place);
            }
        }
        self.registers.write(target, held);
    }

    fn compute_halves(&mut self, operands: &[Operand], halves: [Operand; 2]) {
        for operand in operands {
            self.take_operand(*operand, Purpose::Other, false);
        }
        for half in halves {
            self.produce_by_product(half);
        }
    }

    /// Records the arguments of a call as its inputs, and then clobbers the caller-saved registers.
    fn call(&mut self, target: Option<Operand>, callee: Option<&Callee>) {
        if let Some(target) = target {
            self.take_operand(target, Purpose::Other, false);
        }
        let signature = callee.and_then(|callee| callee.signature);
        if self.language == Language::Rust {
            self.registers.confirm_arguments(|number| {
                signature.is_some_and(|it| it.takes_number(number) || it.pointer(number).is_some())
            });
        } else {
            self.registers
                .forget_parameters(|number| signature.is_some_and(|it| it.ignores(number)));
        }
        for input in self.registers.doubtful_arguments() {
            self.values.doubtful_arguments.push((self.at, input));
        }
        for input in self.registers.arguments() {
            let held = TrackedValue {
                origin: input.origin,
                value: input.value,
            };
            self.consume(held, input.purpose);
            if input.value.is_in_frame() && !self.is_named(input.value) {
                let is_new = input.purpose == Purpose::Argument(0)
                    && self.language == Language::Cpp
                    && callee.is_some_and(constructs);
                self.pass_temporary(input.value, is_new);
            }
        }
        for store in std::mem::take(&mut self.registers.pushed) {
            let stored = TrackedValue::number(Origin::Result(store, Register::FLAGS));
            self.consume(stored, Purpose::Other);
        }
        self.registers.return_from(self.at);
    }

    /// Handles a temporary whose address is passed to a call. The value that was stored in the
    /// temporary is an input of the call, and the callee may overwrite it.
    ///
    /// If the temporary `is_new`, the callee constructs it. Whatever an earlier temporary has left
    /// in the stack slot is then no input.
    fn pass_temporary(&mut self, place: Value, is_new: bool) {
        let slot = self.values.slots.get(&(place.base, place.offset));
        let content = slot.and_then(|slot| slot.content);
        if let Some(held) = self.registers.temporary(place).or(content)
            && !is_new
        {
            self.consume(TrackedValue::number(held.origin), Purpose::Other);
        }
        self.registers
            .set_temporary(place, self.result(Register::FLAGS));
    }

    /// Handles an instruction without a model. Everything that it writes is taken to depend on
    /// everything that it reads.
    fn unknown(&mut self, effects: &UnmodelledEffects) {
        match effects.memory {
            Some(memory) if effects.reads_memory => {
                self.take_operand(
                    Operand::Memory(memory),
                    Purpose::Other,
                    effects.writes_memory,
                );
            }
            Some(memory) if effects.writes_memory => self.produce(Operand::Memory(memory)),
            _ => {}
        }
        for register in &effects.reads {
            let purpose = match effects.kind {
                UnmodelledKind::Bulk(filled) if filled == Some(*register) => Purpose::Filled,
                UnmodelledKind::Bulk(_) if *register != Register::FLAGS => Purpose::Inspected,
                _ => Purpose::Other,
            };
            self.take(*register, purpose);
        }
        for register in &effects.writes {
            self.registers.write(*register, self.result(*register));
        }
        if matches!(effects.kind, UnmodelledKind::Bulk(_)) {
            self.registers.forget_leftovers(&effects.writes);
        }
        if effects.stack_change != 0 {
            let old = self.effect().frame.rsp;
            self.move_stack(old, effects.stack_change.into());
        }
    }

    fn move_stack(&mut self, from: Value, bytes: i64) {
        self.registers
            .write(Register::STACK, TrackedValue::address(from.plus(bytes)));
        if bytes < 0 {
            self.registers.pushed.push(self.at);
        }
    }

    /// Records `operand` as an input of the current instruction. `is_updated` says that the
    /// instruction writes its result there too.
    fn take_operand(&mut self, operand: Operand, purpose: Purpose, is_updated: bool) -> Value {
        match operand {
            Operand::Register(part) => self.take(part.register, purpose),
            Operand::Memory(memory) => match self.load(memory, is_updated) {
                Some(held) => self.consume(held, purpose),
                None => Value::UNKNOWN,
            },
            Operand::Constant { .. } => Value::UNKNOWN,
        }
    }

    /// Puts a new value in `to`.
    fn produce(&mut self, to: Operand) {
        if let Some(register) = to.register() {
            self.registers.write(register, self.result(register));
        } else if let Some(memory) = to.memory() {
            self.store(memory, self.result(Register::FLAGS));
        }
    }

    /// Puts a new value in `to`, and marks it as read so that it does not look like an argument of
    /// the next call. One half of the result of a division or a wide multiplication is usually not
    /// wanted.
    fn produce_by_product(&mut self, to: Operand) {
        self.produce(to);
        if let Some(register) = to.register() {
            self.registers.read(register);
        }
    }
}

/// Whether `callee` makes a new object at its first argument, as a constructor or as its result.
fn constructs(callee: &Callee) -> bool {
    !callee.fills_first_argument() && callee.declared_passing(0) == Passing::Writes
}

/// Whether `register` is rsp or rbp. A write to either sets up the frame, and forms no address of a
/// variable.
fn is_for_frame(register: Register) -> bool {
    matches!(register, Register::STACK | Register::FRAME)
}
