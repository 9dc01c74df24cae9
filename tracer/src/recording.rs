//! The tables that one program's probes write to.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::rc::Rc;

use duacov_analyzer::ProcessId;

use crate::binaries::{Observed, memory_file};

const RUN: usize = 32;

/// The tables are shared memory, so they outlive the process however it ends. Its forks write to them too, and they
/// are read when the last of those has let go.
pub(crate) struct Recording {
    pub process: ProcessId,
    tables: RefCell<Vec<(Rc<Observed>, Rc<File>)>>,
}

impl Recording {
    pub fn new(process: ProcessId) -> Self {
        Self { process, tables: RefCell::default() }
    }

    /// The table for a binary, which is the same each time that the program loads it.
    pub fn table(&self, observed: &Rc<Observed>) -> io::Result<Rc<File>> {
        let mut tables = self.tables.borrow_mut();
        if let Some((_, table)) = tables.iter().find(|(owner, _)| Rc::ptr_eq(owner, observed)) {
            return Ok(table.clone());
        }
        let table = Rc::new(memory_file("duacov-table", observed.table_bytes())?);
        tables.push((observed.clone(), table.clone()));
        Ok(table)
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let read = |(observed, table): &(Rc<Observed>, Rc<File>)| {
            let mut bytes = vec![0; observed.plan.slots];
            table.read_exact_at(&mut bytes, 0).ok().filter(|()| bytes.first() == Some(&0)).map(|()| bytes)
        };
        let tables = self.tables.get_mut();
        // Stacks that shared cells have spoiled them for every binary of the process.
        let contents: Option<Vec<Vec<u8>>> = tables.iter().map(read).collect();
        for (index, (observed, _)) in tables.iter().enumerate() {
            let evidence = &mut *observed.evidence.borrow_mut();
            evidence.is_incomplete |= contents.is_none();
            evidence.slots.resize(observed.plan.slots, None);
            let bytes = contents.as_ref().map_or(&[][..], |contents| &contents[index]);
            // Most of a table is zeros, which whole runs skip faster.
            let runs = evidence
                .slots
                .chunks_mut(RUN)
                .zip(bytes.chunks(RUN))
                .filter(|(_, run)| run.iter().fold(0, |any, byte| any | byte) != 0);
            for (first, _) in runs.flat_map(|(slots, run)| slots.iter_mut().zip(run)).filter(|(_, byte)| **byte != 0) {
                *first = Some(first.map_or(self.process, |first| first.min(self.process)));
            }
        }
    }
}
