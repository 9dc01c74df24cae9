//! Lets go of processes, unharmed: those that outlive the command, and those that cannot work while
//! traced.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use nix::libc;
use nix::sys::ptrace;
use nix::unistd::{Gid, Pid, Uid};

use crate::binaries::hooks::Hook;
use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::procfs::{self, Status};
use crate::kernel::sys::{self, Restart};
use crate::process::Process;
use crate::remote::script::{Argument, Script};
use crate::tree::Tree;

/// How long to wait for a task to stop. One that does not is in uninterruptible sleep, or a leader
/// that has exited.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long to wait for signal handlers that will return to a stand-in. Those that left by
/// `longjmp` never will.
const HANDLER_PATIENCE: Duration = Duration::from_millis(100);
const CANNOT_EXECUTE: u64 = 126;
const POLL: Duration = Duration::from_micros(200);

impl Tree<'_> {
    pub(crate) fn release_all(&mut self) {
        self.handle_until(HANDLER_PATIENCE, |tree| {
            tree.processes
                .values()
                .all(|process| process.interrupted.is_empty())
        });
        self.handle_until(PATIENCE, |tree| {
            let staying: Vec<Pid> = tree
                .processes
                .keys()
                .copied()
                .filter(|process| !tree.leaving.contains(process))
                .collect();
            for process in staying {
                tree.start_leaving(process);
            }
            tree.tasks.is_empty() && tree.unclaimed.is_empty()
        });
    }

    /// `task`, a thread of `group`, stands at a hook, about to use ptrace on its own process or on
    /// `other`.
    pub(crate) fn yield_ptrace(&mut self, task: Pid, group: Pid, hook: Hook, other: Option<Pid>) {
        let program = procfs::arguments(task)
            .first()
            .map(|program| program.display().to_string())
            .unwrap_or_default();
        self.notice(match hook {
            Hook::LeakCheck => {
                "LeakSanitizer needs ptrace for itself, so sanitized programs were let go at their leak check. \
                 The nodes engine misses what runs after it"
                    .to_owned()
            }
            _ => format!(
                "{program} uses ptrace itself, so it was let go, with the process that it traces. \
                 Programs that they start are not measured: run those under duacov directly"
            ),
        });
        let mut groups = Vec::new();
        if let Some(other) = other.and_then(|other| self.tasks.get(&other)) {
            groups.push(other.process);
        }
        groups.push(group);
        self.released.extend(self.tasks.remove(&task));
        for group in &groups {
            // A leak check comes at the very end.
            if let Some(process) = self.processes.get(group)
                && hook != Hook::LeakCheck
            {
                process.doubt_guarded_misses();
            }
            self.start_leaving(*group);
        }
        self.handle_until(PATIENCE, |tree| {
            tree.tasks
                .values()
                .all(|task| !groups.contains(&task.process))
        });
        if hook == Hook::LeakCheck
            && let Some(process) = self.processes.get(&group)
        {
            self.ledger.exit(&process.executed);
            process.account.is_exiting.set(true);
        }
        _ = sys::restart(task, Restart::Detach, 0);
        for group in groups {
            self.leaving.remove(&group);
            self.processes.remove(&group);
        }
    }

    /// The kernel grants a traced program no privileges unless the tracer has them. If `task` has
    /// just executed such a program, this has it do so again, untraced, and returns `true`.
    pub(crate) fn restore_privileges(&mut self, task: Pid, process: &Process) -> io::Result<bool> {
        if Uid::effective().is_root() {
            return Ok(false);
        }
        let program = procfs::path(task, "exe");
        let Ok(file) = std::fs::metadata(&program) else {
            return Ok(false);
        };
        let changes_user =
            file.mode() & libc::S_ISUID != 0 && file.uid() != Uid::effective().as_raw();
        let changes_group =
            file.mode() & libc::S_ISGID != 0 && file.gid() != Gid::effective().as_raw();
        let privilege = if changes_user || changes_group {
            "is setuid or setgid"
        } else if sys::has_capabilities(&program) {
            "has file capabilities"
        } else {
            return Ok(false);
        };
        let name = std::fs::read_link(program)?;
        self.notice(format!(
            "{} {privilege}, so it ran untraced: run duacov as root to measure it",
            name.display()
        ));
        log::debug!("releasing process {task}, because {name:?} {privilege}");
        let path = procfs::auxiliary(task, libc::AT_EXECFN)?;
        // A new stack holds the number of arguments, the arguments, a null, and the environment.
        let registers = ptrace::getregs(task)?;
        let count = process
            .memory
            .read(RuntimeAddress(registers.rsp), 8)?
            .first_chunk()
            .copied()
            .map_or(0, u64::from_le_bytes);
        let mut script = Script::default();
        script.call(
            libc::SYS_execve,
            &[path.0, registers.rsp + 8, registers.rsp + 8 * (count + 2)].map(Argument::Number),
        );
        script.call(libc::SYS_exit_group, &[Argument::Number(CANNOT_EXECUTE)]);
        let place = RuntimeAddress(registers.rip / PAGE * PAGE);
        process.memory.write(place, &script.finish().0)?;
        ptrace::setregs(
            task,
            libc::user_regs_struct {
                rip: place.0,
                rbx: registers.rsp,
                ..registers
            },
        )?;
        self.tasks.remove(&task);
        self.processes.remove(&task);
        sys::restart(task, Restart::Detach, 0)?;
        Ok(true)
    }

    /// Takes the traps out of a process, and has each of its threads stop, to be detached.
    pub(crate) fn start_leaving(&mut self, group: Pid) {
        if self.leaving.insert(group) {
            log::debug!("releasing process {group}");
            if let Some(process) = self.processes.get(&group) {
                _ = process.remove_traps();
            }
            for (id, task) in &self.tasks {
                if task.process == group {
                    _ = ptrace::interrupt(*id);
                }
            }
        }
    }

    /// Whether the stopped `task` is to be detached now. One that ran into a trap just before must
    /// first take that.
    pub(crate) fn may_detach(&self, task: Pid, group: Pid) -> bool {
        self.leaving.contains(&group) && !has_trapped(task)
    }

    /// Makes sure that no probe can fault in the stopped `task` once it has no tracer.
    pub(crate) fn ready_to_detach(&mut self, task: Pid, group: Pid) {
        let Some(mut process) = self.processes.remove(&group) else {
            return;
        };
        if process.has_guards()
            && let Err(error) = self.leave_guards(task, &mut process)
        {
            log::debug!("task {task} may keep its guarded probes: {error}");
        }
        self.processes.insert(group, process);
    }

    fn leave_guards(&mut self, task: Pid, process: &mut Process) -> io::Result<()> {
        if let Some(place) = process.birthplace
            && !process.memory.is_open()
            && !Status::of(task)?.filters_system_calls()
        {
            self.open_memory(task, process, place)?;
            process.remove_traps()?;
        }
        process.restart_guard(task)
    }

    pub(super) fn handle_until(
        &mut self,
        patience: Duration,
        mut is_done: impl FnMut(&mut Self) -> bool,
    ) {
        let start = Instant::now();
        while !is_done(self) && start.elapsed() < patience {
            match self.events.next_where(|_| true, false) {
                Ok(Some((task, event))) => self.handle(task, event),
                Ok(None) => std::thread::sleep(POLL),
                Err(_) => break,
            }
        }
    }
}

/// Whether a signal that a trap or a probe may have raised waits to be delivered to `task`.
fn has_trapped(task: Pid) -> bool {
    Status::of(task).is_ok_and(|status| {
        [libc::SIGTRAP, libc::SIGSEGV, libc::SIGBUS]
            .into_iter()
            .any(|signal| {
                status.has_signal("SigPnd", signal) && !status.has_signal("SigBlk", signal)
            })
    })
}
