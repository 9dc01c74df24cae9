//! Expands the alias in a Cargo command line:
//! <https://doc.rust-lang.org/cargo/reference/config.html#alias>.

use std::path::Path;
use std::process::Command;

use super::build::cargo;
use crate::logging::ok_or_log;

/// The subcommands that are known to be no alias of the user's.
const BUILT_IN: [&str; 3] = ["test", "t", "nextest"];
/// The options that may come before the subcommand, and take the next argument as their value.
const GLOBAL_OPTIONS: [&str; 4] = ["--color", "--config", "-C", "-Z"];

/// `arguments`, which start with Cargo's own name, with what their subcommand stands for in
/// `directory`. Cargo is asked only if the subcommand may be an alias.
pub fn expand(arguments: &[String], directory: &Path) -> Vec<String> {
    if subcommand(arguments).is_none_or(|index| BUILT_IN.contains(&arguments[index].as_str())) {
        return arguments.to_vec();
    }
    let output = Command::new(cargo())
        .arg("--list")
        .current_dir(directory)
        .output();
    let list = ok_or_log(output, "list Cargo's aliases in", directory).map(|it| it.stdout);
    expand_by(
        arguments,
        &String::from_utf8_lossy(&list.unwrap_or_default()),
    )
}

fn subcommand(arguments: &[String]) -> Option<usize> {
    (1..arguments.len()).find(|index| {
        !arguments[*index].starts_with('-')
            && !GLOBAL_OPTIONS.contains(&arguments[index - 1].as_str())
    })
}

/// The arguments that Cargo has printed with spaces between them. A setting such as `key = value` is
/// one argument.
fn split(words: &str) -> Vec<String> {
    let words = words.replace(" = ", "=");
    words.split_whitespace().map(str::to_owned).collect()
}

/// `list` is the output of `cargo --list`, which has a line `NAME alias: WORD…` for each alias. An
/// alias may start with another.
fn expand_by(arguments: &[String], list: &str) -> Vec<String> {
    let mut aliases: Vec<(&str, &str)> = (list.lines())
        .filter_map(|line| line.trim().split_once(" alias: "))
        .collect();
    let mut arguments = arguments.to_vec();
    let Some(subcommand) = subcommand(&arguments) else {
        return arguments;
    };
    // Each alias is used once at most, so a circle of them ends.
    while let Some(found) = aliases.iter().position(|(name, _)| {
        arguments
            .get(subcommand)
            .is_some_and(|it| it == name.trim())
    }) {
        let (_, words) = aliases.swap_remove(found);
        arguments.splice(subcommand..=subcommand, split(words));
    }
    arguments
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alias_of_an_alias_is_expanded_and_a_circle_ends() {
        let list =
            "Commands:\n    ci    alias: all -r\n    all   alias: test -Fx\n    o  alias: o 1";
        let expanded = |line: &str| {
            let arguments = Vec::from_iter(line.split(' ').map(str::to_owned));
            expand_by(&arguments, list).join(" ")
        };
        assert_eq!(expanded("cargo -q ci all"), "cargo -q test -Fx -r all");
        assert_eq!(
            expanded("cargo --color never all"),
            "cargo --color never test -Fx"
        );
        assert_eq!(split("test --config a = 1"), ["test", "--config", "a=1"]);
        assert_eq!(expanded("cargo o"), "cargo o 1");
    }
}
