//! Keeps up with the binaries that a process maps, and installs each one's plan.

use std::io;
use std::rc::Rc;

use duacov_analyzer::{Patch, ProcessId};
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::Engine;
use crate::address::RuntimeAddress;
use crate::inject::Injection;
use crate::layout::Layout;
use crate::probes::Probes;
use crate::process::{INT3, Module, Process};
use crate::procfs::{self, Mapping};
use crate::recording::Recording;
use crate::script::Script;
use crate::shadow::Shadow;
use crate::tree::{Tree, is_gone};

/// When the tracer looks at a process's mappings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// After an `execve`, or at the loader's hook.
    Loaded,
    /// Its parent died before reporting the fork, so it has its plans already, and only the record is missing.
    Orphan,
}

impl Tree<'_> {
    /// `task` is stopped, and is a thread of `process`.
    pub(crate) fn update_modules(&mut self, task: Pid, process: &mut Process, occasion: Occasion) -> io::Result<()> {
        let mappings = procfs::mappings(task)?;
        let origin = |mapping: &Mapping| mapping.range.start.0.wrapping_sub(mapping.offset);
        let is_of =
            |module: &Module, mapping: &Mapping| (module.inode, module.origin) == (mapping.inode, origin(mapping));
        process.modules.retain(|module| mappings.iter().any(|mapping| is_of(module, mapping)));
        let known = process.modules.len();
        for mapping in mappings.iter().filter(|mapping| mapping.is_code) {
            if !process.modules.iter().any(|module| is_of(module, mapping))
                && let Some(binary) = self.binaries.behind(task, mapping)
            {
                process.modules.push(Module {
                    binary,
                    inode: mapping.inode,
                    origin: origin(mapping),
                    hooks: Vec::new(),
                    probes: None,
                });
            }
        }
        if process.recording.is_none() && process.modules[known..].iter().any(|module| module.observed().is_some()) {
            process.recording = Some(Rc::new(Recording::new(ProcessId::new(self.arguments.len()))));
            self.arguments.push(procfs::arguments(task));
        }
        if occasion == Occasion::Orphan {
            return process.set_hooks();
        }

        let mut layout = Layout(mappings.iter().map(|mapping| mapping.range.clone()).collect());
        for index in known..process.modules.len() {
            let module = &process.modules[index];
            let code = mappings.iter().find(|mapping| mapping.is_code && is_of(module, mapping));
            let has_image = module.observed().is_some_and(|observed| observed.plan.image_bytes() > 0);
            if let Some(code) = code.filter(|_| has_image && self.engine == Engine::Exact) {
                let (module, name) = (module.clone(), module.binary.path.display().to_string());
                match self.map_probes(task, process, &module, code.range.start, &mut layout) {
                    Ok(probes) => process.modules[index].probes = probes,
                    Err(error) if is_gone(&error) => return Err(error),
                    Err(cause) => self.notice(format!("{name} fell back to the nodes engine: {cause}")),
                }
            }
            write_code(process, &process.modules[index])?;
        }
        process.set_hooks()
    }

    /// `code` is the start of the module's code, which nothing has run yet.
    fn map_probes(
        &mut self,
        task: Pid,
        process: &mut Process,
        module: &Module,
        code: RuntimeAddress,
        layout: &mut Layout,
    ) -> io::Result<Option<Probes>> {
        let Some((observed, recording)) = module.binary.observed.as_ref().zip(process.recording.as_ref()) else {
            return Ok(None);
        };
        let is_its = |probes: &&Probes| Rc::ptr_eq(&probes.observed, observed) && probes.bias == module.bias();
        if let Some(earlier) = process.probes.iter().find(is_its) {
            return Ok(Some(earlier.clone()));
        }
        let mut script = Script::default();
        let request = Probes::request(&mut script, observed, module.bias(), recording, layout)?;
        let shadow = process.shadows.is_empty().then(|| Shadow::request_first(task, &mut script)).transpose()?;
        let results = Injection { task, events: &mut self.events, memory: &process.memory }.run(script, code)?;
        if let Some(shadow) = shadow {
            process.shadows.push(Shadow::take(task, results.of(shadow)?)?);
            // The other threads learn of it at their next stop, which comes before their next instruction.
            let group = self.tasks.get(&task).map(|task| task.process);
            for (other, thread) in self.tasks.iter_mut().filter(|(_, thread)| Some(thread.process) == group) {
                thread.has_shadow = *other == task;
                if *other != task {
                    _ = ptrace::interrupt(*other);
                }
            }
        }
        process.probes.push(request.finish(&results)?);
        Ok(process.probes.last().cloned())
    }
}

/// Diverts the module's code to its probes, if it has any, and sets the breakpoints that no process has hit yet.
fn write_code(process: &Process, module: &Module) -> io::Result<()> {
    let Some(observed) = module.observed() else { return Ok(()) };
    let (bias, plan, evidence) = (module.bias(), &observed.plan, observed.evidence.borrow());
    let image = module.probes.as_ref().map(|probes| &probes.image);
    let originals = if image.is_none() { plan.originals() } else { Vec::new() };
    let unseen = plan
        .breakpoints
        .iter()
        .zip(&evidence.breakpoints)
        .filter(|(breakpoint, hit)| (breakpoint.is_fallback || image.is_none()) && hit.is_none());
    let mut unseen = unseen.map(|(breakpoint, _)| breakpoint.address).peekable();
    for Patch { address, bytes } in image.as_ref().map_or(&originals, |image| &image.diversions) {
        let mut bytes = std::borrow::Cow::from(bytes);
        while let Some(breakpoint) = unseen.next_if(|breakpoint| *breakpoint < *address + bytes.len() as u64) {
            bytes.to_mut()[(breakpoint - *address) as usize] = INT3;
        }
        process.memory.write(bias.to_runtime(*address), &bytes)?;
    }
    Ok(())
}
