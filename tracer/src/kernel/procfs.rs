//! What /proc says about a task.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use nix::unistd::Pid;

use crate::kernel::address::RuntimeAddress;
use crate::kernel::sys::{Signal, bit};

pub(crate) fn path(task: Pid, name: &str) -> PathBuf {
    format!("/proc/{task}/{name}").into()
}

/// `fs::read` would ask for the size, which /proc does not know, and then read in small steps.
fn read(task: Pid, name: &str) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(16 << 10);
    File::open(path(task, name))?
        .take(u64::MAX)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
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

pub(crate) fn mapping(line: &[u8]) -> Option<Mapping> {
    let mut fields = line.splitn(6, |byte| *byte == b' ');
    let (start, end) = next_text(&mut fields)?.split_once('-')?;
    let access = next_text(&mut fields)?;
    let offset = next_text(&mut fields)?;
    let _device = fields.next()?;
    let inode = next_text(&mut fields)?.parse().ok()?;
    let name = fields.next().unwrap_or_default().trim_ascii_start();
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

fn next_text<'a>(fields: &mut impl Iterator<Item = &'a [u8]>) -> Option<&'a str> {
    str::from_utf8(fields.next()?).ok()
}

fn hex(text: &str) -> Option<u64> {
    u64::from_str_radix(text, 16).ok()
}

/// A task's `status` file.
pub(crate) struct Status(String);

impl Status {
    pub fn of(task: Pid) -> io::Result<Self> {
        Ok(Self(
            String::from_utf8_lossy(&read(task, "status")?).into_owned(),
        ))
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.0
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
            .map(str::trim)
    }

    /// A set of signals, such as `SigIgn`.
    pub fn signals(&self, name: &str) -> u64 {
        self.field(name).and_then(hex).unwrap_or(0)
    }

    /// Whether the set with this `name` holds `signal`.
    pub fn has_signal(&self, name: &str, signal: Signal) -> bool {
        self.signals(name) & bit(signal) != 0
    }

    pub fn filters_system_calls(&self) -> bool {
        self.field("Seccomp").is_some_and(|mode| mode != "0")
    }

    /// How many filters its system calls pass. Before Linux 5.9, only whether there are any.
    pub fn filters(&self) -> u32 {
        let count = self.field("Seccomp_filters").and_then(|it| it.parse().ok());
        count.unwrap_or(0).max(self.filters_system_calls().into())
    }

    /// A related process, such as `PPid`.
    pub fn process(&self, name: &str) -> Option<Pid> {
        self.field(name)?.parse().ok().map(Pid::from_raw)
    }
}

/// Whether this process traces `task`. One that has ended, and been waited for, is traced no more.
pub(crate) fn is_traced(task: Pid) -> bool {
    Status::of(task).is_ok_and(|status| {
        status
            .process("TracerPid")
            .is_some_and(|tracer| tracer.as_raw() != 0)
    })
}

pub(crate) fn arguments(task: Pid) -> Vec<OsString> {
    let line = read(task, "cmdline").unwrap_or_default();
    line.strip_suffix(&[0])
        .unwrap_or(&line)
        .split(|byte| *byte == 0)
        .map(|word| OsStr::from_bytes(word).into())
        .collect()
}

/// Whether it started with one of these variables in its environment.
pub(crate) fn has_any_variable(task: Pid, names: &[&str]) -> bool {
    let environment = read(task, "environ").unwrap_or_default();
    environment.split(|byte| *byte == 0).any(|entry| {
        let name = entry.split(|byte| *byte == b'=').next();
        names.iter().any(|wanted| name == Some(wanted.as_bytes()))
    })
}

pub(crate) fn directory(task: Pid) -> PathBuf {
    std::fs::read_link(path(task, "cwd")).unwrap_or_default()
}

/// The first 15 bytes of it.
pub(crate) fn thread_name(task: Pid) -> Option<Vec<u8>> {
    let mut name = read(task, "comm").ok()?;
    name.pop();
    (!name.is_empty()).then_some(name)
}

/// The letter that `ps` shows, such as `S` for asleep and `Z` for ended.
pub(crate) fn state(task: Pid) -> Option<u8> {
    Status::of(task).ok()?.field("State")?.bytes().next()
}

/// An entry of the auxiliary vector.
pub(crate) fn auxiliary(task: Pid, key: u64) -> io::Result<RuntimeAddress> {
    let words: Vec<u64> = read(task, "auxv")?
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(u64::from_le_bytes)
        .collect();
    let entry = words.as_chunks().0.iter().find(|[name, _]| *name == key);
    entry
        .map(|[_, value]| RuntimeAddress(*value))
        .ok_or_else(|| io::Error::other("its auxiliary vector is incomplete"))
}

/// The lowest of the limits on address space and on data, if there is one.
pub(crate) fn memory_limit(task: Pid) -> io::Result<Option<u64>> {
    let limits = match read(task, "limits") {
        // gVisor has no such file.
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        limits => String::from_utf8_lossy(&limits?).into_owned(),
    };

    Ok(limits.lines().filter_map(soft_memory_limit).min())
}

fn soft_memory_limit(line: &str) -> Option<u64> {
    let values = line
        .strip_prefix("Max address space")
        .or(line.strip_prefix("Max data size"))?;
    values.split_whitespace().next()?.parse().ok()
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
            Mapping {
                range,
                is_code: true,
                offset: 0x2000,
                inode: 77,
                path: "/a b/t".into(),
                is_deleted: true
            }
        );
        assert!(
            !mapping(b"55d0-55e0 r-xp 00000000 00:00 0 ")
                .unwrap()
                .is_code
        );
    }
}
