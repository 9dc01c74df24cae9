//! Pointers into a local array that live only in registers, as gcc makes of `register char *p`.
//!
//! The values lose such a pointer where paths join, which counts as an escape. A watch in the loop
//! that it walks would then cost far more than the loop. So this follows it through the registers:
//! if it is never stored or passed, and each write through it is known, nothing is hidden.

use crate::instance::Instance;
use crate::ir::{Address, InstructionId, Operand, Operation, Register};
use crate::load::Shape;
use crate::values::Purpose;
use crate::variables::touches::{How, Touch, Touches};

/// One bit for each register that may point into the array.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Holders(u64);

/// Whether `touch` is an address that is lost in a register, and yet hides no write.
pub(super) fn is_confined(instance: &Instance, touches: &Touches, touch: &Touch) -> bool {
    let routine = instance.routine;
    let How::Address {
        purpose: Purpose::Other,
        formed,
    } = touch.how
    else {
        return false;
    };
    let ty = instance.description.variables[touch.variable].ty;
    let register = routine[formed].target().and_then(|to| to.general(8));
    let Some(register) = register else {
        return false;
    };
    if routine.callee(touch.at).is_some()
        || !ty.is_some_and(|ty| ty.shape() == Shape::Array)
        || instance.paths.has_hidden_jumps
    {
        return false;
    }

    let mut on_entry = vec![Holders::default(); routine.blocks.len()];
    let mut waiting = vec![routine.block_of(formed)];
    while let Some(block) = waiting.pop() {
        let mut holders = on_entry[block.index()];
        for at in routine[block].instructions() {
            let writes_through = instance.values[at].access.is_some_and(|it| it.writes)
                && routine[at]
                    .memory()
                    .is_some_and(|it| holders.form(it.address));
            if writes_through && !is_known_write(touches, at, touch.variable) {
                return false;
            }
            let Some(next) = holders.after(&routine[at].operation) else {
                return false;
            };
            holders = next;
            if at == formed {
                holders.0 |= bit(register);
            }
        }
        for next in routine[block].end.successors() {
            let known = &mut on_entry[next.index()];
            if holders.0 & !known.0 != 0 {
                known.0 |= holders.0;
                waiting.push(next);
            }
        }
    }
    true
}

fn is_known_write(touches: &Touches, at: InstructionId, variable: usize) -> bool {
    let mut all = touches.all.iter();
    all.any(|touch| touch.at == at && touch.variable == variable && touch.how == How::Write)
}

impl Holders {
    /// `None` if the operation may let the pointer out, or is not one that is followed.
    fn after(self, operation: &Operation) -> Option<Self> {
        let is_harmless = match *operation {
            Operation::Copy { to, from, .. } => return self.assign(to, self.hold(from)),
            Operation::AddressOf { to, address } => return self.assign(to, self.form(address)),
            Operation::Compute {
                to: Some(to),
                left,
                right,
                ..
            } => return self.assign(to, self.hold(left) || self.hold(right)),
            Operation::CopyIf { to, from, .. } => {
                return self.assign(to, self.hold(to) || self.hold(from));
            }
            Operation::Pop(to) => return self.assign(to, false),
            Operation::Push(from) => !self.hold(from),
            Operation::Call(_) | Operation::Jump(Some(_)) => {
                let mut taken = Register::ARGUMENTS
                    .into_iter()
                    .chain([Register::STATIC_CHAIN]);
                !taken.any(|register| self.has(register))
            }
            Operation::WideMultiply { .. } | Operation::WideDivide { .. } => self.0 == 0,
            Operation::Unknown(ref effects) => {
                !effects.reads.iter().any(|register| self.has(*register))
                    && !effects.memory.is_some_and(|it| self.form(it.address))
            }
            _ => true,
        };
        is_harmless.then_some(self)
    }

    fn assign(self, to: Operand, is_pointer: bool) -> Option<Self> {
        match to {
            Operand::Register(part) if is_pointer => Some(Self(self.0 | bit(part.register))),
            Operand::Register(part) if part.clears_rest || to.general(8).is_some() => {
                Some(Self(self.0 & !bit(part.register)))
            }
            // A part of an address, such as an index worked out from it, leads nowhere.
            Operand::Memory(_) if is_pointer && to.bytes() >= 8 => None,
            _ => Some(self),
        }
    }

    fn has(self, register: Register) -> bool {
        self.0 & bit(register) != 0
    }

    fn hold(self, operand: Operand) -> bool {
        operand.register().is_some_and(|it| self.has(it))
    }

    fn form(self, address: Address) -> bool {
        let index = address.index.map(|(register, _)| register);
        address
            .base()
            .into_iter()
            .chain(index)
            .any(|it| self.has(it))
    }
}

fn bit(register: Register) -> u64 {
    1 << register.index()
}
