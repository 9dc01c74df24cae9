//! `cargo duacov`: `duacov run -- cargo test`, with all that it takes to count a whole workspace.
//!
//! `src/bin/cargo-duacov.rs` has already given rustdoc its flag.

mod build;
mod words;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::base::error::{Error, Exit, Result};
use crate::base::terminal;
use crate::commands::flags::{Common, FieldsFlag};
use crate::commands::{report, run};
use crate::coverage::workspace::Workspace;
use crate::project::binary::Binary;
use build::Build;
use words::{Runner, Words};

/// The name that `duacov` is started under.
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

/// What the words after `cargo duacov` ask for.
pub enum Request {
    Test(Test),
    /// A whole command line for `duacov`.
    Other(Vec<OsString>),
}

pub struct Test(Words);

impl Request {
    /// `words` follow the program's name. `duacov` defines the commands that pass through.
    pub fn new(words: &[OsString], duacov: &Command) -> Self {
        // Cargo repeats the name of its subcommand.
        let words = without_first(words, "duacov");
        match words.split_first() {
            Some((name, rest)) if duacov.find_subcommand(name).is_some() => {
                Self::Other(pass_through(name, rest))
            }
            Some((name, _)) if name == "help" => Self::Other([&["duacov".into()], words].concat()),
            Some((name, rest)) if name == "nextest" => {
                Self::test(Runner::Nextest, without_first(rest, "run"))
            }
            _ => Self::test(Runner::Test, without_first(words, "test")),
        }
    }

    fn test(runner: Runner, words: &[OsString]) -> Self {
        Self::Test(Test(Words::sort(runner, words, definition())))
    }
}

impl Test {
    pub fn execute(self) -> Result<Exit> {
        let Self(words) = self;
        let mut own = vec![NAME.into()];
        own.extend_from_slice(&words.own);
        // This also answers `--help`, and finds a wrong flag before the build.
        let given = definition().get_matches_from(&own);

        let objects = match build::everything(&words)? {
            Build::Done(objects) => objects,
            Build::Failed(status) => return Ok(Exit::Command(status)),
        };
        if given.get_one::<PathBuf>("root").is_none() {
            own.extend(root_flag(&words.manifest));
        }
        let common = from_matches::<Common>(&definition().get_matches_from(&own))?;
        let workspace = from_matches::<FieldsFlag>(&given)?.workspace(&common)?;
        for object in with_code(objects, &workspace)? {
            own.extend(["--object".into(), object.into()]);
        }
        own.extend(["--".into(), build::cargo()]);
        own.extend(words.for_runner);

        let matches = definition().get_matches_from(own);
        let exit = from_matches::<run::Arguments>(&matches)?.execute()?;
        if matches.get_flag("open") {
            report::open(&common)?;
        }
        Ok(exit)
    }
}

/// Those of `objects` that can be analysed. `run` would refuse any other, and then test nothing.
fn with_code(objects: Vec<PathBuf>, workspace: &Workspace) -> Result<Vec<PathBuf>> {
    // This makes the store, so that `run` finds the analyses in its cache.
    drop(workspace.store.write()?);
    let mut usable = Vec::new();
    for path in objects {
        match Binary::open(&path, &workspace.scope, &workspace.cache) {
            Ok(_) => usable.push(path),
            // A library of types, generics or re-exports has no code to describe.
            Err(duacov_analyzer::Error::NoDebugInfo) => {}
            Err(cause) => terminal::warn(format!(
                "functions of {} that no test calls are not counted: {cause}",
                path.display()
            )),
        }
    }
    Ok(usable)
}

/// Gives the command the root that a test from here would have.
fn pass_through(name: &OsString, words: &[OsString]) -> Vec<OsString> {
    let (manifest, words) = words::take_flag("--manifest-path", words);
    let (root, words) = words::take_flag("--root", &words);
    let mut line = vec!["duacov".into(), name.clone()];
    if root.is_empty() {
        line.extend(root_flag(&manifest));
    } else {
        line.extend(root);
    }
    line.extend(words);
    line
}

/// Nothing outside a workspace, where duacov's own default holds.
fn root_flag(manifest: &[OsString]) -> Vec<OsString> {
    match build::root(manifest) {
        Some(root) => vec!["--root".into(), root.into()],
        None => Vec::new(),
    }
}

fn without_first<'a>(words: &'a [OsString], unwanted: &str) -> &'a [OsString] {
    match words.split_first() {
        Some((first, rest)) if first == unwanted => rest,
        _ => words,
    }
}

fn from_matches<T: FromArgMatches>(matches: &ArgMatches) -> Result<T> {
    T::from_arg_matches(matches).map_err(|cause| Error::Usage(cause.to_string()))
}
