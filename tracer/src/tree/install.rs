//! Keeps up with the binaries that a process maps, and installs each one's plan.

use std::io;
use std::rc::Rc;

use duacov_analyzer::ProcessId;
use nix::unistd::Pid;

use crate::api::Engine;
use crate::binaries::recording::Recording;
use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::procfs;
use crate::process::patching::Target;
use crate::process::probes::Probes;
use crate::process::shadow::Shadow;
use crate::process::{Module, Process};
use crate::remote::inject::Injection;
use crate::remote::layout::Layout;
use crate::remote::script::Script;
use crate::tree::{Tree, is_gone};

/// `xor eax, eax; ret`
const RETURN_FALSE: [u8; 3] = [0x31, 0xc0, 0xc3];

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
    pub(crate) fn update_modules(
        &mut self,
        task: Pid,
        process: &mut Process,
        occasion: Occasion,
    ) -> io::Result<()> {
        let mappings = process.memory.mappings()?;
        process
            .modules
            .retain(|module| mappings.iter().any(|mapping| module.has(mapping)));
        let known = process.modules.len();
        for mapping in mappings.iter().filter(|mapping| mapping.is_code) {
            if !process.modules.iter().any(|module| module.has(mapping))
                && let Some(binary) = self.binaries.behind(task, mapping)
                && let Some(bias) = { binary.symbols.segments.biases(mapping).next() }
            {
                log::debug!(
                    "task {task} mapped {:?} with bias {:#x}",
                    binary.path,
                    bias.0
                );
                process.modules.push(Module {
                    binary,
                    inode: mapping.inode,
                    bias,
                    hooks: Vec::new(),
                    probes: None,
                });
            }
        }
        if process.recording.is_none()
            && process.modules[known..]
                .iter()
                .any(|module| module.planned().is_some())
        {
            process.recording = Some(Rc::new(Recording::new(ProcessId::new(
                self.arguments.len(),
            ))));
            self.arguments.push(procfs::arguments(task));
        }
        if occasion == Occasion::Orphan {
            return process.set_hooks();
        }

        let mut layout = Layout(
            mappings
                .iter()
                .map(|mapping| mapping.range.clone())
                .collect(),
        );
        for index in known..process.modules.len() {
            let module = &process.modules[index];
            let Some(planned) = module.binary.planned.clone() else {
                continue;
            };
            let code = mappings
                .iter()
                .find(|mapping| mapping.is_code && module.has(mapping));
            let is_alone = self
                .processes
                .values()
                .all(|other| other.recording.is_none());
            let target = Target {
                planned,
                bias: module.bias,
                memory: process.memory.clone(),
                is_alone,
            };
            if let Some(code) = code
                .filter(|_| self.engine == Engine::Exact && target.planned.plan.image_bytes() > 0)
            {
                match self.install_probes(task, process, &target, code.range.start, &mut layout) {
                    Ok(probes) => {
                        log::debug!(
                            "task {task}: installed probes for {:?} at {:#x}",
                            process.modules[index].binary.path,
                            probes.address.0
                        );
                        process.modules[index].probes = Some(probes);
                        target.planned.is_followed.set(true);
                        continue;
                    }
                    Err(error) if is_gone(&error) => return Err(error),
                    Err(cause) => {
                        let name = process.modules[index].binary.path.display();
                        self.notice(format!("{name} fell back to the nodes engine: {cause}"));
                    }
                }
            }
            target.set_breakpoints()?;
            log::debug!(
                "task {task}: installed breakpoints in {:?}",
                process.modules[index].binary.path
            );
            target.planned.is_followed.set(true);
        }
        for module in &process.modules[known..] {
            for address in &module.binary.symbols.debugger_tests {
                process
                    .memory
                    .write(module.bias.to_runtime(*address), &RETURN_FALSE)?;
            }
        }
        process.set_hooks()
    }

    /// `code` is the start of the target's code, which nothing has run yet.
    fn install_probes(
        &mut self,
        task: Pid,
        process: &mut Process,
        target: &Target,
        code: RuntimeAddress,
        layout: &mut Layout,
    ) -> io::Result<Probes> {
        let Target {
            planned,
            bias,
            memory,
            ..
        } = target;
        let extent = &planned.plan.extent;
        let is_its =
            |probes: &&Probes| Rc::ptr_eq(&probes.planned, planned) && probes.bias == *bias;
        if let Some(earlier) = process.probes.iter().find(is_its) {
            return target
                .divert(&earlier.image, extent.clone())
                .map(|()| earlier.clone());
        }
        let recording = process
            .recording
            .as_ref()
            .expect("a process with a plan has a recording");
        let mut script = Script::default();
        let request = Probes::request(&mut script, planned, *bias, recording, layout)?;
        let shadow = process
            .shadows
            .is_empty()
            .then(|| Shadow::request_first(task, &mut script))
            .transpose()?;
        // The script takes the first page, and the others are written while it runs.
        let second_page = bias.to_file(code + PAGE);
        let divert = || target.divert(request.image(), second_page..extent.end);
        let results = Injection {
            task,
            events: &mut self.events,
            memory,
        }
        .run_beside(script, code, divert)?;
        if let Some(shadow) = shadow {
            process
                .shadows
                .push(Shadow::take(task, results.of(shadow)?)?);
            self.announce_shadow(task);
        }
        let probes = request.finish(&results)?;
        target.divert(&probes.image, extent.start..second_page)?;
        process.probes.push(probes.clone());
        Ok(probes)
    }
}
