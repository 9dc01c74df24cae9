//! Names a test by its process's arguments, in a way that holds on any machine.

use std::ffi::OsString;
use std::path::Path;

use super::doctest::is_doctest;
use crate::coverage::session::command_line;

pub fn test_name(arguments: &[OsString], root: &Path) -> String {
    let root = format!("{}/", root.display());
    let mut words: Vec<String> = arguments
        .iter()
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    let Some(program) = words.first_mut() else {
        return "?".to_owned();
    };
    let file = program.rsplit('/').next().unwrap_or_default();
    if is_doctest(Path::new(file)) {
        return "doctest".to_owned();
    }
    if without_hash(file) != file {
        *program = without_hash(file).to_owned();
        // nextest gives these to every test.
        words.retain(|word| word != "--exact" && word != "--nocapture");
    }
    let relative = |word: &String| {
        word.strip_prefix(&root)
            .filter(|_| root != "//")
            .unwrap_or(word)
            .to_owned()
    };
    command_line(&words.iter().map(relative).collect::<Vec<_>>())
}

/// Cargo ends the name of what it builds with a dash and 16 hex digits.
pub fn without_hash(name: &str) -> &str {
    let is_hash =
        |hash: &str| hash.len() == 16 && hash.bytes().all(|byte| byte.is_ascii_hexdigit());
    name.rsplit_once('-')
        .filter(|(_, hash)| is_hash(hash))
        .map_or(name, |(name, _)| name)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_holds_nothing_of_the_checkout_or_the_runner() {
        let name = |words: &[&str]| {
            super::test_name(
                &words.iter().map(Into::into).collect::<Vec<_>>(),
                "/p".as_ref(),
            )
        };
        assert_eq!(
            name(&[
                "/p/target/debug/deps/a-0123456789abcdef",
                "--exact",
                "b::c",
                "--nocapture"
            ]),
            "a b::c"
        );
        assert_eq!(
            name(&["/p/build/parse", "/p/in put.json", "--exact"]),
            "build/parse 'in put.json' --exact"
        );
    }
}
