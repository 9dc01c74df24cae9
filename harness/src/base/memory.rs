//! When the allocator gives freed memory back to the system.
//!
//! By itself mimalloc waits a second. A run goes through phases that each free much and take more,
//! so that adds a third to its peak. But an analysis takes and frees the same pages again and
//! again, and is a tenth slower if it has to fault them in each time.

#![allow(unsafe_code)]

use std::ffi::c_long;

use libmimalloc_sys::{mi_option_get, mi_option_set, mi_option_t};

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

fn replace_purge_delay(milliseconds: c_long) -> c_long {
    // SAFETY: the option exists, and takes any number. It is set between parallel phases, when the
    // other threads are idle, and it is one aligned word.
    unsafe {
        let earlier = mi_option_get(PURGE_DELAY);
        mi_option_set(PURGE_DELAY, milliseconds);
        earlier
    }
}
