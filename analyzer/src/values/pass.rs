//! One pass over a routine: the order of its blocks, and what crosses the edges between them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::effect::{Effect, Origin, Purpose, Value};
use super::registers::{Held, Registers};
use super::{Named, Slots, Values};
use crate::base::Language;
use crate::base::refusal::Refusal;
use crate::ir::{BlockId, End, InstructionId, Operator, Register, Routine};

pub(super) struct Pass<'a> {
    pub values: Values,
    /// The slots as an earlier pass counted them.
    pub counted: Slots,
    /// `None` in the first pass, which takes every slot for a variable's.
    named: Option<&'a Named>,
    /// Stores to pass over, because another one replaces their value unread.
    fills: &'a FxHashSet<InstructionId>,
    pub language: Language,
    pub registers: Registers,
    pub at: InstructionId,
    /// The addresses that wait in a slot, to be read back.
    pub spilled: FxHashSet<Origin>,
}

impl<'a> Pass<'a> {
    pub fn run(
        routine: &Routine,
        counted: Slots,
        named: Option<&'a Named>,
        fills: &'a FxHashSet<InstructionId>,
        language: Language,
    ) -> Result<Values, Refusal> {
        let values = Values {
            effects: vec![Effect::NONE; routine.instructions.len()],
            slots: Slots::default(),
            loads: FxHashMap::default(),
            frame_registers: FxHashMap::default(),
            is_balanced: false,
            doubtful_arguments: Vec::new(),
        };
        let mut pass = Self {
            values,
            counted,
            named,
            fills,
            language,
            registers: Registers::on_entry(),
            at: InstructionId::new(0),
            spilled: FxHashSet::default(),
        };
        pass.values.is_balanced = pass.visit_blocks(routine);
        let mut frames = pass.values.effects.iter().map(|effect| effect.frame);
        if pass.values.is_balanced || frames.any(|frame| frame.rbp.is_in_frame()) {
            Ok(pass.values)
        } else {
            Err(Refusal::UnknownFrame)
        }
    }

    /// Returns whether every path brings the same, known stack pointer to each block.
    fn visit_blocks(&mut self, routine: &Routine) -> bool {
        let mut arriving: Vec<Option<Box<Registers>>> = vec![None; routine.blocks.len()];
        let mut stack_pointers = vec![None; routine.blocks.len()];
        let mut is_balanced = true;
        for (rank, &block) in routine.order.iter().enumerate() {
            if let Some(registers) = arriving[block.index()].take() {
                self.registers = *registers;
            }
            for at in routine[block].instructions() {
                if routine.is_stack_probe(at) || self.fills.contains(&at) {
                    self.skip(at);
                } else {
                    self.step(routine, at);
                }
            }
            if self.language == Language::Rust
                && matches!(routine[block].end, End::Branch { .. } | End::Indirect(_))
                && stack_probe_limit(routine, block).is_none()
            {
                self.registers.forget_arguments();
            }
            for next in routine[block].end.successors() {
                // Most blocks run on into the next, and the registers are large to copy.
                let runs_on = routine.order.get(rank + 1) == Some(&next)
                    && routine[next].predecessors.len() == 1
                    && stack_probe_limit(routine, block).is_none();
                let mut crossed = None;
                if !runs_on {
                    let Some(registers) = self.cross(routine, block, next) else {
                        continue;
                    };
                    crossed = Some(Box::new(registers));
                }
                let rsp = crossed.as_deref().unwrap_or(&self.registers).frame().rsp;
                is_balanced &= rsp.is_in_frame() && !rsp.indexed;
                match stack_pointers[next.index()] {
                    Some(first) => {
                        is_balanced &= first == rsp || stack_probe_limit(routine, block).is_some();
                    }
                    None if next != Routine::ENTRY => {
                        stack_pointers[next.index()] = Some(rsp);
                        arriving[next.index()] = crossed;
                    }
                    None => {}
                }
            }
        }
        is_balanced
    }

