//! Tests by name, the suites that they belong to, and the commands that run them.

use std::path::{Path, PathBuf};

use super::session::SessionId;

/// The most bytes of test patterns in one command. Linux limits one argument to 128 KiB
/// (`MAX_ARG_STRLEN` in the kernel's `include/uapi/linux/binfmts.h`).
const LONGEST_SELECTION: usize = 60_000;
/// The same limit for ctest. CMake's regular expressions compile to 32 KiB at most, and take
/// several bytes for each alternative.
const LONGEST_CTEST_SELECTION: usize = 6_000;
/// The flag that makes GoogleTest run the tests whose names start with `DISABLED_`.
pub const DISABLED_TOO: &str = "--gtest_also_run_disabled_tests";

/// Tests that one command can run together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Suite {
    /// Identifies the suite. The key is the same in each run of the suite, on any machine.
    pub key: String,
    /// The prefix that reports put before the names of the suite's tests.
    pub label: String,
    pub runner: Runner,
    /// The working directory of the command. It is relative to the project's root, unless it lies
    /// outside the root.
    pub directory: String,
    /// The command that runs the whole suite. Empty if that command is not known.
    pub arguments: Vec<String>,
    /// The last session in which all the suite's tests ran. A test that last ran before that
    /// session is taken to have been deleted.
    pub last_whole_run: Option<SessionId>,
}

/// How a suite's command selects tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runner {
    /// A plain process, which cannot select tests.
    Process,
    /// Rust's libtest, or nextest, which takes the same arguments.
    Libtest,
    Rustdoc,
    GoogleTest,
    Ctest,
    Meson,
    Automake,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Test {
    /// The index in `TestIndex::suites`.
    pub suite: usize,
    pub role: Role,
    pub name: String,
    pub last_run: SessionStamp,
    /// The result of that run, if it is known.
    pub passed: Option<bool>,
}

/// What kind of code a [`Test`] stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// A real test. Its name is the one that the runner prints.
    Test,
    /// The set-up and tear-down that GoogleTest runs around the tests of the group with this name,
    /// whichever of those tests run. With an empty name, it is what the program does around all its
    /// tests.
    SetUp,
    /// The part of a process that belongs to none of its tests. The name is the process's
    /// arguments.
    Process,
}

/// A session, with its number in this store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SessionStamp {
    pub session: SessionId,
    pub number: u32,
}

impl Test {
    /// The group of a GoogleTest name: the `Suite` of `Suite.Test`.
    pub fn group(name: &str) -> &str {
        name.split_once('.').map_or(name, |(group, _)| group)
    }
}

impl Suite {
    /// Makes this the suite of libtest or rustdoc that also runs the ignored tests.
    pub fn include_ignored(&mut self) {
        self.arguments.push("--include-ignored".to_owned());
        self.key += " ignored";
    }

    /// The name that reports give to `test`, which belongs to this suite.
    pub fn full_name(&self, test: &Test) -> String {
        let mut parts = vec![self.label.as_str(), test.name.as_str()];
        if test.role == Role::SetUp {
            parts.push("(set-up)");
        }
        parts.retain(|part| !part.is_empty());
        parts.join(" ")
    }

    /// The commands that run these `tests` of the suite, for a user whose working directory is
    /// `here`. There is one command, unless the tests are too many for one, or the suite's command
    /// is not known.
    pub fn commands(&self, tests: &[&Test], root: &Path, here: &Path) -> Vec<Vec<String>> {
        if self.arguments.is_empty() {
            return Vec::new();
        }
        let mut start = change_directory(&root.join(&self.directory), here);
        start.extend(self.arguments.iter().cloned());
        let patterns: Option<Vec<String>> = tests.iter().map(|it| self.pattern(it)).collect();
        let Some(mut patterns) = patterns else {
            start.pop_if(|last| last == "--" && self.runner != Runner::Process);
            return vec![start];
        };
        patterns.sort();
        patterns.dedup();
        let longest = match self.runner {
            Runner::Ctest => LONGEST_CTEST_SELECTION,
            _ => LONGEST_SELECTION,
        };
        let mut commands = Vec::new();
        for batch in batches(&patterns, longest) {
            commands.push([start.clone(), self.selection(batch)].concat());
        }
        commands
    }

    /// The runner's filter pattern for `test`. `None` if only the whole suite runs it.
    fn pattern(&self, test: &Test) -> Option<String> {
        let name = &test.name;
        match (test.role, self.runner) {
            (Role::Process, _) | (_, Runner::Process) => None,
            (Role::SetUp, _) if name.is_empty() => None,
            (Role::SetUp, _) => Some(format!("{}.*", google_pattern(name))),
            (Role::Test, Runner::GoogleTest) => Some(google_pattern(name)),
            (Role::Test, Runner::Rustdoc) => doctest_pattern(name),
            (Role::Test, Runner::Ctest) => Some(escape_regex(name)),
            (Role::Test, Runner::Libtest | Runner::Meson | Runner::Automake) => Some(name.clone()),
        }
    }

