//! The memory that a thread's probes reach through GS: a table, and a shadow of the stack.
//!
//! ```text
//! | table | owners | shadow, 4 GiB |
//!                  ^ GS
//! ```
//!
//! Threads share a lane if they work for the same activity, so the table tells what that activity
//! did. When the last of them has left, the lane serves another.
//!
//! Probes index the shadow by the low 32 bits of a stack address, in planes that lie 1 GiB apart.
//! Two stacks that lie a multiple of that apart could share their cells, so a thread whose stack
//! comes near that gets another lane.
//! Stacks that the program switches to by itself are not seen here, and the probes detect a
//! collision of those.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::AsRawFd;
use std::rc::{Rc, Weak};

use duacov_analyzer::Plan;
use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::binaries::account::Account;
use crate::binaries::recording::{Recording, Tally};
use crate::binaries::table::Table;
use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::procfs;
use crate::remote::script::Argument::{self, Number};
use crate::remote::script::{Call, Results, Script};
use crate::remote::shared::SharedFile;

const BELOW_GS: u64 = Table::BYTES + Plan::OWNER_BYTES;
const LANE_BYTES: u64 = BELOW_GS + Plan::SHADOW_BYTES;
/// No stack is taken to be deeper than this.
const MAX_STACK_BYTES: u64 = 256 << 20;
/// Below this limit on its memory, a program could notice what a lane reserves.
const MIN_MEMORY_LIMIT: u64 = 64 << 30;
/// How far below a stack to ask for a lane, so that it leaves the libraries room for their images.
const DISTANCE: u64 = 64 << 30;

#[derive(Clone)]
pub(crate) struct Lane {
    gs: RuntimeAddress,
    /// Where the stacks that have used it start. The C library uses the stack of a thread that has
    /// ended again.
    stacks: BTreeSet<u64>,
    table: Rc<Table>,
    user: Weak<Tally>,
    /// It came with a fork. The parent has the same table, and decides who uses it next.
    pub is_inherited: bool,
}

/// A thread's place in a lane.
#[derive(Clone)]
pub(crate) struct Seat {
    gs: RuntimeAddress,
    pub tally: Rc<Tally>,
}

/// A lane that a script is about to map.
pub(crate) struct Request {
    reserve: Call,
    shared: SharedFile,
    table: Table,
}

impl Lane {
    /// The distance from GS to this `offset` in the table, as probes hold it.
    pub fn distance_to(offset: u64) -> u32 {
        offset.wrapping_sub(BELOW_GS) as u32
    }

    /// Has `script` map the first lane of the process of `task`, if that can have one. A `spare`
    /// table has its pages already, which saves a short process many faults.
    pub fn request_first(
        task: Pid,
        script: &mut Script,
        spare: Option<Table>,
    ) -> io::Result<Request> {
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
        let table = spare.map_or_else(Table::new, Ok)?;
        Self::map(script, registers.rsp.saturating_sub(DISTANCE), table)
    }

    /// Has `script` map a lane just below this one, if there is room there.
    pub fn request_next(&self, script: &mut Script) -> io::Result<Request> {
        Self::map(
            script,
            self.gs.0.saturating_sub(BELOW_GS + LANE_BYTES),
            Table::new()?,
        )
    }

    fn map(script: &mut Script, hint: u64, table: Table) -> io::Result<Request> {
        // MAP_STACK keeps huge pages out, which would cost 2 MiB for each thread.
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let hint = hint / PAGE * PAGE;
        let arguments = [
            hint,
            LANE_BYTES,
            protection as u64,
            flags as u64,
            u64::MAX,
            0,
        ];
        let reserve = script.call(libc::SYS_mmap, &arguments.map(Number));
        let shared = SharedFile::as_data(script, table.file.as_raw_fd(), reserve, Table::BYTES);
        script.call(
            libc::SYS_madvise,
            &[
                Argument::Result(reserve),
                Number(LANE_BYTES),
                Number(libc::MADV_DONTDUMP as u64),
            ],
        );
        Ok(Request {
            reserve,
            shared,
            table,
        })
    }

    /// Whether a stack that starts at `stack` would keep clear of the cells of those that use it.
    pub fn has_room_for(&self, stack: u64) -> bool {
        self.stacks.iter().all(|other| !collide(*other, stack))
    }

    /// The word that turns off the guarded probes of its threads.
    pub fn guard_switch(&self) -> RuntimeAddress {
        RuntimeAddress(self.gs.0 - Plan::NO_GUARDED_READS)
    }

    pub fn serves(&self, account: &Rc<Account>) -> bool {
        let user = self.user.upgrade();
        user.is_some_and(|tally| Rc::ptr_eq(&tally.account, account))
    }

    /// Its table, for another process, unless that is still in use or cannot be trusted.
    pub fn into_spare(self) -> Option<Table> {
        let table = Rc::into_inner(self.table)?;
        (!table.is_spoiled.get()).then_some(table)
    }

    pub fn is_free(&self) -> bool {
        self.user.strong_count() == 0 && !self.is_inherited && !self.table.is_spoiled.get()
    }

    /// A seat for a thread with this `stack`. If the lane is in use, that is beside its user.
    pub fn seat(
        &mut self,
        stack: u64,
        account: &Rc<Account>,
        recording: &Rc<Recording>,
    ) -> io::Result<Seat> {
        self.stacks.insert(stack);
        if let Some(tally) = self.user.upgrade() {
            return Ok(Seat { gs: self.gs, tally });
        }
        self.table.clear()?;
        let tally = Rc::new(Tally {
            account: account.clone(),
            table: self.table.clone(),
            recording: recording.clone(),
        });
        self.user = Rc::downgrade(&tally);
        Ok(Seat { gs: self.gs, tally })
    }
}

impl Request {
    pub fn finish(self, results: &Results) -> io::Result<Lane> {
        let start = results.of(self.reserve)?;
        self.shared.address(results)?;
        Ok(Lane {
            gs: RuntimeAddress(start + BELOW_GS),
            stacks: BTreeSet::new(),
            table: Rc::new(self.table),
            user: Weak::new(),
            is_inherited: false,
        })
    }
}

impl Seat {
    /// Leads the probes of the stopped `task` here.
    pub fn give_to(&self, task: Pid) -> io::Result<()> {
        let registers = libc::user_regs_struct {
            gs_base: self.gs.0,
            ..ptrace::getregs(task)?
        };
        Ok(ptrace::setregs(task, registers)?)
    }
}

/// Whether two stacks that start at these addresses could come to use the same cells.
fn collide(one: u64, other: u64) -> bool {
    let distance = one.abs_diff(other);
    let remainder = distance % Plan::PLANE_BYTES;
    distance > MAX_STACK_BYTES && remainder.min(Plan::PLANE_BYTES - remainder) < MAX_STACK_BYTES
}

#[cfg(test)]
mod tests {
    fn collides(distance: u64) -> bool {
        let stack = 0x7ffd_0000_1000;
        super::collide(stack, stack - distance)
    }

    #[test]
    fn stacks_collide_only_near_a_multiple_of_a_gibibyte() {
        assert!(collides(1 << 32) && collides((3 << 30) - (8 << 20)));
        assert!(!collides(8 << 20) && !collides((1 << 32) + (1 << 29)));
    }
}
