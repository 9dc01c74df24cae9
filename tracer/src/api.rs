//! What a caller gives the tracer, and what it gets back.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use duacov_analyzer::{Evidence, Plan};

use crate::activity::Activity;

/// How to observe the processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// Probes that run inside the process, in instrumented copies of its functions.
    Exact,
    /// One-shot breakpoints, which tell only which nodes of a control-flow graph ran.
    Nodes,
}

/// Tells the tracer what to observe in each binary that it meets.
pub trait Planner {
    /// Called once for each distinct file that a process maps as code, while that process waits.
    /// Returns `None` for a file that is not to be measured.
    ///
    /// `file` is what the process runs, even if `path` has been deleted or replaced since.
    fn plan(&mut self, path: &Path, file: &File) -> Option<Arc<Plan>>;

    /// Called at the end of the run for each plan that could not be installed in any process. Plans
    /// are numbered from 0, in the order in which [`Self::plan`] returned them.
    fn was_not_followed(&mut self, _plan: usize) {}
}

/// How the command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The command exited with this code.
    Exited(i32),
    /// The signal with this number killed the command.
    Signaled(i32),
}

/// What a run did.
#[derive(Debug)]
pub struct Trace {
    pub status: Status,
    /// Whether duacov itself got a signal that asked it to stop, such as SIGINT.
    pub interrupted: bool,
    /// The arguments of each process that mapped a planned binary, by `ProcessId`.
    pub processes: Vec<Vec<OsString>>,
    /// The evidence for each plan that the planner gave, in the order of the plans.
    pub evidence: Vec<Evidence>,
    /// The activities that ran measured code or were tests, and their ancestors.
    pub activities: Vec<Activity>,
    /// Messages for the user, such as that a process fell back to breakpoints. No message occurs
    /// twice.
    pub notices: Vec<String>,
}

/// How the activities of a [`Trace`] ended.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Results {
    /// The programs whose process was seen to be killed, or to exit with a code other than 0, by
    /// their index in [`Trace::activities`].
    pub failed: BTreeSet<usize>,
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
    /// The kernel did not let duacov attach to the command.
    Forbidden,
    /// A system call that the tracer itself needs has failed.
    #[error("cannot trace the command: {0}")]
    System(std::io::Error),
}
