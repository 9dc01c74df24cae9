//! The shared memory in which the probes of one binary set their slots.
//!
//! A table goes from a program that has ended to the next one, and is not cleared. A slot that is
//! still set has been credited to the earlier program, and the later one is spared its pages'
//! faults and most of its stores.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use duacov_analyzer::ProcessId;

use crate::kernel::memfd::memory_file;

/// Most of a table is as it was, which whole runs of this length skip faster.
const RUN: usize = 64;

pub(crate) struct Table {
    pub file: File,
    /// The slots as they were when they were last credited.
    credited: Vec<u8>,
}

impl Table {
    pub fn new(bytes: u64, slots: usize) -> io::Result<Self> {
        Ok(Self {
            file: memory_file("duacov-table", bytes)?,
            credited: vec![0; slots],
        })
    }

    /// The slots, unless a probe has set the first one to say that they cannot be trusted.
    pub fn read(&self) -> Option<Vec<u8>> {
        let mut slots = vec![0; self.credited.len()];
        self.file.read_exact_at(&mut slots, 0).ok()?;
        if slots.first() == Some(&0) {
            Some(slots)
        } else {
            None
        }
    }

    /// Credits `user` with what is new in `slots`. `firsts` has the earliest process to set each.
    pub fn credit(&mut self, slots: Vec<u8>, user: ProcessId, firsts: &mut [Option<ProcessId>]) {
        let runs = slots.chunks(RUN).zip(self.credited.chunks(RUN));
        for ((now, before), firsts) in runs.zip(firsts.chunks_mut(RUN)) {
            if now == before {
                continue;
            }
            for ((now, before), first) in now.iter().zip(before).zip(firsts) {
                if now != before {
                    *first = Some(first.map_or(user, |first| first.min(user)));
                }
            }
        }
        self.credited = slots;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_is_credited_only_with_the_slots_that_it_set() {
        let mut table = Table::new(4096, 4).unwrap();
        let mut firsts = [None; 4];
        for (slot, user) in [(1, 7), (2, 3)] {
            table.file.write_all_at(&[255], slot).unwrap();
            table.credit(table.read().unwrap(), ProcessId::new(user), &mut firsts);
        }
        assert_eq!(
            firsts.map(|first| first.map(ProcessId::index)),
            [None, Some(7), Some(3), None]
        );
    }

    #[test]
    fn a_table_whose_first_slot_is_set_is_not_read() {
        let table = Table::new(4096, 4).unwrap();
        table.file.write_all_at(&[255], 0).unwrap();
        assert_eq!(table.read(), None);
    }
}
