//! Parses the command line of `cargo test` and `cargo nextest run`.
//!
//! duacov derives two other commands from such a line: the `cargo build` that `cargo duacov` runs
//! before the tests, and the command that runs one test program again. [`KNOWN`] says which flags
//! each of them inherits. Any other argument is ignored here, and reaches the test runner as it
//! was typed, so that a newer Cargo needs no newer duacov.

use std::ffi::OsString;

use globset::Glob;

/// The Cargo subcommand that runs the tests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TestSubcommand {
    Test,
    Nextest,
}

/// What a flag decides, and so which derived commands need the flag.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FlagRole {
    /// Only the build needs the flag.
    BuildOnly,
    /// The flag chooses the packages to test.
    Packages,
    /// The flag chooses libraries or programs, and so leaves the others out of the build.
    Targets,
    /// The flag adds the tests of every library and program to those that are chosen.
    AllTargets,
    /// The flag says where and how to build, and leaves the compiled code the same.
    Setup,
    /// The flag names a file of settings for nextest.
    Runner,
    /// The flag changes the compiled code.
    Code,
    /// The flag lists features, which may belong to any package of the workspace.
    Features,
    /// The flag names a Cargo profile. Under nextest that flag is `--cargo-profile`, and
    /// `--profile` names a profile of nextest's own.
    Profile,
    /// The flag limits parallel compilers. Under nextest that flag is `--build-jobs`, and `--jobs`
    /// limits parallel tests.
    Jobs,
}

/// A group of flags that have one role.
struct KnownFlags {
    role: FlagRole,
    /// The flags that take no value.
    switches: &'static [&'static str],
    /// The flags that take a value.
    options: &'static [&'static str],
}

/// The flags that duacov understands.
///
/// The order of the options must not change. The stored key of a
/// [`Suite`](crate::coverage::suite::Suite) lists them in this order, and must match in later runs.
const KNOWN: [KnownFlags; 10] = [
    KnownFlags {
        role: FlagRole::BuildOnly,
        switches: &["--quiet", "-q"],
        options: &["--color"],
    },
    KnownFlags {
        role: FlagRole::Packages,
        switches: &["--workspace", "--all"],
        options: &["--package", "-p", "--exclude"],
    },
    KnownFlags {
        role: FlagRole::Targets,
        switches: &["--lib", "--bins"],
        options: &["--bin"],
    },
    KnownFlags {
        role: FlagRole::AllTargets,
        switches: &["--tests", "--benches", "--all-targets"],
        options: &[],
    },
    KnownFlags {
        role: FlagRole::Setup,
        switches: &["--offline", "--locked", "--frozen", "--ignore-rust-version"],
        options: &["--manifest-path", "-m", "--target-dir", "--config", "-Z"],
    },
    KnownFlags {
        role: FlagRole::Runner,
        switches: &[],
        options: &["--config-file", "--tool-config-file", "--user-config-file"],
    },
    KnownFlags {
        role: FlagRole::Profile,
        switches: &[],
        options: &["--profile", "--cargo-profile"],
    },
    KnownFlags {
        role: FlagRole::Code,
        switches: &["--all-features", "--no-default-features", "--release", "-r"],
        options: &["--target"],
    },
    KnownFlags {
        role: FlagRole::Features,
        switches: &[],
        options: &["--features", "-F"],
    },
    KnownFlags {
        role: FlagRole::Jobs,
        switches: &[],
        options: &["--jobs", "-j", "--build-jobs"],
    },
];

/// The characters that make a package's name a pattern.
const GLOB: [char; 3] = ['*', '?', '['];
/// In a cluster of short flags such as `-qpcore`, what follows one of these letters is its value.
const LETTERS_WITH_VALUES: &str = "pFZjEPRm";

/// One occurrence of a flag on a command line.
struct GivenFlag {
    /// The flag with its dashes, and without any value.
    name: String,
    /// The flag as it was typed: one argument, or two if the value stands apart.
    arguments: Vec<OsString>,
}

/// The [`KNOWN`] flags of one command line, in the order that they were given.
pub struct CargoFlags(Vec<GivenFlag>);