    /// What the registers hold on the way from the end of `block` to `next`. `None` if another edge
    /// tells better.
    fn cross(&mut self, routine: &Routine, block: BlockId, next: BlockId) -> Option<Registers> {
        let predecessors = &routine[next].predecessors;
        // The loop that probes a large frame leaves the arguments in their registers.
        let is_join = predecessors.len() > 1 && stack_probe_limit(routine, next).is_none();
        let follows_check = is_join && predecessors.iter().any(|from| ends_check(routine, *from));
        if follows_check && reports_and_goes_on(routine, block) {
            return None;
        }
        let mut registers = if is_join && !follows_check {
            self.lose_unused(routine[block].last());
            self.registers.at_join()
        } else {
            self.registers.clone()
        };
        // Large frames are probed page by page in a loop, which ends when the stack pointer reaches
        // a limit.
        if let Some(limit) = stack_probe_limit(routine, block)
            && next != block
        {
            registers.write(Register::STACK, self.registers.peek(limit));
        }
        Some(registers)
    }

    /// An address that is still in a register where paths join goes to a use that this pass will
    /// not see.
    fn lose_unused(&mut self, last: InstructionId) {
        for held in self.registers.unused() {
            if held.value.is_in_frame()
                && held.origin != Origin::Unknown
                && !self.spilled.contains(&held.origin)
            {
                let inputs = &mut self.values.effects[last.index()].inputs;
                inputs.push(held.input(Purpose::Other));
            }
        }
    }

    /// That of the running instruction.
    pub fn effect(&mut self) -> &mut Effect {
        &mut self.values.effects[self.at.index()]
    }

    /// What the running instruction makes in `register`.
    pub fn result(&self, register: Register) -> Held {
        Held::made(Origin::Result(self.at, register))
    }

    /// Notes that the running instruction takes `held`.
    pub fn consume(&mut self, held: Held, purpose: Purpose) -> Value {
        if held.origin != Origin::Unknown {
            self.effect().inputs.push(held.input(purpose));
        }
        held.value
    }

    /// Notes that the running instruction takes what `register` holds.
    pub fn take(&mut self, register: Register, purpose: Purpose) -> Value {
        let held = self.registers.read(register);
        if self.is_frame_register(register) {
            return held.value;
        }
        self.consume(held, purpose)
    }

    pub fn is_frame_register(&self, register: Register) -> bool {
        register == Register::STACK
            || register == Register::FRAME && self.values[self.at].frame.rbp.is_in_frame()
    }

    /// Whether `place` belongs to a variable of the source.
    pub fn is_named(&self, place: Value) -> bool {
        self.named.is_none_or(|named| named.contains(place))
    }
}

/// Whether the block is a last step of a check by UndefinedBehaviorSanitizer, which leaves the
/// registers as they were.
fn ends_check(routine: &Routine, block: BlockId) -> bool {
    let End::Branch { taken, otherwise } = routine[block].end else {
        return reports_and_goes_on(routine, block);
    };
    [taken, otherwise]
        .into_iter()
        .any(|arm| reports(routine, arm) && routine.never_returns(arm))
}

/// Whether the block ends the sanitizer's report, after which the values are as if the check had
/// passed.
fn reports_and_goes_on(routine: &Routine, block: BlockId) -> bool {
    match (&routine[block].end, &routine[block].predecessors[..]) {
        (End::Goto(_), [only]) => reports(routine, *only),
        _ => reports(routine, block),
    }
}

fn reports(routine: &Routine, block: BlockId) -> bool {
    matches!(&routine[block].end, End::Call { callee, .. } if callee.symbol.starts_with("__ubsan_"))
}

/// If the block is the loop that probes a large frame, the register that holds where it stops.
fn stack_probe_limit(routine: &Routine, block: BlockId) -> Option<Register> {
    if !matches!(routine[block].end, End::Branch { taken, .. } if taken == block) {
        return None;
    }
    match routine.before_last(block)?.comparison()? {
        (Operator::Subtract, left, limit) if left.register() == Some(Register::STACK) => {
            limit.register()
        }
        _ => None,
    }
}
