//! From x86-64 machine code to blocks, and to the values that their instructions pass on.

mod callees;
mod constants;
mod fates;
mod interpreter;
mod jump_targets;
mod known;
mod paths;
mod registers;
mod routine;
mod summaries;
mod values;

pub(crate) use callees::{Callee, Callees, Role};
pub(crate) use constants::Constants;
pub(crate) use fates::{Fate, Fates};
pub(crate) use paths::{Edge, Hints, Paths};
pub(crate) use routine::{BlockId, End, InstructionId, Routine};
pub(crate) use summaries::Summaries;
pub(crate) use values::{Base, Frame, Input, Origin, Purpose, Value, Values};
