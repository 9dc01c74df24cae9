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
    // If the root is `/`, a path stays absolute.
    if root != "//" {
        for word in &mut words {
            if let Some(relative) = word.strip_prefix(&root) {
                *word = relative.to_owned();
            }
        }
    }
    command_line(&words)
}

/// Cargo ends the name of what it builds with a dash and 16 hex digits.
pub fn without_hash(name: &str) -> &str {
    match name.rsplit_once('-') {
        Some((stem, hash)) if hash.len() == 16 && hash.bytes().all(|it| it.is_ascii_hexdigit()) => {
            stem
        }
        _ => name,
    }
}

#[cfg(test)]
mod tests {
    fn name(words: &[&str]) -> String {
        let arguments: Vec<_> = words.iter().map(Into::into).collect();
        super::test_name(&arguments, "/p".as_ref())
    }

    #[test]
    fn a_name_holds_nothing_of_the_checkout_or_the_runner() {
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
