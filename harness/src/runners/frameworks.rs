//! Reads from a test program's arguments which suite it belongs to, and which of its tests it was
//! asked to run. It knows the flags of libtest and GoogleTest.

use std::path::Path;

use duacov_tracer::{Framework, Program};

use super::test_name::test_name;
use crate::cargo::libtest::LibtestArguments;
use crate::cargo::without_hash;
use crate::coverage::suite::{DISABLED_TOO, Runner, Suite};
use crate::programs::{self, from_root};

/// One run of a test program.
pub struct Invocation {
    pub suite: Suite,
    /// The name of the test, if the program was told to run exactly one.
    pub only_test: Option<String>,
    /// The program was told to run all its tests.
    pub is_whole: bool,
    /// What follows the suite's label in the name of the process.
    pub arguments: String,
}

impl Invocation {
    /// `framework` is the one whose tests the tracer saw in `program`. `cargo` is the program's
    /// suite, if Cargo has built and started the program.
    pub fn of(
        program: &Program,
        framework: Option<Framework>,
        cargo: Option<Suite>,
        root: &Path,
    ) -> Self {
        if cargo.is_none()
            && let Some(masked) = programs::without_vanished_paths(program, root)
        {
            let mut invocation = Self::read(&masked, framework, None, root);
            // The command names a path that is gone, so it cannot be run again.
            invocation.suite.arguments.clear();
            return invocation;
        }
        Self::read(program, framework, cargo, root)
    }

    fn read(
        program: &Program,
        framework: Option<Framework>,
        cargo: Option<Suite>,
        root: &Path,
    ) -> Self {
        match (framework, cargo) {
            (Some(Framework::GoogleTest), _) => Self::of_google_test(program, root),
            (Some(Framework::Libtest), Some(suite)) => Self::of_libtest(program, suite, root),
            (None, Some(suite)) => Self::of_own_harness(program, suite, root),
            (Some(Framework::Libtest), None) => {
                Self::of_libtest(program, direct_suite(program, Runner::Libtest, root), root)
            }
            (None, None) => Self::of_process(program, root),
        }
    }

    fn of_libtest(program: &Program, mut suite: Suite, root: &Path) -> Self {
        let arguments = programs::arguments(program);
        let given = LibtestArguments::parse(arguments.iter().skip(1).map(String::as_str));
        if given.runs_ignored() {
            suite.include_ignored();
        }
        // Some suites pass only on one thread, so the command that runs them again keeps this flag.
        if given.runs_on_one_thread() {
            suite.arguments.push("--test-threads=1".to_owned());
        }
        Self {
            only_test: given.only_test().map(str::to_owned),
            is_whole: given.selects_all(),
            arguments: after_program(program, root),
            suite,
        }
    }

    /// A program of Cargo's in which no test of libtest was seen, as with `harness = false`. Its
    /// arguments can mean anything, so its command keeps them all, unless they only select one test or
    /// list the tests as nextest does.
    fn of_own_harness(program: &Program, suite: Suite, root: &Path) -> Self {
        let masked = programs::without_vanished_paths(program, root);
        let program = masked.as_ref().unwrap_or(program);
        let mut invocation = Self::of_libtest(program, suite.clone(), root);
        let arguments = programs::portable(program, root);
        let arguments = arguments.get(1..).unwrap_or_default();
        let given = LibtestArguments::parse(arguments.iter().map(String::as_str));
        // Under `cargo test`, libtest runs nothing if `--ignored` comes with a test that is not ignored.
        let is_by_nextest = suite.arguments.iter().any(|it| it == "nextest");
        if given.only_select_one() && (is_by_nextest || !given.runs_ignored()) || given.only_lists()
        {
            return invocation;
        }
        invocation.only_test = None;
        invocation.suite.arguments = [&suite.arguments, arguments].concat();
        // Runs with and without `--nocapture`, say, are runs of one suite.
        if !given.are_general() {
            invocation.suite.key = [&[suite.key], arguments].concat().join("\0");
        }
        // The command names a path that is gone, so it cannot be run again.
        if masked.is_some() {
            invocation.suite.arguments.clear();
        }
        invocation
    }

    fn of_google_test(program: &Program, root: &Path) -> Self {
        let mut suite = direct_suite(program, Runner::GoogleTest, root);
        let arguments = programs::portable(program, root);
        // The program's own arguments may change what its tests do, so they are part of the suite.
        // Of GoogleTest's flags, only the one that enables more tests is.
        for argument in arguments.iter().skip(1) {
            if !argument.starts_with("--gtest_") || argument.starts_with(DISABLED_TOO) {
                suite.arguments.push(argument.clone());
                suite.key += &format!("\0{argument}");
            }
        }
        let filter = programs::values(&arguments, "--gtest_filter").pop();
        let has_flag_file = !programs::values(&arguments, "--gtest_flagfile").is_empty();
        let is_one_name = filter.is_some_and(|it| !it.contains([':', '-', '*', '?']));
        Self {
            only_test: is_one_name.then(|| filter.unwrap_or_default().to_owned()),
            is_whole: filter.is_none() && !has_flag_file && !program.is_filtered,
            arguments: filter.map_or(String::new(), |it| format!("--gtest_filter={it}")),
            suite,
        }
    }

    fn of_process(program: &Program, root: &Path) -> Self {
        let arguments = programs::portable(program, root);
        let directory = from_root(&program.directory, root);
        let label = test_name(&program.arguments, root);
        let suite = Suite {
            key: format!("{label}\0{directory}\0{}", arguments.join("\0")),
            label,
            runner: Runner::Process,
            directory,
            arguments,
            last_whole_run: None,
        };
        Self {
            suite,
            only_test: None,
            is_whole: false,
            arguments: String::new(),
        }
    }
}

/// The suite of a program that was started by its own path, and not by Cargo.
fn direct_suite(program: &Program, runner: Runner, root: &Path) -> Suite {
    let mut arguments = programs::portable(program, root);
    arguments.truncate(1);
    let path = arguments.first().map_or("?", String::as_str);
    Suite {
        key: from_root(&program.directory.join(without_hash(path)), root),
        label: without_hash(programs::file_name(path)).to_owned(),
        runner,
        directory: from_root(&program.directory, root),
        arguments,
        last_whole_run: None,
    }
}

/// The name of the process without its first part, the name of the program.
fn after_program(program: &Program, root: &Path) -> String {
    let own = test_name(program.arguments.get(..1).unwrap_or_default(), root);
    let whole = test_name(&program.arguments, root);
    whole.strip_prefix(&own).unwrap_or(&whole).trim().to_owned()
}
