//! Names the tests of the runners that start a process for each test: ctest, Meson and automake.
//!
//! Automake's test driver has the test's name among its arguments. ctest and Meson tell the process
//! nothing, but their build directories list each test with its command, so the process is matched
//! against those commands.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use duacov_tracer::{Activity, Program};
use serde::Deserialize;

use super::cmake::{self, ListedTest};
use super::presets;
use crate::coverage::suite::{Runner, Suite};
use crate::logging::ok_or_log;
use crate::programs::{self, file_name, from_root, is_named, program_at, values};

/// Meson's list of tests, in the build directory: <https://mesonbuild.com/IDE-integration.html>.
const MESON_TESTS: &str = "meson-info/intro-tests.json";

pub struct BuildSystems<'a> {
    activities: &'a [Activity],
    root: &'a Path,
    /// For each program that has started others, by its activity index: the tests that it runs, or
    /// `None` if it is neither ctest nor Meson.
    listings: HashMap<usize, Option<TestListing>>,
}

/// The tests of one build directory.
struct TestListing {
    suite: Suite,
    /// The tests by their command, in which the program's path is cut down to its file name.
    by_command: HashMap<Vec<String>, Vec<ListedTest>>,
}

#[derive(Deserialize)]
struct MesonTest {
    name: String,
    cmd: Vec<String>,
    workdir: Option<PathBuf>,
    #[serde(default)]
    suite: Vec<String>,
}

impl MesonTest {
    /// A suite that tells this test from the others among its `namesakes`. `None` if it has no such
    /// others, or if one has the same command, so that their processes cannot be told apart.
    fn suite_among(&self, namesakes: &[&Self]) -> Option<String> {
        let others = || namesakes.iter().filter(|it| !std::ptr::eq(**it, self));
        if others().next().is_none() || others().any(|it| it.cmd == self.cmd) {
            return None;
        }
        let is_own = |suite: &&String| others().all(|it| !it.suite.contains(suite));
        self.suite.iter().find(is_own).cloned()
    }
}

impl<'a> BuildSystems<'a> {
    pub fn new(activities: &'a [Activity], root: &'a Path) -> Self {
        Self {
            activities,
            root,
            listings: HashMap::new(),
        }
    }

    /// The suite and the name of the test that the program at `index` was started for.
    pub fn test(&mut self, index: usize) -> Option<(Suite, String)> {
        let program = program_at(self.activities, index)?;
        if let Some(test) = automake_test(program, self.root) {
            return Some(test);
        }
        let parent = self.activities[index].parent?;
        let runner = program_at(self.activities, parent)?;
        let listing = self.listings.entry(parent).or_insert_with(|| {
            ctest_listing(runner, program, self.root).or_else(|| meson_listing(runner, self.root))
        });
        let listing = listing.as_ref()?;
        let test = listing.test_of(program)?;
        let mut suite = listing.suite.clone();
        if let Some(group) = &test.group {
            suite
                .arguments
                .extend(["--suite".to_owned(), group.clone()]);
            suite.key = suite.arguments.join(" ");
            suite.label.clone_from(group);
        }
        Some((suite, test.name.clone()))
    }
}

impl TestListing {
    fn new(suite: Suite, tests: Vec<ListedTest>) -> Self {
        let mut by_command = HashMap::<_, Vec<_>>::new();
        for test in tests {
            let command = without_folder(&test.command);
            by_command.entry(command).or_default().push(test);
        }
        Self { suite, by_command }
    }

    /// The listed test that has the command of `program`. Returns `None` if there is no
    /// such test, or if tests of different names fit equally well.
    fn test_of(&self, program: &Program) -> Option<&ListedTest> {
        let arguments = programs::arguments(program);
        // The listed command may be only the end of the arguments: a script has its interpreter
        // before it, and any test may have a wrapper.
        let (start, all) = (0..arguments.len()).find_map(|start| {
            let all = self.by_command.get(&without_folder(&arguments[start..]))?;
            Some((start, all))
        })?;
        let mut candidates: Vec<&ListedTest> = all.iter().collect();
        narrow(&mut candidates, |it| it.command[0] == arguments[start]);
        narrow(&mut candidates, |it| {
            it.directory.canonicalize().ok().as_ref() == Some(&program.directory)
        });
        let first = *candidates.first()?;
        candidates
            .iter()
            .all(|it| it.name == first.name)
            .then_some(first)
    }
}

/// Keeps the `candidates` that match, unless none does.
fn narrow(candidates: &mut Vec<&ListedTest>, matches: impl Fn(&ListedTest) -> bool) {
    if candidates.len() > 1 && candidates.iter().any(|it| matches(it)) {
        candidates.retain(|it| matches(it));
    }
}

fn without_folder(command: &[String]) -> Vec<String> {
    let mut arguments = command.to_vec();
    if let Some(first) = arguments.first_mut() {
        *first = file_name(first).to_owned();
    }
    arguments
}

