//! The signals that are the tracer's own: its SIGTRAPs, and the faults of guarded probes.

use std::io;

use duacov_analyzer::FileAddress;
use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::binaries::hooks::Hook;
use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::procfs::{self, Status};
use crate::kernel::sys::{self, Signal, bit};
use crate::process::guards::Interruption;
use crate::process::{INT3, Process};
use crate::remote::inject::{Injection, has_own_filter};
use crate::remote::script::Argument::{Bytes, Number};
use crate::remote::script::Script;
use crate::tree::install::Occasion;
use crate::tree::{Tree, is_gone};

/// What a SIGTRAP turned out to be.
pub(crate) enum Trap {
    /// The program's own.
    Foreign,
    Handled,
    /// The thread is ready to go on from the end of a test. With `goes_home`, it then returns to
    /// what it did before.
    EndsTest {
        goes_home: bool,
    },
    /// The process is about to use ptrace, on itself and on `other`. It stands at the hook, which
    /// is still set.
    NeedsPtrace {
        hook: Hook,
        other: Option<Pid>,
    },
}

impl Tree<'_> {
    /// `task`, a thread of `process`, is about to get a SIGTRAP.
    pub(crate) fn trap(&mut self, task: Pid, process: &mut Process) -> io::Result<Trap> {
        if ptrace::getsiginfo(task)?.si_code != libc::SI_KERNEL {
            return Ok(Trap::Foreign);
        }
        let registers = ptrace::getregs(task)?;
        let address = RuntimeAddress(registers.rip.wrapping_sub(1));

        let hook = process.modules.iter().find_map(|module| {
            Some((
                module.bias,
                module.hooks.iter().find(|set| set.0 == address)?.1,
            ))
        });
        if let Some(place) = process.birthplace
            && !process.memory.is_open()
        {
            // A filter may kill it for the attempt, and the loader's hook can be passed without.
            let can_pass = matches!(hook, Some((_, Hook::Loader { .. })));
            if !(can_pass && Status::of(task)?.filters_system_calls()) {
                self.open_memory(task, process, place)?;
            }
        }
        if let Some(trap) = self.at_test_hook(task, process, address, registers)? {
            return Ok(trap);
        }
        match hook {
            Some((bias, Hook::Loader { way_out })) => {
                go_on(task, registers, bias.to_runtime(way_out))?;
                let loaded = self.undo_start_up_trap(task, process);
                match loaded.and_then(|()| self.update_modules(task, process, Occasion::Loaded)) {
                    // Whatever went wrong, the trap is not the program's.
                    Err(error) if !is_gone(&error) && !self.events.has_one_for(task) => {
                        self.report_failure(task, &error)
                    }
                    outcome => outcome?,
                }
            }
            Some((_, hook)) => {
                go_on(task, registers, address)?;
                let attaches = hook == Hook::Ptrace
                    && [libc::PTRACE_ATTACH, libc::PTRACE_SEIZE].contains(&(registers.rdi as _));
                return Ok(Trap::NeedsPtrace {
                    hook,
                    other: attaches.then(|| Pid::from_raw(registers.rsi as i32)),
                });
            }
            None => {
                let interrupted = process
                    .interrupted
                    .remove(&(RuntimeAddress(registers.rsp), address));
                let to = match interrupted {
                    Some(to) => Some(to),
                    None => in_planned_code(process, address)?,
                };
                let Some(to) = to else {
                    return Ok(Trap::Foreign);
                };
                go_on(task, registers, to)?;
            }
        }
        Ok(Trap::Handled)
    }

    /// `task`, a thread of `process`, is about to get another `signal`.
    pub(crate) fn guard_fault(
        &mut self,
        task: Pid,
        process: &mut Process,
        signal: Signal,
    ) -> io::Result<Trap> {
        let interruption = process.recover_from_guard(task, signal)?;
        if interruption == Interruption::TurnedOff {
            let arguments = procfs::arguments(task);
            let program = arguments
                .first()
                .map(|program| program.display().to_string());
            self.notice(format!(
                "{} holds many pointers to unmapped memory, so its fields could not all be checked, \
                 and what it seems to have missed is undecided",
                program.unwrap_or_default()
            ));
        }
        Ok(match interruption {
            Interruption::Foreign => Trap::Foreign,
            Interruption::Recovered | Interruption::TurnedOff => Trap::Handled,
        })
    }

    fn undo_start_up_trap(&mut self, task: Pid, process: &mut Process) -> io::Result<()> {
        let start_up = process.start_up;
        let Some(stops_left) = start_up.stops_left.checked_sub(1) else {
            return Ok(());
        };
        process.start_up.stops_left = stops_left;
        if start_up.blocks_traps {
            sys::set_signal_mask(task, sys::signal_mask(task)? | bit(libc::SIGTRAP))?;
        }
        if start_up.ignores_traps && has_own_filter(task)? {
            self.notice(
                "a program with a seccomp filter no longer ignores SIGTRAP, as it did at its start"
                    .to_owned(),
            );
        } else if start_up.ignores_traps {
            // The kernel's sigaction: the handler, the flags, the restorer and the mask.
            let action = [libc::SIG_IGN as u64, 0, 0, 0]
                .map(u64::to_le_bytes)
                .concat();
            let mut script = Script::default();
            script.call(
                libc::SYS_rt_sigaction,
                &[
                    Number(libc::SIGTRAP as u64),
                    Bytes(&action),
                    Number(0),
                    Number(8),
                ],
            );
            // The program has one thread as yet, so the loader's code is free.
            let place = RuntimeAddress(ptrace::getregs(task)?.rip / PAGE * PAGE);
            Injection {
                task,
                events: &mut self.events,
                memory: &process.memory,
            }
            .run(script, place)?;
        }
        Ok(())
    }
}

/// Has `task`, which trapped with these `registers`, go on at `to`.
pub(super) fn go_on(task: Pid, registers: user_regs_struct, to: RuntimeAddress) -> nix::Result<()> {
    sys::block_again(task, libc::SIGTRAP)?;
    ptrace::setregs(
        task,
        user_regs_struct {
            rip: to.0,
            ..registers
        },
    )
}

/// Records a trap at `address` if a plan put it there, and tells where to go on.
///
/// That depends on the plan alone, so it holds for a thread that trapped just before another
/// removed the breakpoint.
fn in_planned_code(
    process: &Process,
    address: RuntimeAddress,
) -> io::Result<Option<RuntimeAddress>> {
    for module in &process.modules {
        let Some(planned) = module.planned() else {
            continue;
        };
        let (plan, place): (_, FileAddress) = (&planned.plan, module.bias.to_file(address));
        let Some(original) = plan.original_byte(place).filter(|byte| *byte != INT3) else {
            continue;
        };
        let mut evidence = planned.evidence.borrow_mut();
        let breakpoint = plan
            .breakpoints
            .binary_search_by_key(&place, |breakpoint| breakpoint.address)
            .ok();
        if let Some(index) = breakpoint
            .filter(|index| module.probes.is_none() || plan.breakpoints[*index].is_fallback)
        {
            evidence.breakpoints[index] = evidence.breakpoints[index].or(process.id());
            process.memory.write(address, &[original])?;
            return Ok(Some(address));
        }
        if let Some((probes, copy)) = module.probes.as_ref().zip(plan.copy_of(place)) {
            if !evidence.strays.contains(&place) {
                evidence.strays.push(place);
            }
            return Ok(Some(probes.address + copy));
        }
    }
    Ok(None)
}