impl TestSubcommand {
    /// The arguments that follow `cargo`.
    pub fn arguments(self) -> &'static [&'static str] {
        match self {
            Self::Test => &["test"],
            Self::Nextest => &["nextest", "run"],
        }
    }
}

impl GivenFlag {
    /// `None` if the flag has no value, or the value is not UTF-8.
    fn value(&self) -> Option<&str> {
        match &self.arguments[..] {
            [joined] => Some(joined.to_str()?.split_once('=')?.1),
            [_, value] => value.to_str(),
            _ => None,
        }
    }
}

impl CargoFlags {
    /// Finds the known flags before any `--`.
    pub fn parse(arguments: &[OsString]) -> Self {
        let arguments: Vec<OsString> = arguments.iter().flat_map(split_cluster).collect();
        let (flags, _) = partition(&arguments, |name| {
            Some(group_of(name)?.options.contains(&name))
        });
        Self(flags)
    }

    /// The flags that say how to build and run the tests, and leave the compiled code the same.
    pub fn setup(&self) -> Vec<String> {
        self.normalised(&[FlagRole::Setup, FlagRole::Runner])
    }

    /// The flags that change the compiled code, apart from the lists of features.
    pub fn code(&self) -> Vec<String> {
        self.normalised(&[FlagRole::Profile, FlagRole::Code])
    }

    /// Whether the flags leave it open that `package` is built for its own sake.
    pub fn may_select(&self, package: &str) -> bool {
        // A package may be named by a pattern, with a version, or by the URL of its folder.
        let names = |specification: &str| {
            let last = specification.rsplit(['#', '/']).next().unwrap_or_default();
            let name = last.split(['@', ':']).next().unwrap_or_default();
            Glob::new(name).is_ok_and(|it| it.compile_matcher().is_match(package))
        };
        let mut named = self.values("-p").chain(self.values("--package")).peekable();
        !self.values("--exclude").any(names)
            && (self.has("--workspace")
                || self.has("--all")
                || named.peek().is_none()
                || named.any(names))
    }

    /// Whether the flags may ask for more than one package. `None` if they leave the choice to Cargo.
    pub fn has_several_packages(&self) -> Option<bool> {
        match Vec::from_iter(self.with_roles(&[FlagRole::Packages]))[..] {
            [] => None,
            [only] => Some(only.value().is_none_or(|name| name.contains(GLOB))),
            _ => Some(true),
        }
    }

    pub fn has(&self, name: &'static str) -> bool {
        self.named(name).next().is_some()
    }

    /// Each feature that is asked for by name.
    pub fn features(&self) -> impl Iterator<Item = &str> {
        self.with_roles(&[FlagRole::Features])
            .filter_map(GivenFlag::value)
            .flat_map(|list| list.split([',', ' ']))
    }

    /// The flags with any of these `roles`: first the switches as they were given, and then each
    /// option as `--name=value`, in the order of [`KNOWN`].
    fn normalised(&self, roles: &[FlagRole]) -> Vec<String> {
        let mut flags = Vec::new();
        for flag in self.with_roles(roles) {
            if group_of(&flag.name).is_some_and(|it| it.switches.contains(&flag.name.as_str())) {
                flags.push(flag.name.clone());
            }
        }
        let groups = KNOWN.iter().filter(|group| roles.contains(&group.role));
        for name in groups.flat_map(|group| group.options) {
            flags.extend(self.values(name).map(|value| format!("{name}={value}")));
        }
        flags
    }

    fn with_roles(&self, roles: &[FlagRole]) -> impl Iterator<Item = &GivenFlag> {
        self.0
            .iter()
            .filter(|flag| group_of(&flag.name).is_some_and(|it| roles.contains(&it.role)))
    }

    fn named(&self, name: &'static str) -> impl Iterator<Item = &GivenFlag> {
        self.0.iter().filter(move |flag| flag.name == name)
    }

    fn values(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.named(name).filter_map(GivenFlag::value)
    }

