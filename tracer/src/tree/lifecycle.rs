//! Keeps the tree up to date as tasks are made, execute programs and end.

use std::collections::HashMap;
use std::io;
use std::rc::Rc;

use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use super::install::ScanCause;
use super::{Task, Tree};
use crate::activity::{Actor, Program};
use crate::api::Status;
use crate::binaries::live_activity::LiveActivity;
use crate::kernel::address::RuntimeAddress;
use crate::kernel::events::Event;
use crate::kernel::failures::OrLog;
use crate::kernel::procfs;
use crate::kernel::sys::{self, Signal};
use crate::process::lane::Lane;
use crate::process::{Process, StartUp};
use crate::remote::names;

/// The dynamic loader calls its hook for debuggers once before it maps a program's libraries, and
/// once after. See `r_brk` in `<link.h>`.
const START_UP_STOPS: u8 = 2;
const SYSCALL_BYTES: u64 = 2;

impl Tree<'_> {
    /// Handles the stop after an `execve`. The result is as for `Tree::stopped`.
    ///
    /// `task` is now the only thread of its process, and has the leader's id, whichever thread made
    /// the call. See "execve(2) under ptrace" in
    /// <https://man7.org/linux/man-pages/man2/ptrace.2.html>.
    pub(super) fn executed(&mut self, task: Pid) -> io::Result<Option<Signal>> {
        let mut process = self.replace_program(task);
        self.processes.insert(task, process.clone());
        self.adopt_orphans(Some(task));
        if self.detaching.contains(&task) {
            return Ok(Some(0));
        }
        if self.restore_privileges(task, &process)? {
            return Ok(None);
        }
        let status = procfs::ProcStatus::of(task)?;

        process.start_up = StartUp {
            stops_left: START_UP_STOPS,
            blocks_traps: status.has_signal("SigBlk", libc::SIGTRAP),
            ignores_traps: status.has_signal("SigIgn", libc::SIGTRAP),
        };
        let outcome = self.update_modules(task, &mut process, ScanCause::Loaded);
        self.processes.insert(task, process);
        outcome.map(|()| Some(0))
    }

    /// Replaces the state of the process `task` with that of the program which it has executed. The
    /// program's activity is a child of the activity of the thread that called `execve`.
    fn replace_program(&mut self, task: Pid) -> Process {
        let former_id = ptrace::getevent(task)
            .or_log(format_args!("read the former id of task {task}"))
            .map_or(task, |id| Pid::from_raw(id as i32));
        let mut former = self.tasks.remove(&former_id);
        self.tasks.retain(|_, other| other.process != task);
        let program = Program {
            doctest: former.as_mut().and_then(|it| it.doctest.take()),
            ..program_of(task)
        };
        log::debug!("process {task} executed {:?}", program.arguments);
        let parent = former.as_ref().map(|it| it.activity.clone());
        let activity = LiveActivity::new(Actor::Program(program), parent);
        let thread = Task {
            test: former.and_then(|it| it.test),
            ..Task::first_of(task, activity.clone())
        };
        self.tasks.insert(task, thread);
        let mut process = Process::new(task, activity.clone());
        if let Some(before) = self.processes.remove(&task) {
            process.executed = before.executed;
        }
        process.executed.push(activity);
        process
    }

    /// Registers the thread or the process that `parent`, a thread of `group`, has just made.
    pub(super) fn spawned(&mut self, parent: Pid, group: Pid) -> io::Result<()> {
        let child = Pid::from_raw(ptrace::getevent(parent)? as i32);
        // The child has been adopted as an orphan already.
        if self.tasks.contains_key(&child) {
            return Ok(());
        }
        let Some(starter) = self.tasks.get(&parent) else {
            return Ok(());
        };
        if let Some(process) = self.processes.get_mut(&group) {
            process.has_spawned = true;
        }
        // A thread or a process that a test program starts outside its tests may go on to work for
        // them.
        let has_tests = self
            .processes
            .get(&group)
            .is_some_and(Process::has_test_hooks);
        if has_tests && starter.test.is_none() {
            starter.activity.mark_as_mixed();
        }
        if sys::is_thread_of(child, group) {
            log::debug!("process {group} started thread {child}");
            self.tasks.insert(child, starter.thread());
        } else if let Some(process) = self.processes.get(&group)
            && procfs::is_traced(child)
        {
            log::debug!("process {group} forked {child}");
            let doctest = doctest_of(parent, process);
            let mut process = process.forked_as(child);
            if !process.memory.is_open() {
                process.fork_syscall = ptrace::getregs(parent)
                    .or_log(format_args!("read the registers of task {parent}"))
                    .map(|it| RuntimeAddress(it.rip - SYSCALL_BYTES));
            }
            let task = Task {
                doctest,
                ..starter.fork(child)
            };
            self.tasks.insert(child, task);
            self.processes.insert(child, process);
            if self.detaching.contains(&group) {
                self.start_detaching(child);
            }
        }
        if let Some(event) = self.unclaimed.remove(&child) {
            self.events.put_back(child, event);
        }
        Ok(())
    }

    /// Keeps a new task stopped until its parent's event says which process and activity it belongs
    /// to.
    pub(super) fn hold(&mut self, task: Pid, event: Event) {
        self.unclaimed.insert(task, event);
        self.adopt_orphans(None);
    }

    /// Registers each held process whose parent will never report it, because the parent was killed
    /// as it forked. `replaced` is a process that has just executed a program, which kills its
    /// other threads in that way.
    fn adopt_orphans(&mut self, replaced: Option<Pid>) {
        let orphans = self
            .unclaimed
            .extract_if(|task, _| is_orphan(*task, &self.processes, replaced));
        for (task, event) in orphans.collect::<Vec<_>>() {
            log::debug!("process {task} has lost its parent, and is adopted");
            let activity = LiveActivity::new(Actor::Program(program_of(task)), None);
            let mut process = Process::new(task, activity.clone());
            self.update_modules(task, &mut process, ScanCause::Orphan)
                .or_log(format_args!("find the binaries of process {task}"));
            self.processes.insert(task, process);
            self.tasks.insert(task, Task::first_of(task, activity));
            self.events.put_back(task, event);
        }
    }

    pub(super) fn ended(&mut self, task: Pid, status: Status) {
        log::debug!("task {task} ended: {status:?}");
        self.end_activities(task, status);
        self.tasks.remove(&task);
        self.unclaimed.remove(&task);
        if task == self.command {
            self.forwarding.stop();
            self.status = Some(status);
        }
        if let Some(process) = self.processes.remove(&task) {
            self.activity_log.exit(&process.executed, Some(status));
            // A table is reused only if no fork can share it. A process that was killed may have
            // forked without reporting that.
            if matches!(status, Status::Exited(_)) && !process.has_spawned {
                let lanes = process.lanes.into_iter();
                self.spare_tables.extend(lanes.filter_map(Lane::into_spare));
            }
            self.detaching.remove(&task);
            self.adopt_orphans(None);
        }
    }

    /// Notes the end of `task` in its activity, and in its test if it has one.
    fn end_activities(&mut self, task: Pid, status: Status) {
        let Some(thread) = self.tasks.get(&task) else {
            return;
        };
        let activity = thread.activity.clone();
        let Some(test) = thread.test.clone() else {
            return self.activity_log.end(&activity);
        };
        // A test that panics or crashes never gets to its last hook, and the kernel does not report
        // ends in the order in which they happened. A thread that died with its process must not
        // seem to have ended before its test did.
        let was_killed = status != Status::Exited(0) && task != thread.process;
        if !test.is_over.get() && (test.thread == task || !is_alive(test.thread)) {
            self.close(&test);
        }
        if was_killed && Rc::ptr_eq(&activity, &test.threads) {
            activity.mark_as_mixed();
        }
        if !Rc::ptr_eq(&activity, &test.activity) {
            self.activity_log.end(&activity);
        }
    }
}

