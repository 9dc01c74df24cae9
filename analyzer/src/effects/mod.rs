//! What instructions and calls do to memory.

pub(crate) mod externals;
