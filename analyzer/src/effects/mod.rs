//! What instructions and calls do to memory.

pub(crate) mod escape;
pub(crate) mod externals;
pub(crate) mod indirect_writes;
