//! Keeps the probes that read through unproven pointers from faulting the program.
//!
//! Such a probe lies in a [`Guard`]. While the process is traced, a fault there goes no further
//! than the tracer, which sends the thread on to the probe's recovery code. A process that is let go
//! has these probes turned off first.

use std::io;

use duacov_analyzer::Guard;
use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::kernel::address::RuntimeAddress;
use crate::kernel::sys::{self, Signal};
use crate::process::Process;

/// Each fault stops a thread for some tens of microseconds. After so many in one process, its
/// guarded probes are turned off.
const MAX_FAULTS: u32 = 20_000;

/// What has become of a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// It is the program's.
    Foreign,
    /// A probe has raised it, and the thread is ready to go on.
    Recovered,
    /// Likewise, and it was one too many.
    TurnedOff,
}

impl Process {
    /// `task`, one of its threads, is about to get `signal`.
    pub fn recover_from_guard(&mut self, task: Pid, signal: Signal) -> io::Result<Interruption> {
        let Some((registers, image, guard)) = self.guard_of(task)? else {
            return Ok(Interruption::Foreign);
        };
        let is_fault = [libc::SIGSEGV, libc::SIGBUS].contains(&signal)
            && ptrace::getsiginfo(task)?.si_code > 0;
        if !is_fault {
            // The handler may return only after the process has been let go.
            move_to(task, registers, image + u64::from(guard.start))?;
            return Ok(Interruption::Foreign);
        }
        log::debug!(
            "task {task} has a probe that read unmapped memory at {:#x}",
            registers.rip
        );
        sys::block_again(task, signal)?;
        move_to(task, registers, image + u64::from(guard.recovery))?;
        self.guard_faults += 1;
        if self.guard_faults < MAX_FAULTS {
            return Ok(Interruption::Recovered);
        }
        self.turn_off_guards()?;
        self.doubt_guarded_misses();
        Ok(Interruption::TurnedOff)
    }

    /// Has the stopped `task` start its probe again if it is in a guard, so that it sees whether
    /// those have been turned off.
    pub fn restart_guard(&self, task: Pid) -> io::Result<()> {
        match self.guard_of(task)? {
            Some((registers, image, guard)) => {
                move_to(task, registers, image + u64::from(guard.start))
            }
            None => Ok(()),
        }
    }

    pub fn turn_off_guards(&self) -> io::Result<()> {
        if self.has_guards() {
            for lane in &self.lanes {
                self.memory.write(lane.guard_switch(), &[1])?;
            }
        }
        Ok(())
    }

    /// A use that needs a guarded probe credits nothing once those are off, though it may run.
    pub fn doubt_guarded_misses(&self) {
        for probes in self.probes.iter().filter(|it| it.planned.plan.has_guards()) {
            probes.planned.evidence.borrow_mut().is_incomplete = true;
        }
    }

    pub fn has_guards(&self) -> bool {
        self.probes.iter().any(|it| it.planned.plan.has_guards())
    }

    /// The registers of the stopped `task`, and the image and the guard that it stands in.
    fn guard_of(&self, task: Pid) -> io::Result<Option<(user_regs_struct, RuntimeAddress, Guard)>> {
        if !self.has_guards() {
            return Ok(None);
        }
        let registers = ptrace::getregs(task)?;
        Ok(self.probes.iter().find_map(|probes| {
            let offset = RuntimeAddress(registers.rip) - probes.address;
            Some((
                registers,
                probes.address,
                probes.planned.plan.guard_at(offset)?,
            ))
        }))
    }
}

fn move_to(task: Pid, registers: user_regs_struct, to: RuntimeAddress) -> io::Result<()> {
    let registers = user_regs_struct {
        rip: to.0,
        ..registers
    };
    Ok(ptrace::setregs(task, registers)?)
}
