//! Rebuilds the expression that a branch tests, by running the code of its node on expression trees.
//!
//! This is symbolic execution of one path, without a solver. Widths and conversions are left out,
//! so an expression serves to describe a comparison, and not to evaluate it.

use rustc_hash::FxHashMap;

use crate::base::FileAddress;
use crate::instance::Instance;
use crate::ir::{Domain, InstructionId, Machine, Operator, Register, Relation, Sign};
use crate::values::{Base, Value};

/// An index in [`Expressions`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ExpressionId(usize);

#[derive(Clone, Copy)]
pub(super) enum Expression<'a> {
    Unknown,
    Constant(u64),
    /// An address in the stack frame.
    InFrame(Value),
    /// An address in the binary.
    InBinary(FileAddress),
    /// The value at an address.
    Load(ExpressionId),
    /// The result of the function with this symbol, which is empty for a call through a pointer.
    Call(&'a str),
    Apply(Operator, ExpressionId, ExpressionId),
    Compare(Relation, ExpressionId, ExpressionId),
    /// The same number in another width.
    Resize(ExpressionId),
}

/// The expressions of one node, each with its width in bits.
#[derive(Default)]
pub(super) struct Expressions<'a> {
    all: Vec<(Expression<'a>, u32)>,
    /// What the node has stored in each stack slot that is no variable.
    spilled: FxHashMap<(Base, i64), ExpressionId>,
    /// The place in the frame that the running instruction accesses, and whether that is a variable.
    place: Option<(Value, bool)>,
}

impl<'a> Expressions<'a> {
    /// Runs `code`, which ends in a branch. Returns the truth value on which that branch jumps.
    pub fn run(
        &mut self,
        instance: &Instance<'a>,
        code: impl Iterator<Item = InstructionId>,
        is_variable: impl Fn(Value) -> bool,
    ) -> Option<ExpressionId> {
        let mut machine = Machine::unknown();
        let mut condition = None;
        for at in code {
            let (instruction, effect) = (&instance.routine[at], &instance.values[at]);
            let place = effect.access.map(|access| access.place);
            self.place = (place.filter(|it| it.is_in_frame())).map(|it| (it, is_variable(it)));
            machine.run(&instruction.operation, self);
            if let Some(callee) = instance.routine.callee(at) {
                machine.forget_caller_saved();
                let result = self.add(Expression::Call(callee.symbol), 64);
                machine.set(Register::RESULTS[0], result);
            } else if let Some(address) = effect.computed_address.filter(|it| it.is_in_frame())
                && let Some(register) = instruction.destination().and_then(|it| it.register())
            {
                machine.set(register, self.add(Expression::InFrame(address), 64));
            }
            condition = instruction.condition();
        }
        Some(machine.holds(condition?, self))
    }

    /// The expression `id`, without the changes of width around it.
    pub fn get(&self, id: ExpressionId) -> Expression<'a> {
        self.all[self.unresized(id).0].0
    }

    /// Whether the two are one value, perhaps in different widths.
    pub fn are_same(&self, one: ExpressionId, other: ExpressionId) -> bool {
        self.unresized(one) == self.unresized(other)
    }

    fn unresized(&self, mut id: ExpressionId) -> ExpressionId {
        while let (Expression::Resize(inner), _) = self.all[id.0] {
            id = inner;
        }
        id
    }

    pub fn bits(&self, id: ExpressionId) -> u32 {
        self.all[id.0].1
    }

    /// The narrowest width that the value `id` has had.
    pub fn narrowest(&self, id: ExpressionId) -> u32 {
        match self.all[id.0] {
            (Expression::Resize(inner), bits) => bits.min(self.narrowest(inner)),
            (_, bits) => bits,
        }
    }

    pub fn constant_value(&self, id: ExpressionId) -> Option<u64> {
        match self.all[id.0].0 {
            Expression::Constant(value) => Some(value),
            _ => None,
        }
    }

    fn add(&mut self, expression: Expression<'a>, bits: u32) -> ExpressionId {
        self.all.push((expression, bits));
        ExpressionId(self.all.len() - 1)
    }

    fn resize(&mut self, id: ExpressionId, sign: Sign, bits: u32) -> ExpressionId {
        match self.all[id.0] {
            (_, own) if own == bits => id,
            (Expression::Constant(value), own) => {
                self.constant(crate::ir::extend(value, sign, own), bits)
            }
            // Only the last change of width is kept, with the narrowest width before it.
            (Expression::Resize(inner), own) if own >= self.bits(inner) => {
                self.add(Expression::Resize(inner), bits)
            }
            _ => self.add(Expression::Resize(id), bits),
        }
    }
}

impl Domain for Expressions<'_> {
    type Value = ExpressionId;

    fn constant(&mut self, value: u64, bits: u32) -> ExpressionId {
        self.add(Expression::Constant(value & crate::ir::mask(bits)), bits)
    }

    fn unknown(&mut self, bits: u32) -> ExpressionId {
        self.add(Expression::Unknown, bits)
    }

    fn loaded(&mut self, address: FileAddress) -> ExpressionId {
        self.add(Expression::InBinary(address), 64)
    }

    fn apply(
        &mut self,
        operator: Operator,
        left: ExpressionId,
        right: ExpressionId,
    ) -> ExpressionId {
        let bits = self.bits(left);
        let constants = self.constant_value(left).zip(self.constant_value(right));
        if let Some(value) = constants.and_then(|(one, other)| operator.apply(one, other, bits)) {
            return self.constant(value, bits);
        }
        match (
            operator,
            self.constant_value(left),
            self.constant_value(right),
        ) {
            (Operator::Add, _, Some(0)) | (Operator::Multiply, _, Some(1)) => left,
            (Operator::Add, Some(0), _) => right,
            _ => self.add(Expression::Apply(operator, left, right), bits),
        }
    }

    fn compare(
        &mut self,
        relation: Relation,
        left: ExpressionId,
        right: ExpressionId,
    ) -> ExpressionId {
        self.add(Expression::Compare(relation, left, right), 1)
    }

    fn extract(&mut self, value: ExpressionId, low: u32, bits: u32) -> ExpressionId {
        if low > 0 {
            return self.unknown(bits);
        }
        self.resize(value, Sign::Unsigned, bits)
    }

    fn extend(&mut self, value: ExpressionId, sign: Sign, bits: u32) -> ExpressionId {
        self.resize(value, sign, bits)
    }

    /// Compilers write part of a register only where they will not read the rest.
    fn concat(&mut self, high: ExpressionId, low: ExpressionId) -> ExpressionId {
        self.resize(low, Sign::Unsigned, self.bits(high) + self.bits(low))
    }

    fn choose(&mut self, _: ExpressionId, then: ExpressionId, _: ExpressionId) -> ExpressionId {
        self.unknown(self.bits(then))
    }

    fn require(&mut self, _: ExpressionId) {}

    fn load(&mut self, mut address: ExpressionId, bytes: u32) -> ExpressionId {
        if let Some((place, _)) = self.place {
            if let Some(&spilled) = self.spilled.get(&(place.base, place.offset)) {
                return self.resize(spilled, Sign::Unsigned, 8 * bytes);
            }
            address = self.add(Expression::InFrame(place), 64);
        }
        self.add(Expression::Load(address), 8 * bytes)
    }

    fn store(&mut self, _: ExpressionId, value: ExpressionId) {
        if let Some((place, false)) = self.place {
            self.spilled.insert((place.base, place.offset), value);
        }
    }

    fn forget_memory(&mut self) {}
}