    /// The value of an option that is given exactly once.
    fn only_value(&self, name: &'static str) -> Option<&str> {
        let mut values = self.values(name);
        values.next().filter(|_| values.next().is_none())
    }
}

/// The flags with which `cargo build` makes the same packages as the test command with these
/// `arguments`, with the same features and in the same folder.
///
/// Returns `None` if the tests come ready-built, in one of nextest's archives.
pub fn for_build(subcommand: TestSubcommand, arguments: &[OsString]) -> Option<Vec<OsString>> {
    let (archive, _) = take_option("--archive-file", arguments);
    if !archive.is_empty() {
        return None;
    }
    let given = CargoFlags::parse(arguments);
    // Both subcommands spell the flags of these roles as `cargo build` does.
    let copied = [
        FlagRole::BuildOnly,
        FlagRole::Packages,
        FlagRole::Setup,
        FlagRole::Code,
        FlagRole::Features,
    ];
    let mut flags = as_typed(given.with_roles(&copied));
    if given.with_roles(&[FlagRole::AllTargets]).next().is_none() {
        flags.extend(as_typed(given.with_roles(&[FlagRole::Targets])));
    }

    let (profile, jobs) = match subcommand {
        TestSubcommand::Test => (
            given.only_value("--profile"),
            given.only_value("--jobs").or(given.only_value("-j")),
        ),
        TestSubcommand::Nextest => (
            given.only_value("--cargo-profile"),
            given.only_value("--build-jobs"),
        ),
    };
    if let Some(profile) = profile {
        flags.push(format!("--profile={profile}").into());
    } else if !given.has("--release") && !given.has("-r") {
        // Tests are built with the `test` profile, but `cargo build` would take `dev`.
        flags.push("--profile=test".into());
    }
    if let Some(jobs) = jobs {
        flags.push(format!("--jobs={jobs}").into());
    }
    Some(flags)
}

/// Splits `arguments` into `--manifest-path` with its value, and all the others. Cargo 1.97 and later also
/// call that flag `-m`.
pub fn take_manifest_path(arguments: &[OsString]) -> (Vec<OsString>, Vec<OsString>) {
    let is_joined = |it: &OsString| it.len() > 2 && it.as_encoded_bytes().starts_with(b"-m");
    let split = arguments.iter().flat_map(|it| {
        if is_joined(it) {
            split_cluster(it)
        } else {
            vec![it.clone()]
        }
    });
    take(&Vec::from_iter(split), |flag| {
        matches!(flag, "--manifest-path" | "-m").then_some(true)
    })
}

/// Splits `arguments` into the option `name` with its value, and all the others.
pub fn take_option(name: &str, arguments: &[OsString]) -> (Vec<OsString>, Vec<OsString>) {
    take(arguments, |flag| (flag == name).then_some(true))
}

/// Like [`partition`], but gives the flags as they were typed.
pub fn take(
    arguments: &[OsString],
    takes_value: impl Fn(&str) -> Option<bool>,
) -> (Vec<OsString>, Vec<OsString>) {
    let (flags, others) = partition(arguments, takes_value);
    (as_typed(&flags), others)
}

/// Splits `arguments` into the wanted flags and all the other arguments.
///
/// `takes_value` is given the name of each possible flag. It returns whether that flag takes a
/// value, or `None` if the flag is not wanted. What follows `--` is never a flag.
fn partition(
    arguments: &[OsString],
    takes_value: impl Fn(&str) -> Option<bool>,
) -> (Vec<GivenFlag>, Vec<OsString>) {
    let mut flags = Vec::new();
    let mut others = Vec::new();
    let mut arguments = arguments.iter();
    while let Some(argument) = arguments.next() {
        if argument == "--" {
            others.push(argument.clone());
            others.extend(arguments.cloned());
            break;
        }
        let text = argument.to_string_lossy();
        let (name, has_value) = match text.split_once('=') {
            Some((name, _)) => (name, true),
            None => (&*text, false),
        };
        let Some(takes_value) = takes_value(name) else {
            others.push(argument.clone());
            continue;
        };
        let mut flag = GivenFlag {
            name: name.to_owned(),
            arguments: vec![argument.clone()],
        };
        if takes_value && !has_value {
            flag.arguments.extend(arguments.next().cloned());
        }
        flags.push(flag);
    }
    (flags, others)
}

