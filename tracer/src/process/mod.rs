//! What the tracer has put into one address space.

pub(crate) mod patching;
pub(crate) mod probes;
pub(crate) mod shadow;
pub(crate) mod signals;

use std::collections::HashMap;
use std::io;
use std::rc::Rc;

use duacov_analyzer::ProcessId;
use nix::unistd::Pid;

use crate::binaries::CodeFile;
use crate::binaries::hooks::Hook;
use crate::binaries::planned::Planned;
use crate::binaries::recording::Recording;
use crate::kernel::address::{Bias, RuntimeAddress};
use crate::kernel::procfs::Mapping;
use crate::process::probes::Probes;
use crate::process::shadow::Shadow;
use crate::remote::memory::Memory;

pub(crate) const INT3: u8 = 0xcc;

/// A fork starts with a copy of its parent's.
#[derive(Clone)]
pub(crate) struct Process {
    pub memory: Rc<Memory>,
    /// Given when it first maps a binary with a plan.
    pub recording: Option<Rc<Recording>>,
    pub modules: Vec<Module>,
    /// All that have been mapped.
    pub probes: Vec<Probes>,
    /// The first serves every thread whose stack it can.
    pub shadows: Vec<Shadow>,
    /// Signal handlers that were shown a stand-in for a place in an image: by the stack pointer and
    /// the stand-in, where to go on when the handler returns.
    pub interrupted: HashMap<(RuntimeAddress, RuntimeAddress), RuntimeAddress>,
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
    pub probes: Option<Probes>,
}

impl Process {
    pub fn new(task: Pid) -> Self {
        let memory = Rc::new(Memory::open(task));
        Self {
            memory,
            recording: None,
            modules: Vec::new(),
            probes: Vec::new(),
            shadows: Vec::new(),
            interrupted: HashMap::new(),
            start_up: StartUp::default(),
            birthplace: None,
        }
    }

    pub fn forked_as(&self, child: Pid) -> Self {
        Self {
            memory: Rc::new(Memory::open(child)),
            ..self.clone()
        }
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

    /// Takes out every hook and breakpoint. Probes stay, for they need no tracer.
    pub fn remove_traps(&self) -> io::Result<()> {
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
