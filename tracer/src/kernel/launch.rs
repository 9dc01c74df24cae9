//! Starts the command, traced from before its first instruction.

use std::ffi::{CString, OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::ptrace::{self, Options};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{AccessFlags, Pid, access, pipe2};

use crate::api::Error;
use crate::kernel::sys;

/// Without EXITKILL, a process that lost its tracer would die later and obscurely, at a breakpoint.
const OPTIONS: Options = Options::PTRACE_O_TRACECLONE
    .union(Options::PTRACE_O_TRACEFORK)
    .union(Options::PTRACE_O_TRACEVFORK)
    .union(Options::PTRACE_O_TRACEEXEC)
    .union(Options::PTRACE_O_EXITKILL);

pub(crate) struct Launched {
    pub process: Pid,
    pub forwarding: sys::Forwarding,
    name: OsString,
    failure: File,
}

pub(crate) fn launch(command: &[OsString]) -> Result<Launched, Error> {
    let name = command.first().cloned().unwrap_or_default();
    let program = find(&name).ok_or_else(|| cannot_run(&name, Errno::ENOENT.into()))?;
    let path = c_string(program.as_os_str(), &name)?;
    let arguments = command
        .iter()
        .map(|word| c_string(word, &name))
        .collect::<Result<Vec<_>, _>>()?;
    // As a shell does, take a file in no known format for a script.
    let as_script = [&[c"sh".to_owned(), path.clone()], &arguments[1..]].concat();
    let attempts = [(&*path, &arguments[..]), (c"/bin/sh", &as_script)];

    let gate = pipe2(OFlag::O_CLOEXEC).map_err(system)?;
    let failure = pipe2(OFlag::O_CLOEXEC).map_err(system)?;
    let process = sys::spawn(
        &attempts[..if is_elf(&program) { 1 } else { 2 }],
        &gate,
        &failure.1,
    )
    .map_err(system)?;
    if ptrace::seize(process, OPTIONS).is_err() {
        drop(gate);
        _ = nix::sys::wait::waitpid(process, None);
        return Err(Error::Forbidden);
    }
    log::debug!("seized process {process}, which is to run {program:?}");
    let forwarding = sys::Forwarding::to(process);
    // Each live process takes a few descriptors here. The command keeps the limit that it was
    // forked with.
    _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    File::from(gate.1).write_all(&[1]).map_err(Error::System)?;
    Ok(Launched {
        process,
        forwarding,
        name,
        failure: failure.0.into(),
    })
}

impl Launched {
    /// Why the command could not be executed, if it could not. Ask once its process has ended.
    pub fn failure(mut self) -> Option<Error> {
        let mut number = [0];
        self.failure.read_exact(&mut number).ok()?;
        let cause = match Errno::from_raw(number[0].into()) {
            Errno::ENOEXEC => io::Error::other(
                "it is corrupt, or not a program for this machine: build it for x86-64 Linux",
            ),
            other => other.into(),
        };
        Some(cannot_run(&self.name, cause))
    }
}

fn cannot_run(command: &OsStr, cause: io::Error) -> Error {
    Error::Launch {
        command: command.to_string_lossy().into_owned(),
        cause,
    }
}

fn system(error: Errno) -> Error {
    Error::System(error.into())
}

fn c_string(word: &OsStr, command: &OsStr) -> Result<CString, Error> {
    CString::new(word.as_bytes()).map_err(|error| cannot_run(command, error.into()))
}

/// The file that a shell would run. One that is not executable is better than none, because it
/// explains more.
fn find(name: &OsStr) -> Option<PathBuf> {
    if name.as_bytes().contains(&b'/') {
        return Some(name.into());
    }
    let search = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    let mut files = std::env::split_paths(&search)
        .map(|directory| directory.join(name))
        .filter(|path| path.is_file())
        .peekable();
    let first = files.peek().cloned();
    files
        .find(|path| access(path, AccessFlags::X_OK).is_ok())
        .or(first)
}

fn is_elf(path: &Path) -> bool {
    let mut magic = [0; 4];
    File::open(path)
        .and_then(|mut file| file.read_exact(&mut magic))
        .is_ok()
        && magic == object::elf::ELFMAG
}
