//! The tables that one program's probes write to.

use std::cell::RefCell;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;

use duacov_analyzer::ProcessId;

use crate::binaries::planned::Planned;
use crate::binaries::table::Table;

/// The tables are shared memory, so they outlive the process however it ends. Its forks write to
/// them too, and they are read when the last of those has let go.
pub(crate) struct Recording {
    pub process: ProcessId,
    tables: RefCell<Vec<(Rc<Planned>, Table)>>,
}

impl Recording {
    pub fn new(process: ProcessId) -> Self {
        Self {
            process,
            tables: RefCell::default(),
        }
    }

    /// The table for a binary, which is the same each time that the program loads it.
    pub fn table(&self, planned: &Rc<Planned>) -> io::Result<RawFd> {
        let mut tables = self.tables.borrow_mut();
        if let Some((_, table)) = tables.iter().find(|(owner, _)| Rc::ptr_eq(owner, planned)) {
            return Ok(table.file.as_raw_fd());
        }
        let table = planned.take_table()?;
        let descriptor = table.file.as_raw_fd();
        tables.push((planned.clone(), table));
        Ok(descriptor)
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let tables = self.tables.take();
        for (planned, _) in &tables {
            planned
                .evidence
                .borrow_mut()
                .slots
                .resize(planned.plan.slots, None);
        }
        match tables
            .iter()
            .map(|(_, table)| table.read())
            .collect::<Option<Vec<_>>>()
        {
            Some(contents) => {
                for ((planned, table), slots) in tables.into_iter().zip(contents) {
                    planned.give_back(table, slots, self.process);
                }
            }
            // Stacks that shared cells have spoiled them for every binary of the process.
            None => {
                for (planned, _) in &tables {
                    planned.evidence.borrow_mut().is_incomplete = true;
                }
            }
        }
    }
}
