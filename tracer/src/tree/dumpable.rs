//! Gets at the memory of a process that was forked from a non-dumpable one.
//!
//! The kernel closes such memory to an ordinary user's tracer, and yet it holds the breakpoints of its parent. Registers
//! stay open, so the process can be made to be dumpable for a moment.

use std::io;
use std::rc::Rc;

use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::kernel::address::RuntimeAddress;
use crate::kernel::events::Event;
use crate::kernel::sys;
use crate::process::Process;
use crate::remote::memory::Memory;
use crate::tree::Tree;

impl Tree<'_> {
    /// `task`, a thread of `process`, has stopped at a trap. `place` holds a `syscall` instruction.
    pub(crate) fn open_memory(
        &mut self,
        task: Pid,
        process: &mut Process,
        place: RuntimeAddress,
    ) -> io::Result<()> {
        let (registers, mask) = (ptrace::getregs(task)?, sys::signal_mask(task)?);
        sys::set_signal_mask(task, u64::MAX)?;
        let mut set_dumpable = |value: u64| {
            let (rax, rdi) = (libc::SYS_prctl as u64, libc::PR_SET_DUMPABLE as u64);
            ptrace::setregs(
                task,
                user_regs_struct {
                    rip: place.0,
                    rax,
                    rdi,
                    rsi: value,
                    ..registers
                },
            )?;
            self.step(task)
        };
        let outcome = set_dumpable(1).and_then(|()| {
            process.memory = Rc::new(Memory::open(task));
            set_dumpable(0)
        });
        ptrace::setregs(task, registers)?;
        sys::set_signal_mask(task, mask)?;
        outcome
    }

    fn step(&mut self, task: Pid) -> io::Result<()> {
        ptrace::step(task, None)?;
        match self.events.next_where(|other| other == task, true)? {
            Some((_, Event::Signal(libc::SIGTRAP))) => Ok(()),
            other => {
                other
                    .into_iter()
                    .for_each(|(_, event)| self.events.put_back(task, event));
                Err(io::Error::other(
                    "it is not dumpable, so its memory is closed",
                ))
            }
        }
    }
}
