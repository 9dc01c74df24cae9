//! The tracer's event loop, which follows the command's threads and processes from one ptrace stop
//! to the next.
//!
//! A handler that needs both the [`Tree`] and one [`Process`] takes the process out of
//! `Tree::processes` for the call, and puts it back afterwards.

mod dumpable;
mod install;
mod lanes;
mod lifecycle;
mod release;
mod task;
mod test_tracking;
mod traps;

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::io;

use nix::libc;

use nix::unistd::Pid;

use crate::activity::{Actor, Program};
use crate::api::{Engine, Planner, Results, Status, Trace};
use crate::binaries::CodeFiles;
use crate::binaries::live_activity::{ActivityLog, LiveActivity};
use crate::binaries::table::Table;
use crate::kernel::events::{Event, Events};
use crate::kernel::failures::OrLog;
use crate::kernel::procfs;
use crate::kernel::sys::{self, Forwarding, Restart, Signal};
use crate::process::Process;
use crate::process::signals::{self, DuplicateSignals};
use crate::tree::task::Task;
use crate::tree::traps::Trap;

const STACKS_COLLIDED: &str = "a process ran on stacks that lie a multiple of 4 GiB apart, which probes cannot tell apart, \
                               so what it covered is left out: measure it with `--engine nodes`";

/// The tracer's state for the whole tree of processes under the command.
pub(crate) struct Tree<'a> {
    pub engine: Engine,
    pub binaries: CodeFiles<'a>,
    pub events: Events,
    pub tasks: HashMap<Pid, Task>,
    /// The traced processes, by the id of their thread group.
    pub processes: HashMap<Pid, Process>,
    /// The tasks that have been detached. Their probes go on recording, so they keep their lanes
    /// until the run ends.
    pub released: Vec<Task>,
    pub activity_log: ActivityLog,
    /// The tables of processes that have exited, for new processes to reuse.
    pub spare_tables: Vec<Table>,
    /// The command line of each measured process, by `ProcessId`.
    pub arguments: Vec<Vec<OsString>>,
    /// The new tasks that stopped before their parents reported them, each with that stop. The
    /// kernel may report the two events in either order.
    pub unclaimed: HashMap<Pid, Event>,
    /// The processes that are being detached.
    pub detaching: HashSet<Pid>,
    /// How the command ended, once it has.
    pub status: Option<Status>,
    command: Pid,
    forwarding: &'a Forwarding,
    duplicate_signals: DuplicateSignals,
    notices: Vec<String>,
}