fn as_typed<'a>(flags: impl IntoIterator<Item = &'a GivenFlag>) -> Vec<OsString> {
    let arguments = flags.into_iter().flat_map(|flag| &flag.arguments);
    arguments.cloned().collect()
}

fn group_of(name: &str) -> Option<&'static KnownFlags> {
    KNOWN
        .iter()
        .find(|group| group.switches.contains(&name) || group.options.contains(&name))
}

/// Splits a cluster of short flags: `-qpcore` becomes `-q`, `-p` and `core`. Any other argument
/// stays whole.
fn split_cluster(argument: &OsString) -> Vec<OsString> {
    let letters = argument.to_str().and_then(|text| text.strip_prefix('-'));
    let Some(letters) = letters.filter(|it| it.starts_with(char::is_alphabetic)) else {
        return vec![argument.clone()];
    };
    let mut arguments = Vec::new();
    let mut letters = letters.chars();
    while let Some(letter) = letters.next() {
        arguments.push(format!("-{letter}").into());
        let rest = letters.as_str();
        if LETTERS_WITH_VALUES.contains(letter) && !rest.is_empty() {
            arguments.push(rest.strip_prefix('=').unwrap_or(rest).into());
            break;
        }
    }
    arguments
}

#[cfg(test)]
mod tests {
    use super::TestSubcommand::{Nextest, Test};
    use super::*;

    fn split(line: &str) -> Vec<OsString> {
        line.split(' ').map(OsString::from).collect()
    }

    fn build_line(subcommand: TestSubcommand, given: &str) -> OsString {
        let flags = for_build(subcommand, &split(given)).unwrap();
        flags.join(" ".as_ref())
    }

    #[test]
    fn the_build_gets_packages_and_features_but_no_choice_of_tests() {
        assert_eq!(
            build_line(Test, "--doc -qpa -F=b --test c --features=d e -- -p f"),
            "-q -p a -F b --features=d --profile=test"
        );
    }

    #[test]
    fn the_build_has_every_target_that_is_tested() {
        assert_eq!(build_line(Test, "--lib"), "--lib --profile=test");
        assert_eq!(build_line(Test, "--lib --tests"), "--profile=test");
    }

    #[test]
    fn the_build_has_the_profile_of_the_tests() {
        assert_eq!(build_line(Test, "-r"), "-r");
        assert_eq!(build_line(Test, "--profile a -j2"), "--profile=a --jobs=2");
        assert_eq!(
            build_line(Nextest, "--profile ci -j2 -Epackage(a)"),
            "--profile=test"
        );
        assert_eq!(
            build_line(Nextest, "--cargo-profile=a --build-jobs 2"),
            "--profile=a --jobs=2"
        );
    }

    #[test]
    fn nextests_own_settings_reach_the_suite_and_not_the_build() {
        let given = "-Pci --config-file c.toml";
        assert_eq!(build_line(Nextest, given), "--profile=test");
        let flags = CargoFlags::parse(&split(given));
        assert_eq!(flags.setup(), ["--config-file=c.toml"]);
    }

    #[test]
    fn an_archive_of_tests_needs_no_build() {
        assert_eq!(for_build(Nextest, &split("--archive-file a.tar.zst")), None);
    }

    #[test]
    fn a_suite_gets_its_switches_and_then_its_options_in_a_fixed_order() {
        let flags = CargoFlags::parse(&split(
            "cargo test --target t --config c -r --locked --profile=p --all-features -p a \
             --target-dir d -F x,y --features=z -- --offline",
        ));
        assert_eq!(flags.setup(), ["--locked", "--target-dir=d", "--config=c"]);
        assert_eq!(
            flags.code(),
            ["-r", "--all-features", "--profile=p", "--target=t"]
        );
        assert_eq!(Vec::from_iter(flags.features()), ["x", "y", "z"]);
    }
}
