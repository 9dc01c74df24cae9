//! What a run showed about one binary, and what follows from it for each function.

use crate::base::FileAddress;
use crate::base::id::id;
use crate::flow::DuaId;

id!(
    /// A program that a run executed, with the copies that it forked.
    pub ProcessId
);

/// What the tracer saw of one binary over a whole run.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// By slot of the table: the first process that set it. Empty if no process took probes.
    pub slots: Vec<Option<ProcessId>>,
    /// By breakpoint of the plan: the first process that hit it.
    pub breakpoints: Vec<Option<ProcessId>>,
    /// The instructions whose copies raised a signal.
    pub faults: Vec<(FileAddress, ProcessId)>,
    /// The table of some process had to be thrown away, so what seems not to have run may have.
    pub is_incomplete: bool,
    /// Places in diverted code where control arrived though it should not have.
    pub strays: Vec<FileAddress>,
}

/// What one run covered of one compiled function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage {
    /// The index in `Analysis::functions`.
    pub function: usize,
    /// By `NodeId`: the first process that ran the node.
    pub nodes: Vec<Option<ProcessId>>,
    /// By `DuaId`.
    pub duas: Vec<Verdict>,
    /// Why the function ran under breakpoints though the exact engine was asked for.
    pub fallback: Option<String>,
}

/// A use that found another value than its variable's last definition had left, so that something
/// has written the variable where the analysis saw no definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Change {
    /// The index among the functions of its routine.
    pub function: usize,
    /// One of the DUAs that end at the use.
    pub dua: DuaId,
}

/// What one run showed about a DUA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// With the first process that covered it.
    Covered(ProcessId),
    Missed,
    Undecided,
}
