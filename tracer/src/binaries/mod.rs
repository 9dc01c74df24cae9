//! The files that processes run as code, and the evidence gathered about each.

mod elf;
pub(crate) mod hooks;
pub(crate) mod live_activity;
pub(crate) mod planned;
mod segments;
pub(crate) mod table;
pub(crate) mod table_layout;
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
use crate::binaries::planned::PlannedBinary;
use crate::kernel::failures::OrLog;
use crate::kernel::procfs::{self, Mapping};

/// A program or a library that some process has mapped.
pub(crate) struct CodeFile {
    pub path: PathBuf,
    pub symbols: Symbols,
    /// `None` if the planner does not want the file measured.
    pub planned: Option<Rc<PlannedBinary>>,
}

/// Identifies one version of a file: its device, its inode, its size, and the seconds and
/// nanoseconds of its last write.
type FileVersion = (u64, u64, u64, i64, i64);

/// Every file that a process has mapped as code. Each is read, and offered to the planner, once.
pub(crate) struct CodeFiles<'a> {
    planner: &'a mut dyn Planner,
    known: HashMap<FileVersion, Rc<CodeFile>>,
    /// The binaries that have plans, in the order in which the planner gave those.
    planned: Vec<Rc<PlannedBinary>>,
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
    pub fn for_mapping(&mut self, task: Pid, mapping: &Mapping) -> Option<Rc<CodeFile>> {
        let path = &locate(task, mapping)?;

        let metadata = fs::metadata(path)
            .or_log(format_args!("inspect {path:?}"))
            .filter(fs::Metadata::is_file)?;
        if let Some(known) = self.known.get(&file_version(metadata)) {
            return Some(known.clone());
        }
        let file = File::open(path).or_log(format_args!("open {path:?}"))?;
        let planned = self
            .planner
            .plan(&mapping.path, &file)
            .map(|plan| Rc::new(PlannedBinary::new(plan, self.planned.len())));
        if let Some(planned) = &planned {
            self.planned.push(planned.clone());
        }
        let binary = Rc::new(CodeFile {
            path: mapping.path.clone(),
            symbols: Symbols::read(&file),
            planned,
        });
        let metadata = file.metadata().or_log(format_args!("inspect {path:?}"))?;
        self.known.insert(file_version(metadata), binary.clone());
        Some(binary)
    }

    /// Whether the slots of some process had to be left out, because its stacks collided.
    pub fn has_lost_slots(&self) -> bool {
        self.planned.iter().any(|it| it.has_lost_slots.get())
    }

    /// The evidence for each plan. Every `TableLease` must have been dropped, because a table is
    /// read only then.
    pub fn into_evidence(self) -> Vec<Evidence> {
        for (index, planned) in self.planned.iter().enumerate() {
            if !planned.is_installed.get() {
                self.planner.was_not_followed(index);
            }
        }
        self.planned
            .iter()
            .map(|planned| planned.evidence.take())
            .collect()
    }
}

/// A path by which the tracer can open the file behind a mapping of `task`. The path in the mapping
/// may not do, because the file may be deleted, or the task may be in another mount namespace.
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
    // Some overlay file systems show another inode in the maps than they do to `stat`. So a
    // mismatch proves nothing, and the path is trusted if the task has the tracer's mounts.
    if mounts(task).is_none_or(|theirs| Some(theirs) == mounts(Pid::this())) {
        return Some(mapping.path.clone());
    }
    Some(procfs::path(task, "root").join(mapping.path.strip_prefix("/").ok()?))
}

fn file_version(file: fs::Metadata) -> FileVersion {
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
