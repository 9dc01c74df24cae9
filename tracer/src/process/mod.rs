//! What the tracer has put into one address space.

pub(crate) mod guards;
pub(crate) mod lane;
pub(crate) mod patching;
pub(crate) mod probes;
pub(crate) mod signals;
pub(crate) mod test_hooks;

use std::collections::HashMap;
use std::io;
use std::rc::Rc;

use duacov_analyzer::ProcessId;
use nix::unistd::Pid;

use crate::binaries::CodeFile;
use crate::binaries::account::Account;
use crate::binaries::hooks::Hook;
use crate::binaries::planned::Planned;
use crate::binaries::recording::Recording;
use crate::kernel::address::{Bias, RuntimeAddress};
use crate::kernel::procfs::Mapping;
use crate::process::lane::Lane;
use crate::process::probes::Probes;
use crate::remote::memory::Memory;

pub(crate) const INT3: u8 = 0xcc;

/// A fork starts with a copy of its parent's.
#[derive(Clone)]
pub(crate) struct Process {
    pub memory: Rc<Memory>,
    /// That of the program that it runs.
    pub account: Rc<Account>,
    /// Those of the programs that this very process has executed. They end when it does.
    pub executed: Vec<Rc<Account>>,
    /// Given when it first maps a binary with a plan.
    pub recording: Option<Rc<Recording>>,
    pub modules: Vec<Module>,
    /// All that have been mapped.
    pub probes: Vec<Probes>,
    pub lanes: Vec<Lane>,
    /// An attempt to map another has failed.
    pub has_all_its_lanes: bool,
    /// It has made a thread or a process, or is a fork.
    pub has_spawned: bool,
    /// Signal handlers that were shown a stand-in for a place in an image: by the stack pointer and
    /// the stand-in, where to go on when the handler returns.
    pub interrupted: HashMap<(RuntimeAddress, RuntimeAddress), RuntimeAddress>,
    /// How often its probes have read unmapped memory.
    guard_faults: u32,
    pub start_up: StartUp,
    /// The `syscall` instruction that forked it, if its memory is closed to the tracer.
    pub birthplace: Option<RuntimeAddress>,
}

/// What the stops in the loader would otherwise cost a program: the kernel unblocks a SIGTRAP that
/// it raises, and stops ignoring it.
#[derive(Clone, Copy, Default)]
pub(crate) struct StartUp {
    pub stops_left: u8,
    pub blocks_traps: bool,
    pub ignores_traps: bool,
}

/// A binary as one process has mapped it.
#[derive(Clone)]
pub(crate) struct Module {
    pub binary: Rc<CodeFile>,
    pub inode: u64,
    pub bias: Bias,
    /// Each hook that is set, with the byte that its `int3` replaces.
    pub hooks: Vec<(RuntimeAddress, Hook, u8)>,
    pub has_test_hooks: bool,
    pub probes: Option<Probes>,
}

impl Process {
    pub fn new(task: Pid, account: Rc<Account>) -> Self {
        let memory = Rc::new(Memory::open(task));
        Self {
            memory,
            account,
            executed: Vec::new(),
            recording: None,
            modules: Vec::new(),
            probes: Vec::new(),
            lanes: Vec::new(),
            has_all_its_lanes: false,
            has_spawned: false,
            interrupted: HashMap::new(),
            guard_faults: 0,
            start_up: StartUp::default(),
            birthplace: None,
        }
    }

    pub fn forked_as(&self, child: Pid) -> Self {
        let mut fork = Self {
            memory: Rc::new(Memory::open(child)),
            executed: Vec::new(),
            ..self.clone()
        };
        for lane in &mut fork.lanes {
            lane.is_inherited = true;
        }
        fork
    }

    /// Whether its program's file has this name.
    pub fn runs(&self, name: &str) -> bool {
        self.account.is_of(name)
    }

    /// The index of the lane for a thread that has this `stack` and works for `account`.
    pub fn lane_for(&self, account: &Rc<Account>, stack: u64) -> Option<usize> {
        let lanes = &self.lanes;
        lanes
            .iter()
            .position(|lane| lane.serves(account) && lane.has_room_for(stack))
            .or_else(|| {
                lanes
                    .iter()
                    .position(|lane| lane.is_free() && lane.has_room_for(stack))
            })
    }

    pub fn id(&self) -> Option<ProcessId> {
        self.recording.as_ref().map(|recording| recording.process)
    }

    /// Sets the hooks that the modules now call for.
    pub fn set_hooks(&mut self) -> io::Result<()> {
        let checks_leaks = self
            .modules
            .iter()
            .any(|module| module.binary.symbols.checks_leaks);
        let calls_ptrace = self
            .modules
            .iter()
            .any(|module| module.binary.symbols.calls_ptrace);
        for module in &mut self.modules {
            let bias = module.bias;
            for &(address, hook, original) in &module.binary.symbols.hooks {
                let address = bias.to_runtime(address);
                let is_wanted = match hook {
                    Hook::Loader { .. } => true,
                    Hook::LeakCheck => checks_leaks,
                    Hook::Ptrace => calls_ptrace,
                };
                if is_wanted && module.hooks.iter().all(|(set, ..)| *set != address) {
                    module.hooks.push((address, hook, original));
                    self.memory.write(address, &[INT3])?;
                }
            }
        }
        Ok(())
    }

    /// Takes out every hook and breakpoint. Probes stay, but for those that need a tracer.
    pub fn remove_traps(&self) -> io::Result<()> {
        self.turn_off_guards()?;
        self.remove_test_hooks()?;
        for module in &self.modules {
            for (address, _, byte) in &module.hooks {
                self.memory.write(*address, &[*byte])?;
            }
            let Some(Planned { plan, .. }) = module.planned() else {
                continue;
            };
            if module.probes.is_none() {
                for patch in plan.originals().iter() {
                    self.memory
                        .write(module.bias.to_runtime(patch.address), &patch.bytes)?;
                }
                continue;
            }
            for breakpoint in plan.breakpoints.iter().filter(|it| it.is_fallback) {
                let original = plan.original_byte(breakpoint.address);
                self.memory.write(
                    module.bias.to_runtime(breakpoint.address),
                    original.as_slice(),
                )?;
            }
        }
        Ok(())
    }
}

impl Module {
    /// Whether `mapping` holds some of its code, whatever `mprotect` has made of that.
    pub fn has(&self, mapping: &Mapping) -> bool {
        self.inode == mapping.inode
            && self
                .binary
                .symbols
                .segments
                .biases(mapping)
                .any(|bias| bias == self.bias)
    }

    pub fn planned(&self) -> Option<&Planned> {
        self.binary.planned.as_deref()
    }
}
