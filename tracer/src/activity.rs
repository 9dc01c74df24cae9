//! Who did what in a run: the programs, the tests inside them, and the threads that tests started.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use duacov_analyzer::{FileAddress, ProcessId};
use roaring::RoaringBitmap;

/// A part of a run whose coverage was recorded separately: a program, a suite, a test, or the
/// threads that a test started. Activities form a tree, by who started whom.
#[derive(Debug, Default)]
pub struct Activity {
    pub actor: Actor,
    /// The index in `Trace::activities` of the activity that started this one. A parent always
    /// comes before its children.
    pub parent: Option<usize>,
    /// When the activity ended, on a logical clock that only orders the ends within one run. `None`
    /// if the activity outlived the tracing.
    pub ended: Option<u64>,
    /// Whether a thread that may have worked for other activities wrote to this activity's table
    /// too. If so, its slots cannot be attributed to it alone.
    pub is_mixed: bool,
    /// The slots that the activity's probes set, by the number of the plan.
    pub slots: BTreeMap<usize, RoaringBitmap>,
    /// The instructions whose instrumented copies raised a fault, each with the number of its plan.
    pub faults: Vec<(usize, FileAddress)>,
}

/// The kind of an [`Activity`].
#[derive(Debug, Default)]
pub enum Actor {
    /// A program and the copies of itself that it forked, without the tests inside it.
    Program(Program),
    /// What GoogleTest does for one test suite outside its tests, such as `SetUpTestSuite`.
    Suite,
    /// One test, with its name. The parent activity is a program or a suite.
    Test(Framework, String),
    /// The threads that the parent activity started. The parent is a test or a suite.
    #[default]
    Threads,
}

/// One execution of a program, from its `execve` on.
#[derive(Debug, Default)]
pub struct Program {
    pub arguments: Vec<OsString>,
    /// When the process that executed the program ended, on the clock of [`Activity::ended`]. The
    /// activity ends later than this if the program left a fork behind.
    pub exited: Option<u64>,
    /// The working directory that the program started in.
    pub directory: PathBuf,
    /// The ids under which the program's evidence is filed. There is one if the program mapped a
    /// planned binary. Otherwise there is one for each fork that mapped one by itself.
    pub processes: Vec<ProcessId>,
    /// The name of the doctest that the program runs, if rustdoc started it for one. This is read
    /// from the name of the thread that started the program.
    pub doctest: Option<String>,
    /// Whether the program holds tests, and its environment has a variable that tells GoogleTest to
    /// run only some of them.
    pub is_filtered: bool,
}

/// A library that runs many tests in one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framework {
    Libtest,
    GoogleTest,
}
