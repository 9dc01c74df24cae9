//! Keeps up with the binaries that a process maps, and installs each one's plan.

use std::io;
use std::rc::Rc;

use duacov_analyzer::{Patch, ProcessId};
use nix::libc;
use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::binaries::Observed;
use crate::inject::Injection;
use crate::layout::Layout;
use crate::process::{INT3, Module, Probes, Process};
use crate::procfs::{self, Mapping};
use crate::recording::Recording;
use crate::tree::{Tree, is_gone};
use crate::{Engine, shadow};

/// When the tracer looks at a process's mappings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Exec,
    Loader,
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
        let is_unmapped = |module: &mut Module| !mappings.iter().any(|mapping| is_of(module, mapping));
        let unmapped: Vec<_> = process.modules.extract_if(.., is_unmapped).collect();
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

        let needs_probes = |module: &Module| module.observed().is_some_and(|observed| observed.plan.image_bytes() > 0);
        let mut outcome = Ok(());
        if self.engine == Engine::Exact && process.modules[known..].iter().chain(&unmapped).any(needs_probes) {
            let layout = Layout(mappings.iter().map(|mapping| mapping.range.clone()).collect());
            outcome = self.map_probes(task, process, known, &unmapped, layout, occasion);
        }
        for module in process.modules[known..].iter().filter(|module| module.observed().is_some()) {
            match &outcome {
                Err(error) if is_gone(error) => return outcome,
                Err(cause) if module.probes.is_none() => {
                    self.notice(format!("{} fell back to the nodes engine: {cause}", module.binary.path.display()));
                }
                _ => {}
            }
            write_code(process, module)?;
        }
        process.set_hooks()
    }

    /// Maps an image and a table for each module from `first` on, and unmaps those of the `unmapped` modules.
    fn map_probes(
        &mut self,
        task: Pid,
        process: &mut Process,
        first: usize,
        unmapped: &[Module],
        mut layout: Layout,
        occasion: Occasion,
    ) -> io::Result<()> {
        let memory = process.memory.clone();
        let mut injection = Injection::begin(task, occasion == Occasion::Exec, &mut self.events, &memory)?;
        for (observed, probes) in unmapped.iter().filter_map(|module| module.observed().zip(module.probes.as_ref())) {
            injection.call(libc::SYS_munmap, &[probes.image.0, observed.image_bytes()])?;
            injection.call(libc::SYS_munmap, &[probes.table_address.0, observed.table_bytes()])?;
        }
        for module in &mut process.modules[first..] {
            let observed = module.binary.observed.clone().filter(|observed| observed.plan.image_bytes() > 0);
            let Some((observed, recording)) = observed.zip(process.recording.as_ref()) else { continue };
            if process.shadows.is_empty() {
                process.shadows.push(shadow::first(task, &mut injection)?);
                // The other threads learn of it at their next stop, which comes before their next instruction.
                let group = self.tasks.get(&task).map(|task| task.process);
                let threads = self.tasks.iter_mut().filter(|(_, thread)| Some(thread.process) == group);
                for (other, thread) in threads {
                    if *other == task {
                        thread.has_shadow = true;
                    } else {
                        _ = ptrace::interrupt(*other);
                    }
                }
            }
            module.probes = Some(map_one(&mut injection, module, &observed, recording, &mut layout)?);
        }
        Ok(())
    }
}

fn map_one(
    injection: &mut Injection,
    module: &Module,
    observed: &Rc<Observed>,
    recording: &Recording,
    layout: &mut Layout,
) -> io::Result<Probes> {
    let (bias, extent) = (module.bias(), &observed.plan.extent);
    let full = || io::Error::other("its address space has no room for probes");
    let table_address = layout.take_for_table(observed.table_bytes()).ok_or_else(full)?;
    let image = layout
        .take_for_image(bias.to_runtime(extent.start)..bias.to_runtime(extent.end), observed.image_bytes())
        .ok_or_else(full)?;
    let explain = |error: io::Error| match error.kind() {
        io::ErrorKind::PermissionDenied | io::ErrorKind::NotFound => io::Error::other(
            "it cannot open duacov's memory through /proc, as when it is setuid, or runs as another user or in a container",
        ),
        _ => error,
    };
    let linked = observed.image(bias.to_file(image), table_address)?;
    injection.map(&linked.file, image, observed.image_bytes(), true).map_err(explain)?;
    let table = recording.table(observed)?;
    injection.map(&table, table_address, observed.table_bytes(), false).map_err(explain)?;
    Ok(Probes { image, table_address })
}

/// Diverts the module's code to its probes, if it has any, and sets the breakpoints that no process has hit yet.
fn write_code(process: &Process, module: &Module) -> io::Result<()> {
    let Some(observed) = module.observed() else { return Ok(()) };
    let (bias, plan, evidence) = (module.bias(), &observed.plan, observed.evidence.borrow());
    let image = module
        .probes
        .as_ref()
        .map(|probes| observed.image(bias.to_file(probes.image), probes.table_address))
        .transpose()?;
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
