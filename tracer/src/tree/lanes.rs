//! Gives each thread of a process with probes a lane that serves its activity.

use std::io;
use std::rc::Rc;

use nix::sys::ptrace;
use nix::unistd::Pid;

use super::{Tree, is_gone};
use crate::process::Process;
use crate::remote::inject::Injection;
use crate::remote::script::Script;

impl Tree<'_> {
    /// `process` has got its first lane, through `task`. The other threads take their seats at
    /// their next stop, which this brings about before their next instruction.
    pub(crate) fn announce_lane(&mut self, task: Pid, process: &mut Process) -> io::Result<()> {
        let group = self.tasks.get(&task).map(|task| task.process);
        for (other, thread) in &self.tasks {
            if Some(thread.process) == group && *other != task {
                _ = ptrace::interrupt(*other);
            }
        }
        self.seat(task, process, false)
    }

    /// Seats the stopped `task`, if its process has probes and it has no seat of its own yet.
    pub(crate) fn seat_if_need_be(&mut self, task: Pid, can_map: bool) -> io::Result<()> {
        let Some(thread) = self.tasks.get(&task).filter(|thread| thread.needs_seat) else {
            return Ok(());
        };
        let group = thread.process;
        let Some(mut process) = self.processes.remove(&group) else {
            return Ok(());
        };
        let outcome = self.seat(task, &mut process, can_map);
        self.processes.insert(group, process);
        outcome
    }

    /// Moves `task`, a stopped thread of `process`, to a lane for its account. No measured frame on
    /// its stack may run again until it is moved back.
    ///
    /// Only a task that stands between two instructions, and has no signal in hand, `can_map` a
    /// further lane.
    pub(crate) fn seat(
        &mut self,
        task: Pid,
        process: &mut Process,
        can_map: bool,
    ) -> io::Result<()> {
        let (Some(thread), Some(recording)) = (self.tasks.get(&task), process.recording.clone())
        else {
            return Ok(());
        };
        if process.lanes.is_empty() {
            return Ok(());
        }
        let account = thread.account.clone();
        self.ledger.keep(&account);
        let stack = ptrace::getregs(task)?.rsp;
        let mut index = process.lane_for(&account, stack);
        if index.is_none() && can_map {
            index = self.add_lane(task, process)?;
        }
        let Some(thread) = self.tasks.get_mut(&task) else {
            return Ok(());
        };
        let seat = match (index, &thread.seat) {
            (None, Some(inherited)) => inherited.clone(),
            _ => process.lanes[index.unwrap_or(0)].seat(stack, &account, &recording)?,
        };
        if !Rc::ptr_eq(&seat.tally.account, &account) {
            seat.tally.account.mark_as_mixed();
            account.mark_as_mixed();
        }
        seat.give_to(task)?;
        thread.seat = Some(seat);
        thread.needs_seat = false;
        Ok(())
    }

    /// The index of the new lane. `None` if the process cannot have another.
    fn add_lane(&mut self, task: Pid, process: &mut Process) -> io::Result<Option<usize>> {
        if process.has_all_its_lanes {
            return Ok(None);
        }
        match self.map_lane(task, process) {
            Ok(()) => Ok(Some(process.lanes.len() - 1)),
            Err(error) if is_gone(&error) => Err(error),
            Err(cause) => {
                process.has_all_its_lanes = true;
                if self.tasks.get(&task).is_some_and(|it| it.test.is_some()) {
                    self.cannot_tell_tests_apart(process, &cause.to_string());
                }
                Ok(None)
            }
        }
    }

    fn map_lane(&mut self, task: Pid, process: &mut Process) -> io::Result<()> {
        let (Some(probes), Some(last)) = (process.probes.first(), process.lanes.last()) else {
            return Err(io::Error::other("it has no probes"));
        };
        let mut script = Script::default();
        let request = last.request_next(&mut script)?;
        let results = Injection {
            task,
            events: &mut self.events,
            memory: &process.memory,
        }
        .run(script, probes.spare_page())?;
        process.lanes.push(request.finish(&results)?);
        Ok(())
    }
}
