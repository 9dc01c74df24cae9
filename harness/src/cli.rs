//! The command line: its commands, and the flags that several of them share.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};

use crate::commands;
use crate::error::{Exit, Result};

const EXAMPLES: &str = "\
Examples:
  duacov run -- cargo test    Run a suite and store what it covers
  duacov next                 See which test to write next
  duacov report               See the coverage of all runs so far";

/// All-uses (definition-use) coverage for ordinary debug builds of Rust, C and C++
#[derive(Parser)]
#[command(name = "duacov", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    Run(commands::run::Arguments),
    Report(commands::report::Arguments),
    Next(commands::next::Arguments),
    History(commands::history::Arguments),
    Waive(commands::waive::Arguments),
    Export(commands::export::Arguments),
    Import(commands::import::Arguments),
    Clean(commands::clean::Arguments),
    Analyze(commands::analyze::Arguments),
    Solve(commands::solve::Arguments),
    Completions(commands::completions::Arguments),
}

impl Command {
    pub fn execute(self) -> Result<Exit> {
        match self {
            Self::Run(arguments) => arguments.execute(),
            Self::Report(arguments) => arguments.execute(),
            Self::Next(arguments) => arguments.execute(),
            Self::History(arguments) => arguments.execute(),
            Self::Waive(arguments) => arguments.execute(),
            Self::Export(arguments) => arguments.execute(),
            Self::Import(arguments) => arguments.execute(),
            Self::Clean(arguments) => arguments.execute(),
            Self::Analyze(arguments) => arguments.execute(),
            Self::Solve(arguments) => arguments.execute(),
            Self::Completions(arguments) => arguments.execute(),
        }
    }
}

// The flags that every command takes. Flatten them last, because the heading holds for all that follows.
#[derive(Args)]
#[command(next_help_heading = "Project")]
pub struct Common {
    /// The project's root [default: the git top level, else the current directory]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub root: Option<PathBuf>,
    /// Where sessions and the cache are kept [default: .duacov in the root]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub store: Option<PathBuf>,
    /// Take only the source files that match, even tests and examples
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<String>,
    /// Leave out the source files that match
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
}

// The part of the code that a command looks at.
#[derive(Args, Default)]
pub struct Selection {
    /// Only these files, folders or functions
    #[arg(value_name = "PATH|FUNCTION", value_hint = ValueHint::AnyPath)]
    pub filters: Vec<String>,
    /// Only the DUAs whose definition or use is on a line changed since this commit
    #[arg(long, value_name = "GIT-REF")]
    pub since: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum TextOrJson {
    Text,
    Json,
}
