//! The `duacov` command. This library exists for the command's `main` and for the fuzz targets, and
//! is not a public interface.
//!
//! Each layer imports only the layers that follow it:
//!
//! ```text
//! cli → commands → render → targets → runners → cargo → programs → coverage → project → store
//!     → format → logging → base
//! ```
#![doc(hidden)]

mod base;
mod cargo;
mod cli;
mod commands;
mod coverage;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;
mod logging;
mod programs;
mod project;
mod render;
mod runners;
mod store;
mod targets;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use base::error::{Exit, Result};
use cli::Cli;
use commands::cargo::CargoRequest;

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    logging::start();
    base::error::conclude(execute(std::env::args_os().collect()))
}

/// `arguments` start with the program's name, which is `cargo-duacov` under `cargo duacov`.
fn execute(arguments: Vec<OsString>) -> Result<Exit> {
    match arguments.split_first() {
        Some((name, rest)) if name == commands::cargo::NAME => {
            match CargoRequest::new(rest, &Cli::command())? {
                CargoRequest::Test(test) => test.execute(),
                CargoRequest::Other(arguments) => Cli::parse_from(arguments).command.execute(),
            }
        }
        _ => Cli::parse_from(arguments).command.execute(),
    }
}
