//! The files that processes run as code, and the evidence gathered about each.

pub(crate) mod account;
mod elf;
pub(crate) mod hooks;
pub(crate) mod planned;
pub(crate) mod recording;
mod segments;
pub(crate) mod table;
pub(crate) mod test_hooks;

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use duacov_analyzer::Evidence;
use nix::unistd::Pid;

use crate::api::Planner;
use crate::binaries::hooks::Symbols;
use crate::binaries::planned::Planned;
use crate::kernel::procfs::{self, Mapping};

/// A program or a library that some process has mapped.
pub(crate) struct CodeFile {
    pub path: PathBuf,
    pub symbols: Symbols,
    pub planned: Option<Rc<Planned>>,
}

/// A file with its contents: the device, the inode, the size, and the time of the last write.
type Identity = (u64, u64, u64, i64, i64);

pub(crate) struct CodeFiles<'a> {
    planner: &'a mut dyn Planner,
    known: HashMap<Identity, Rc<CodeFile>>,
    /// In the order that the planner gave their plans.
    planned: Vec<Rc<Planned>>,
}

impl<'a> CodeFiles<'a> {
    pub fn new(planner: &'a mut dyn Planner) -> Self {
        Self {
            planner,
            known: HashMap::new(),
            planned: Vec::new(),
        }
    }

    /// The binary behind a mapping of `task`, unless it can no longer be opened.
    pub fn behind(&mut self, task: Pid, mapping: &Mapping) -> Option<Rc<CodeFile>> {
        let path = &locate(task, mapping)?;

        if let Some(known) = self.known.get(&identity(
            fs::metadata(path).ok().filter(fs::Metadata::is_file)?,
        )) {
            return Some(known.clone());
        }
        let file = File::open(path).ok()?;
        let planned = self
            .planner
            .plan(&mapping.path, &file)
            .map(|plan| Rc::new(Planned::new(plan, self.planned.len())));
        if let Some(planned) = &planned {
            self.planned.push(planned.clone());
        }
        let binary = Rc::new(CodeFile {
            path: mapping.path.clone(),
            symbols: Symbols::read(&file),
            planned,
        });
        self.known
            .insert(identity(file.metadata().ok()?), binary.clone());
        Some(binary)
    }

    /// Every tally must have been dropped.
    pub fn into_evidence(self) -> Vec<Evidence> {
        for (index, planned) in self.planned.iter().enumerate() {
            if !planned.is_followed.get() {
                self.planner.was_not_followed(index);
            }
        }
        self.planned
            .iter()
            .map(|planned| planned.evidence.take())
            .collect()
    }
}

/// A path that leads this process to the file behind a mapping of `task`, which may have mounts of
/// its own.
fn locate(task: Pid, mapping: &Mapping) -> Option<PathBuf> {
    if !mapping.is_deleted && has_inode(&mapping.path, mapping.inode) {
        return Some(mapping.path.clone());
    }
    let program = procfs::path(task, "exe");
    if has_inode(&program, mapping.inode) {
        return Some(program);
    }
    if mapping.is_deleted {
        return None;
    }
    // Some overlay file systems show another inode in the maps than they do to `stat`.

    if mounts(task).is_none_or(|theirs| Some(theirs) == mounts(Pid::this())) {
        return Some(mapping.path.clone());
    }
    Some(procfs::path(task, "root").join(mapping.path.strip_prefix("/").ok()?))
}

fn identity(file: fs::Metadata) -> Identity {
    (
        file.dev(),
        file.ino(),
        file.len(),
        file.mtime(),
        file.mtime_nsec(),
    )
}

fn has_inode(path: &Path, inode: u64) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.ino() == inode)
}

/// Names the mount namespace of `task`.
fn mounts(task: Pid) -> Option<PathBuf> {
    fs::read_link(procfs::path(task, "ns/mnt")).ok()
}
