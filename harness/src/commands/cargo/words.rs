//! Sorts a command line into duacov's flags, the test runner's, and those that the build needs too.
//!
//! It knows only the flags that it must. All others reach the runner as they were typed, so that a
//! newer Cargo needs no newer duacov.

use std::ffi::OsString;

use clap::Command;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Runner {
    Test,
    Nextest,
}

/// The flags that choose what is built, and that both runners spell as `cargo build` does.
const BUILD_SWITCHES: &[&str] = &[
    "--workspace",
    "--all",
    "--lib",
    "--bins",
    "--all-features",
    "--no-default-features",
    "--release",
    "-r",
    "--locked",
    "--offline",
    "--frozen",
    "--ignore-rust-version",
    "--quiet",
    "-q",
];
/// The same, for those that take a value.
const BUILD_OPTIONS: &[&str] = &[
    "--package",
    "-p",
    "--exclude",
    "--bin",
    "--features",
    "-F",
    "--target",
    "--target-dir",
    "--manifest-path",
    "--config",
    "--color",
    "-Z",
];
/// In a cluster such as `-qpcore`, what follows one of these letters is its value.
const LETTERS_WITH_VALUES: &str = "pFZjEPR";

pub struct Words {
    /// For duacov.
    pub own: Vec<OsString>,
    /// For `cargo`, from the name of the runner on.
    pub for_runner: Vec<OsString>,
    /// For `cargo build`. `None` if the tests come ready-built, in one of nextest's archives.
    pub for_build: Option<Vec<OsString>>,
    /// `--manifest-path` and its value, if it was given.
    pub manifest: Vec<OsString>,
}

impl Words {
    /// `duacov` defines the flags that are not Cargo's.
    pub fn sort(runner: Runner, words: &[OsString], duacov: Command) -> Self {
        let (own, for_cargo) = take_own(words, duacov);
        let mut for_runner: Vec<OsString> = match runner {
            Runner::Test => vec!["test".into()],
            Runner::Nextest => vec!["nextest".into(), "run".into()],
        };
        for_runner.extend_from_slice(&for_cargo);
        let (archive, _) = take_flag("--archive-file", &for_cargo);
        let (manifest, _) = take_flag("--manifest-path", &for_cargo);
        Self {
            own,
            for_runner,
            for_build: archive.is_empty().then(|| for_build(runner, &for_cargo)),
            manifest,
        }
    }
}

/// The words that give the flag `name` its value, and all the others.
pub fn take_flag(name: &str, words: &[OsString]) -> (Vec<OsString>, Vec<OsString>) {
    take(words, |flag| (flag == name).then_some(true))
}

fn take_own(words: &[OsString], mut duacov: Command) -> (Vec<OsString>, Vec<OsString>) {
    // This adds `--help` and `--version`.
    duacov.build();
    take(words, |flag| {
        let argument = duacov.get_arguments().find(|it| is_named(it, flag))?;
        Some(argument.get_action().takes_values())
    })
}

fn is_named(argument: &clap::Arg, flag: &str) -> bool {
    let long = argument.get_long().map(|name| format!("--{name}"));
    let short = argument.get_short().map(|letter| format!("-{letter}"));
    [long, short].iter().flatten().any(|name| name == flag)
}

/// Splits off the flags that `takes_value` has an answer for. What follows `--` is never a flag.
fn take(
    words: &[OsString],
    takes_value: impl Fn(&str) -> Option<bool>,
) -> (Vec<OsString>, Vec<OsString>) {
    let mut taken = Vec::new();
    let mut others = Vec::new();
    let mut words = words.iter();
    while let Some(word) = words.next() {
        if word == "--" {
            others.push(word.clone());
            others.extend(words.cloned());
            break;
        }
        let text = word.to_string_lossy();
        let (flag, has_value) = match text.split_once('=') {
            Some((flag, _)) => (flag, true),
            None => (&*text, false),
        };
        match takes_value(flag) {
            Some(takes_value) => {
                taken.push(word.clone());
                if takes_value && !has_value {
                    taken.extend(words.next().cloned());
                }
            }
            None => others.push(word.clone()),
        }
    }
    (taken, others)
}

