//! Names the tests of the runners that start a process for each: ctest, Meson and automake.
//!
//! Automake's driver has the name among its arguments. The others tell the process nothing, but
//! their build directories list each test with its command.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use duacov_tracer::{Activity, Program};
use serde::Deserialize;

use super::cmake::{self, Listed};
use super::words::{self, file_name, from_root, is_named, program_at, values};
use crate::coverage::suite::{Runner, Suite};

const MESON_TESTS: &str = "meson-info/intro-tests.json";

pub struct Runners<'a> {
    activities: &'a [Activity],
    root: &'a Path,
    /// By the index of a program that has started others.
    listings: HashMap<usize, Option<Listing>>,
}

/// The tests of one build directory.
struct Listing {
    suite: Suite,
    /// By the name of the program's file, and then its arguments.
    by_command: HashMap<Vec<String>, Vec<Listed>>,
}

#[derive(Deserialize)]
struct MesonTest {
    name: String,
    cmd: Vec<String>,
    workdir: Option<PathBuf>,
}

impl<'a> Runners<'a> {
    pub fn new(activities: &'a [Activity], root: &'a Path) -> Self {
        Self {
            activities,
            root,
            listings: HashMap::new(),
        }
    }

    /// The test that the program at `index` is, with its suite.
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
        Some((listing.suite.clone(), listing.name_of(program)?.to_owned()))
    }
}

impl Listing {
    fn new(suite: Suite, tests: Vec<Listed>) -> Self {
        let mut by_command = HashMap::<_, Vec<_>>::new();
        for test in tests {
            let command = without_folder(&test.command);
            by_command.entry(command).or_default().push(test);
        }
        Self { suite, by_command }
    }

    /// `None` unless just one test has its command.
    fn name_of(&self, program: &Program) -> Option<&str> {
        let words = words::arguments(program);
        // A script has its interpreter before it, and any test may have a wrapper.
        let (start, all) = (0..words.len()).find_map(|start| {
            let all = self.by_command.get(&without_folder(&words[start..]))?;
            Some((start, all))
        })?;
        let mut candidates: Vec<&Listed> = all.iter().collect();
        narrow(&mut candidates, |it| it.command[0] == words[start]);
        narrow(&mut candidates, |it| {
            it.directory.canonicalize().ok().as_ref() == Some(&program.directory)
        });
        let name = &candidates.first()?.name;
        candidates.iter().all(|it| it.name == *name).then_some(name)
    }
}

/// Keeps those that `match`, unless none does.
fn narrow(candidates: &mut Vec<&Listed>, matches: impl Fn(&Listed) -> bool) {
    if candidates.len() > 1 && candidates.iter().any(|it| matches(it)) {
        candidates.retain(|it| matches(it));
    }
}

fn without_folder(command: &[String]) -> Vec<String> {
    let mut words = command.to_vec();
    if let Some(first) = words.first_mut() {
        *first = file_name(first).to_owned();
    }
    words
}

/// One whose `words` run from the root.
fn suite(runner: Runner, words: &[&str]) -> Suite {
    let words: Vec<String> = words.iter().map(|it| (*it).to_owned()).collect();
    Suite {
        key: words.join(" "),
        label: String::new(),
        runner,
        directory: String::new(),
        words,
        last_whole_run: None,
    }
}

fn automake_test(driver: &Program, root: &Path) -> Option<(Suite, String)> {
    let mut words = words::arguments(driver);
    words.truncate(words.iter().position(|it| it == "--")?);
    values(&words, "--trs-file").first()?;
    let name = values(&words, "--test-name").pop()?;
    // `check` would look for the same tests in each folder below.
    let makefile = fs::read_to_string(driver.directory.join("Makefile")).unwrap_or_default();
    let goal = if makefile.contains("\ncheck: check-recursive") {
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

fn ctest_listing(runner: &Program, test: &Program, root: &Path) -> Option<Listing> {
    if !is_named(runner, "ctest") {
        return None;
    }
    let words = words::arguments(runner);
    let given = values(&words, "--test-dir").pop().unwrap_or_default();
    let mut build = runner.directory.join(given);
    // A preset or a script has chosen the directory.
    if !build.join(cmake::FILE).exists() {
        let program = test.directory.join(test.arguments.first()?);
        let folders = test.directory.ancestors().chain(program.ancestors());
        let builds = folders.filter(|folder| folder.join(cmake::FILE).exists());
        build = builds.min_by_key(|it| it.as_os_str().len())?.to_owned();
    }
    let build = build.canonicalize().ok()?;
    let folder = from_root(&build, root);
    let mut command = vec!["ctest", "--test-dir", &folder];
    if let Some(config) = [values(&words, "-C"), values(&words, "--build-config")]
        .concat()
        .pop()
    {
        command.extend(["-C", config]);
    }
    Some(Listing::new(
        suite(Runner::Ctest, &command),
        cmake::tests(&build),
    ))
}

fn meson_listing(runner: &Program, root: &Path) -> Option<Listing> {
    let words = words::arguments(runner);
    words.windows(2).find(|pair| {
        matches!(file_name(&pair[0]), "meson" | "meson.py" | "meson.pyz") && pair[1] == "test"
    })?;
    let given = values(&words, "-C").pop();
    let given = given.or_else(|| words.iter().find_map(|word| word.strip_prefix("-C")));
    let build = runner.directory.join(given.unwrap_or_default());
    let build = build.canonicalize().ok()?;
    let listed: Vec<MesonTest> =
        serde_json::from_slice(&fs::read(build.join(MESON_TESTS)).ok()?).ok()?;
    let mut tests = Vec::new();
    for test in listed {
        tests.push(Listed {
            name: test.name,
            command: test.cmd,
            directory: test.workdir.unwrap_or(build.clone()),
        });
    }
    let command = ["meson", "test", "-C", &from_root(&build, root)];
    Some(Listing::new(suite(Runner::Meson, &command), tests))
}
