//! Where a routine's cells lie: in the shadow of the top of its own frame, which no other live
//! frame shares.

use iced_x86::Register;

use super::Obstacle;
use super::assembler::InShadow;
use crate::ir::Routine;
use crate::probes::observations::Cell;
use crate::values::{Base, Frame, Value, Values};

pub(super) struct Shadow {
    top: Value,
    pub is_used: bool,
}

impl Shadow {
    pub fn new(routine: &Routine, values: &Values, bytes: u32) -> Result<Self, Obstacle> {
        // gcc sets up its frame pointer after it has aligned the stack, which leaves no register at
        // a known distance from the call.
        let aligned = values
            .frame_pointer()
            .filter(|rbp| rbp.base == Base::Aligned);
        let top = aligned.unwrap_or(Value::at(Base::Cfa, 0));
        let mut room = top
            .offset
            .saturating_sub(lowest_offset(routine, values, Base::Aligned));
        if aligned.is_none() {
            room = room.saturating_sub(lowest_offset(routine, values, Base::Cfa));
        }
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
        for (base, value) in [(Register::RBP, frame.rbp), (Register::RSP, frame.rsp)] {
            if let Some(distance) = self.distance(value, cell) {
                return Ok(InShadow { base, distance });
            }
        }
        Err(Obstacle::NoFrame)
    }

    /// How far `cell` lies from the shadow of the address `from`, if that is known.
    fn distance(&self, from: Value, cell: Cell) -> Option<i32> {
        if from.base != self.top.base || from.indexed {
            return None;
        }
        let to_top = self.top.offset.checked_sub(from.offset)?;
        to_top.checked_sub(cell.depth.into())?.try_into().ok()
    }
}

/// The lowest offset from `base` that the routine accesses, or moves the stack pointer to.
fn lowest_offset(routine: &Routine, values: &Values, base: Base) -> i64 {
    let effects = routine.instruction_ids().map(|at| &values[at]);
    effects
        .flat_map(|effect| {
            [
                effect.access.map(|access| access.place),
                Some(effect.frame.rsp),
            ]
        })
        .flatten()
        .filter(|place| place.base == base && !place.indexed)
        .map(|place| place.offset)
        .min()
        .unwrap_or(0)
}
