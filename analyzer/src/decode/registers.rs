//! What the registers hold at one point of the interpreter's pass.

use iced_x86::Register;
use smallvec::SmallVec;

use super::routine::InstructionId;
use super::values::{Base, Frame, Input, Origin, Purpose, Value};

/// The general registers come first, then the vector registers, then the flags.
pub(super) type Index = u8;

const COUNT: usize = 33;
pub(super) const FLAGS: Index = 32;
const RAX: Index = 0;
const RDX: Index = 2;
const RBX: Index = 3;
pub(super) const RSP: Index = 4;
pub(super) const RBP: Index = 5;
const XMM0: Index = 16;
/// rdi, rsi, rdx, rcx, r8 and r9.
pub(super) const INTEGER_ARGUMENTS: [Index; 6] = [7, 6, RDX, 1, 8, 9];
const VECTOR_ARGUMENTS: [Index; 8] = [16, 17, 18, 19, 20, 21, 22, 23];
const KEPT_BY_CALLS: [Index; 7] = [RBX, RSP, RBP, 12, 13, 14, 15];
pub(super) const RESULTS: [Index; 4] = [RAX, RDX, XMM0, XMM0 + 1];
/// How many of the latest temporaries to remember.
const MAX_TEMPORARIES: usize = 16;

pub(super) type Fact = (Origin, Value);
const UNKNOWN: Fact = (Origin::Unknown, Value::UNKNOWN);

#[derive(Clone)]
pub(super) struct Registers {
    facts: [Fact; COUNT],
    /// One bit for each register that was written since the last call.
    written: u64,
    /// Those of them that nothing has read since.
    pending: u64,
    /// Slots with several writers, as they were last written on this path.
    temporaries: SmallVec<[(Value, Fact); 4]>,
    /// Stores for the next call's arguments on the stack.
    pub pushed: SmallVec<[InstructionId; 4]>,
}

pub(super) fn index(register: Register) -> Option<Index> {
    let number = register.full_register().number() as Index;
    match register {
        _ if register.is_gpr() => Some(number),
        _ if register.is_vector_register() && number < 16 => Some(XMM0 + number),
        _ => None,
    }
}

pub(super) fn made(origin: Origin) -> Fact {
    (origin, Value::at(Base::Made(origin), 0))
}

impl Registers {
    pub fn on_entry() -> Self {
        let mut facts: [Fact; COUNT] =
            std::array::from_fn(|register| made(Origin::Caller(register as u8)));
        facts[usize::from(RSP)] = (Origin::Unknown, Value::at(Base::Cfa, -8));
        // The first call may be handed these two untouched. To assume so of the later ones would make an argument of
        // every scratch register before them.
        let pending = 1 << INTEGER_ARGUMENTS[0] | 1 << INTEGER_ARGUMENTS[1];
        Self {
            facts,
            written: u64::MAX,
            pending,
            temporaries: SmallVec::new(),
            pushed: SmallVec::new(),
        }
    }

    /// What still holds where paths join. Without optimisation, only the frame's registers carry values there.
    pub fn at_join(&self) -> Self {
        let mut facts = [UNKNOWN; COUNT];
        for register in [RBX, RSP, RBP]
            .map(usize::from)
            .into_iter()
            .filter(|at| self.facts[*at].1.is_in_frame())
        {
            facts[register] = self.facts[register];
        }
        Self {
            facts,
            written: 0,
            pending: 0,
            temporaries: SmallVec::new(),
            pushed: SmallVec::new(),
        }
    }

    pub fn frame(&self) -> Frame {
        Frame {
            rsp: self.peek(RSP).1,
            rbp: self.peek(RBP).1,
        }
    }

    pub fn peek(&self, register: Index) -> Fact {
        self.facts[usize::from(register)]
    }

    pub fn read(&mut self, register: Index) -> Fact {
        self.pending &= !(1 << register);
        self.peek(register)
    }

    pub fn write(&mut self, register: Index, fact: Fact) {
        self.facts[usize::from(register)] = fact;
        self.written |= 1 << register;
        self.pending |= 1 << register;
    }

    pub fn temporary(&self, place: Value) -> Option<Fact> {
        self.temporaries
            .iter()
            .rfind(|(at, _)| *at == place)
            .map(|(_, fact)| *fact)
    }

    pub fn set_temporary(&mut self, place: Value, fact: Fact) {
        if self.temporaries.len() == MAX_TEMPORARIES {
            self.temporaries.remove(0);
        }
        self.temporaries.push((place, fact));
    }

    /// The arguments of a call made now: a run of registers from the first, less any at its end that were scratch.
    pub fn arguments(&self) -> SmallVec<[Input; 2]> {
        let mut inputs = SmallVec::new();
        for registers in [&INTEGER_ARGUMENTS[..], &VECTOR_ARGUMENTS] {
            let written = registers
                .iter()
                .take_while(|register| self.written >> **register & 1 == 1)
                .count();
            let count = registers[..written]
                .iter()
                .rposition(|register| self.pending >> *register & 1 == 1);
            inputs.extend(
                registers[..count.map_or(0, |last| last + 1)]
                    .iter()
                    .enumerate()
                    .map(|(number, register)| {
                        let (origin, value) = self.peek(*register);
                        Input {
                            origin,
                            value,
                            purpose: if *register < XMM0 {
                                Purpose::Argument(number)
                            } else {
                                Purpose::Other
                            },
                        }
                    }),
            );
        }
        inputs
    }

    pub fn return_from(&mut self, call: InstructionId) {
        for register in (0..COUNT as Index).filter(|register| !KEPT_BY_CALLS.contains(register)) {
            let is_result = RESULTS.contains(&register);
            self.facts[usize::from(register)] = if is_result {
                made(Origin::Result(call, register))
            } else {
                UNKNOWN
            };
        }
        (self.written, self.pending) = (1 << RDX | 1 << XMM0, 0);
        self.pushed.clear();
    }

    /// The values that were computed and not yet used.
    pub fn unused(&self) -> impl Iterator<Item = Fact> {
        let waits =
            |register: &Index| self.pending >> register & 1 == 1 && ![RSP, RBP].contains(register);
        (0..XMM0).filter(waits).map(|register| self.peek(register))
    }
}
