//! What a short run pays for fresh pages, and how it gives them back.
//!
//! By itself mimalloc keeps freed memory for a second. A run goes through phases that each free
//! much and take more, so that adds a third to its peak. But an analysis takes and frees the same
//! pages again and again, and is a tenth slower if it has to fault them in each time.

#![allow(unsafe_code)]

use std::ffi::c_long;
use std::fs::File;
use std::io;

use libmimalloc_sys::{mi_option_get, mi_option_set, mi_option_t};
use memmap2::{Mmap, MmapOptions};

/// mimalloc keeps the numbers of its options fixed. The bindings have no name for this one.
const PURGE_DELAY: mi_option_t = 15;

pub fn return_at_once() {
    replace_purge_delay(0);
}

/// Runs `work` with freed memory kept for use again.
pub fn keeping_freed<T>(work: impl FnOnce() -> T) -> T {
    let earlier = replace_purge_delay(1000);
    let result = work();
    replace_purge_delay(earlier);
    result
}

/// Leaves `value` for the exit to free. Piece by piece, that takes a twentieth of a short run.
pub fn leave<T>(value: T) {
    std::mem::forget(value);
}

/// The contents of a file of the store. To read them instead would fault in each page of a buffer.
pub fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: the store's files are replaced or removed whole, and never changed in place.
    unsafe { MmapOptions::new().populate().map(file) }
}

fn replace_purge_delay(milliseconds: c_long) -> c_long {
    // SAFETY: the option exists, and takes any number. It is set between parallel phases, when the
    // other threads are idle, and it is one aligned word.
    unsafe {
        let earlier = mi_option_get(PURGE_DELAY);
        mi_option_set(PURGE_DELAY, milliseconds);
        earlier
    }
}
