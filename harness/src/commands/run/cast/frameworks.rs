//! What a program's arguments say about the tests in it.

use std::path::Path;

use duacov_tracer::{Framework, Program};

use super::words::{self, from_root};
use crate::commands::run::test_name::{test_name, without_hash};
use crate::coverage::suite::{Runner, Suite};

/// libtest's flags that take the next word.
const WITH_VALUE: [&str; 7] = [
    "--color",
    "--format",
    "--logfile",
    "--shuffle-seed",
    "--skip",
    "--test-threads",
    "-Z",
];
/// Those with which it runs only some tests.
const NARROWING: [&str; 4] = ["--bench", "--exclude-should-panic", "--ignored", "--skip"];
const DISABLED_TOO: &str = "--gtest_also_run_disabled_tests";

/// One run of a program of tests.
pub struct Invocation {
    pub suite: Suite,
    /// The one test that it was told to run.
    pub only_test: Option<String>,
    /// It was told to run them all.
    pub is_whole: bool,
    /// What follows the suite's label in the name of the process.
    pub arguments: String,
}

impl Invocation {
    /// `cargo` is the suite of a program that Cargo has built and started.
    pub fn of(
        program: &Program,
        framework: Option<Framework>,
        cargo: Option<Suite>,
        root: &Path,
    ) -> Self {
        if cargo.is_none()
            && let Some(masked) = words::without_vanished_paths(program, root)
        {
            let mut invocation = Self::read(&masked, framework, None, root);
            invocation.suite.words.clear();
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
            (_, Some(suite)) => Self::of_libtest(program, suite, root),
            (Some(Framework::Libtest), None) => {
                Self::of_libtest(program, direct_suite(program, Runner::Libtest, root), root)
            }
            (None, None) => Self::of_process(program, root),
        }
    }

    fn of_libtest(program: &Program, mut suite: Suite, root: &Path) -> Self {
        let words = words::arguments(program);
        let has = |flag: &str| words.iter().any(|it| it.split('=').next() == Some(flag));
        if has("--ignored") || has("--include-ignored") {
            suite.words.push("--include-ignored".to_owned());
            suite.key += " ignored";
        }
        // Some suites pass only so.
        if words::values(&words, "--test-threads") == ["1"] {
            suite.words.push("--test-threads=1".to_owned());
        }
        let filters = libtest_filters(&words);
        Self {
            only_test: match filters[..] {
                [name] if has("--exact") && !has("--list") => Some(name.to_owned()),
                _ => None,
            },
            is_whole: filters.is_empty() && !NARROWING.into_iter().any(has),
            arguments: after_program(program, root),
            suite,
        }
    }

    fn of_google_test(program: &Program, root: &Path) -> Self {
        let mut suite = direct_suite(program, Runner::GoogleTest, root);
        let words = words::portable(program, root);
        for word in words.iter().skip(1) {
            if !word.starts_with("--gtest_") || word == DISABLED_TOO {
                suite.words.push(word.clone());
                suite.key += &format!("\0{word}");
            }
        }
        let filter = words::values(&words, "--gtest_filter").pop();
        let has_flag_file = !words::values(&words, "--gtest_flagfile").is_empty();
        let is_one_name = filter.is_some_and(|it| !it.contains([':', '-', '*', '?']));
        Self {
            only_test: is_one_name.then(|| filter.unwrap_or_default().to_owned()),
            is_whole: filter.is_none() && !has_flag_file && !program.is_filtered,
            arguments: filter.map_or(String::new(), |it| format!("--gtest_filter={it}")),
            suite,
        }
    }

    fn of_process(program: &Program, root: &Path) -> Self {
        let words = words::portable(program, root);
        let directory = from_root(&program.directory, root);
        let label = test_name(&program.arguments, root);
        let suite = Suite {
            key: format!("{label}\0{directory}\0{}", words.join("\0")),
            label,
            runner: Runner::Process,
            directory,
            words,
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

/// For a program that is started by its own path.
fn direct_suite(program: &Program, runner: Runner, root: &Path) -> Suite {
    let mut words = words::portable(program, root);
    words.truncate(1);
    let path = words.first().map_or("?", String::as_str);
    Suite {
        key: from_root(&program.directory.join(without_hash(path)), root),
        label: without_hash(words::file_name(path)).to_owned(),
        runner,
        directory: from_root(&program.directory, root),
        words,
        last_whole_run: None,
    }
}

fn libtest_filters(words: &[String]) -> Vec<&str> {
    let mut filters = Vec::new();
    for pair in words.windows(2) {
        if !pair[1].starts_with('-') && !WITH_VALUE.contains(&pair[0].as_str()) {
            filters.push(pair[1].as_str());
        }
    }
    filters
}

/// The name of the process, less that of its program.
fn after_program(program: &Program, root: &Path) -> String {
    let own = test_name(program.arguments.get(..1).unwrap_or_default(), root);
    let whole = test_name(&program.arguments, root);
    whole.strip_prefix(&own).unwrap_or(&whole).trim().to_owned()
}
