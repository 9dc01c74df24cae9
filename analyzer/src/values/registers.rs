//! What the registers hold at one point of the pass.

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

/// What a register or a slot holds.
#[derive(Clone, Copy)]
pub(super) struct Held {
    pub origin: Origin,
    pub value: Value,
}

#[derive(Clone)]
pub(super) struct Registers {
    held: [Held; Register::COUNT],
    /// One bit for each register that was written since the last call.
    written: u64,
    /// Those of them that nothing has read since.
    pending: u64,
    /// Slots with several writers, as they were last written on this path.
    temporaries: SmallVec<[(Value, Held); 4]>,
    /// Stores for the next call's arguments on the stack.
    pub pushed: SmallVec<[InstructionId; 4]>,
}

impl Held {
    const UNKNOWN: Self = Self::address(Value::UNKNOWN);

    /// A new value.
    pub fn made(origin: Origin) -> Self {
        let value = Value::at(Base::Made(origin), 0);
        Self { origin, value }
    }

    /// An address that no instruction counts as making, as that in the stack pointer.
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
            registers.held[register.index()] = Held::made(Origin::Caller(register));
        }
        registers.held[Register::STACK.index()] = Held::address(Value::at(Base::Cfa, -8));
        registers.written = u64::MAX;
        // The first call may be handed these two untouched. To assume so of the later ones would
        // make an argument of every scratch register before them.
        registers.pending = bit(Register::ARGUMENTS[0]) | bit(Register::ARGUMENTS[1]);
        registers
    }

    /// What still holds where paths join. Without optimisation, only the frame's registers carry
    /// values there.
    pub fn at_join(&self) -> Self {
        let mut registers = Self::empty();
        for register in [Register::BASE, Register::STACK, Register::FRAME] {
            if self.peek(register).value.is_in_frame() {
                registers.held[register.index()] = self.peek(register);
            }
        }
        registers
    }

    fn empty() -> Self {
        Self {
            held: [Held::UNKNOWN; Register::COUNT],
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

    pub fn peek(&self, register: Register) -> Held {
        self.held[register.index()]
    }

    pub fn read(&mut self, register: Register) -> Held {
        self.pending &= !bit(register);
        self.peek(register)
    }

    pub fn write(&mut self, register: Register, held: Held) {
        self.held[register.index()] = held;
        self.written |= bit(register);
        self.pending |= bit(register);
    }

    pub fn temporary(&self, place: Value) -> Option<Held> {
        let latest = self.temporaries.iter().rfind(|(at, _)| *at == place);
        latest.map(|(_, held)| *held)
    }

    pub fn set_temporary(&mut self, place: Value, held: Held) {
        if self.temporaries.len() == MAX_TEMPORARIES {
            self.temporaries.remove(0);
        }
        self.temporaries.push((place, held));
    }

    /// The arguments of a call made now.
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

    /// The registers after those that have been written, and then read.
    pub fn doubtful_arguments(&self) -> impl Iterator<Item = Input> {
        let all = Register::ARGUMENTS.into_iter().enumerate();
        all.take_while(|(_, register)| self.written & bit(*register) != 0)
            .skip(self.in_use(&Register::ARGUMENTS).len())
            .map(|(number, register)| self.peek(register).input(Purpose::Argument(number)))
    }

    /// A run of `registers` from the first, less any at its end that were scratch.
    fn in_use<'a>(&self, registers: &'a [Register]) -> &'a [Register] {
        let written = registers
            .iter()
            .take_while(|register| self.written & bit(**register) != 0);
        let last = registers[..written.count()]
            .iter()
            .rposition(|register| self.pending & bit(*register) != 0);
        &registers[..last.map_or(0, |last| last + 1)]
    }

    /// Without optimisation, LLVM reloads after a branch all that a later call takes. What rustc has
    /// stored for the debugger before the branch is therefore no argument.
    pub fn forget_arguments(&mut self) {
        for register in Register::ARGUMENTS.into_iter().chain(VECTOR_ARGUMENTS) {
            if !self.peek(register).value.is_in_frame() {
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

    pub fn return_from(&mut self, call: InstructionId) {
        for register in Register::all() {
            if !register.is_kept_by_calls() {
                self.held[register.index()] = Held::UNKNOWN;
            }
        }
        for register in Register::RESULTS {
            self.held[register.index()] = Held::made(Origin::Result(call, register));
        }
        // These results are where the next call takes arguments.
        self.written = bit(Register::ARGUMENTS[2]) | bit(VECTOR_ARGUMENTS[0]);
        self.pending = 0;
        self.pushed.clear();
    }

    /// The values in general registers that were computed and not yet used.
    pub fn unused(&self) -> impl Iterator<Item = Held> {
        let waiting = self.pending & !bit(Register::STACK) & !bit(Register::FRAME);
        Register::all()
            .filter(move |register| register.is_general() && waiting & bit(*register) != 0)
            .map(|register| self.peek(register))
    }
}

fn bit(register: Register) -> u64 {
    1 << register.index()
}
