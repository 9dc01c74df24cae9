//! Who did what in a run: the programs, the tests inside them, and the threads that tests started.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use duacov_analyzer::{FileAddress, ProcessId};
use roaring::RoaringBitmap;

/// A part of a run whose probes were recorded apart from all others.
#[derive(Debug, Default)]
pub struct Activity {
    pub actor: Actor,
    /// The index of the activity that started it, which is lower than its own.
    pub parent: Option<usize>,
    /// Tells which of two activities ended first. One that outlived the tracing has none.
    pub ended: Option<u64>,
    /// A thread that may have worked for others wrote to its table too.
    pub is_mixed: bool,
    /// By the number of the plan: the slots that it set.
    pub slots: BTreeMap<usize, RoaringBitmap>,
    /// The instructions whose copies raised a signal, each with the number of its plan.
    pub faults: Vec<(usize, FileAddress)>,
}

#[derive(Debug, Default)]
pub enum Actor {
    /// With the copies that it forked, less its tests.
    Program(Program),
    /// What GoogleTest does for a suite of the parent, less its tests.
    Suite,
    /// One test of the parent, which is a program or a suite.
    Test(Framework, String),
    /// The threads that the parent started, which is a test or a suite.
    #[default]
    Threads,
}

#[derive(Debug, Default)]
pub struct Program {
    pub arguments: Vec<OsString>,
    /// When its own process ended. That is before the activity did if it left a fork behind.
    pub exited: Option<u64>,
    /// The working directory that it started in.
    pub directory: PathBuf,
    /// One if it mapped a planned binary, or one for each fork that did so by itself.
    pub processes: Vec<ProcessId>,
    /// The name of the thread of rustdoc that started it. That is the name of a doctest.
    pub doctest: Option<String>,
    /// It holds tests, and its environment tells GoogleTest to run only some.
    pub is_filtered: bool,
}

/// A library that runs many tests in one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framework {
    Libtest,
    GoogleTest,
}