/// Whether an error only says that a task has been killed: ptrace then fails with ESRCH, and its
/// memory reads and writes no bytes. The task's end is reported later, like any other. See "Death
/// under ptrace" in <https://man7.org/linux/man-pages/man2/ptrace.2.html>.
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
        let activity = LiveActivity::new(Actor::Program(Program::default()), None);
        Self {
            engine,
            binaries: CodeFiles::new(planner),
            events: Events::default(),
            tasks: HashMap::from([(command, Task::first_of(command, activity.clone()))]),
            processes: HashMap::from([(command, Process::new(command, activity))]),
            released: Vec::new(),
            activity_log: ActivityLog::default(),
            spare_tables: Vec::new(),
            arguments: Vec::new(),
            unclaimed: HashMap::new(),
            detaching: HashSet::new(),
            status: None,
            command,
            forwarding,
            duplicate_signals: DuplicateSignals::default(),
            notices: Vec::new(),
        }
    }

    /// Follows the tree until the command ends, and then detaches from whatever outlives it.
    pub fn follow(mut self) -> io::Result<(Trace, Results)> {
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
        // An activity that still has a thread has not ended, though some of its threads may have.
        for task in self.tasks.values().chain(&self.released) {
            if !task.activity.is_exiting.get() {
                task.activity.report.borrow_mut().ended = None;
            }
        }
        // This drops every lease, which reads the tables into the evidence and the activities.
        drop((self.tasks, self.processes, self.released));
        if self.binaries.has_lost_slots() {
            self.notices.push(STACKS_COLLIDED.to_owned());
        }
        let evidence = self.binaries.into_evidence();
        let results = self.activity_log.results();
        let trace = Trace {
            status,
            interrupted,
            processes: self.arguments,
            evidence,
            activities: self.activity_log.into_activities(),
            notices: self.notices,
        };
        Ok((trace, results))
    }

    /// Adds a message for the user, unless it is there already.
    pub fn notice(&mut self, text: String) {
        if !self.notices.contains(&text) {
            self.notices.push(text);
        }
    }

    pub fn report_failure(&mut self, task: Pid, error: &io::Error) {
        log::debug!("cannot follow task {task}: {error}");
        if let Some(program) = procfs::arguments(task)
            .first()
            .filter(|program| !program.is_empty())
        {
            self.notice(format!("could not follow {}: {error}", program.display()));
        }
    }

    /// Deals with an event, and restarts its task unless that must stay stopped.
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
            // Where writes need a stopped thread, the process's breakpoints could not be taken out
            // while it ran, so that is done now.
            if process.memory.needs_stop()
                && self.detaching.contains(&group)
                && event != Event::Executed
            {
                process
                    .remove_traps()
                    .or_log(format_args!("remove the breakpoints of process {group}"));
            }
        }
        let signal = match self.stopped(task, group, event) {
            Ok(Some(signal)) => signal,
            Ok(None) => return,
            // The task's id may have passed to another thread that executed a program. That thread
            // must stay stopped until its queued event is handled.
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
        let restarted = sys::restart(task, how, signal).or_log(format_args!("restart task {task}"));
        if restarted.is_some() && matches!(how, Restart::Detach) {
            log::debug!("task {task} is detached");
            self.released.extend(self.tasks.remove(&task));
        }
        // After Ctrl-Z has stopped the command, duacov stops too, so that the shell sees a stopped
        // job.
        if event == Event::GroupStop && task == self.command && self.forwarding.take(libc::SIGTSTP)
        {
            self.forwarding.suspend();
        }
    }

    /// Handles a stop of `task`, a thread of the process `group`. Returns the signal to restart it
    /// with, or 0 for no signal. `None` if the task has been detached, and needs no restart.
    fn stopped(&mut self, task: Pid, group: Pid, event: Event) -> io::Result<Option<Signal>> {
        let is_stopped = event == Event::GroupStop;
        let was_listening = self
            .tasks
            .get_mut(&task)
            .is_some_and(|task| std::mem::replace(&mut task.is_listening, is_stopped));
        if event != Event::Executed {
            self.bind_if_needed(task, event == Event::Paused)?;
        }
        match event {
            Event::Signal(signal) => return self.signalled(task, group, signal),
            Event::Executed => return self.executed(task),
            Event::Spawned => self.spawned(task, group)?,
            // A task that wakes from a group-stop would see EINTR without a tracer too.
            Event::Paused if !was_listening => signals::retry_syscall(task)?,
            _ => {}
        }
        Ok(Some(0))
    }

    /// Handles a signal-delivery-stop. The result is as for [`Self::stopped`].
    fn signalled(&mut self, task: Pid, group: Pid, signal: Signal) -> io::Result<Option<Signal>> {
        if group == self.command && self.duplicate_signals.is_duplicate(task, signal)? {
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
            let may_trap = self.status.is_none() && !self.detaching.contains(&group);
            trap = signals::prepare(task, &mut process, &thread.activity, signal, may_trap)
                .map(|()| Trap::Foreign);
        }
        self.processes.insert(group, process);
        match trap? {
            Trap::Foreign => {
                log::debug!("task {task} gets signal {signal}");
                Ok(Some(signal))
            }
            Trap::Handled => Ok(Some(0)),
            Trap::EndsTest { restores_context } => {
                self.end_test(task, restores_context).map(|()| Some(0))
            }
            Trap::NeedsPtrace { .. } if self.detaching.contains(&group) => Ok(Some(0)),
            Trap::NeedsPtrace { hook, other } => {
                self.yield_ptrace(task, group, hook, other);
                Ok(None)
            }
        }
    }
}
