//! Copies a routine with its probes, and diverts the original to the copy.

mod assembler;
mod checks;
mod copier;
mod decoded;
mod diversion;
mod futures;
mod operands;
mod scratch;
mod shadow;

use iced_x86::{Mnemonic, Register};

use decoded::Decoded;

use super::placement::Probes;
use super::{Guard, Step};
use crate::ir::Routine;
use crate::load::Elf;
use crate::values::Values;

pub(super) const INT3: u8 = 0xcc;

/// One routine's part of the plan, as if the image and the table both started with it, at address
/// 0.
pub(super) struct RoutineCopy {
    pub code: Vec<u8>,
    pub binary_references: Vec<u32>,
    pub table_references: Vec<u32>,
    /// Where it holds the address of the first slot of the whole table.
    pub alarms: Vec<u32>,
    pub guards: Vec<Guard>,
    /// Their `original` counts from the start of the routine.
    pub steps: Vec<Step>,
    /// What replaces the routine.
    pub diverted: Vec<u8>,
    pub image_references: Vec<u32>,
}

impl RoutineCopy {
    /// Those of all the routines wait in memory to be linked.
    pub fn shrunk(mut self) -> Self {
        self.code.shrink_to_fit();
        self.steps.shrink_to_fit();
        self.guards.shrink_to_fit();
        self.binary_references.shrink_to_fit();
        self.table_references.shrink_to_fit();
        self
    }
}

/// Why a routine takes no probes.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Obstacle {
    #[error("the binary uses the GS register, which probes need")]
    UsesGs,
    #[error("the loader rewrites its code: build with -fPIC")]
    Relocated,
    #[error("it has a jump or a call that cannot be moved")]
    Immovable,
    #[error("its code has no room for the jumps to its probes")]
    NoRoom,
    #[error("its frame has no room for the state of its probes")]
    NoFrame,
}

/// `planes` is how many of the shadow hold a cell, or `None` if the cells do not fit.
pub(super) fn copy(
    routine: &Routine,
    values: &Values,
    probes: &Probes,
    planes: Option<u32>,
    elf: &Elf,
) -> Result<RoutineCopy, Obstacle> {
    let decoded = Decoded::of(routine);
    if decoded.all().any(uses_gs) {
        return Err(Obstacle::UsesGs);
    }
    if elf.is_relocated(routine.range.clone()) {
        return Err(Obstacle::Relocated);
    }
    let diversion = diversion::Diversion::plan(routine, probes, elf)?;
    copier::copy(
        routine,
        &decoded,
        values,
        probes,
        shadow::Shadow::new(routine, values, planes.ok_or(Obstacle::NoFrame)?),
        &diversion,
    )
}

fn uses_gs(instruction: &iced_x86::Instruction) -> bool {
    instruction.segment_prefix() == Register::GS
        || matches!(
            instruction.mnemonic(),
            Mnemonic::Wrgsbase | Mnemonic::Rdgsbase
        )
}
