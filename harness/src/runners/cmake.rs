//! Reads the tests that CMake has listed for ctest, in the `CTestTestfile.cmake` files of a build
//! directory.
//!
//! `ctest --show-only` would list the same tests, but it overwrites the log of the run. So this
//! module parses the files, by the syntax in cmake-language(7), and evaluates nothing. That is
//! enough because the files are generated: they have no variables or loops that matter, and their
//! conditions only add tests.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::logging::ok_or_log;

pub const FILE: &str = "CTestTestfile.cmake";

/// A test as its build directory lists it.
pub struct ListedTest {
    pub name: String,
    /// The suite of Meson's that tells the test from others of the same name, if there are any.
    pub group: Option<String>,
    pub command: Vec<String>,
    pub directory: PathBuf,
}

/// The tests of the directory `build` and of its subdirectories.
pub fn tests(build: &Path) -> Vec<ListedTest> {
    let mut tests = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = vec![(build.to_owned(), build.join(FILE))];
    while let Some((folder, file)) = pending.pop() {
        if !file.is_file() {
            continue;
        }
        // Files may include each other in a circle.
        let resolved = ok_or_log(file.canonicalize(), "resolve", &file);
        if !seen.insert(resolved.unwrap_or_default()) {
            continue;
        }
        let bytes = ok_or_log(fs::read(&file), "read", &file).unwrap_or_default();
        let mut indices = HashMap::new();
        for (command, arguments) in commands(&String::from_utf8_lossy(&bytes)) {
            match (command.as_str(), &arguments[..]) {
                ("add_test", [name, command @ ..]) if !command.is_empty() => {
                    indices.insert(name.clone(), tests.len());
                    tests.push(ListedTest {
                        name: name.clone(),
                        group: None,
                        command: command.to_vec(),
                        directory: folder.clone(),
                    });
                }
                ("set_tests_properties", [name, rest @ ..]) => {
                    if let Some(pair) = rest.windows(2).find(|it| it[0] == "WORKING_DIRECTORY")
                        && let Some(index) = indices.get(name)
                    {
                        tests[*index].directory = folder.join(&pair[1]);
                    }
                }
                ("subdirs" | "add_subdirectory", [inner, ..]) => {
                    pending.push((folder.join(inner), folder.join(inner).join(FILE)));
                }
                ("include", [other, ..]) => pending.push((folder.clone(), folder.join(other))),
                _ => {}
            }
        }
    }
    tests
}

/// Parses `text` into its commands: the name of each in lower case, with its arguments.
fn commands(mut text: &str) -> Vec<(String, Vec<String>)> {
    let mut commands = Vec::new();
    let mut name = String::new();
    let mut arguments = Vec::new();
    let mut depth = 0;
    while let Some(first) = text.chars().next() {
        let rest = &text[first.len_utf8()..];
        text = match first {
            '#' => rest.split_once('\n').unwrap_or_default().1,
            '(' => {
                depth += 1;
                rest
            }
            ')' => {
                depth = 0.max(depth - 1);
                if depth == 0 {
                    commands.push((name.to_lowercase(), std::mem::take(&mut arguments)));
                }
                rest
            }
            _ if first.is_whitespace() => rest,
            _ => {
                let (word, rest) = bracketed(text).unwrap_or_else(|| escaped(text));
                if depth == 0 {
                    name = word;
                } else {
                    arguments.push(word);
                }
                rest
            }
        };
    }
    commands
}

/// Parses a bracket argument such as `[==[word]==]`. Returns its content and the text after it.
fn bracketed(text: &str) -> Option<(String, &str)> {
    let inner = text.strip_prefix('[')?;
    let signs = &inner[..inner.len() - inner.trim_start_matches('=').len()];
    let inner = inner[signs.len()..].strip_prefix('[')?;
    let (word, rest) = inner.split_once(&format!("]{signs}]"))?;
    Some((word.to_owned(), rest))
}

/// Parses a quoted or unquoted argument with its escape sequences. Returns its content and the text
/// after it.
fn escaped(text: &str) -> (String, &str) {
    let is_quoted = text.starts_with('"');
    let mut characters = text[usize::from(is_quoted)..].chars();
    let mut word = String::new();
    loop {
        let before = characters.as_str();
        match characters.next() {
            None => return (word, ""),
            Some('"') if is_quoted => return (word, characters.as_str()),
            Some('\\') => word.extend(characters.next().map(|next| match next {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                other => other,
            })),
            Some(end) if !is_quoted && (end.is_whitespace() || "()".contains(end)) => {
                return (word, before);
            }
            Some(other) => word.push(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::commands;

    #[test]
    fn each_kind_of_argument_is_read() {
        let text = "# add_test(no)\nADD_TEST([=[a ]] (b]=] \"/x y/\\\"t\\\"\" --c=\\$d \"\")\n";
        let arguments = ["a ]] (b", "/x y/\"t\"", "--c=$d", ""].map(String::from);
        assert_eq!(commands(text), [("add_test".into(), arguments.to_vec())]);
    }

    #[test]
    fn a_file_that_is_cut_short_gives_its_whole_commands() {
        let text = "subdirs(\"é\")\nadd_test([=[a]=] \"b\\\"\")";
        for (end, _) in text.char_indices().skip(12) {
            assert_eq!(commands(&text[..end]).len(), 1);
        }
    }
}
