//! Follows the command's threads and processes from one event to the next.

mod dumpable;
mod install;
mod lanes;
mod lifecycle;
mod release;
mod task;
mod tests;
mod traps;

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;

use nix::libc;

use nix::unistd::Pid;

use crate::activity::{Actor, Program};
use crate::api::{Engine, Planner, Status, Trace};
use crate::binaries::CodeFiles;
use crate::binaries::account::{Account, Ledger};
use crate::binaries::table::Table;
use crate::kernel::events::{Event, Events};
use crate::kernel::procfs;
use crate::kernel::sys::{self, Forwarding, Restart, Signal};
use crate::process::Process;
use crate::process::signals::{self, Echoes};
use crate::tree::task::Task;
use crate::tree::traps::Trap;

const STACKS_COLLIDED: &str = "a process ran on stacks that lie a multiple of 4 GiB apart, which probes cannot tell apart, \
                               so what it covered is left out: measure it with `--engine nodes`";

pub(crate) struct Tree<'a> {
    pub engine: Engine,
    pub binaries: CodeFiles<'a>,
    pub events: Events,
    pub tasks: HashMap<Pid, Task>,
    /// By the id of their first thread.
    pub processes: HashMap<Pid, Process>,
    /// Those that are no longer traced. Their probes go on recording, so they keep their seats.
    pub released: Vec<Task>,
    pub ledger: Ledger,
    /// Those of processes that have exited.
    pub spare_tables: Vec<Table>,
    /// By `ProcessId`.
    pub arguments: Vec<Vec<OsString>>,
    /// New tasks that stopped before their parent reported them, each with that stop.
    pub unclaimed: HashMap<Pid, Event>,
    /// The processes that are being let go.
    pub leaving: HashSet<Pid>,
    /// Of the command, once it has ended.
    pub status: Option<Status>,
    command: Pid,
    forwarding: &'a Forwarding,
    echoes: Echoes,
    notices: Vec<String>,
}

/// Whether an error only says that a task has been killed. Its end is reported like any other.
pub(crate) fn is_gone(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ESRCH)
        || matches!(
            error.kind(),
            io::ErrorKind::WriteZero | io::ErrorKind::UnexpectedEof
        )
}

impl<'a> Tree<'a> {
    pub fn new(
        command: Pid,
        engine: Engine,
        planner: &'a mut dyn Planner,
        forwarding: &'a Forwarding,
    ) -> Self {
        let account = Account::new(Actor::Program(Program::default()), None);
        Self {
            engine,
            binaries: CodeFiles::new(planner),
            events: Events::default(),
            tasks: HashMap::from([(command, Task::first_of(command, account.clone()))]),
            processes: HashMap::from([(command, Process::new(command, account))]),
            released: Vec::new(),
            ledger: Ledger::default(),
            spare_tables: Vec::new(),
            arguments: Vec::new(),
            unclaimed: HashMap::new(),
            leaving: HashSet::new(),
            status: None,
            command,
            forwarding,
            echoes: Echoes::default(),
            notices: Vec::new(),
        }
    }

