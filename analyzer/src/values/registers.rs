//! The abstract state of the registers at one program point.
//!
//! Machine code does not say how many arguments a call has. The guess is made here, from the
//! argument registers that were written since the last call and have not been read since.

use smallvec::SmallVec;

use super::effect::{Base, Frame, Input, Origin, Purpose, Value};
use crate::ir::{InstructionId, Register};

const VECTOR_ARGUMENTS: [Register; 8] = [
    Register::vector(0),
    Register::vector(1),
    Register::vector(2),
    Register::vector(3),
    Register::vector(4),
    Register::vector(5),
    Register::vector(6),
    Register::vector(7),
];
/// How many of the latest temporaries to remember.
const MAX_TEMPORARIES: usize = 16;

/// The content of a register or a stack slot: where the value was made, and where it points.
#[derive(Clone, Copy)]
pub(super) struct TrackedValue {
    pub origin: Origin,
    pub value: Value,
}

#[derive(Clone)]
pub(super) struct Registers {
    held: [TrackedValue; Register::COUNT],
    /// One bit for each register that was written since the last call.
    written: u64,
    /// One bit for each written register that nothing has read since the write.
    pending: u64,
    /// The latest values written on this path to the temporaries that have several writers, or
    /// whose address is passed to a call.
    temporaries: SmallVec<[(Value, TrackedValue); 4]>,
    /// The stores and pushes that pass arguments to the next call on the stack.
    pub pushed: SmallVec<[InstructionId; 4]>,
}

impl TrackedValue {
    const UNKNOWN: Self = Self::address(Value::UNKNOWN);

    /// A new value.
    pub fn made(origin: Origin) -> Self {
        let value = Value::at(Base::Computed(origin), 0);
        Self { origin, value }
    }

    /// An address without an origin, such as the value of the stack pointer.
    pub const fn address(value: Value) -> Self {
        let origin = Origin::Unknown;
        Self { origin, value }
    }

    /// A value that points nowhere.
    pub fn number(origin: Origin) -> Self {
        let value = Value::UNKNOWN;
        Self { origin, value }
    }

    pub fn input(self, purpose: Purpose) -> Input {
        Input {
            origin: self.origin,
            value: self.value,
            purpose,
        }
    }
}

impl Registers {
    pub fn on_entry() -> Self {
        let mut registers = Self::empty();
        for register in Register::all() {
            registers.held[register.index()] = TrackedValue::made(Origin::Caller(register));
        }
        registers.held[Register::STACK.index()] = TrackedValue::address(Value::at(Base::Cfa, -8));
        registers.written = u64::MAX;
        // The first call may be passed the first two arguments unchanged. To assume the same of
        // later argument registers would make an argument of every scratch register before them.
        registers.pending = bit(Register::ARGUMENTS[0]) | bit(Register::ARGUMENTS[1]);
        registers
    }

    /// The state at a join point. Without optimisation, only the registers that point into the
    /// frame carry values across a join, so all others become unknown. rbx is one of them only in a
    /// realigned frame. Elsewhere it may hold another address on each path. The `constant` register
    /// has one value in all the routine.
    pub fn at_join(&self, constant: Option<Register>) -> Self {
        let mut registers = Self::empty();
        if let Some(register) = constant {
            registers.held[register.index()] = self.peek(register);
        }
        for register in [Register::BASE, Register::STACK, Register::FRAME] {
            let value = self.peek(register).value;
            let is_base = value.base == Base::Aligned;
            if value.is_in_frame() && (register != Register::BASE || is_base) {
                registers.held[register.index()] = self.peek(register);
            }
        }
        registers
    }

    fn empty() -> Self {
        Self {
            held: [TrackedValue::UNKNOWN; Register::COUNT],
            written: 0,
            pending: 0,
            temporaries: SmallVec::new(),
            pushed: SmallVec::new(),
        }
    }

    pub fn frame(&self) -> Frame {
        Frame {
            rsp: self.peek(Register::STACK).value,
            rbp: self.peek(Register::FRAME).value,
        }
    }

    pub fn peek(&self, register: Register) -> TrackedValue {
        self.held[register.index()]
    }

    pub fn read(&mut self, register: Register) -> TrackedValue {
        self.pending &= !bit(register);
        self.peek(register)
    }

    pub fn write(&mut self, register: Register, held: TrackedValue) {
        self.held[register.index()] = held;
        self.written |= bit(register);
        self.pending |= bit(register);
    }

    pub fn temporary(&self, place: Value) -> Option<TrackedValue> {
        let latest = self.temporaries.iter().rfind(|(at, _)| *at == place);
        latest.map(|(_, held)| *held)
    }

    pub fn set_temporary(&mut self, place: Value, held: TrackedValue) {
        if self.temporaries.len() == MAX_TEMPORARIES {
            self.temporaries.remove(0);
        }
        self.temporaries.push((place, held));
    }

