//! Keeps the tree up to date as tasks are made, execute programs and end.

use std::collections::HashMap;
use std::io;

use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use super::install::Occasion;
use super::{Task, Tree};
use crate::api::Status;
use crate::kernel::address::RuntimeAddress;
use crate::kernel::events::Event;
use crate::kernel::procfs;
use crate::kernel::sys::{self, Signal};
use crate::process::{Process, StartUp};

/// The loader reports once before it maps a program's libraries, and once after.
const START_UP_STOPS: u8 = 2;
const SYSCALL_BYTES: u64 = 2;

impl Tree<'_> {
    /// `task` is now the only thread of its process, whichever thread it was before.
    pub(super) fn executed(&mut self, task: Pid) -> io::Result<Option<Signal>> {
        log::debug!("process {task} executed {:?}", procfs::arguments(task));
        self.tasks.retain(|_, other| other.process != task);
        self.tasks.insert(task, Task::of(task));
        let mut process = Process::new(task);
        self.processes.insert(task, process.clone());
        self.adopt_orphans(Some(task));
        if self.leaving.contains(&task) {
            return Ok(Some(0));
        }
        if self.restore_privileges(task, &process)? {
            return Ok(None);
        }
        let status = procfs::Status::of(task)?;

        process.start_up = StartUp {
            stops_left: START_UP_STOPS,
            blocks_traps: status.has_signal("SigBlk", libc::SIGTRAP),
            ignores_traps: status.has_signal("SigIgn", libc::SIGTRAP),
        };
        let outcome = self.update_modules(task, &mut process, Occasion::Loaded);
        self.processes.insert(task, process);
        outcome.map(|()| Some(0))
    }

    pub(super) fn spawned(&mut self, parent: Pid, group: Pid) -> io::Result<()> {
        let child = Pid::from_raw(ptrace::getevent(parent)? as i32);
        if self.tasks.contains_key(&child) {
            return Ok(());
        }
        if sys::is_thread_of(child, group) {
            log::debug!("process {group} started thread {child}");
            self.tasks.insert(child, Task::of(group));
        } else if let Some(process) = self.processes.get(&group)
            && procfs::is_traced(child)
        {
            log::debug!("process {group} forked {child}");
            let mut process = process.forked_as(child);
            if !process.memory.is_open() {
                process.birthplace = ptrace::getregs(parent)
                    .ok()
                    .map(|it| RuntimeAddress(it.rip - SYSCALL_BYTES));
            }
            // Its stack and its cells are copies of those of the thread that forked.
            self.tasks.insert(
                child,
                Task {
                    has_shadow: !process.shadows.is_empty(),
                    ..Task::of(child)
                },
            );
            self.processes.insert(child, process);
            if self.leaving.contains(&group) {
                self.start_leaving(child);
            }
        }
        if let Some(event) = self.unclaimed.remove(&child) {
            self.events.put_back(child, event);
        }
        Ok(())
    }

    /// Keeps a new task stopped until its parent says where it belongs.
    pub(super) fn hold(&mut self, task: Pid, event: Event) {
        self.unclaimed.insert(task, event);
        self.adopt_orphans(None);
    }

    /// A parent that is killed as it forks never reports its child. `replaced` has just executed a
    /// program, which kills its other threads in that way.
    fn adopt_orphans(&mut self, replaced: Option<Pid>) {
        let orphans = self
            .unclaimed
            .extract_if(|task, _| is_orphan(*task, &self.processes, replaced));
        for (task, event) in orphans.collect::<Vec<_>>() {
            log::debug!("process {task} has lost its parent, and is adopted");
            let mut process = Process::new(task);
            _ = self.update_modules(task, &mut process, Occasion::Orphan);
            self.processes.insert(task, process);
            self.tasks.insert(task, Task::of(task));
            self.events.put_back(task, event);
        }
    }

    pub(super) fn ended(&mut self, task: Pid, status: Status) {
        log::debug!("task {task} ended: {status:?}");
        self.tasks.remove(&task);
        self.unclaimed.remove(&task);
        if task == self.command {
            self.forwarding.stop();
            self.status = Some(status);
        }
        if self.processes.remove(&task).is_some() {
            self.leaving.remove(&task);
            self.adopt_orphans(None);
        }
    }
}

/// Whether `task` is a process whose parent will never report it.
fn is_orphan(task: Pid, processes: &HashMap<Pid, Process>, replaced: Option<Pid>) -> bool {
    let Ok(status) = procfs::Status::of(task) else {
        return false;
    };
    let parent = status
        .process("PPid")
        .filter(|parent| processes.contains_key(parent));
    status.process("Tgid") == Some(task) && (parent.is_none() || parent == replaced)
}
