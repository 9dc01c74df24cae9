//! Formulas over bit-vectors, and a solver for them. Nothing here knows machine code.
//!
//! [`Formulas`] builds terms and simplifies them as it goes. [`Circuit`] turns a term into gates,
//! and [`Solver`] hands those to a SAT solver. All three are deterministic, and their limits count
//! steps, never seconds.

mod arithmetic;
mod circuit;
mod evaluate;
mod formulas;
mod gates;
mod search;
mod simplify;
#[cfg(test)]
mod tests;

pub(crate) use circuit::Circuit;
pub(crate) use evaluate::Evaluator;
pub(crate) use formulas::{Formulas, Node, Term};
pub(crate) use search::{Answer, Solver};
