//! duacov among the tools that people use: Cargo, other build systems, man, and the tutorial.

mod cargo;
mod manual;

use std::env;
use std::path::Path;
use std::process::Command;

use crate::support::{DUACOV, Project};

/// A command that finds `duacov` and `cargo duacov` on its PATH, before any that Cargo has
/// installed.
fn installed(project: &Project, words: &[&str]) -> Command {
    let mut folders = vec![Path::new(DUACOV).parent().unwrap().to_owned()];
    folders.extend(env::split_paths(&env::var_os("PATH").unwrap()));
    // Cargo looks in its own folder first, unless the PATH says where that comes.
    folders.extend(env::var_os("CARGO_HOME").map(|home| Path::new(&home).join("bin")));
    let mut command = project.command(words);
    command
        .env("PATH", env::join_paths(folders).unwrap())
        .env("CARGO_NET_OFFLINE", "true")
        .env_remove("RUSTDOCFLAGS");
    command
}
