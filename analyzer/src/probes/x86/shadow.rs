//! Where a routine's cells lie: in the shadow of the top of its own frame, which no other live
//! frame shares.

use iced_x86::Register;

use super::Obstacle;
use super::assembler::InShadow;
use crate::ir::Routine;
use crate::probes::cell::Cell;
use crate::values::{Frame, Value, Values};

pub(super) struct Shadow {
    top: Value,
    pub is_used: bool,
}

impl Shadow {
    pub fn new(routine: &Routine, values: &Values, bytes: u32) -> Result<Self, Obstacle> {
        let (top, room) = values.frame(routine);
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
