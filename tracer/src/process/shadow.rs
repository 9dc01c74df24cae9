//! The shadow of a process's stacks, in which probes keep each variable's last definition.
//!
//! Probes index it by the low 32 bits of a stack address. Two stacks that lie a multiple of 4 GiB
//! apart would share their cells, so a thread whose stack comes near that gets another shadow.
//! Stacks that the program switches to by itself are not seen here, and the probes detect a
//! collision of those.

use std::collections::BTreeSet;
use std::io;

use duacov_analyzer::Plan;
use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::procfs;
use crate::remote::script::Argument::{self, Number};
use crate::remote::script::{Call, Script};

/// No stack is taken to be deeper than this.
const MAX_STACK_BYTES: u64 = 256 << 20;
/// Below this limit on its memory, a program could notice what the shadow reserves.
const MIN_MEMORY_LIMIT: u64 = 64 << 30;
/// How far below a stack to ask for a shadow, so that it leaves the libraries room for their
/// images.
const DISTANCE: u64 = 64 << 30;

#[derive(Clone)]
pub(crate) struct Shadow {
    address: RuntimeAddress,
    /// Where the stacks that have used it start. The C library uses the stack of a thread that has
    /// ended again.
    stacks: BTreeSet<u64>,
}

impl Shadow {
    /// Has `script` map the first shadow of the process of `task`, if that can have one.
    pub fn request_first(task: Pid, script: &mut Script) -> io::Result<Call> {
        let registers = ptrace::getregs(task)?;
        if registers.gs_base != 0 {
            return Err(io::Error::other(
                "it uses the GS register, which probes need",
            ));
        }
        if procfs::memory_limit(task)?.is_some_and(|limit| limit < MIN_MEMORY_LIMIT) {
            return Err(io::Error::other(
                "probes reserve 4 GiB of address space: lift `ulimit -v` and `ulimit -d`",
            ));
        }
        Ok(Self::request(script, registers.rsp))
    }

    pub fn request(script: &mut Script, stack: u64) -> Call {
        // MAP_STACK keeps huge pages out, which would cost 2 MiB for each thread.
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
        let length = Plan::OWNER_BYTES + Plan::SHADOW_BYTES;
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let hint = stack.saturating_sub(DISTANCE) / PAGE * PAGE;
        let map = script.call(
            libc::SYS_mmap,
            &[hint, length, protection as u64, flags as u64, u64::MAX, 0].map(Number),
        );
        script.call(
            libc::SYS_madvise,
            &[
                Argument::Result(map),
                Number(length),
                Number(libc::MADV_DONTDUMP as u64),
            ],
        );
        map
    }

    /// Gives `task` the shadow that has been mapped at `start`.
    pub fn take(task: Pid, start: u64) -> io::Result<Self> {
        let mut shadow = Self {
            address: RuntimeAddress(start + Plan::OWNER_BYTES),
            stacks: BTreeSet::new(),
        };
        shadow.share_with(task).map(|()| shadow)
    }

    /// Whether a stack that starts at `stack` would keep clear of the cells of those that use it.
    pub fn has_room_for(&self, stack: u64) -> bool {
        self.stacks.iter().all(|other| !collide(*other, stack))
    }

    pub fn share_with(&mut self, task: Pid) -> io::Result<()> {
        let registers = ptrace::getregs(task)?;
        self.stacks.insert(registers.rsp);
        Ok(ptrace::setregs(
            task,
            libc::user_regs_struct {
                gs_base: self.address.0,
                ..registers
            },
        )?)
    }
}

/// Whether two stacks that start at these addresses could come to use the same cells.
fn collide(one: u64, other: u64) -> bool {
    let low_distance = (one as u32)
        .wrapping_sub(other as u32)
        .cast_signed()
        .unsigned_abs();
    one.abs_diff(other) > MAX_STACK_BYTES && u64::from(low_distance) < MAX_STACK_BYTES
}

#[cfg(test)]
mod tests {
    fn collides(distance: u64) -> bool {
        let stack = 0x7ffd_0000_1000;
        super::collide(stack, stack - distance)
    }

    #[test]
    fn stacks_collide_only_near_a_multiple_of_four_gibibytes() {
        assert!(collides(1 << 32) && collides((3 << 32) - (8 << 20)));
        assert!(!collides(8 << 20) && !collides((1 << 32) + (1 << 30)));
    }
}
