//! The shared memory in which the probes of one binary set their slots.
//!
//! A table goes from a program that has ended to the next one, and is not cleared. A slot that is still set has been
//! credited to the earlier program, and the later one is spared its pages' faults and most of its stores.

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
        self.file
            .read_exact_at(&mut slots, 0)
            .ok()
            .filter(|()| slots.first() == Some(&0))
            .map(|()| slots)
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
