//! What Cargo runs for `cargo duacov`. It becomes the `duacov` beside it, which does the work.
//!
//! The cache of analyses belongs to one executable, so two full programs would each discard the
//! other's entries.

use std::convert::Infallible;
use std::env;
use std::ffi::OsString;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

/// Without it, the generic code that a doctest instantiates has no debug info.
const DOCTEST_FLAG: &str = "-Cdebuginfo=2";

fn main() -> ExitCode {
    let Err(cause) = become_duacov();
    eprintln!(
        "duacov: error: cannot run the duacov beside cargo-duacov: {cause}\n  \
         Install both programs in one folder."
    );
    ExitCode::from(125)
}

fn become_duacov() -> io::Result<Infallible> {
    let (variable, flags) = rustdoc_flags();
    Err(Command::new(env::current_exe()?.with_file_name("duacov"))
        .arg0("cargo-duacov")
        .args(env::args_os().skip(1))
        .env(variable, flags)
        .exec())
}

/// A variable and its value, which add [`DOCTEST_FLAG`] to the user's own flags for rustdoc.
///
/// Cargo takes those from the first of these variables that is set. Only the last is merged with
/// its configuration files.
fn rustdoc_flags() -> (&'static str, OsString) {
    let (variable, separator) = if env::var_os("CARGO_ENCODED_RUSTDOCFLAGS").is_some() {
        ("CARGO_ENCODED_RUSTDOCFLAGS", "\x1f")
    } else if env::var_os("RUSTDOCFLAGS").is_some() {
        ("RUSTDOCFLAGS", " ")
    } else {
        ("CARGO_BUILD_RUSTDOCFLAGS", " ")
    };
    let mut flags = env::var_os(variable).unwrap_or_default();
    if !flags.is_empty() {
        flags.push(separator);
    }
    flags.push(DOCTEST_FLAG);
    (variable, flags)
}
