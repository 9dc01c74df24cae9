//! `cargo duacov`. It runs `duacov run -- cargo test`, after a `cargo build` whose libraries and
//! programs make the whole workspace count.
//!
//! The launcher, `src/bin/cargo-duacov.rs`, has already set the flag that gives doctests debug
//! info.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::base::error::{Error, Exit, Result};
use crate::base::terminal;
use crate::cargo::build::{self, BuildOutcome};
use crate::cargo::flags::{self, TestSubcommand};
use crate::cargo::packages::Packages;
use crate::commands::flags::{Common, FieldsFlag};
use crate::commands::{report, run};
use crate::coverage::workspace::Workspace;
use crate::project::binary::Binary;

/// The program name (`argv[0]`) under which the launcher starts `duacov`.
pub const NAME: &str = "cargo-duacov";

const USAGE: &str = "\
cargo duacov [test|nextest] [OPTIONS] [CARGO-ARGUMENT]...
       cargo duacov <report|next|...> [ARGUMENT]...";

const EXAMPLES: &str = "\
Examples:
  cargo duacov                                 Measure `cargo test`
  cargo duacov --workspace --all-features      Cargo's arguments are passed on
  cargo duacov nextest --open                  Use nextest, and then open the HTML report
  cargo duacov next                            Any command of duacov, on this workspace";

/// The flags of `duacov run`, and `--open`.
pub fn definition() -> Command {
    let open = Arg::new("open")
        .long("open")
        .action(ArgAction::SetTrue)
        .help("Open the HTML report in a browser afterwards");
    run::Arguments::augment_args(Command::new(NAME).arg(open))
        .about("Measure the all-uses coverage of a Cargo workspace's tests")
        .version(env!("CARGO_PKG_VERSION"))
        .bin_name("cargo duacov")
        .override_usage(USAGE)
        .after_help(EXAMPLES)
        .mut_arg("root", |root| {
            root.help("The project's root [default: the git top level, else the workspace's root]")
        })
        // Cargo has an `--exclude` of its own, for packages.
        .mut_arg("exclude", |exclude| exclude.long("exclude-files"))
        .mut_arg("command", |command| {
            command
                .required(false)
                .value_name("CARGO-ARGUMENT")
                .help("Passed on to `cargo test` or `cargo nextest run`")
        })
}

/// What the arguments after `cargo duacov` ask for.
pub enum CargoRequest {
    Test(TestRequest),
    /// Another command of `duacov`, as a whole command line.
    Other(Vec<OsString>),
}

/// A request to run a workspace's tests, with its arguments sorted by whom they are for.
pub struct TestRequest {
    subcommand: TestSubcommand,
    /// The flags that [`definition`] knows.
    for_duacov: Vec<OsString>,
    /// All the other arguments, which reach the test runner as they were typed.
    for_cargo: Vec<OsString>,
}

impl CargoRequest {
    /// `arguments` follow the program's name. `duacov` defines the commands that pass through.
    pub fn new(arguments: &[OsString], duacov: &Command) -> Result<Self> {
        // Cargo passes the name of its subcommand as the first argument.
        let arguments = without_first(arguments, "duacov");
        Ok(match arguments.split_first() {
            Some((name, rest)) if duacov.find_subcommand(name).is_some() => {
                Self::Other(pass_through(name, rest)?)
            }
            Some((name, _)) if name == "help" => {
                Self::Other([&["duacov".into()], arguments].concat())
            }
            Some((name, rest)) if name == "nextest" => Self::Test(TestRequest::new(
                TestSubcommand::Nextest,
                match rest.split_first() {
                    Some((run, rest)) if run == "run" || run == "r" => rest,
                    _ => rest,
                },
            )),
            _ => Self::Test(TestRequest::new(
                TestSubcommand::Test,
                without_first(arguments, "test"),
            )),
        })
    }
}

impl TestRequest {
    fn new(subcommand: TestSubcommand, arguments: &[OsString]) -> Self {
        let mut duacov = definition();
        // Building the definition adds `--help` and `--version` to it.
        duacov.build();
        let (for_duacov, for_cargo) = flags::take(arguments, |flag| {
            let argument = duacov.get_arguments().find(|it| is_named(it, flag))?;
            Some(argument.get_action().takes_values())
        });
        Self {
            subcommand,
            for_duacov,
            for_cargo,
        }
    }

