//! Detaches from processes and leaves them unharmed: those that outlive the command, and those that
//! cannot work while they are traced.
//!
//! `PTRACE_DETACH` needs a stopped thread. So the tracer takes the breakpoints out of a process,
//! interrupts each thread, and detaches each at its next stop.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use nix::libc;
use nix::sys::ptrace;
use nix::unistd::{Gid, Pid, Uid};

use crate::binaries::hooks::Hook;
use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::failures::OrLog;
use crate::kernel::procfs::{self, ProcStatus};
use crate::kernel::sys::{self, Restart};
use crate::process::Process;
use crate::remote::script::{Argument, Script};
use crate::tree::Tree;

/// How long to wait for a task to stop. A task that does not stop is in uninterruptible sleep, or
/// is a leader that has exited before its other threads.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// How long to wait for the signal handlers that will return to a stand-in `int3`, which needs the
/// tracer. A handler that left by `longjmp` never returns.
const HANDLER_TIMEOUT: Duration = Duration::from_millis(100);
/// The exit code that a shell gives for a program that it cannot execute.
const CANNOT_EXECUTE: u64 = 126;
const POLL: Duration = Duration::from_micros(200);

impl Tree<'_> {
    /// Detaches from every process that is left, including any that is forked meanwhile.
    pub(crate) fn release_all(&mut self) {
        self.handle_until(HANDLER_TIMEOUT, |tree| {
            tree.processes
                .values()
                .all(|process| process.interrupted.is_empty())
        });
        self.handle_until(STOP_TIMEOUT, |tree| {
            let attached: Vec<Pid> = tree
                .processes
                .keys()
                .copied()
                .filter(|process| !tree.detaching.contains(process))
                .collect();
            for process in attached {
                tree.start_detaching(process);
            }
            tree.tasks.is_empty() && tree.unclaimed.is_empty()
        });
    }

    /// Detaches from the process `group`, and from that of `other`, because a thread can have only
    /// one tracer. `task`, a thread of `group`, is stopped at `hook`, and is about to use ptrace on
    /// its own process or on `other`. It stays stopped until the other threads are detached.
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
            // Detaching turns the guarded reads off. That loses nothing at a leak check, which
            // comes at the very end of a program.
            if let Some(process) = self.processes.get(group)
                && hook != Hook::LeakCheck
            {
                process.mark_evidence_incomplete();
            }
            self.start_detaching(*group);
        }
        self.handle_until(STOP_TIMEOUT, |tree| {
            tree.tasks
                .values()
                .all(|task| !groups.contains(&task.process))
        });
        if hook == Hook::LeakCheck
            && let Some(process) = self.processes.get(&group)
        {
            self.activity_log.exit(&process.executed, None);
            process.activity.is_exiting.set(true);
        }
        sys::restart(task, Restart::Detach, 0).or_log(format_args!("detach task {task}"));
        for group in groups {
            self.detaching.remove(&group);
            self.processes.remove(&group);
        }
    }

    /// If `task` has just executed a setuid or setgid program, or one with file capabilities, has
    /// it execute the program again, untraced, and returns `true`.
    ///
    /// The kernel grants a traced program no privileges unless the tracer has them. See
    /// <https://man7.org/linux/man-pages/man2/execve.2.html>.
    pub(crate) fn restore_privileges(&mut self, task: Pid, process: &Process) -> io::Result<bool> {
        if Uid::effective().is_root() {
            return Ok(false);
        }
        let program = procfs::path(task, "exe");
        let Some(file) = std::fs::metadata(&program).or_log(format_args!("inspect {program:?}"))
        else {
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
        // The initial stack holds `argc`, the pointers of `argv`, a null, and the pointers of
        // `envp`.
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

    /// Takes the breakpoints out of the process `group`, and interrupts each of its threads, so
    /// that the event loop can detach them.
    pub(crate) fn start_detaching(&mut self, group: Pid) {
        if self.detaching.insert(group) {
            log::debug!("releasing process {group}");
            if let Some(process) = self.processes.get(&group) {
                process
                    .remove_traps()
                    .or_log(format_args!("remove the breakpoints of process {group}"));
            }
            for (id, task) in &self.tasks {
                if task.process == group {
                    ptrace::interrupt(*id).or_log(format_args!("interrupt task {id}"));
                }
            }
        }
    }

    /// Whether the stopped `task` is to be detached now. A task that hit a breakpoint or faulted in
    /// a probe just before it stopped must first take that signal, which would kill it untraced.
    pub(crate) fn may_detach(&self, task: Pid, group: Pid) -> bool {
        self.detaching.contains(&group) && !has_trapped(task)
    }

    /// Makes sure that no probe can fault in the stopped `task` once it has no tracer.
    pub(crate) fn ready_to_detach(&mut self, task: Pid, group: Pid) {
        let Some(mut process) = self.processes.remove(&group) else {
            return;
        };
        if process.has_guards()
            && let Err(error) = self.disable_guarded_reads(task, &mut process)
        {
            log::debug!("task {task} may keep its guarded probes: {error}");
        }
        self.processes.insert(group, process);
    }

    fn disable_guarded_reads(&mut self, task: Pid, process: &mut Process) -> io::Result<()> {
        // A seccomp filter could kill the process for the calls that open its memory.
        if let Some(place) = process.fork_syscall
            && !process.memory.is_open()
            && !ProcStatus::of(task)?.filters_system_calls()
        {
            self.open_memory(task, process, place)?;
            process.remove_traps()?;
        }
        process.restart_guard(task)
    }

    /// Runs the event loop until `is_done` holds or `timeout` has passed.
    pub(super) fn handle_until(
        &mut self,
        timeout: Duration,
        mut is_done: impl FnMut(&mut Self) -> bool,
    ) {
        let start = Instant::now();
        while !is_done(self) && start.elapsed() < timeout {
            match self.events.next_where(|_| true, false) {
                Ok(Some((task, event))) => self.handle(task, event),
                Ok(None) => std::thread::sleep(POLL),
                Err(error) => {
                    log::debug!("cannot wait for more events: {error}");
                    break;
                }
            }
        }
    }
}

/// Whether a signal that a trap or a probe may have raised waits to be delivered to `task`.
fn has_trapped(task: Pid) -> bool {
    ProcStatus::of(task).is_ok_and(|status| {
        [libc::SIGTRAP, libc::SIGSEGV, libc::SIGBUS]
            .into_iter()
            .any(|signal| {
                status.has_signal("SigPnd", signal) && !status.has_signal("SigBlk", signal)
            })
    })
}
