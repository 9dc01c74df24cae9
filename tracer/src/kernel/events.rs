//! What tracees report, in the order that they report it.

use std::collections::VecDeque;
use std::ffi::c_int;

use nix::errno::Errno;
use nix::libc;
use nix::unistd::Pid;

use crate::api::Status;
use crate::kernel::sys::{self, Signal};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Ended(Status),
    /// It is about to get this signal.
    Signal(Signal),
    /// It stopped with its whole process, as by SIGSTOP.
    GroupStop,
    /// It is new, was interrupted, or its process has been continued.
    Paused,
    /// It made a thread or a process.
    Spawned,
    Executed,
}

impl Event {
    fn from_status(status: c_int) -> Self {
        match (status >> 16, libc::WSTOPSIG(status)) {
            _ if libc::WIFEXITED(status) => Event::Ended(Status::Exited(libc::WEXITSTATUS(status))),
            _ if libc::WIFSIGNALED(status) => {
                Event::Ended(Status::Signaled(libc::WTERMSIG(status)))
            }
            (0, signal) => Event::Signal(signal),
            (libc::PTRACE_EVENT_STOP, libc::SIGTRAP) => Event::Paused,
            (libc::PTRACE_EVENT_STOP, _) => Event::GroupStop,
            (libc::PTRACE_EVENT_EXEC, _) => Event::Executed,
            _ => Event::Spawned,
        }
    }
}

#[derive(Default)]
pub(crate) struct Events {
    /// Those that arrived while another was awaited.
    backlog: VecDeque<(Pid, Event)>,
}

impl Events {
    pub fn next(&mut self) -> nix::Result<(Pid, Event)> {
        self.next_where(|_| true, true)?.ok_or(Errno::ECHILD)
    }

    /// The next event of a task that is `wanted`. `None` if there is none yet and `blocks` is
    /// false.
    ///
    /// It reaps all tasks meanwhile: the kernel reports the end of a leader only after that of its
    /// other threads.
    pub fn next_where(
        &mut self,
        wanted: impl Fn(Pid) -> bool,
        blocks: bool,
    ) -> nix::Result<Option<(Pid, Event)>> {
        if let Some(index) = self.backlog.iter().position(|(task, _)| wanted(*task)) {
            return Ok(self.backlog.remove(index));
        }
        loop {
            match sys::wait(blocks) {
                Ok(Some((task, status))) if wanted(task) => {
                    return Ok(Some((task, Event::from_status(status))));
                }
                Ok(Some((task, status))) => {
                    self.backlog.push_back((task, Event::from_status(status)))
                }
                Ok(None) => return Ok(None),
                Err(Errno::EINTR) => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub fn has_one_for(&self, task: Pid) -> bool {
        self.backlog.iter().any(|(other, _)| *other == task)
    }

    /// Makes `event` the next one.
    pub fn put_back(&mut self, task: Pid, event: Event) {
        self.backlog.push_front((task, event));
    }
}
