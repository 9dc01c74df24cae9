//! Tests by name, the suites that they belong to, and the commands that run them.

use std::path::{Path, PathBuf};

use super::session::SessionId;

/// The kernel takes 128 KiB in one argument.
const LONGEST_SELECTION: usize = 60_000;
/// CMake's regular expressions compile to 32 KiB at most, and take several bytes for each choice.
const LONGEST_CTEST_SELECTION: usize = 6_000;

/// Tests that one command can run together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Suite {
    /// The same in each run of the suite, on any machine.
    pub key: String,
    /// What the names of its tests start with.
    pub label: String,
    pub runner: Runner,
    /// Where the command runs. It is relative to the root, unless it is outside.
    pub directory: String,
    /// The command that runs all of it. Empty if that is not known.
    pub words: Vec<String>,
    /// The last session in which all its tests ran. One that last ran before that is gone.
    pub last_whole_run: Option<SessionId>,
}

/// How a suite's command selects tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runner {
    /// It cannot.
    Process,
    /// Or nextest, which takes the same arguments.
    Libtest,
    Rustdoc,
    GoogleTest,
    Ctest,
    Meson,
    Automake,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Test {
    /// The index in the roster.
    pub suite: usize,
    pub role: Role,
    pub name: String,
    pub last_run: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// Its name is the one that the runner prints.
    Test,
    /// What GoogleTest does around the tests of the group with this name, whichever of them run.
    /// Without a name, it is what the program does around them all.
    SetUp,
    /// All of a process that belongs to none of its tests. Its name is the process's arguments.
    Process,
}

/// A session, with its number in this store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub session: SessionId,
    pub number: u32,
}

impl Test {
    /// The `Suite` of GoogleTest's `Suite.Test`.
    pub fn group(name: &str) -> &str {
        name.split_once('.').map_or(name, |(group, _)| group)
    }
}

impl Suite {
    /// The name that reports give one of its tests.
    pub fn full_name(&self, test: &Test) -> String {
        let mut parts = vec![self.label.as_str(), test.name.as_str()];
        if test.role == Role::SetUp {
            parts.push("(set-up)");
        }
        parts.retain(|part| !part.is_empty());
        parts.join(" ")
    }

    /// What runs these `tests` of it, for a user who is in `here`. That is one command unless they
    /// are very many, and none if it is not known.
    pub fn commands(&self, tests: &[&Test], root: &Path, here: &Path) -> Vec<Vec<String>> {
        if self.words.is_empty() {
            return Vec::new();
        }
        let mut start = change_directory(&root.join(&self.directory), here);
        start.extend(self.words.iter().cloned());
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

    /// What selects `test`. `None` if it takes the whole suite.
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

    fn selection(&self, patterns: &[String]) -> Vec<String> {
        match self.runner {
            Runner::Process | Runner::Rustdoc => patterns.to_vec(),
            Runner::Libtest => [&["--exact".to_owned()], patterns].concat(),
            Runner::GoogleTest => vec![format!("--gtest_filter={}", patterns.join(":"))],
            Runner::Ctest => vec!["-R".to_owned(), format!("^({})$", patterns.join("|"))],
            Runner::Meson => [&["--".to_owned()], patterns].concat(),
            Runner::Automake => vec![format!("TESTS={}", patterns.join(" "))],
        }
    }
}

/// The words that take a command from `here` to `directory`.
fn change_directory(directory: &Path, here: &Path) -> Vec<String> {
    let way: PathBuf = pathdiff::diff_paths(directory, here).unwrap_or(directory.to_owned());
    if way.as_os_str().is_empty() {
        return Vec::new();
    }
    vec!["env".to_owned(), "-C".to_owned(), way.display().to_string()]
}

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

/// A filter has no escapes, so any one character stands for each that means something there.
fn google_pattern(name: &str) -> String {
    name.replace([':', '-', '*'], "?")
}

/// A doctest is named `FILE - ITEM (line N)`. rustdoc splits its filters at spaces, so the nearest
/// that one can come is the item, or else the file.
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
            words: vec!["run".to_owned()],
            last_whole_run: None,
        };
        let mut tests = Vec::new();
        for name in names {
            tests.push(Test {
                suite: 0,
                role: Role::Test,
                name: (*name).to_owned(),
                last_run: Stamp::default(),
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
