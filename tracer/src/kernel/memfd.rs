//! Files that live in memory, for other processes to map.

use std::fs::File;
use std::io;

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::resource::{Resource, getrlimit};

pub(crate) fn memory_file(name: &str, length: u64) -> io::Result<File> {
    // Growing a file past this limit would kill duacov.
    if getrlimit(Resource::RLIMIT_FSIZE)?.0 < length {
        return Err(io::Error::other(
            "the limit on file size is too tight for probes: raise `ulimit -f`",
        ));
    }
    let file = File::from(memfd_create(name, MFdFlags::MFD_CLOEXEC)?);
    file.set_len(length).map(|()| file)
}
