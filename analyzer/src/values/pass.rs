//! One forward pass over a routine: the order in which blocks are visited, and the state that flows
//! along each edge.

use rustc_hash::{FxHashMap, FxHashSet};

use super::effect::{Effect, Origin, Purpose, Value};
use super::registers::{Registers, TrackedValue};
use super::{StackSlotUsages, Values, VariableBytes};
use crate::base::Language;
use crate::base::skip_reason::SkipReason;
use crate::ir::{
    BlockId, End, InstructionId, Operand, Operation, Operator, Register, Routine, Start,
};

/// The state of the abstract interpreter during one pass.
pub(super) struct ValuePass<'a> {
    pub values: Values,
    /// The uses of the stack slots, as the first pass counted them. This is empty during the first
    /// pass.
    pub counted: StackSlotUsages,
    /// The bytes of the source's variables. This is `None` in the first pass, which treats every
    /// stack slot as a variable.
    named: Option<&'a VariableBytes>,
    /// The dead stores to skip, whose value is overwritten before it is read.
    fills: &'a FxHashSet<InstructionId>,
    pub language: Language,
    pub registers: Registers,
    /// See [`offset_table_register`].
    offset_table: Option<Register>,
    /// The current instruction.
    pub at: InstructionId,
    /// The origins of the frame addresses that have been spilled, and will be reloaded.
    pub spilled: FxHashSet<Origin>,
}

impl<'a> ValuePass<'a> {
    pub fn run(
        routine: &Routine,
        counted: StackSlotUsages,
        named: Option<&'a VariableBytes>,
        fills: &'a FxHashSet<InstructionId>,
        language: Language,
    ) -> Result<Values, SkipReason> {
        let values = Values {
            effects: vec![Effect::NONE; routine.instructions.len()],
            slots: StackSlotUsages::default(),
            loads: FxHashMap::default(),
            frame_registers: FxHashMap::default(),
            is_balanced: false,
            doubtful_arguments: Vec::new(),
            left_at_joins: Vec::new(),
        };
        let mut pass = Self {
            values,
            counted,
            named,
            fills,
            language,
            registers: Registers::on_entry(),
            offset_table: offset_table_register(routine),
            at: InstructionId::new(0),
            spilled: FxHashSet::default(),
        };
        pass.values.is_balanced = pass.visit_blocks(routine);
        let mut frames = pass.values.effects.iter().map(|effect| effect.frame);
        if pass.values.is_balanced || frames.any(|frame| frame.rbp.is_in_frame()) {
            Ok(pass.values)
        } else {
            Err(SkipReason::UnknownFrame)
        }
    }

    /// Visits each reachable block once, in reverse postorder. Returns whether every path brings
    /// the same, known stack pointer to each block.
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
            if matches!(routine[block].end, End::Branch { .. } | End::Indirect(_))
                && stack_probe_limit(routine, block).is_none()
            {
                match self.language {
                    Language::Rust => self.registers.forget_arguments(),
                    _ => self.registers.forget_parameters(|_| true),
                }
            }
            for next in routine[block].end.successors() {
                // Most blocks fall through to the next block in the order. The registers are large,
                // so they are not copied for such an edge.
                let falls_through = routine.order.get(rank + 1) == Some(&next)
                    && routine[next].predecessors.len() == 1
                    && stack_probe_limit(routine, block).is_none();
                let mut crossed = None;
                if !falls_through {
                    let Some(registers) = self.state_on_edge(routine, block, next) else {
                        continue;
                    };
                    crossed = Some(Box::new(registers));
                }
                let rsp = crossed.as_deref().unwrap_or(&self.registers).frame().rsp;
                is_balanced &= rsp.is_in_frame() && !rsp.indexed;
                // The first edge to reach a block gives it its state. Later edges only have their
                // stack pointer compared.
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

    /// The state of the registers on the edge from `block` to `next`. Returns `None` for an edge
    /// from a sanitizer's report, because the edge on which the check passed knows more.
    fn state_on_edge(
        &mut self,
        routine: &Routine,
        block: BlockId,
        next: BlockId,
    ) -> Option<Registers> {
        let predecessors = &routine[next].predecessors;
        // The loop that probes a large frame leaves the arguments in their registers.
        let is_join = predecessors.len() > 1 && stack_probe_limit(routine, next).is_none();
        let follows_check = is_join && predecessors.iter().any(|from| ends_check(routine, *from));
        if follows_check && reports_and_goes_on(routine, block) {
            return None;
        }
        let mut registers = if is_join && !follows_check {
            self.record_unused_values(routine, block);
            self.registers.at_join(self.offset_table)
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

    /// Records the values that `block` leaves unused in registers. The registers are forgotten where
    /// paths join, so this pass will not see the real use of those values.
    ///
    /// An address in the frame becomes an input of the block's last instruction.
    fn record_unused_values(&mut self, routine: &Routine, block: BlockId) {
        let last = routine[block].last();
        // An arm of `?:` ends by making its value, and then goes straight to the join.
        let mut steps = routine[block].instructions().rev();
        let last_step = steps.find(|at| !routine[*at].is_direct_jump());
        let last_step = last_step.filter(|_| matches!(routine[block].end, End::Goto(_)));
        for register in self.registers.unused() {
            let held = self.registers.peek(register);
            let input = held.input(Purpose::Other);
            if !held.value.is_in_frame() {
                if last_step.is_some_and(|at| routine[at].writes(register)) {
                    self.values.left_at_joins.push((last, input));
                }
            } else if held.origin != Origin::Unknown && !self.spilled.contains(&held.origin) {
                self.values.effects[last.index()].inputs.push(input);
            }
        }
    }

    /// The effect of the current instruction.
    pub fn effect(&mut self) -> &mut Effect {
        &mut self.values.effects[self.at.index()]
    }

    /// The new value that the current instruction makes in `register`.
    pub fn result(&self, register: Register) -> TrackedValue {
        TrackedValue::made(Origin::Result(self.at, register))
    }

    /// Records `held` as an input of the current instruction, unless its origin is unknown.
    pub fn consume(&mut self, held: TrackedValue, purpose: Purpose) -> Value {
        if held.origin != Origin::Unknown {
            self.effect().inputs.push(held.input(purpose));
        }
        held.value
    }

    /// Reads `register`, and records its value as an input of the current instruction. The stack
    /// pointer and the frame pointer are never inputs.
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

/// Whether the block is a last step of a sanitizer's check, which leaves the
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
    let End::Call { callee, .. } = &routine[block].end else {
        return false;
    };
    callee.symbol.starts_with("__ubsan_") || callee.symbol.starts_with("__asan_report_")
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

/// The register in which gcc keeps the address of the global offset table under `-mcmodel=large`. The
/// prologue computes it from an address within the routine, and only an epilogue changes it afterwards.
fn offset_table_register(routine: &Routine) -> Option<Register> {
    let register =
        routine[Routine::ENTRY]
            .instructions()
            .find_map(|at| match routine[at].operation {
                Operation::AddressOf {
                    to: Operand::Register(part),
                    address,
                } if address.start == Start::Binary
                    && (routine.range.start.0..routine.range.end.0)
                        .contains(&(address.displacement as u64)) =>
                {
                    Some(part.register)
                }
                _ => None,
            })?;
    let body = routine
        .order
        .iter()
        .filter(|block| **block != Routine::ENTRY && !matches!(routine[**block].end, End::Return));
    let mut instructions = body.flat_map(|block| routine[*block].instructions());
    (register.is_callee_saved() && !instructions.any(|at| routine[at].writes(register)))
        .then_some(register)
}
