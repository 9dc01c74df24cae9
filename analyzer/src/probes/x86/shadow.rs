//! Where a routine's cells lie: in the shadow of the top of its own frame, which no other live frame shares.

use iced_x86::Register;

use super::Obstacle;
use super::assembler::InShadow;
use crate::ir::{InstructionId, Routine};
use crate::probes::observations::Cell;
use crate::values::{Base, Frame, Value, Values};

pub(super) struct Shadow {
    top: Value,
    pub is_used: bool,
}

impl Shadow {
    pub fn new(routine: &Routine, values: &Values, bytes: u32) -> Result<Self, Obstacle> {
        // gcc sets up its frame pointer after it has aligned the stack, which leaves no register at a known distance
        // from the call.
        let aligned = values
            .frame_pointer()
            .filter(|rbp| rbp.base == Base::Aligned);
        let top = aligned.unwrap_or(Value::at(Base::Cfa, 0));
        let lowest = |base: Base| {
            let effects = (0..routine.instructions.len()).map(|at| &values[InstructionId::new(at)]);
            let places = effects.flat_map(|effect| {
                effect
                    .access
                    .map(|access| access.place)
                    .into_iter()
                    .chain([effect.frame.rsp])
            });
            places
                .filter(|place| place.base == base && !place.indexed)
                .map(|place| place.offset)
                .min()
                .unwrap_or(0)
        };
        let room = top
            .offset
            .saturating_sub(lowest(Base::Aligned))
            .saturating_sub(if aligned.is_none() {
                lowest(Base::Cfa)
            } else {
                0
            });
        if i64::from(bytes) <= room {
            Ok(Self {
                top,
                is_used: bytes > 0,
            })
        } else {
            Err(Obstacle::NoFrame)
        }
    }

    pub fn locate(&self, cell: Cell, frame: Frame) -> Result<InShadow, Obstacle> {
        let from = |(base, value): (Register, Value)| {
            let distance = self
                .top
                .offset
                .checked_sub(value.offset)?
                .checked_sub(cell.depth.into())?
                .try_into()
                .ok()?;
            (value.base == self.top.base && !value.indexed).then_some(InShadow { base, distance })
        };
        [(Register::RBP, frame.rbp), (Register::RSP, frame.rsp)]
            .into_iter()
            .find_map(from)
            .ok_or(Obstacle::NoFrame)
    }
}
