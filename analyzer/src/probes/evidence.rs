//! The evidence that a run leaves about one binary, and the coverage that follows from it.

use std::collections::BTreeMap;

use crate::base::FileAddress;
use crate::base::id::id;
use crate::flow::DuaId;

id!(
    /// A program that a run executed, together with the processes that it forked. The tracer
    /// numbers these in order, so this is not a process id of the kernel.
    pub ProcessId
);

/// What the tracer saw of one binary over a whole run.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// For each slot of the table, the first process that set it. The list is empty if no process
    /// ran with probes.
    pub slots: Vec<Option<ProcessId>>,
    /// For each breakpoint of the plan, the first process that hit it.
    pub breakpoints: Vec<Option<ProcessId>>,
    /// Each instruction whose copy in the image raised a signal, by its original address, with the
    /// process in which that happened.
    pub faults: Vec<(FileAddress, ProcessId)>,
    /// The table of some process had to be discarded, so code that seems not to have run may have
    /// run.
    pub is_incomplete: bool,
    /// The addresses in the original code of a routine with probes that control reached, although
    /// the control-flow graph has no edge there.
    pub strays: Vec<FileAddress>,
}

/// What one run covered of one compiled function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage {
    /// The index in `Analysis::functions`.
    pub function: usize,
    /// The first process that ran each node, indexed by `NodeId`.
    pub nodes: Vec<Option<ProcessId>>,
    /// The verdict on each DUA, indexed by `DuaId`.
    pub duas: Vec<Verdict>,
    /// Why the function ran under breakpoints though the exact engine was asked for.
    pub fallback: Option<String>,
}

/// The lines and branches of one function that ran, by their index in
/// [`Items::all`](crate::terms::Items::all), each with the first process that ran it.
pub type ItemCoverage = BTreeMap<usize, ProcessId>;

/// A hidden write: a use found a different value from the one that the variable's last definition
/// left, so something wrote the variable where the analysis saw no definition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Change {
    /// The function's index among the functions of its routine.
    pub function: usize,
    /// One of the DUAs that end at the use.
    pub dua: DuaId,
}

/// What one run showed about a DUA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The DUA ran. The value is the first process that covered it.
    Covered(ProcessId),
    /// The evidence shows that the DUA did not run.
    Missed,
    /// The evidence does not tell whether the DUA ran.
    Undecided,
}
