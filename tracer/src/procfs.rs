//! What /proc says about a task.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::unistd::Pid;

use crate::address::RuntimeAddress;

pub(crate) fn path(task: Pid, name: &str) -> PathBuf {
    format!("/proc/{task}/{name}").into()
}

/// `fs::read` would ask for the size, which /proc does not know, and then read in small steps.
fn read(task: Pid, name: &str) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(16 << 10);
    File::open(path(task, name))?.take(u64::MAX).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A process's memory. It can be written where the process itself cannot, and while the process runs.
pub(crate) struct Memory(io::Result<File>);

impl Memory {
    /// Open it early: a process that gives up privileges closes it to later comers.
    pub fn open(task: Pid) -> Self {
        Self(fs::OpenOptions::new().read(true).write(true).open(path(task, "mem")))
    }

    fn file(&self) -> io::Result<&File> {
        self.0.as_ref().map_err(|error| error.kind().into())
    }

    pub fn read(&self, address: RuntimeAddress, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.file()?.read_exact_at(&mut bytes, address.0).map(|()| bytes)
    }

    pub fn write(&self, address: RuntimeAddress, bytes: &[u8]) -> io::Result<()> {
        self.file()?.write_all_at(bytes, address.0)
    }

    /// As [`Self::write`], with the help of another thread if there is much. The kernel copies each page of code first.
    pub fn write_in_bulk(&self, address: RuntimeAddress, bytes: &[u8]) -> io::Result<()> {
        const PIECE: usize = 64 << 10;
        if bytes.len() < 4 * PIECE {
            return self.write(address, bytes);
        }
        let taken = AtomicUsize::new(0);
        let write_pieces = || {
            let starts = std::iter::repeat_with(|| taken.fetch_add(PIECE, Ordering::Relaxed));
            starts
                .take_while(|start| *start < bytes.len())
                .try_for_each(|start| self.write(address + start as u64, &bytes[start..bytes.len().min(start + PIECE)]))
        };
        let mut helped = Ok(());
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| helped = write_pieces());
            write_pieces()
        })?;
        // With `proc_mem.force_override=ptrace`, only the tracing thread may write to code.
        helped.or_else(|_| self.write(address, bytes))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Mapping {
    pub range: Range<RuntimeAddress>,
    /// A private, executable mapping of a file.
    pub is_code: bool,
    pub offset: u64,
    pub inode: u64,
    pub path: PathBuf,
    /// The path no longer leads to the file.
    pub is_deleted: bool,
}

/// In order of address.
pub(crate) fn mappings(task: Pid) -> io::Result<Vec<Mapping>> {
    Ok(read(task, "maps")?.split(|byte| *byte == b'\n').filter_map(mapping).collect())
}

fn mapping(line: &[u8]) -> Option<Mapping> {
    let mut fields = line.splitn(6, |byte| *byte == b' ');
    let mut field = || str::from_utf8(fields.next()?).ok();
    let hex = |text: &str| u64::from_str_radix(text, 16).ok();
    let ((start, end), access, offset, _device, inode) =
        (field()?.split_once('-')?, field()?, field()?, field()?, field()?);
    let (inode, name) = (inode.parse().ok()?, fields.next().unwrap_or_default().trim_ascii_start());
    let deleted = name.strip_suffix(b" (deleted)");
    Some(Mapping {
        range: RuntimeAddress(hex(start)?)..RuntimeAddress(hex(end)?),
        is_code: access.ends_with("xp") && inode != 0,
        offset: hex(offset)?,
        inode,
        path: OsStr::from_bytes(deleted.unwrap_or(name)).into(),
        is_deleted: deleted.is_some(),
    })
}

pub(crate) struct Status(String);

impl Status {
    pub fn of(task: Pid) -> io::Result<Self> {
        Ok(Self(String::from_utf8_lossy(&read(task, "status")?).into_owned()))
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(str::trim)
    }

    /// A set of signals, such as `SigIgn`.
    pub fn signals(&self, name: &str) -> u64 {
        self.field(name).and_then(|mask| u64::from_str_radix(mask, 16).ok()).unwrap_or(0)
    }

    /// A related process, such as `PPid`.
    pub fn process(&self, name: &str) -> Option<Pid> {
        self.field(name)?.parse().ok().map(Pid::from_raw)
    }
}

/// Whether this process traces `task`. One that has ended, and been waited for, is traced no more.
pub(crate) fn is_traced(task: Pid) -> bool {
    Status::of(task).is_ok_and(|status| status.process("TracerPid").is_some_and(|tracer| tracer.as_raw() != 0))
}

pub(crate) fn arguments(task: Pid) -> Vec<OsString> {
    let line = read(task, "cmdline").unwrap_or_default();
    line.strip_suffix(&[0])
        .unwrap_or(&line)
        .split(|byte| *byte == 0)
        .map(|word| OsStr::from_bytes(word).into())
        .collect()
}

/// An entry of the auxiliary vector.
pub(crate) fn auxiliary(task: Pid, key: u64) -> io::Result<RuntimeAddress> {
    let words: Vec<u64> = read(task, "auxv")?.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
    let entry = words.as_chunks().0.iter().find(|[name, _]| *name == key);
    entry.map(|[_, value]| RuntimeAddress(*value)).ok_or_else(|| io::Error::other("its auxiliary vector is incomplete"))
}

/// The lowest of the limits on address space and on data, if there is one.
pub(crate) fn memory_limit(task: Pid) -> io::Result<Option<u64>> {
    let limits = String::from_utf8_lossy(&read(task, "limits")?).into_owned();
    let soft = |line: &str| {
        let values = line.strip_prefix("Max address space").or(line.strip_prefix("Max data size"))?;
        values.split_whitespace().next()?.parse().ok()
    };
    Ok(limits.lines().filter_map(soft).min())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mapped_path_keeps_its_spaces_and_loses_the_mark_of_deletion() {
        let found = mapping(b"55d0-55e0 r-xp 00002000 fe:00 77     /a b/t (deleted)").unwrap();
        let range = RuntimeAddress(0x55d0)..RuntimeAddress(0x55e0);
        assert_eq!(
            found,
            Mapping { range, is_code: true, offset: 0x2000, inode: 77, path: "/a b/t".into(), is_deleted: true }
        );
        assert!(!mapping(b"55d0-55e0 r-xp 00000000 00:00 0 ").unwrap().is_code);
    }

    #[test]
    fn a_bulk_write_changes_its_bytes_and_no_others() {
        let memory = Memory::open(Pid::this());
        for length in [1, 256 << 10, 1_000_003] {
            let (target, bytes) = (vec![0xff_u8; length + 2], Vec::from_iter((0..length).map(|at| (at % 251) as u8)));
            let start = RuntimeAddress(std::hint::black_box(&target).as_ptr() as u64);
            memory.write_in_bulk(start + 1, &bytes).unwrap();
            assert!(memory.read(start, length + 2).unwrap() == [&[0xff], &bytes[..], &[0xff]].concat(), "{length}");
            assert!(memory.write_in_bulk(RuntimeAddress(0), &bytes).is_err());
        }
    }
}
