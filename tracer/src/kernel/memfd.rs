//! Files that live in memory, for other processes to map.

use std::fs::File;
use std::io;

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::resource::{Resource, getrlimit};

/// Growing a file past this size would kill duacov.
pub(crate) fn largest_file() -> u64 {
    getrlimit(Resource::RLIMIT_FSIZE).map_or(0, |(soft, _)| soft)
}

pub(crate) fn too_tight() -> io::Error {
    io::Error::other("the limit on file size is too tight for probes: raise `ulimit -f`")
}

pub(crate) fn memory_file(name: &str, length: u64) -> io::Result<File> {
    if largest_file() < length {
        return Err(too_tight());
    }
    let file = File::from(memfd_create(name, MFdFlags::MFD_CLOEXEC)?);
    file.set_len(length).map(|()| file)
}
