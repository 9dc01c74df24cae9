//! What `cargo duacov` asks of Cargo before the tests.
//!
//! A test program holds only the functions that its tests can reach. The libraries and programs of
//! an ordinary build hold them all.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde::Deserialize;
use serde_json::Value;

use super::words::Words;
use crate::base::error::Result;
use crate::project::git;

pub enum Build {
    /// With the libraries and programs that count.
    Done(Vec<PathBuf>),
    /// With Cargo's exit code. It has said why.
    Failed(u8),
}

/// Cargo's `compiler-artifact` message.
#[derive(Deserialize)]
struct Artifact {
    package_id: String,
    target: Target,
    profile: Profile,
    filenames: Vec<PathBuf>,
    executable: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Target {
    kind: Vec<String>,
}

#[derive(Deserialize)]
struct Profile {
    /// A number, a name or null.
    debuginfo: Value,
}

/// The Cargo that started duacov. Under rustup a plain `cargo` is that one, and reads better in
/// `history`.
pub fn cargo() -> OsString {
    match env::var_os("CARGO") {
        Some(path) if env::var_os("RUSTUP_TOOLCHAIN").is_none() => path,
        _ => "cargo".into(),
    }
}

/// The git top level around the workspace, as for `duacov` itself, or else the workspace's root.
pub fn root(manifest_flag: &[OsString]) -> Option<PathBuf> {
    let output = Command::new(cargo())
        .args(["locate-project", "--workspace", "--message-format=plain"])
        .args(manifest_flag)
        .output()
        .ok()?;
    let manifest = OsStr::from_bytes(output.stdout.strip_suffix(b"\n")?);
    let workspace = Path::new(manifest).parent()?;
    Some(git::top_level(workspace).unwrap_or(workspace).to_owned())
}

/// Builds the libraries and programs of the packages that are to be tested.
pub fn everything(words: &Words) -> Result<Build> {
    let Some(flags) = &words.for_build else {
        return Ok(Build::Done(Vec::new()));
    };
    let output = Command::new(cargo())
        .args(["build", "--message-format=json-render-diagnostics"])
        .args(flags)
        .stderr(Stdio::inherit())
        .output()
        .map_err(|cause| duacov_tracer::Error::Launch {
            command: cargo().to_string_lossy().into_owned(),
            cause,
        })?;
    if !output.status.success() {
        let signal = output.status.signal().unwrap_or_default();
        let code = output.status.code().unwrap_or(128 + signal);
        return Ok(Build::Failed(code as u8));
    }
    let mut objects = Vec::new();
    // Among the lines are other messages, and whatever a procedural macro prints.
    for line in output.stdout.split(|byte| *byte == b'\n') {
        if let Ok(artifact) = serde_json::from_slice::<Artifact>(line)
            && artifact.counts()
        {
            objects.extend(artifact.object());
        }
    }
    Ok(Build::Done(objects))
}

impl Artifact {
    /// Whether it is a product of the user's that can be analysed. `run` explains those that
    /// cannot.
    fn counts(&self) -> bool {
        let is_local = self.package_id.contains("path+file:");
        let serves_the_build = self
            .target
            .kind
            .iter()
            .any(|kind| kind == "custom-build" || kind == "proc-macro");
        is_local && !serves_the_build && self.profile.debuginfo == 2
    }

    /// Of its files, the one that holds most of its code.
    fn object(&self) -> Option<PathBuf> {
        if self.executable.is_some() {
            return self.executable.clone();
        }
        // Cargo names the rlib's second link. `run` finds the first one, which lies beside the
        // metadata, and one path is analysed only once.
        if let Some(metadata) = self.file("rmeta")
            && metadata.with_extension("rlib").exists()
        {
            return Some(metadata.with_extension("rlib"));
        }
        ["rlib", "so", "a"]
            .iter()
            .find_map(|extension| self.file(extension))
            .cloned()
    }

    fn file(&self, extension: &str) -> Option<&PathBuf> {
        self.filenames
            .iter()
            .find(|file| file.extension().is_some_and(|it| it == extension))
    }
}
