//! The shared memory in which probes set their slots. It outlives a process however that ends.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::kernel::memfd::{largest_file, memory_file};

/// Most of a table is clear, which whole runs of this length skip faster.
const RUN: usize = 64;
static CLEAR: [u8; 64 << 10] = [0; 64 << 10];

/// It has a part for each binary of a program. Only the pages that probes touch take memory.
pub(crate) struct Table {
    pub file: File,
    /// Where slots have been found set since it was last cleared, in order within each part.
    used: RefCell<Vec<Range<u64>>>,
    /// Stacks have shared cells in the shadow beside it, so no more of its slots can be trusted.
    pub is_spoiled: Cell<bool>,
}

impl Table {
    /// The address space that it takes.
    pub const BYTES: u64 = 256 << 20;

    /// How much of it there is room for in a file.
    pub fn capacity() -> u64 {
        largest_file().min(Self::BYTES)
    }

    pub fn new() -> io::Result<Self> {
        Ok(Self {
            file: memory_file("duacov-table", Self::capacity())?,
            used: RefCell::default(),
            is_spoiled: Cell::new(false),
        })
    }

    /// Which of the `count` slots from `start` on are set, in order.
    pub fn read(&self, start: u64, count: usize) -> io::Result<Vec<u32>> {
        let mut set = Vec::new();
        let mut buffer = vec![0; count.min(CLEAR.len())];
        for first in (0..count).step_by(CLEAR.len()) {
            let slots = &mut buffer[..CLEAR.len().min(count - first)];
            self.file.read_exact_at(slots, start + first as u64)?;
            let known = set.len();
            add_set_slots(slots, first, &mut set);
            if let (Some(low), Some(high)) = (set.get(known), set.last()) {
                let used = start + u64::from(*low)..start + u64::from(*high) + 1;
                self.used.borrow_mut().push(used);
            }
        }
        Ok(set)
    }

    /// Clears all that has been read. No thread may be using it.
    pub fn clear(&self) -> io::Result<()> {
        for used in self.used.borrow().iter() {
            let length = (used.end - used.start) as usize;
            self.file.write_all_at(&CLEAR[..length], used.start)?;
        }
        self.used.borrow_mut().clear();
        Ok(())
    }
}

/// `first` is the number of the first of `slots`.
fn add_set_slots(slots: &[u8], first: usize, set: &mut Vec<u32>) {
    for (index, run) in slots.chunks(RUN).enumerate() {
        if run == &CLEAR[..run.len()] {
            continue;
        }
        for (slot, number) in run.iter().zip(first + index * RUN..) {
            if *slot != 0 {
                set.push(number as u32);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_count_from_the_start_of_their_part_and_are_gone_once_cleared() {
        let table = Table::new().unwrap();
        let set = [1, 64, 65_535, 65_536, 199_999];
        for slot in set {
            table.file.write_all_at(&[255], 4096 + slot).unwrap();
        }
        assert_eq!(table.read(0, 4096).unwrap(), []);
        assert_eq!(table.read(4096, 200_000).unwrap(), set.map(|it| it as u32));
        table.clear().unwrap();
        assert_eq!(table.read(4096, 200_000).unwrap(), []);
    }
}
