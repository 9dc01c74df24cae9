//! Makes a stopped task run system calls for the tracer, and leaves it as it was.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::address::RuntimeAddress;
use crate::events::{Event, Events};
use crate::procfs::{self, Memory};
use crate::sys::{self, Restart};

const SYSCALL: [u8; 2] = [0x0f, 0x05];
const RED_ZONE: u64 = 128;
/// The vDSO has at least this many bytes.
const VDSO_BYTES: usize = 4096;

pub(crate) struct Injection<'a> {
    task: Pid,
    events: &'a mut Events,
    memory: &'a Memory,
    /// What the task goes on with afterwards.
    pub registers: user_regs_struct,
    mask: u64,
    /// A `syscall` instruction. Borrowing one changes no code that another thread may be running.
    gadget: RuntimeAddress,
    /// The task passed over a stop, which it must report again.
    skipped_a_stop: bool,
}

impl<'a> Injection<'a> {
    /// `in_exec` says that the task stands inside `execve`, which has yet to return.
    pub fn begin(task: Pid, in_exec: bool, events: &'a mut Events, memory: &'a Memory) -> io::Result<Self> {
        let vdso = procfs::auxiliary(task, libc::AT_SYSINFO_EHDR)?;
        let code = memory.read(vdso, 2 * VDSO_BYTES).or_else(|_| memory.read(vdso, VDSO_BYTES))?;
        let offset = code
            .windows(2)
            .position(|pair| pair == SYSCALL)
            .ok_or_else(|| io::Error::other("its vDSO makes no system call"))?;
        let (registers, mask) = (ptrace::getregs(task)?, sys::signal_mask(task)?);
        let mut injection =
            Self { task, events, memory, registers, mask, gadget: vdso + offset as u64, skipped_a_stop: false };
        sys::set_signal_mask(task, u64::MAX)?;
        if in_exec {
            injection.run_to_syscall()?;
            injection.registers = ptrace::getregs(task)?;
        }
        Ok(injection)
    }

    pub fn gadget(&self) -> RuntimeAddress {
        self.gadget
    }

    /// The registers with which the task would make a system call.
    pub fn prepare(&self, number: libc::c_long, arguments: &[u64]) -> user_regs_struct {
        let [rdi, rsi, rdx, r10, r8, r9] = std::array::from_fn(|index| arguments.get(index).copied().unwrap_or(0));
        user_regs_struct {
            rip: self.gadget.0,
            rax: number as u64,
            orig_rax: u64::MAX,
            rdi,
            rsi,
            rdx,
            r10,
            r8,
            r9,
            ..self.registers
        }
    }

    pub fn call(&mut self, number: libc::c_long, arguments: &[u64]) -> io::Result<u64> {
        ptrace::setregs(self.task, self.prepare(number, arguments))?;
        self.run_to_syscall()?;
        self.run_to_syscall()?;
        match ptrace::getregs(self.task)?.rax as i64 {
            error @ -4095..0 => Err(io::Error::from_raw_os_error(-error as i32)),
            result => Ok(result as u64),
        }
    }

    /// Lends the task `bytes`, on its stack, for as long as `call` takes.
    pub fn with_bytes(
        &mut self,
        bytes: &[u8],
        call: impl FnOnce(&mut Self, u64) -> io::Result<u64>,
    ) -> io::Result<u64> {
        // The stack may not have grown that far yet. No other thread cares what is in either place.
        let address = RuntimeAddress(self.registers.rsp.wrapping_sub(RED_ZONE));
        let address =
            if self.memory.read(address, bytes.len()).is_ok() { address } else { RuntimeAddress(self.registers.rsp) };
        let saved = self.memory.read(address, bytes.len())?;
        self.memory.write(address, bytes)?;
        let result = call(self, address.0);
        self.memory.write(address, &saved).and(result)
    }

    /// Maps `length` bytes of one of the tracer's files at exactly `address`: as shared data, or as private code.
    pub fn map(&mut self, file: &File, address: RuntimeAddress, length: u64, is_code: bool) -> io::Result<()> {
        let path = format!("/proc/{}/fd/{}\0", Pid::this(), file.as_raw_fd());
        let (mode, protection, sharing) = match is_code {
            true => (libc::O_RDONLY, libc::PROT_READ | libc::PROT_EXEC, libc::MAP_PRIVATE),
            false => (libc::O_RDWR, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED),
        };
        let open = |this: &mut Self, path| {
            this.call(libc::SYS_openat, &[libc::AT_FDCWD as u64, path, (mode | libc::O_CLOEXEC) as u64])
        };
        let descriptor = self.with_bytes(path.as_bytes(), open)?;
        let flags = sharing | libc::MAP_FIXED_NOREPLACE;
        let mapped = self.call(libc::SYS_mmap, &[address.0, length, protection as u64, flags as u64, descriptor, 0]);
        self.call(libc::SYS_close, &[descriptor])?;
        if mapped? == address.0 { Ok(()) } else { Err(Errno::EEXIST.into()) }
    }

    fn run_to_syscall(&mut self) -> io::Result<()> {
        let mut signal = 0;
        loop {
            sys::restart(self.task, Restart::Syscall, std::mem::take(&mut signal))?;
            match self.events.next_where(|task| task == self.task, true)?.map(|(_, event)| event) {
                Some(Event::Syscall) => return Ok(()),
                // Only SIGSTOP passes the mask, unless a filter on system calls objects.
                Some(Event::Signal(libc::SIGSTOP)) => signal = libc::SIGSTOP,
                Some(Event::Signal(_)) => {
                    return Err(io::Error::other("it may not make the system calls that probes need"));
                }
                Some(Event::GroupStop | Event::Paused) => self.skipped_a_stop = true,
                event => {
                    event.into_iter().for_each(|event| self.events.put_back(self.task, event));
                    // If another thread has executed a program, this id is now that thread's.
                    self.task = Pid::from_raw(0);
                    return Err(Errno::ESRCH.into());
                }
            }
        }
    }
}

impl Drop for Injection<'_> {
    /// Each of these fails only if the task is gone.
    fn drop(&mut self) {
        _ = ptrace::setregs(self.task, self.registers);
        _ = sys::set_signal_mask(self.task, self.mask);
        if self.skipped_a_stop {
            _ = ptrace::interrupt(self.task);
        }
    }
}