/// What has `cargo build` make the same packages, with the same features and in the same folder.
fn for_build(runner: Runner, words: &[OsString]) -> Vec<OsString> {
    let words: Vec<OsString> = words.iter().flat_map(split_cluster).collect();
    let (mut flags, others) = take(&words, |flag| {
        if BUILD_OPTIONS.contains(&flag) {
            Some(true)
        } else {
            BUILD_SWITCHES.contains(&flag).then_some(false)
        }
    });

    // For nextest, `--profile` and `--jobs` are about running the tests.
    let (profile, jobs) = match runner {
        Runner::Test => (
            value_of("--profile", &others),
            value_of("--jobs", &others).or(value_of("-j", &others)),
        ),
        Runner::Nextest => (
            value_of("--cargo-profile", &others),
            value_of("--build-jobs", &others),
        ),
    };
    if let Some(profile) = profile {
        flags.push(format!("--profile={profile}").into());
    } else if !flags.iter().any(|flag| flag == "--release" || flag == "-r") {
        flags.push("--profile=test".into());
    }
    if let Some(jobs) = jobs {
        flags.push(format!("--jobs={jobs}").into());
    }
    flags
}

fn value_of(name: &str, words: &[OsString]) -> Option<String> {
    match &take_flag(name, words).0[..] {
        [joined] => Some(joined.to_str()?.split_once('=')?.1.to_owned()),
        [_, value] => Some(value.to_str()?.to_owned()),
        _ => None,
    }
}

/// Makes `-q`, `-p` and `core` of `-qpcore`, and leaves any word whole that is no such cluster.
fn split_cluster(word: &OsString) -> Vec<OsString> {
    let letters = word.to_str().and_then(|text| text.strip_prefix('-'));
    let Some(letters) = letters.filter(|it| it.starts_with(char::is_alphabetic)) else {
        return vec![word.clone()];
    };
    let mut words = Vec::new();
    let mut letters = letters.chars();
    while let Some(letter) = letters.next() {
        words.push(format!("-{letter}").into());
        let rest = letters.as_str();
        if LETTERS_WITH_VALUES.contains(letter) && !rest.is_empty() {
            words.push(rest.strip_prefix('=').unwrap_or(rest).into());
            break;
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::cargo::definition;

    fn sort(runner: Runner, line: &str) -> Words {
        let words: Vec<OsString> = line.split(' ').map(OsString::from).collect();
        Words::sort(runner, &words, definition())
    }

    fn line(words: &[OsString]) -> String {
        words.join(" ".as_ref()).into_string().unwrap()
    }

    fn build_line(runner: Runner, given: &str) -> String {
        line(&sort(runner, given).for_build.unwrap())
    }

    #[test]
    fn duacov_takes_its_flags_from_anywhere_before_two_dashes() {
        let words = sort(
            Runner::Test,
            "--label a --exclude b --open parse --exclude-files=c -- --open --label d",
        );
        assert_eq!(line(&words.own), "--label a --open --exclude-files=c");
        assert_eq!(
            line(&words.for_runner),
            "test --exclude b parse -- --open --label d"
        );
    }

    #[test]
    fn the_build_gets_packages_and_features_but_no_choice_of_tests() {
        assert_eq!(
            build_line(
                Runner::Test,
                "--doc -qpa -F=b --test c --features=d e -- -p f"
            ),
            "-q -p a -F b --features=d --profile=test"
        );
    }

    #[test]
    fn the_build_has_the_profile_of_the_tests() {
        assert_eq!(build_line(Runner::Test, "-r"), "-r");
        assert_eq!(
            build_line(Runner::Test, "--profile a -j2"),
            "--profile=a --jobs=2"
        );
        assert_eq!(
            build_line(Runner::Nextest, "--profile ci -j2 -Epackage(a)"),
            "--profile=test"
        );
        assert_eq!(
            build_line(Runner::Nextest, "--cargo-profile=a --build-jobs 2"),
            "--profile=a --jobs=2"
        );
    }

    #[test]
    fn an_archive_of_tests_needs_no_build() {
        let words = sort(Runner::Nextest, "--archive-file a.tar.zst");
        assert_eq!(words.for_build, None);
    }
}
