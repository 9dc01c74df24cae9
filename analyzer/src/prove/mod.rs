//! Proves that no run can cover a DUA, or finds a way for one to.
//!
//! **Problem.** A flow graph has paths that no run can take, so some of its DUAs cannot be covered.
//! Whether a path can be taken depends on values, on memory and on callees, and loops make the
//! paths endless.
//!
//! **Idea.** Run the IR on formulas, in two legs: from the entry to the definition, and from there
//! to the use through blocks that do not define the variable again. Each block gets the condition
//! on which control reaches it, and a SAT solver says whether that of the use can hold. For a
//! proof, the last round of each loop first forgets what the loop changes, and so stands for every
//! later round. For a solution, that round is left out instead.
//!
//! **Invariant.** Whatever is not followed is an unknown that can have any value. So each real run
//! that covers the DUA is a solution of the formula, and a formula without one is a proof.
//!
//! **Example.** In `fee = 1; if (a > 100) fee = 2; if (a < 50) return fee;`, the first leg brings
//! `a > 100` to `fee = 2`, and the second needs `a < 50`. No `a` does both.

mod basis;
mod callers;
mod data;
mod elements;
mod explain;
mod exposure;
mod fatal;
mod findings;
mod generics;
mod heap;
mod legs;
mod library;
mod loops;
mod parameters;
mod pointer_types;
mod prover;
mod refute;
mod review;
mod run;
mod sharing;
mod slots;
mod solve;
mod transfers;
mod trust;
mod walk;
mod world;

pub use basis::EDITION;
pub use findings::{Hindrance, Input, Need, Refutation, Solution};
pub(crate) use library::{Library, Own, Sources};
pub use prover::Prover;
pub(crate) use review::review_constant_proofs;
