//! Where one program's binaries have their slots, and the crediting of a table to its user.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use duacov_analyzer::ProcessId;

use crate::binaries::account::Account;
use crate::binaries::planned::Planned;
use crate::binaries::table::Table;
use crate::kernel::memfd::too_tight;

/// The layout of every table of a program and of its forks.
pub(crate) struct Recording {
    pub process: ProcessId,
    /// Each binary with the start of its part, in order.
    parts: RefCell<Vec<(Rc<Planned>, u64)>>,
}

/// The use of a table by one activity. Each thread that writes there holds it, and the table is
/// read when the last has let go.
pub(crate) struct Tally {
    pub account: Rc<Account>,
    pub table: Rc<Table>,
    pub recording: Rc<Recording>,
}

impl Recording {
    pub fn new(process: ProcessId) -> Self {
        Self {
            process,
            parts: RefCell::default(),
        }
    }

    /// Where a binary's slots start in a table. That is the same each time that it is loaded.
    pub fn part(&self, planned: &Rc<Planned>) -> io::Result<u64> {
        let mut parts = self.parts.borrow_mut();
        if let Some((_, start)) = parts.iter().find(|(owner, _)| Rc::ptr_eq(owner, planned)) {
            return Ok(*start);
        }
        let start = parts
            .last()
            .map_or(0, |(last, start)| start + last.table_bytes());
        let end = start + planned.table_bytes();
        if end > Table::BYTES {
            return Err(io::Error::other("its process has too many probes"));
        }
        if end > Table::capacity() {
            return Err(too_tight());
        }
        parts.push((planned.clone(), start));
        Ok(start)
    }
}

impl Tally {
    /// By part. `None` if a probe has set a part's first slot, to say that stacks shared cells.
    /// That spoils the slots of every binary.
    fn read(&self) -> Option<Vec<Vec<u32>>> {
        let mut all = Vec::new();
        for (planned, start) in self.recording.parts.borrow().iter() {
            let slots = self.table.read(*start, planned.plan.slots).ok()?;
            if slots.first() == Some(&0) {
                return None;
            }
            all.push(slots);
        }
        Some(all)
    }

    fn credit(&self, planned: &Planned, slots: Vec<u32>) {
        let process = self.recording.process;
        let firsts = &mut planned.evidence.borrow_mut().slots;
        for slot in &slots {
            let first = &mut firsts[*slot as usize];
            *first = Some(first.map_or(process, |first| first.min(process)));
        }
        if let Ok(slots) = roaring::RoaringBitmap::from_sorted_iter(slots)
            && !slots.is_empty()
        {
            let mut activity = self.account.activity.borrow_mut();
            let known = activity.slots.entry(planned.number).or_default();
            *known |= slots;
            known.optimize();
        }
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        let parts = self.recording.parts.borrow();
        for (planned, _) in parts.iter() {
            let mut evidence = planned.evidence.borrow_mut();
            evidence.slots.resize(planned.plan.slots, None);
        }
        let Some(contents) = self.read() else {
            self.table.is_spoiled.set(true);
            for (planned, _) in parts.iter() {
                planned.evidence.borrow_mut().is_incomplete = true;
            }
            return;
        };
        for ((planned, _), slots) in parts.iter().zip(contents) {
            self.credit(planned, slots);
        }
    }
}
