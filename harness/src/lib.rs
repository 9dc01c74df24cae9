//! The `duacov` command. This library serves its `main` and the fuzz targets, and is no public interface.
#![doc(hidden)]
#![allow(dead_code, unused_imports)]

mod cli;
mod commands;
mod error;
mod explain;
mod output;
mod report;
mod session;
mod terminal;
mod view;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    error::conclude(cli::Cli::parse().command.execute())
}
