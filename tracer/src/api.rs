//! What a caller gives the tracer, and what it gets back.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use duacov_analyzer::{Evidence, Plan};

use crate::activity::Activity;

/// How to observe the processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// Probes that run in the process.
    Exact,
    /// One-shot breakpoints.
    Nodes,
}

/// Says what to observe in a binary.
pub trait Planner {
    /// Called once for each distinct file that a process maps as code, while that process waits.
    ///
    /// `file` is what the process runs, even if `path` has been deleted or replaced since.
    fn plan(&mut self, path: &Path, file: &File) -> Option<Arc<Plan>>;

    /// Called at the end for each plan that no process could be given, with its number among the
    /// plans.
    fn was_not_followed(&mut self, _plan: usize) {}
}

/// How the command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Exited(i32),
    Signaled(i32),
}

/// What a run did.
#[derive(Debug)]
pub struct Trace {
    pub status: Status,
    /// A signal asked duacov itself to stop.
    pub interrupted: bool,
    /// The arguments of each process that mapped a planned binary, by `ProcessId`.
    pub processes: Vec<Vec<OsString>>,
    /// One for each plan that the planner gave, in that order.
    pub evidence: Vec<Evidence>,
    /// Those that ran measured code or were tests, and those that started them.
    pub activities: Vec<Activity>,
    /// What the user should know, such as a process that fell back to breakpoints. Each stands
    /// once.
    pub notices: Vec<String>,
}

/// Why a command could not be traced.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The command was not found, or cannot be executed.
    #[error("cannot run {command}: {cause}")]
    Launch {
        command: String,
        cause: std::io::Error,
    },
    #[error(
        "ptrace is forbidden here, so nothing was run. In a container, add `--cap-add SYS_PTRACE` or allow ptrace in its \
         seccomp profile. Otherwise set kernel.yama.ptrace_scope to 0 or 1, and run duacov outside any debugger"
    )]
    Forbidden,
    #[error("cannot trace the command: {0}")]
    System(std::io::Error),
}
