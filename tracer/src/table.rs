//! The shared memory in which the probes of one binary set their slots.
//!
//! A table goes from a program that has ended to the next one, and is not cleared. A slot that is still set has been
//! credited to the earlier program, and the later one is spared its pages' faults and most of its stores.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use duacov_analyzer::ProcessId;

use crate::binaries::{Observed, memory_file};

/// Most of a table is as it was, which whole runs of this length skip faster.
const RUN: usize = 64;

pub(crate) struct Table {
    pub file: File,
    /// The slots as they were when they were last credited.
    credited: Vec<u8>,
}

impl Table {
    /// One that is idle, or else a new one.
    pub fn take(observed: &Observed) -> io::Result<Self> {
        if let Some(idle) = observed.idle_tables.borrow_mut().pop() {
            return Ok(idle);
        }
        let file = memory_file("duacov-table", observed.table_bytes())?;
        Ok(Self {
            file,
            credited: vec![0; observed.plan.slots],
        })
    }

    /// The slots, unless a probe has set the first one to say that they cannot be trusted.
    pub fn read(&self) -> Option<Vec<u8>> {
        let mut slots = vec![0; self.credited.len()];
        self.file
            .read_exact_at(&mut slots, 0)
            .ok()
            .filter(|()| slots.first() == Some(&0))
            .map(|()| slots)
    }

    /// Credits `user` with what is new in `slots`, and leaves the table for the next program.
    pub fn give_back(self, slots: Vec<u8>, user: ProcessId, observed: &Observed) {
        let firsts = &mut observed.evidence.borrow_mut().slots;
        for ((firsts, now), before) in firsts
            .chunks_mut(RUN)
            .zip(slots.chunks(RUN))
            .zip(self.credited.chunks(RUN))
        {
            if now != before {
                let new = firsts
                    .iter_mut()
                    .zip(now.iter().zip(before))
                    .filter(|(_, (now, before))| now != before);
                new.for_each(|(first, _)| {
                    *first = Some(first.map_or(user, |first| first.min(user)))
                });
            }
        }
        observed.idle_tables.borrow_mut().push(Self {
            credited: slots,
            ..self
        });
    }
}
