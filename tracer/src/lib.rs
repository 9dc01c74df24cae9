//! Runs a command under ptrace, follows its whole process tree, and records what ran.
//!
//! Each layer imports only those to its right:
//!
//! ```text
//! tree → process → binaries → remote → kernel → api → activity
//! ```

mod activity;
mod api;
mod binaries;
mod kernel;
mod process;
mod remote;
mod tree;

use std::ffi::OsString;

pub use activity::{Activity, Actor, Framework, Program};
pub use api::{Engine, Error, Planner, Results, Status, Trace};

/// Runs `command` with this process's streams, environment and directory, until it ends.
///
/// The tracer waits for any child of the calling thread, so that thread must have no other
/// children.
pub fn trace(
    command: &[OsString],
    engine: Engine,
    planner: &mut dyn Planner,
) -> Result<Trace, Error> {
    trace_with_results(command, engine, planner).map(|(trace, _)| trace)
}

/// Does the same as [`trace`], and also tells how the activities ended.
pub fn trace_with_results(
    command: &[OsString],
    engine: Engine,
    planner: &mut dyn Planner,
) -> Result<(Trace, Results), Error> {
    let launched = kernel::launch::launch(command)?;
    let trace = tree::Tree::new(launched.process, engine, planner, &launched.forwarding)
        .follow()
        .map_err(Error::System)?;
    launched.failure().map_or(Ok(trace), Err)
}