fn is_alive(task: Pid) -> bool {
    !matches!(procfs::state(task), None | Some(b'Z' | b'X'))
}

fn program_of(task: Pid) -> Program {
    Program {
        arguments: procfs::arguments(task),
        directory: procfs::directory(task),
        ..Program::default()
    }
}

/// The name of the doctest for which `thread` forks, if it does so for one. rustdoc runs each
/// doctest from a thread that is named after the doctest, and so does the `rust_out` that it builds
/// from merged doctests.
fn doctest_of(thread: Pid, process: &Process) -> Option<String> {
    if !process.runs("rustdoc") && !process.runs("rust_out") {
        return None;
    }
    names::rust_thread(&process.memory, thread).filter(|name| name.contains("(line "))
}

/// Whether `task` is a process whose parent will never report it.
fn is_orphan(task: Pid, processes: &HashMap<Pid, Process>, replaced: Option<Pid>) -> bool {
    // Only a leader can be an orphan. Most held tasks are other threads, and this test spares them
    // the slow read of `/proc`.
    if !sys::is_thread_of(task, task) {
        return false;
    }
    let Ok(status) = procfs::ProcStatus::of(task) else {
        return false;
    };
    let parent = status
        .process("PPid")
        .filter(|parent| processes.contains_key(parent));
    parent.is_none() || parent == replaced
}
