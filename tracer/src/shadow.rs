//! The shadow of a process's stacks, in which probes keep each variable's last definition.
//!
//! Probes index it by the low 32 bits of a stack address. Two stacks that lie a multiple of 4 GiB apart would share
//! their cells, so a thread whose stack comes near that gets another shadow.

use std::io;

use duacov_analyzer::Plan;
use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::address::{PAGE, RuntimeAddress};
use crate::inject::Injection;
use crate::procfs;
use crate::tree::Tree;

/// No stack is taken to be deeper than this.
const MAX_STACK_BYTES: u64 = 256 << 20;
/// Below this limit on its memory, a program could notice what the shadow reserves.
const MIN_MEMORY_LIMIT: u64 = 64 << 30;
/// How far below the libraries to ask for a shadow, so that it leaves them room for their images.
const DISTANCE: u64 = 64 << 30;

/// The shadow that a thread uses, and where the thread's stack is.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub shadow: RuntimeAddress,
    pub stack: u64,
}

/// Maps a process's first shadow, for the task that is injected into.
pub(crate) fn first(task: Pid, injection: &mut Injection) -> io::Result<RuntimeAddress> {
    if injection.registers.gs_base != 0 {
        return Err(io::Error::other("it uses the GS register, which probes need"));
    }
    if procfs::memory_limit(task)?.is_some_and(|limit| limit < MIN_MEMORY_LIMIT) {
        return Err(io::Error::other("probes reserve 4 GiB of address space: lift `ulimit -v` and `ulimit -d`"));
    }
    map(injection)
}

fn map(injection: &mut Injection) -> io::Result<RuntimeAddress> {
    let hint = injection.gadget().0.saturating_sub(DISTANCE) / PAGE * PAGE;
    // MAP_STACK keeps huge pages out, which would cost 2 MiB for each thread.
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let shadow =
        injection.call(libc::SYS_mmap, &[hint, Plan::SHADOW_BYTES, protection as u64, flags as u64, u64::MAX, 0])?;
    injection.call(libc::SYS_madvise, &[shadow, Plan::SHADOW_BYTES, libc::MADV_DONTDUMP as u64])?;
    injection.registers.gs_base = shadow;
    Ok(RuntimeAddress(shadow))
}

impl Tree<'_> {
    /// Gives the stopped `task` a shadow, if its process has probes and it has none yet.
    ///
    /// Only a task that stands between two instructions, and has no signal in hand, `can_map` a further one.
    pub(crate) fn share_shadow(&mut self, task: Pid, can_map: bool) -> io::Result<()> {
        let Some(group) = self.tasks.get(&task).filter(|task| task.shadow.is_none()).map(|task| task.process) else {
            return Ok(());
        };
        let Some(process) = self.processes.get_mut(&group).filter(|process| !process.shadows.is_empty()) else {
            return Ok(());
        };
        let registers = ptrace::getregs(task)?;
        let others = self.tasks.values().filter(|other| other.process == group).filter_map(|other| other.shadow);
        let taken: Vec<_> =
            others.filter(|other| collide(other.stack, registers.rsp)).map(|other| other.shadow).collect();
        let shadow = match process.shadows.iter().find(|shadow| !taken.contains(shadow)) {
            Some(free) => *free,
            None if can_map => {
                let shadow = map(&mut Injection::begin(task, false, &mut self.events, &process.memory)?)?;
                process.shadows.push(shadow);
                shadow
            }
            None => process.shadows[0],
        };
        if registers.gs_base != shadow.0 {
            ptrace::setregs(task, libc::user_regs_struct { gs_base: shadow.0, ..registers })?;
        }
        self.tasks.entry(task).and_modify(|task| task.shadow = Some(Share { shadow, stack: registers.rsp }));
        Ok(())
    }
}

/// Whether two stacks that start at these addresses could come to use the same cells.
fn collide(one: u64, other: u64) -> bool {
    let low_distance = (one as u32).wrapping_sub(other as u32).cast_signed().unsigned_abs();
    one.abs_diff(other) > MAX_STACK_BYTES && u64::from(low_distance) < MAX_STACK_BYTES
}

#[cfg(test)]
mod tests {
    #[test]
    fn stacks_collide_only_near_a_multiple_of_four_gibibytes() {
        let stack = 0x7ffd_0000_1000;
        let collides = |distance: u64| super::collide(stack, stack - distance);
        assert!(collides(1 << 32) && collides((3 << 32) - (8 << 20)));
        assert!(!collides(8 << 20) && !collides((1 << 32) + (1 << 30)));
    }
}
