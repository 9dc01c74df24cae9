//! Has a script map one of the tracer's own files.

use std::io::{self, ErrorKind};
use std::os::fd::RawFd;

use nix::libc;
use nix::unistd::Pid;

use crate::kernel::address::RuntimeAddress;
use crate::remote::script::Argument::{Bytes, Number, Result};
use crate::remote::script::{Argument, Call, Results, Script};

pub(crate) struct SharedFile {
    open: Call,
    map: Call,
}

impl SharedFile {
    /// A private copy at `address`, where there must be nothing yet.
    pub fn as_code(script: &mut Script, file: RawFd, address: RuntimeAddress, bytes: u64) -> Self {
        let open = open(script, file, libc::O_RDONLY);
        let protection = libc::PROT_READ | libc::PROT_EXEC;
        // One pass over the pages costs less than their faults, and the tracer is busy meanwhile.
        let flags = libc::MAP_PRIVATE | libc::MAP_FIXED_NOREPLACE | libc::MAP_POPULATE;
        let how = [
            Number(address.0),
            Number(bytes),
            int(protection),
            int(flags),
        ];
        Self::map(script, open, how)
    }

    /// The file itself, over the start of what the call `reserve` has mapped. If that failed, its
    /// result is no multiple of a page, and this fails too.
    pub fn as_data(script: &mut Script, file: RawFd, reserve: Call, bytes: u64) -> Self {
        let open = open(script, file, libc::O_RDWR);
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_SHARED | libc::MAP_FIXED;
        let how = [Result(reserve), Number(bytes), int(protection), int(flags)];
        Self::map(script, open, how)
    }

    fn map(script: &mut Script, open: Call, how: [Argument; 4]) -> Self {
        let arguments = [&how[..], &[Result(open), Number(0)]].concat();
        let map = script.call(libc::SYS_mmap, &arguments);
        script.call(libc::SYS_close, &[Result(open)]);
        Self { open, map }
    }

    /// Where it has been mapped.
    pub fn address(&self, results: &Results) -> io::Result<RuntimeAddress> {
        results.of(self.open).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::NotFound => io::Error::other(
                "it cannot open duacov's memory through /proc, as when it is setuid, or runs as \
                 another user or in a container",
            ),
            _ => error,
        })?;
        results.of(self.map).map(RuntimeAddress)
    }
}

fn open(script: &mut Script, file: RawFd, mode: i32) -> Call {
    let path = format!("/proc/{}/fd/{file}\0", Pid::this());
    script.call(
        libc::SYS_openat,
        &[
            int(libc::AT_FDCWD),
            Bytes(path.as_bytes()),
            int(mode | libc::O_CLOEXEC),
        ],
    )
}

fn int(value: i32) -> Argument<'static> {
    Number(value as u64)
}
