//! Expands the alias in a Cargo command line:
//! <https://doc.rust-lang.org/cargo/reference/config.html#alias>.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use toml::{Table, Value};

use crate::logging::ok_or_log;

/// The options that may come before the subcommand, and take the next argument as their value.
const GLOBAL_OPTIONS: [&str; 4] = ["--color", "--config", "-C", "-Z"];

/// The arguments that each alias stands for, by its name.
type Aliases = BTreeMap<String, Vec<String>>;

/// `arguments`, which start with Cargo's own name, with what their subcommand stands for in
/// `directory`.
pub fn expand(arguments: &[String], directory: &Path) -> Vec<String> {
    let mut aliases = Aliases::new();
    // A nearer file overrides a farther one, so it is read later.
    for path in configuration_files(directory).iter().rev() {
        let text = ok_or_log(fs::read_to_string(path), "read", path);
        let table = text.and_then(|it| ok_or_log(it.parse::<Table>(), "parse", path));
        aliases.extend(table.iter().flat_map(aliases_in));
    }
    // A variable such as `CARGO_ALIAS_CI` overrides every file.
    if let Some(name) = subcommand(arguments).map(|index| &arguments[index])
        && let Ok(line) = env::var(format!(
            "CARGO_ALIAS_{}",
            name.to_uppercase().replace('-', "_")
        ))
    {
        aliases.insert(
            name.clone(),
            line.split_whitespace().map(str::to_owned).collect(),
        );
    }
    expand_by(arguments, aliases)
}

/// Cargo's configuration files for `directory`, the nearest first.
fn configuration_files(directory: &Path) -> Vec<PathBuf> {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo")));
    let folders = directory
        .ancestors()
        .map(|it| it.join(".cargo"))
        .chain(home);
    let files = folders.flat_map(|it| ["config", "config.toml"].map(|name| it.join(name)));
    files.filter(|it| it.is_file()).collect()
}

fn aliases_in(configuration: &Table) -> Aliases {
    let mut aliases = Aliases::new();
    let table = configuration.get("alias").and_then(Value::as_table);
    for (name, value) in table.into_iter().flatten() {
        let words: Vec<&str> = match value {
            Value::String(line) => line.split_whitespace().collect(),
            Value::Array(words) => words.iter().filter_map(Value::as_str).collect(),
            _ => continue,
        };
        aliases.insert(name.clone(), words.into_iter().map(str::to_owned).collect());
    }
    aliases
}

/// An alias may start with another. Each is used once at most, so a circle of them ends.
fn expand_by(arguments: &[String], mut aliases: Aliases) -> Vec<String> {
    // No alias can replace a built-in command.
    aliases.remove("test");
    let mut arguments = arguments.to_vec();
    while let Some(index) = subcommand(&arguments)
        && let Some(words) = aliases.remove(&arguments[index])
    {
        arguments.splice(index..=index, words);
    }
    arguments
}

fn subcommand(arguments: &[String]) -> Option<usize> {
    (1..arguments.len()).find(|index| {
        !arguments[*index].starts_with('-')
            && !GLOBAL_OPTIONS.contains(&arguments[index - 1].as_str())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(line: &str) -> Vec<String> {
        let configuration = "alias = { ci = 't -r', t = ['test', '-F', 'x y'], o = 'o 1' }";
        let arguments = Vec::from_iter(line.split(' ').map(str::to_owned));
        expand_by(&arguments, aliases_in(&configuration.parse().unwrap()))
    }

    #[test]
    fn an_alias_of_an_alias_is_expanded_after_any_options() {
        assert_eq!(
            expanded("cargo --color never ci t"),
            ["cargo", "--color", "never", "test", "-F", "x y", "-r", "t"]
        );
    }

    #[test]
    fn a_circle_of_aliases_ends() {
        assert_eq!(expanded("cargo o"), ["cargo", "o", "1"]);
    }
}