    /// Follows the tree until the command ends, and then lets go of whatever outlives it.
    pub fn follow(mut self) -> io::Result<Trace> {
        let status = loop {
            if let Some(status) = self.status {
                break status;
            }
            let (task, event) = self.events.next()?;
            self.handle(task, event);
        };
        self.release_all();
        let asks_to_stop = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];
        let interrupted = asks_to_stop
            .into_iter()
            .any(|signal| self.forwarding.take(signal));
        for task in self.tasks.values().chain(&self.released) {
            if !task.account.is_exiting.get() {
                task.account.activity.borrow_mut().ended = None;
            }
        }
        drop((self.tasks, self.processes, self.released));
        let evidence = self.binaries.into_evidence();
        if evidence.iter().any(|evidence| evidence.is_incomplete) {
            self.notices.push(STACKS_COLLIDED.to_owned());
        }
        Ok(Trace {
            status,
            interrupted,
            processes: self.arguments,
            evidence,
            activities: self.ledger.into_activities(),
            notices: self.notices,
        })
    }

    pub fn notice(&mut self, text: String) {
        if !self.notices.contains(&text) {
            self.notices.push(text);
        }
    }

    pub fn report_failure(&mut self, task: Pid, error: &io::Error) {
        if let Some(program) = procfs::arguments(task)
            .first()
            .filter(|program| !program.is_empty())
        {
            self.notice(format!("could not follow {}: {error}", program.display()));
        }
    }

    /// Deals with an event, and lets its task go on.
    pub fn handle(&mut self, task: Pid, event: Event) {
        log::trace!("task {task}: {event:?}");
        if let Event::Ended(status) = event {
            return self.ended(task, status);
        }
        let Some(group) = self.tasks.get(&task).map(|task| task.process) else {
            return self.hold(task, event);
        };
        if let Some(process) = self.processes.get(&group) {
            process.memory.note_stop(task);
            // Its traps could not be taken out while it ran.
            if process.memory.needs_stop()
                && self.leaving.contains(&group)
                && event != Event::Executed
            {
                _ = process.remove_traps();
            }
        }
        let signal = match self.stopped(task, group, event) {
            Ok(Some(signal)) => signal,
            Ok(None) => return,
            // Its id may have passed to a thread that executed a program, which must stay stopped
            // for that event.
            Err(_) if self.events.has_one_for(task) => return,
            Err(error) if is_gone(&error) => 0,
            Err(error) => {
                self.report_failure(task, &error);
                if let Event::Signal(signal) = event {
                    signal
                } else {
                    0
                }
            }
        };
        let how = match event {
            _ if self.may_detach(task, group) => {
                self.ready_to_detach(task, group);
                Restart::Detach
            }
            Event::GroupStop => Restart::Listen,
            _ => Restart::Continue,
        };
        if sys::restart(task, how, signal).is_ok() && matches!(how, Restart::Detach) {
            log::debug!("task {task} is detached");
            self.released.extend(self.tasks.remove(&task));
        }
        if event == Event::GroupStop && task == self.command && self.forwarding.take(libc::SIGTSTP)
        {
            self.forwarding.suspend();
        }
    }

    /// The signal to deliver, or 0. `None` if the task has been seen to.
    fn stopped(&mut self, task: Pid, group: Pid, event: Event) -> io::Result<Option<Signal>> {
        let is_stopped = event == Event::GroupStop;
        let was_listening = self
            .tasks
            .get_mut(&task)
            .is_some_and(|task| std::mem::replace(&mut task.is_listening, is_stopped));
        if event != Event::Executed {
            self.seat_if_need_be(task, event == Event::Paused)?;
        }
        match event {
            Event::Signal(signal) => return self.signalled(task, group, signal),
            Event::Executed => return self.executed(task),
            Event::Spawned => self.spawned(task, group)?,
            Event::Paused if !was_listening => signals::retry_syscall(task)?,
            _ => {}
        }
        Ok(Some(0))
    }

    fn signalled(&mut self, task: Pid, group: Pid, signal: Signal) -> io::Result<Option<Signal>> {
        if group == self.command && self.echoes.is_echo(task, signal)? {
            log::debug!("task {task} has had this signal {signal} already");
            return signals::retry_syscall(task).map(|()| Some(0));
        }
        let Some(mut process) = self.processes.remove(&group) else {
            return Ok(Some(signal));
        };
        let mut trap = if signal == libc::SIGTRAP {
            self.trap(task, &mut process)
        } else {
            self.guard_fault(task, &mut process, signal)
        };
        if matches!(trap, Ok(Trap::Foreign))
            && let Some(thread) = self.tasks.get(&task)
        {
            let may_trap = self.status.is_none() && !self.leaving.contains(&group);
            trap = signals::prepare(task, &mut process, &thread.account, signal, may_trap)
                .map(|()| Trap::Foreign);
        }
        self.processes.insert(group, process);
        match trap? {
            Trap::Foreign => {
                log::debug!("task {task} gets signal {signal}");
                Ok(Some(signal))
            }
            Trap::Handled => Ok(Some(0)),
            Trap::EndsTest { goes_home } => self.end_test(task, goes_home).map(|()| Some(0)),
            Trap::NeedsPtrace { .. } if self.leaving.contains(&group) => Ok(Some(0)),
            Trap::NeedsPtrace { hook, other } => {
                self.yield_ptrace(task, group, hook, other);
                Ok(None)
            }
        }
    }
}
