//! The `duacov` command. This library serves its `main` and the fuzz targets, and is no public interface.
#![doc(hidden)]

mod binary;
mod cache;
mod catalogue;
mod cli;
mod commands;
mod config;
mod coverage;
mod envelope;
mod error;
mod exclusions;
mod explain;
mod export;
mod files;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;
mod git;
mod next;
mod output;
mod report;
mod scope;
mod session;
mod store;
mod terminal;
mod threshold;
mod view;
mod workspace;

use std::process::ExitCode;

use clap::Parser;

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    error::conclude(cli::Cli::parse().command.execute())
}
