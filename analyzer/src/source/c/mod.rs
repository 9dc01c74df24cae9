//! What C and C++ source says about a function's decisions.
//!
//! The text has not been through the preprocessor, so this reads tokens and brackets, and claims nothing where they
//! make no sense.

mod mentions;
mod outline;
mod tokens;

pub(crate) use mentions::{mention, returns_of};
pub(crate) use outline::outline;
