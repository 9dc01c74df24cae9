//! The tables that one program's probes write to.

use std::cell::RefCell;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;

use duacov_analyzer::ProcessId;

use crate::binaries::Observed;
use crate::table::Table;

/// The tables are shared memory, so they outlive the process however it ends. Its forks write to them too, and they
/// are read when the last of those has let go.
pub(crate) struct Recording {
    pub process: ProcessId,
    tables: RefCell<Vec<(Rc<Observed>, Table)>>,
}

impl Recording {
    pub fn new(process: ProcessId) -> Self {
        Self {
            process,
            tables: RefCell::default(),
        }
    }

    /// The table for a binary, which is the same each time that the program loads it.
    pub fn table(&self, observed: &Rc<Observed>) -> io::Result<RawFd> {
        let mut tables = self.tables.borrow_mut();
        if let Some((_, table)) = tables.iter().find(|(owner, _)| Rc::ptr_eq(owner, observed)) {
            return Ok(table.file.as_raw_fd());
        }
        let table = Table::take(observed)?;
        let descriptor = table.file.as_raw_fd();
        tables.push((observed.clone(), table));
        Ok(descriptor)
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let tables = self.tables.take();
        for (observed, _) in &tables {
            observed
                .evidence
                .borrow_mut()
                .slots
                .resize(observed.plan.slots, None);
        }
        match tables
            .iter()
            .map(|(_, table)| table.read())
            .collect::<Option<Vec<_>>>()
        {
            Some(contents) => {
                for ((observed, table), slots) in tables.into_iter().zip(contents) {
                    table.give_back(slots, self.process, &observed);
                }
            }
            // Stacks that shared cells have spoiled them for every binary of the process.
            None => tables
                .iter()
                .for_each(|(observed, _)| observed.evidence.borrow_mut().is_incomplete = true),
        }
    }
}
