//! One pass over a function that follows symbolic values through registers and unnamed slots.
//!
//! Unoptimised code needs no fixed point. A value that outlives its block does so in a slot that one instruction
//! writes, and that instruction comes first in reverse postorder.

mod instructions;
mod memory;

use iced_x86::{InstructionInfoFactory, Mnemonic, Register};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::registers::{self, Fact, RBP, RSP, Registers, index, made};
use super::routine::{BlockId, End, InstructionId, Routine};
use super::values::{Base, Effect, Frame, Input, Origin, Purpose, Slot, Value, Values};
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
    /// The addresses that wait in a slot, to be read back.
    spilled: FxHashSet<Origin>,
}

impl<'a> Interpreter<'a> {
    pub fn run(
        routine: &Routine,
        counted: FxHashMap<(Base, i64), Slot>,
        is_named: &'a dyn Fn(Value) -> bool,
        language: Language,
    ) -> Result<Values, Refusal> {
        let frame = Frame {
            rsp: Value::UNKNOWN,
            rbp: Value::UNKNOWN,
        };
        let effect = Effect {
            inputs: SmallVec::new(),
            access: None,
            formed: None,
            frame,
        };
        let effects = vec![effect.clone(); routine.instructions.len()];
        let values = Values {
            effects,
            slots: Default::default(),
            loads: Default::default(),
            anchors: Default::default(),
        };
        let mut this = Self {
            values,
            counted,
            is_named,
            language,
            registers: Registers::on_entry(),
            at: InstructionId::new(0),
            effect,
            spilled: FxHashSet::default(),
        };
        let mut info = InstructionInfoFactory::new();
        let mut arriving: Vec<Option<Box<Registers>>> = vec![None; routine.blocks.len()];
        let mut stack_pointers = vec![None; routine.blocks.len()];
        let mut is_balanced = true;

        for &block in &routine.order {
            if let Some(registers) = arriving[block.index()].take() {
                this.registers = *registers;
            }
            routine[block]
                .instructions()
                .for_each(|at| this.step(at, &routine[at], &mut info));
            let probed =
                stack_probe_limit(routine, block.index()).map(|limit| this.registers.peek(limit));
            for next in routine[block].end.successors() {
                let mut registers = this.registers.clone();
                let follows_check = routine[next]
                    .predecessors
                    .iter()
                    .any(|from| ends_check(routine, *from));
                if follows_check
                    && reports_and_goes_on(routine, block)
                    && routine[next].predecessors.len() > 1
                {
                    continue;
                }
                if routine[next].predecessors.len() > 1 && !follows_check {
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
        let has_frame_pointer = this
            .values
            .effects
            .iter()
            .any(|effect| effect.frame.rbp.is_in_frame());
        if is_balanced || has_frame_pointer {
            Ok(this.values)
        } else {
            Err(Refusal::UnknownFrame)
        }
    }

    fn result(&self, register: registers::Index) -> Fact {
        made(Origin::Result(self.at, register))
    }

    fn consume(&mut self, (origin, value): Fact, purpose: Purpose) -> Value {
        if origin != Origin::Unknown {
            self.effect.inputs.push(Input {
                origin,
                value,
                purpose,
            });
        }
        value
    }

    fn take(&mut self, register: registers::Index, purpose: Purpose) -> Value {
        let fact = self.registers.read(register);
        if self.is_frame_register(register) {
            fact.1
        } else {
            self.consume(fact, purpose)
        }
    }

    fn is_frame_register(&self, register: registers::Index) -> bool {
        register == RSP || register == RBP && self.effect.frame.rbp.is_in_frame()
    }

    /// An address that is still in a register where paths join goes to a use that this pass will not see.
    fn lose_unused(&mut self, last: InstructionId) {
        let lost = self
            .registers
            .unused()
            .filter(|(origin, value)| value.is_in_frame() && *origin != Origin::Unknown);
        let lost = lost.filter(|(origin, _)| !self.spilled.contains(origin));
        let inputs = lost.map(|(origin, value)| Input {
            origin,
            value,
            purpose: Purpose::Other,
        });
        self.values.effects[last.index()].inputs.extend(inputs);
    }
}

/// Whether the block is a last step of a check by UndefinedBehaviorSanitizer, which leaves the registers as they were.
fn ends_check(routine: &Routine, block: BlockId) -> bool {
    let is_fatal = |arm: BlockId| {
        routine
            .callee(routine[arm].last())
            .is_some_and(|it| it.never_returns && it.symbol.starts_with("__ubsan_"))
    };
    match routine[block].end {
        End::Branch { taken, otherwise } => is_fatal(taken) || is_fatal(otherwise),
        _ => reports_and_goes_on(routine, block),
    }
}

/// Whether the block ends UndefinedBehaviorSanitizer's report, after which the values are as if the check had passed.
fn reports_and_goes_on(routine: &Routine, block: BlockId) -> bool {
    let reports = |block: BlockId| {
        routine
            .callee(routine[block].last())
            .is_some_and(|it| it.symbol.starts_with("__ubsan_"))
    };
    match (&routine[block].end, &routine[block].predecessors[..]) {
        (End::Goto(_), [only]) => reports(*only),
        _ => reports(block),
    }
}

/// The sum of a pointer and an index, in either order.
fn sum(left: Value, right: Value) -> Value {
    Value {
        indexed: true,
        ..if right.is_in_frame() || left.base == Base::Unknown {
            right
        } else {
            left
        }
    }
}

/// If the block is the loop that probes a large frame, the register that holds where it stops.
fn stack_probe_limit(routine: &Routine, block: usize) -> Option<registers::Index> {
    let block = &routine.blocks[block];
    let [.., compare, _] = &routine.instructions[block.span.clone()] else {
        return None;
    };
    let loops = matches!(block.end, End::Branch { taken, .. } if routine[taken].span == block.span);
    index(compare.op1_register()).filter(|_| {
        loops && compare.mnemonic() == Mnemonic::Cmp && compare.op0_register() == Register::RSP
    })
}
