//! The Cargo commands that `cargo duacov` runs before the tests.
//!
//! A test program holds only the functions that its tests can reach. The libraries and programs of
//! an ordinary build hold every function, so they are built and analysed too.

use std::env;
use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use cargo_metadata::{Artifact, ArtifactDebuginfo, Message};

use super::flags::{self, TestSubcommand};
use crate::base::error::{Error, Result};
use crate::base::terminal;
use crate::project::git;

pub enum BuildOutcome {
    /// The build succeeded, and made these libraries and programs to measure.
    Done(Vec<PathBuf>),
    /// The build failed with this exit code. Cargo has already printed the reason.
    Failed(u8),
}

/// The path of the Cargo that started duacov. Under rustup a plain `cargo` resolves to that same
/// Cargo, and is preferred because it reads better in `history`.
pub fn cargo() -> OsString {
    match env::var_os("CARGO") {
        Some(path) if env::var_os("RUSTUP_TOOLCHAIN").is_none() => path,
        _ => "cargo".into(),
    }
}

/// The project's root: the git top level around the workspace, as for `duacov` itself, or else the
/// workspace's root. Returns `None` outside a workspace, unless `manifest_flag` has named one.
pub fn root(manifest_flag: &[OsString]) -> Result<Option<PathBuf>> {
    let output = Command::new(cargo())
        .args(["locate-project", "--workspace", "--message-format=plain"])
        .args(manifest_flag)
        .output();
    let reason = match output {
        Ok(output) if output.status.success() => {
            let manifest = OsStr::from_bytes(output.stdout.trim_ascii_end());
            let workspace = Path::new(manifest).parent();
            return Ok(workspace.map(|it| git::top_level(it).unwrap_or(it).to_owned()));
        }
        Ok(output) => String::from_utf8_lossy(&output.stderr).into_owned(),
        Err(cause) => cause.to_string(),
    };
    let reason = reason.trim().trim_start_matches("error: ");
    if manifest_flag.is_empty() {
        log::debug!("`cargo locate-project` failed: {reason}");
        return Ok(None);
    }
    Err(Error::Usage(format!(
        "cannot use --manifest-path: {reason}"
    )))
}

/// Builds the libraries and programs of the packages that `subcommand` would test with these
/// `arguments`.
pub fn everything(subcommand: TestSubcommand, arguments: &[OsString]) -> Result<BuildOutcome> {
    let Some(flags) = flags::for_build(subcommand, arguments) else {
        return Ok(BuildOutcome::Done(Vec::new()));
    };
    let output = Command::new(cargo())
        .args([
            "build",
            "--keep-going",
            "--message-format=json-render-diagnostics",
        ])
        .args(flags)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|cause| duacov_tracer::Error::Launch {
            command: cargo().to_string_lossy().into_owned(),
            cause,
        })?;
    // A package can have a program that builds only for another machine, and that no test needs.
    if !output.status.success()
        && output.status.code().is_some()
        && tests_build(subcommand, arguments)
    {
        terminal::warn(
            "`cargo build` has failed and the tests do build, so they run, and what has failed is not counted",
        );
    } else if !output.status.success() {
        let signal = output.status.signal().unwrap_or_default();
        let code = output.status.code().unwrap_or(128 + signal);
        return Ok(BuildOutcome::Failed(code as u8));
    }
    let mut artifacts = Vec::new();
    // Cargo prints one JSON message on each line, and a procedural macro may print anything between
    // them: <https://doc.rust-lang.org/cargo/reference/external-tools.html>.
    for message in Message::parse_stream(&output.stdout[..]) {
        match message {
            Ok(Message::CompilerArtifact(artifact)) if is_measurable(&artifact) => {
                artifacts.push(artifact);
            }
            Ok(Message::TextLine(line)) => _ = writeln!(io::stdout(), "{line}"),
            Ok(_) => {}
            Err(cause) => log::debug!("cannot read a line that `cargo build` printed: {cause}"),
        }
    }
    // If nothing has full debug info, the profile is at fault and not a package, and `run` says so.
    if !artifacts
        .iter()
        .any(|it| it.profile.debuginfo == ArtifactDebuginfo::Full)
    {
        artifacts.clear();
    }
    Ok(BuildOutcome::Done(
        artifacts.iter().filter_map(binary_of).collect(),
    ))
}

fn tests_build(subcommand: TestSubcommand, arguments: &[OsString]) -> bool {
    let mut command = Command::new(cargo());
    command
        .args(subcommand.arguments())
        .arg("--no-run")
        .args(arguments);
    command
        .stdin(Stdio::null())
        .output()
        .is_ok_and(|it| it.status.success())
}

/// Whether `artifact` is a library or a program of a local package.
fn is_measurable(artifact: &Artifact) -> bool {
    let is_local = artifact.package_id.repr.contains("path+file:");
    let serves_the_build = artifact.target.is_custom_build() || artifact.target.is_proc_macro();
    is_local && !serves_the_build
}

/// The file of `artifact` that holds most of its code.
fn binary_of(artifact: &Artifact) -> Option<PathBuf> {
    if let Some(executable) = &artifact.executable {
        return Some(executable.into());
    }
    let file = |extension| {
        let mut files = artifact.filenames.iter();
        files.find(|file| file.extension() == Some(extension))
    };
    // An rlib has two hard links, and Cargo's message names the second. `run` finds the first,
    // which lies beside the `.rmeta` file. With the same path here, the rlib is analysed only once.
    if let Some(metadata) = file("rmeta")
        && metadata.with_extension("rlib").exists()
    {
        return Some(metadata.with_extension("rlib").into());
    }
    ["rlib", "so", "a"]
        .into_iter()
        .find_map(file)
        .map(PathBuf::from)
}
