//! Keeps the tree up to date as tasks are made, execute programs and end.

use std::collections::HashMap;
use std::io;
use std::rc::Rc;

use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use super::install::Occasion;
use super::{Task, Tree};
use crate::activity::{Actor, Program};
use crate::api::Status;
use crate::binaries::account::Account;
use crate::kernel::address::RuntimeAddress;
use crate::kernel::events::Event;
use crate::kernel::procfs;
use crate::kernel::sys::{self, Signal};
use crate::process::lane::Lane;
use crate::process::{Process, StartUp};
use crate::remote::names;

/// The loader reports once before it maps a program's libraries, and once after.
const START_UP_STOPS: u8 = 2;
const SYSCALL_BYTES: u64 = 2;

impl Tree<'_> {
    /// `task` is now the only thread of its process, whichever thread it was before.
    pub(super) fn executed(&mut self, task: Pid) -> io::Result<Option<Signal>> {
        let mut process = self.replace_program(task);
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

    /// Opens the account of the program that `task` has executed, under that of the thread that
    /// did so.
    fn replace_program(&mut self, task: Pid) -> Process {
        let former_id = ptrace::getevent(task).map_or(task, |id| Pid::from_raw(id as i32));
        let mut former = self.tasks.remove(&former_id);
        self.tasks.retain(|_, other| other.process != task);
        let program = Program {
            doctest: former.as_mut().and_then(|it| it.doctest.take()),
            ..program_of(task)
        };
        log::debug!("process {task} executed {:?}", program.arguments);
        let parent = former.as_ref().map(|it| it.account.clone());
        let account = Account::new(Actor::Program(program), parent);
        let thread = Task {
            test: former.and_then(|it| it.test),
            ..Task::first_of(task, account.clone())
        };
        self.tasks.insert(task, thread);
        let mut process = Process::new(task, account.clone());
        if let Some(before) = self.processes.remove(&task) {
            process.executed = before.executed;
        }
        process.executed.push(account);
        process
    }

    pub(super) fn spawned(&mut self, parent: Pid, group: Pid) -> io::Result<()> {
        let child = Pid::from_raw(ptrace::getevent(parent)? as i32);
        if self.tasks.contains_key(&child) {
            return Ok(());
        }
        let Some(starter) = self.tasks.get(&parent) else {
            return Ok(());
        };
        if let Some(process) = self.processes.get_mut(&group) {
            process.has_spawned = true;
        }
        // What a program of tests starts outside them may go on to work for them.
        let has_tests = self
            .processes
            .get(&group)
            .is_some_and(Process::has_test_hooks);
        if has_tests && starter.test.is_none() {
            starter.account.mark_as_mixed();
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
                process.birthplace = ptrace::getregs(parent)
                    .ok()
                    .map(|it| RuntimeAddress(it.rip - SYSCALL_BYTES));
            }
            let task = Task {
                doctest,
                ..starter.fork(child)
            };
            self.tasks.insert(child, task);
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
            let account = Account::new(Actor::Program(program_of(task)), None);
            let mut process = Process::new(task, account.clone());
            _ = self.update_modules(task, &mut process, Occasion::Orphan);
            self.processes.insert(task, process);
            self.tasks.insert(task, Task::first_of(task, account));
            self.events.put_back(task, event);
        }
    }

    pub(super) fn ended(&mut self, task: Pid, status: Status) {
        log::debug!("task {task} ended: {status:?}");
        self.close_accounts(task, status);
        self.tasks.remove(&task);
        self.unclaimed.remove(&task);
        if task == self.command {
            self.forwarding.stop();
            self.status = Some(status);
        }
        if let Some(process) = self.processes.remove(&task) {
            self.ledger.exit(&process.executed);
            // A task that is killed as it forks never reports that, and the fork has its table.
            if matches!(status, Status::Exited(_)) && !process.has_spawned {
                let lanes = process.lanes.into_iter();
                self.spare_tables.extend(lanes.filter_map(Lane::into_spare));
            }
            self.leaving.remove(&task);
            self.adopt_orphans(None);
        }
    }

    fn close_accounts(&mut self, task: Pid, status: Status) {
        let Some(thread) = self.tasks.get(&task) else {
            return;
        };
        let account = thread.account.clone();
        let Some(test) = thread.test.clone() else {
            return self.ledger.end(&account);
        };
        // A test that panics or crashes never gets to its last hook, and ends are not reported in
        // their order. What died with its process must not seem to have ended before it.
        let was_killed = status != Status::Exited(0) && task != thread.process;
        if !test.is_over.get() && (test.thread == task || !is_alive(test.thread)) {
            self.close(&test);
        }
        if was_killed && Rc::ptr_eq(&account, &test.threads) {
            account.mark_as_mixed();
        }
        if !Rc::ptr_eq(&account, &test.account) {
            self.ledger.end(&account);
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

/// rustdoc runs each doctest from a thread of that name, and so does the `rust_out` that it builds
/// from merged doctests.
fn doctest_of(thread: Pid, process: &Process) -> Option<String> {
    if !process.runs("rustdoc") && !process.runs("rust_out") {
        return None;
    }
    names::rust_thread(&process.memory, thread).filter(|name| name.contains("(line "))
}

/// Whether `task` is a process whose parent will never report it.
fn is_orphan(task: Pid, processes: &HashMap<Pid, Process>, replaced: Option<Pid>) -> bool {
    // Most such tasks are threads, and this spares them the slow read of `/proc`.
    if !sys::is_thread_of(task, task) {
        return false;
    }
    let Ok(status) = procfs::Status::of(task) else {
        return false;
    };
    let parent = status
        .process("PPid")
        .filter(|parent| processes.contains_key(parent));
    parent.is_none() || parent == replaced
}
