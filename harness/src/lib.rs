//! The `duacov` command. This library serves its `main` and the fuzz targets, and is no public
//! interface.
//!
//! Each layer imports only those to its right:
//!
//! ```text
//! cli → commands → render → targets → coverage → project → store → format → base
//! ```
#![doc(hidden)]

mod base;
mod cli;
mod commands;
mod coverage;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;
mod project;
mod render;
mod store;
mod targets;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use base::error::{Exit, Result};
use cli::Cli;
use commands::cargo::{self, Request};

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    start_logging();
    base::error::conclude(execute(std::env::args_os().collect()))
}

fn execute(words: Vec<OsString>) -> Result<Exit> {
    match words.split_first() {
        Some((name, rest)) if name == cargo::NAME => match Request::new(rest, &Cli::command()) {
            Request::Test(test) => test.execute(),
            Request::Other(words) => Cli::parse_from(words).command.execute(),
        },
        _ => Cli::parse_from(words).command.execute(),
    }
}

/// Logs to stderr if `DUACOV_LOG` holds a filter. `RUST_LOG` is meant for the program under test.
fn start_logging() {
    if let Ok(filter) = std::env::var("DUACOV_LOG")
        && !filter.is_empty()
    {
        env_logger::Builder::new().parse_filters(&filter).init();
    }
}