    /// Builds the workspace, and then runs `duacov run` on a command line that is put together
    /// here.
    pub fn execute(self) -> Result<Exit> {
        let mut line = vec![NAME.into()];
        line.extend(self.for_duacov);
        // Parsing before the build answers `--help`, and finds a wrong flag, without a wait.
        let given = definition().get_matches_from(&line);

        let binaries = match build::everything(self.subcommand, &self.for_cargo)? {
            BuildOutcome::Done(binaries) => binaries,
            BuildOutcome::Failed(status) => return Ok(Exit::Command(status)),
        };
        if given.get_one::<PathBuf>("root").is_none() {
            let (manifest, _) = flags::take_manifest_path(&self.for_cargo);
            line.extend(root_flag(&manifest)?);
        }
        let common = from_matches::<Common>(&definition().get_matches_from(&line))?;
        let workspace = from_matches::<FieldsFlag>(&given)?.workspace(&common)?;
        let (usable, undescribed) = by_debug_info(binaries, &workspace)?;
        for binary in usable {
            line.extend(["--object".into(), binary.into()]);
        }
        let packages = Packages::of(&self.for_cargo);
        if let Some(names) = packages
            .as_ref()
            .map(|it| &it.used_by_build_scripts)
            .filter(|it| !it.is_empty())
        {
            terminal::note(format!(
                "the first build is not traced, so what a build script runs of {} is not measured. For that, use \
                 `duacov run -- cargo test` after `cargo clean`",
                names.join(", ")
            ));
        }
        line.extend(["--".into(), build::cargo()]);
        line.extend(self.subcommand.arguments().iter().map(OsString::from));
        line.extend(self.for_cargo);

        let matches = definition().get_matches_from(line);
        let exit = from_matches::<run::Arguments>(&matches)?
            .execute_for(packages.as_ref(), &undescribed)?;
        if matches.get_flag("open") {
            report::open(&common)?;
        }
        Ok(exit)
    }
}

fn is_named(argument: &Arg, flag: &str) -> bool {
    let long = argument.get_long().map(|name| format!("--{name}"));
    let short = argument.get_short().map(|letter| format!("-{letter}"));
    [long, short].iter().flatten().any(|name| name == flag)
}

/// The `binaries` that can be analysed, and those that have no debug info. Given one of the latter with
/// `--object`, `run` would fail before it ran a test.
fn by_debug_info(
    binaries: Vec<PathBuf>,
    workspace: &Workspace,
) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    // Taking the lock creates the store, so that the analyses below are cached there for `run`.
    drop(workspace.store.write()?);
    let (mut usable, mut undescribed) = (Vec::new(), Vec::new());
    for path in binaries {
        match Binary::open(&path, &workspace.scope, &workspace.cache) {
            Ok(_) => usable.push(path),
            Err(duacov_analyzer::Error::NoDebugInfo) => undescribed.push(path),
            Err(cause) => terminal::warn(format!(
                "functions of {} that no test calls are not counted: {cause}",
                path.display()
            )),
        }
    }
    Ok((usable, undescribed))
}

/// The command line for `duacov NAME`, with the same root that `cargo duacov test` would choose
/// here.
fn pass_through(name: &OsString, arguments: &[OsString]) -> Result<Vec<OsString>> {
    let (manifest, arguments) = flags::take_manifest_path(arguments);
    let (root, arguments) = flags::take_option("--root", &arguments);
    let mut line = vec!["duacov".into(), name.clone()];
    if root.is_empty() {
        line.extend(root_flag(&manifest)?);
    } else {
        line.extend(root);
    }
    line.extend(arguments);
    Ok(line)
}

/// `--root` with the root of the Cargo workspace. Outside a workspace the result is empty, so that
/// duacov's own default applies.
fn root_flag(manifest: &[OsString]) -> Result<Vec<OsString>> {
    Ok(match build::root(manifest)? {
        Some(root) => vec!["--root".into(), root.into()],
        None => Vec::new(),
    })
}

fn without_first<'a>(arguments: &'a [OsString], unwanted: &str) -> &'a [OsString] {
    match arguments.split_first() {
        Some((first, rest)) if first == unwanted => rest,
        _ => arguments,
    }
}

fn from_matches<T: FromArgMatches>(matches: &ArgMatches) -> Result<T> {
    T::from_arg_matches(matches).map_err(|cause| Error::Usage(cause.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn duacov_takes_its_flags_from_anywhere_before_two_dashes() {
        let line = "--label a --exclude b --open parse --exclude-files=c -- --open --label d";
        let arguments: Vec<OsString> = line.split(' ').map(OsString::from).collect();
        let request = TestRequest::new(TestSubcommand::Test, &arguments);
        assert_eq!(
            request.for_duacov.join(" ".as_ref()),
            "--label a --open --exclude-files=c"
        );
        assert_eq!(
            request.for_cargo.join(" ".as_ref()),
            "--exclude b parse -- --open --label d"
        );
    }
}
