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

use std::process::ExitCode;

use clap::Parser;

/// Runs the command that this process's arguments name.
pub fn main() -> ExitCode {
    start_logging();
    base::error::conclude(cli::Cli::parse().command.execute())
}

/// Logs to stderr if `DUACOV_LOG` holds a filter. `RUST_LOG` is meant for the program under test.
fn start_logging() {
    if let Ok(filter) = std::env::var("DUACOV_LOG")
        && !filter.is_empty()
    {
        env_logger::Builder::new().parse_filters(&filter).init();
    }
}
