//! The command line, and its commands.

use clap::{CommandFactory, Parser, Subcommand};

use crate::base::error::{Exit, Result};
use crate::commands;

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
    Tests(commands::tests::Arguments),
    Prove(commands::prove::Arguments),
    History(commands::history::Arguments),
    Waive(commands::waive::Arguments),
    Export(commands::export::Arguments),
    Import(commands::import::Arguments),
    Clean(commands::clean::Arguments),
    Analyze(commands::analyze::Arguments),
    Solve(commands::solve::Arguments),
    Completions(commands::completions::Arguments),
    Manpages(commands::manpages::Arguments),
}

impl Command {
    pub fn execute(self) -> Result<Exit> {
        match self {
            Self::Run(arguments) => arguments.execute(),
            Self::Report(arguments) => arguments.execute(),
            Self::Next(arguments) => arguments.execute(),
            Self::Tests(arguments) => arguments.execute(),
            Self::Prove(arguments) => arguments.execute(),
            Self::History(arguments) => arguments.execute(),
            Self::Waive(arguments) => arguments.execute(),
            Self::Export(arguments) => arguments.execute(),
            Self::Import(arguments) => arguments.execute(),
            Self::Clean(arguments) => arguments.execute(),
            Self::Analyze(arguments) => arguments.execute(),
            Self::Solve(arguments) => arguments.execute(),
            Self::Completions(arguments) => arguments.execute(Cli::command()),
            Self::Manpages(arguments) => arguments.execute(Cli::command()),
        }
    }
}
