//! Delivers a signal so that the program cannot tell that it is traced.

use std::io;
use std::time::{Duration, Instant};

use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::binaries::account::Account;
use crate::kernel::address::RuntimeAddress;
use crate::kernel::procfs::Status;
use crate::kernel::sys::{self, Signal, bit};
use crate::process::Process;

const FAULTS: u64 = bit(libc::SIGSEGV) | bit(libc::SIGBUS) | bit(libc::SIGFPE) | bit(libc::SIGILL);
const IGNORED_BY_DEFAULT: u64 = bit(libc::SIGCHLD) | bit(libc::SIGWINCH) | bit(libc::SIGURG);
/// The kernel restarts a call that returned this, unless a handler runs first. Then the call fails
/// with EINTR.
const ERESTARTNOHAND: i64 = 514;
/// A signal to a process group reaches all its members well within this time.
const SAME_SENDING: Duration = Duration::from_millis(250);

/// A signal to duacov's process group reaches the command twice: directly, and forwarded.
#[derive(Default)]
pub(crate) struct Echoes(Vec<(Signal, bool, Instant)>);

impl Echoes {
    /// Whether the signal that the command's `task` is about to get is the second of such a pair.
    pub fn is_echo(&mut self, task: Pid, signal: Signal) -> io::Result<bool> {
        let Some(sender) = sys::sender(&ptrace::getsiginfo(task)?) else {
            return Ok(false);
        };
        let is_forwarded = sender == Pid::this();
        self.0.retain(|(.., when)| when.elapsed() < SAME_SENDING);
        let first = self
            .0
            .iter()
            .position(|(earlier, forwarded, _)| *earlier == signal && *forwarded != is_forwarded);
        match first {
            Some(first) => drop(self.0.remove(first)),
            None => self.0.push((signal, is_forwarded, Instant::now())),
        }
        Ok(first.is_some())
    }
}

/// Readies `task`, a thread of `process` that works for `account`, to get `signal`. With
/// `may_trap`, the tracer will be there when the handler returns.
pub(crate) fn prepare(
    task: Pid,
    process: &mut Process,
    account: &Account,
    signal: Signal,
    may_trap: bool,
) -> io::Result<()> {
    let registers = ptrace::getregs(task)?;
    if was_cut_short(&registers) {
        // A tracee is woken even for a signal that it ignores.
        let status = Status::of(task)?;
        let ignored = status.signals("SigIgn") | IGNORED_BY_DEFAULT & !status.signals("SigCgt");
        return if ignored & bit(signal) != 0 {
            retry_syscall(task)
        } else {
            Ok(())
        };
    }
    let place = RuntimeAddress(registers.rip);
    let in_image = process.modules.iter().find_map(|module| {
        let planned = module.planned()?;
        Some((
            planned,
            module.bias,
            planned
                .plan
                .original_of(place - module.probes.as_ref()?.address)?,
        ))
    });
    let Some((planned, bias, original)) = in_image else {
        return Ok(());
    };
    if FAULTS & bit(signal) != 0 && ptrace::getsiginfo(task)?.si_code > 0 {
        let faults = &mut planned.evidence.borrow_mut().faults;
        if let Some(id) = process.id()
            && faults.iter().all(|(known, _)| *known != original.address)
        {
            faults.push((original.address, id));
        }
        let own = &mut account.activity.borrow_mut().faults;
        if !own.contains(&(planned.number, original.address)) {
            own.push((planned.number, original.address));
        }
    }
    // An image has no symbols and no unwinding tables, so a handler or a core dump is shown the
    // original code. If the handler returns, it does so to an `int3`.
    let status = Status::of(task)?;
    let can_trap = (status.signals("SigBlk") | status.signals("SigIgn")) & bit(libc::SIGTRAP) == 0;
    let is_seen =
        (status.signals("SigCgt") | FAULTS) & bit(signal) != 0 && (registers.orig_rax as i64) < 0;
    if may_trap
        && can_trap
        && is_seen
        && let Some(stand_in) = original.stand_in
    {
        let stand_in = bias.to_runtime(stand_in);
        process
            .interrupted
            .insert((RuntimeAddress(registers.rsp), stand_in), place);
        ptrace::setregs(
            task,
            user_regs_struct {
                rip: stand_in.0,
                ..registers
            },
        )?;
    }
    Ok(())
}

/// If a stop of the tracer's making cut a system call short, has the task make that call again.
///
/// The kernel does so itself for most calls, but not for the likes of `epoll_wait`.
pub(crate) fn retry_syscall(task: Pid) -> io::Result<()> {
    let registers = ptrace::getregs(task)?;
    if was_cut_short(&registers) {
        ptrace::setregs(
            task,
            user_regs_struct {
                rax: -ERESTARTNOHAND as u64,
                ..registers
            },
        )?;
    }
    Ok(())
}

fn was_cut_short(registers: &user_regs_struct) -> bool {
    let call = registers.orig_rax as i64;
    // `close` has done its work even when it is interrupted.
    call >= 0 && call != libc::SYS_close && registers.rax as i64 == -i64::from(libc::EINTR)
}
