//! Gives each thread of a process with probes a shadow for its stack.

use std::io;

use nix::sys::ptrace;
use nix::unistd::Pid;

use super::Tree;
use crate::process::shadow::Shadow;
use crate::remote::inject::Injection;
use crate::remote::script::Script;

impl Tree<'_> {
    /// `task` has got the first shadow of its process. The other threads get theirs at their next
    /// stop, which this brings about before their next instruction.
    pub(crate) fn announce_shadow(&mut self, task: Pid) {
        let group = self.tasks.get(&task).map(|task| task.process);
        for (other, thread) in self
            .tasks
            .iter_mut()
            .filter(|(_, thread)| Some(thread.process) == group)
        {
            thread.has_shadow = *other == task;
            if *other != task {
                _ = ptrace::interrupt(*other);
            }
        }
    }

    /// Gives the stopped `task` a shadow, if its process has probes and it has none yet.
    ///
    /// Only a task that stands between two instructions, and has no signal in hand, `can_map` a
    /// further one.
    pub(crate) fn share_shadow(&mut self, task: Pid, can_map: bool) -> io::Result<()> {
        let Some(thread) = self
            .tasks
            .get_mut(&task)
            .filter(|thread| !thread.has_shadow)
        else {
            return Ok(());
        };
        let Some(process) = self
            .processes
            .get_mut(&thread.process)
            .filter(|process| !process.shadows.is_empty())
        else {
            return Ok(());
        };
        thread.has_shadow = true;
        let stack = ptrace::getregs(task)?.rsp;
        if let Some(shadow) = process.shadows.iter_mut().find(|it| it.has_room_for(stack)) {
            return shadow.share_with(task);
        }
        let probes = match process.probes.first() {
            Some(probes) if can_map => probes,
            _ => return process.shadows[0].share_with(task),
        };
        let mut script = Script::default();
        let map = Shadow::request(&mut script, stack);
        let results = Injection {
            task,
            events: &mut self.events,
            memory: &process.memory,
        }
        .run(script, probes.spare_page())?;
        process.shadows.push(Shadow::take(task, results.of(map)?)?);
        Ok(())
    }
}
