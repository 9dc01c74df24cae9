//! From x86-64 machine code to the IR.

mod blocks;
mod callees;
mod jump_targets;
mod operands;
mod operations;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use blocks::lift;
pub(crate) use callees::Callees;