    /// The arguments that make the runner run only the tests that match `patterns`.
    fn selection(&self, patterns: &[String]) -> Vec<String> {
        match self.runner {
            Runner::Process | Runner::Rustdoc => patterns.to_vec(),
            Runner::Libtest => [&["--exact".to_owned()], patterns].concat(),
            Runner::GoogleTest => {
                let mut arguments = vec![format!("--gtest_filter={}", patterns.join(":"))];
                // The environment may have enabled such a test, and the command does not restore that.
                if patterns.iter().any(|it| it.contains("DISABLED_"))
                    && !self.arguments.iter().any(|it| it.starts_with(DISABLED_TOO))
                {
                    arguments.push(DISABLED_TOO.to_owned());
                }
                arguments
            }
            Runner::Ctest => vec!["-R".to_owned(), format!("^({})$", patterns.join("|"))],
            Runner::Meson => [&["--".to_owned()], patterns].concat(),
            Runner::Automake => vec![format!("TESTS={}", patterns.join(" "))],
        }
    }
}

/// The arguments to put before a command so that it runs in `directory` when started in `here`.
fn change_directory(directory: &Path, here: &Path) -> Vec<String> {
    let relative: PathBuf = pathdiff::diff_paths(directory, here).unwrap_or(directory.to_owned());
    if relative.as_os_str().is_empty() {
        return Vec::new();
    }
    vec![
        "env".to_owned(),
        "-C".to_owned(),
        relative.display().to_string(),
    ]
}

/// Splits `patterns` into consecutive batches of about `longest` bytes at most.
fn batches(patterns: &[String], longest: usize) -> Vec<&[String]> {
    let mut batches = Vec::new();
    let (mut start, mut bytes) = (0, 0);
    for (index, pattern) in patterns.iter().enumerate() {
        if index > start && bytes + pattern.len() > longest {
            batches.push(&patterns[start..index]);
            (start, bytes) = (index, 0);
        }
        bytes += pattern.len() + 1;
    }
    batches.push(&patterns[start..]);
    batches
}

/// Turns a name into a GoogleTest filter. A filter has no escapes, so the wildcard `?` replaces
/// each character that has a meaning there. See "Running a Subset of the Tests" in GoogleTest's
/// advanced guide.
fn google_pattern(name: &str) -> String {
    name.replace([':', '-', '*'], "?")
}

/// A filter for the doctest named `FILE - ITEM (line N)`. rustdoc splits its filters at spaces, so
/// the closest filter is the longest word of the item, or else of the file. It may select other
/// doctests too.
fn doctest_pattern(name: &str) -> Option<String> {
    let (file, rest) = name.split_once(" - ")?;
    let (item, _) = rest.rsplit_once("(line ")?;
    let part = if item.is_empty() { file } else { item };
    let longest = part.split_whitespace().max_by_key(|word| word.len())?;
    Some(longest.to_owned())
}

fn escape_regex(name: &str) -> String {
    let mut escaped = String::new();
    for character in name.chars() {
        if r"\^$.|?*+()[]".contains(character) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commands(runner: Runner, names: &[&str], here: &str) -> Vec<String> {
        let suite = Suite {
            key: String::new(),
            label: String::new(),
            runner,
            directory: "build".to_owned(),
            arguments: vec!["run".to_owned()],
            last_whole_run: None,
        };
        let mut tests = Vec::new();
        for name in names {
            tests.push(Test {
                passed: None,
                suite: 0,
                role: Role::Test,
                name: (*name).to_owned(),
                last_run: SessionStamp::default(),
            });
        }
        let commands = suite.commands(&Vec::from_iter(&tests), "/p".as_ref(), here.as_ref());
        commands.iter().map(|words| words.join(" ")).collect()
    }

    #[test]
    fn a_name_means_nothing_special_to_its_runner() {
        assert_eq!(
            commands(Runner::Ctest, &["a.b", "c++"], "/p/build"),
            [r"run -R ^(a\.b|c\+\+)$"]
        );
        assert_eq!(
            commands(Runner::GoogleTest, &["A/std::map.b"], "/p/src"),
            ["env -C ../build run --gtest_filter=A/std??map.b"]
        );
    }

    #[test]
    fn too_many_names_for_one_argument_take_several_commands() {
        let names: Vec<String> = (0..10_000).map(|it| format!("Suite.Test{it:05}")).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let commands = commands(Runner::GoogleTest, &names, "/p/build");
        assert_eq!(commands.len(), 3);
        assert_eq!(commands.concat().matches("Suite.").count(), 10_000);
    }
}
