//! The kernel's interface: system calls, /proc, starting a command, and the events of tracees.

pub(crate) mod address;
pub(crate) mod events;
pub(crate) mod launch;
pub(crate) mod memfd;
pub(crate) mod procfs;
pub(crate) mod sys;