/// A suite whose command is `arguments`, run from the root.
fn suite(runner: Runner, arguments: &[&str]) -> Suite {
    let arguments: Vec<String> = arguments.iter().map(|it| (*it).to_owned()).collect();
    Suite {
        key: arguments.join(" "),
        label: String::new(),
        runner,
        directory: String::new(),
        arguments,
        last_whole_run: None,
    }
}

fn automake_test(driver: &Program, root: &Path) -> Option<(Suite, String)> {
    let mut arguments = programs::arguments(driver);
    arguments.truncate(arguments.iter().position(|it| it == "--")?);
    values(&arguments, "--trs-file").first()?;
    let name = values(&arguments, "--test-name").pop()?;
    // A recursive `make check` would look for the same tests in each folder below. `check-am` stays
    // in this folder.
    let path = driver.directory.join("Makefile");
    let makefile = ok_or_log(fs::read_to_string(&path), "read", &path).unwrap_or_default();
    let goal = if makefile.contains(" check-recursive") {
        "check-am"
    } else {
        "check"
    };
    let folder = from_root(&driver.directory, root);
    let mut suite = suite(Runner::Automake, &["make", "-C", &folder, goal]);
    if folder != "." {
        suite.label = folder;
    }
    Some((suite, name.to_owned()))
}

fn ctest_listing(runner: &Program, test: &Program, root: &Path) -> Option<TestListing> {
    if !is_named(runner, "ctest") {
        return None;
    }
    let arguments = programs::arguments(runner);
    let given = values(&arguments, "--test-dir").pop().unwrap_or_default();
    let mut build = runner.directory.join(given);
    // If no tests are listed there, a preset or a script has chosen the build directory. Guess that
    // it is the outermost folder with a list around the test's working directory or its program.
    if !build.join(cmake::FILE).exists() {
        let program = test.directory.join(test.arguments.first()?);
        let folders = test.directory.ancestors().chain(program.ancestors());
        let builds = folders.filter(|folder| folder.join(cmake::FILE).exists());
        build = builds.min_by_key(|it| it.as_os_str().len())?.to_owned();
    }
    let build = ok_or_log(build.canonicalize(), "resolve", &build)?;
    let folder = from_root(&build, root);
    let mut command = vec!["ctest", "--test-dir", &folder];
    // The preset itself is not repeated, because it may filter the tests.
    let preset = values(&arguments, "--preset").pop();
    let of_preset = preset.and_then(|name| presets::configuration(&runner.directory, name));
    let mut given = [
        values(&arguments, "-C"),
        values(&arguments, "--build-config"),
    ]
    .concat();
    if let Some(configuration) = given.pop().or(of_preset.as_deref()) {
        command.extend(["-C", configuration]);
    }
    Some(TestListing::new(
        suite(Runner::Ctest, &command),
        cmake::tests(&build),
    ))
}

fn meson_listing(runner: &Program, root: &Path) -> Option<TestListing> {
    let arguments = programs::arguments(runner);
    arguments.windows(2).find(|pair| {
        matches!(file_name(&pair[0]), "meson" | "meson.py" | "meson.pyz") && pair[1] == "test"
    })?;
    let given = values(&arguments, "-C").pop();
    let given = given.or_else(|| {
        arguments
            .iter()
            .find_map(|argument| argument.strip_prefix("-C"))
    });
    let build = runner.directory.join(given.unwrap_or_default());
    let build = ok_or_log(build.canonicalize(), "resolve", &build)?;
    let path = build.join(MESON_TESTS);
    let bytes = ok_or_log(fs::read(&path), "read", &path)?;
    let listed: Vec<MesonTest> = ok_or_log(serde_json::from_slice(&bytes), "parse", &path)?;
    // Meson appends these to the command of every test.
    let added = values(&arguments, "--test-args").pop();
    // A path may be temporary or hold only in this checkout. The tests then count as processes, whose
    // commands allow for that.
    if added.is_some_and(|it| it.contains('/')) {
        return None;
    }
    let mut tests = Vec::new();
    let mut by_name = HashMap::<_, Vec<_>>::new();
    for test in &listed {
        by_name.entry(&test.name).or_default().push(test);
    }
    for test in &listed {
        tests.push(ListedTest {
            name: test.name.clone(),
            group: test.suite_among(&by_name[&test.name]),
            command: (test.cmd.iter().cloned())
                .chain(added.and_then(shlex::split).unwrap_or_default())
                .collect(),
            directory: test.workdir.clone().unwrap_or(build.clone()),
        });
    }
    let folder = from_root(&build, root);
    let added = added.map(|it| format!("--test-args={it}"));
    let mut command = vec!["meson", "test", "-C", &folder];
    command.extend(added.as_deref());
    if let Some(setup) = values(&arguments, "--setup").pop() {
        command.extend(["--setup", setup]);
    }
    Some(TestListing::new(suite(Runner::Meson, &command), tests))
}