    /// A guess at the register arguments of a call at this point.
    pub fn arguments(&self) -> SmallVec<[Input; 2]> {
        let mut inputs = SmallVec::new();
        for (number, register) in self.in_use(&Register::ARGUMENTS).iter().enumerate() {
            inputs.push(self.peek(*register).input(Purpose::Argument(number)));
        }
        for register in self.in_use(&VECTOR_ARGUMENTS) {
            inputs.push(self.peek(*register).input(Purpose::Other));
        }
        inputs
    }

    /// The integer argument registers beyond [`Self::arguments`] that were written and then read.
    /// Each may be a further argument, or may have held a scratch value.
    pub fn doubtful_arguments(&self) -> impl Iterator<Item = Input> {
        let all = Register::ARGUMENTS.into_iter().enumerate();
        all.take_while(|(_, register)| self.written & bit(*register) != 0)
            .skip(self.in_use(&Register::ARGUMENTS).len())
            .map(|(number, register)| self.peek(register).input(Purpose::Argument(number)))
    }

    /// Takes each of the [`Self::doubtful_arguments`] for an argument if `is_taken` holds for its number.
    /// rustc loads a pointer once, reads through it, and then passes it on in the same register. The
    /// address of a local stays doubtful, because the escape analysis follows those anyway.
    pub fn confirm_arguments(&mut self, is_taken: impl Fn(usize) -> bool) {
        for (number, register) in Register::ARGUMENTS.into_iter().enumerate() {
            let is_doubtful = self.written & !self.pending & bit(register) != 0;
            if is_doubtful && !self.peek(register).value.is_in_frame() && is_taken(number) {
                self.pending |= bit(register);
            }
        }
    }

    /// The prefix of `registers` that holds arguments: all of it has been written, and its last
    /// register has not been read since.
    fn in_use<'a>(&self, registers: &'a [Register]) -> &'a [Register] {
        let written = registers
            .iter()
            .take_while(|register| self.written & bit(**register) != 0);
        let last = registers[..written.count()]
            .iter()
            .rposition(|register| self.pending & bit(*register) != 0);
        &registers[..last.map_or(0, |last| last + 1)]
    }

    /// Marks the argument registers as read at a branch, unless they point into the frame. Without
    /// optimisation, LLVM reloads after a branch all that a later call takes. What rustc has stored
    /// for the debugger before the branch is therefore no argument.
    pub fn forget_arguments(&mut self) {
        for register in Register::ARGUMENTS.into_iter().chain(VECTOR_ARGUMENTS) {
            if !self.peek(register).value.is_in_frame() {
                self.pending &= !bit(register);
            }
        }
    }

    /// Takes the function's own arguments for no arguments of the next call, as far as their registers are
    /// unchanged and `is_unused` holds for their numbers. Without optimisation, C and C++ pass none on after a
    /// branch without loading it again.
    pub fn forget_parameters(&mut self, is_unused: impl Fn(usize) -> bool) {
        for (number, register) in Register::ARGUMENTS.into_iter().enumerate() {
            if self.peek(register).origin == Origin::Caller(register) && is_unused(number) {
                self.pending &= !bit(register);
            }
        }
    }

    /// A string instruction leaves its counter and its pointers in argument registers, and gcc has
    /// often copied one of those pointers from another. None of these is an argument of the next call.
    pub fn forget_leftovers(&mut self, written: &[Register]) {
        for register in Register::ARGUMENTS {
            let is_used_address =
                self.peek(register).value.is_in_frame() && self.pending & bit(register) == 0;
            if is_used_address || written.contains(&register) {
                self.written &= !bit(register);
                self.pending &= !bit(register);
            }
        }
    }

    /// Applies the return from `call`: the caller-saved registers become unknown, and the result
    /// registers get new values.
    pub fn return_from(&mut self, call: InstructionId) {
        for register in Register::all() {
            if !register.is_callee_saved() {
                self.held[register.index()] = TrackedValue::UNKNOWN;
            }
        }
        for register in Register::RESULTS {
            self.held[register.index()] = TrackedValue::made(Origin::Result(call, register));
        }
        // rdx and xmm0 hold results and also arguments, so the next call may take them as they are.
        self.written = bit(Register::ARGUMENTS[2]) | bit(VECTOR_ARGUMENTS[0]);
        self.pending = 0;
        self.pushed.clear();
    }

    /// The general registers whose values were computed and not yet used.
    pub fn unused(&self) -> impl Iterator<Item = Register> + use<> {
        let waiting = self.pending & !bit(Register::STACK) & !bit(Register::FRAME);
        Register::all()
            .filter(move |register| register.is_general() && waiting & bit(*register) != 0)
    }
}

fn bit(register: Register) -> u64 {
    1 << register.index()
}
