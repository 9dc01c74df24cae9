//! Reads the name of a running test out of its process.

use std::io;

use nix::sys::ptrace;
use nix::unistd::Pid;

use crate::kernel::address::{PAGE, RuntimeAddress};
use crate::kernel::procfs;
use crate::remote::memory::Memory;

const LONGEST_NAME: u64 = 64 << 10;
/// The variables of a thread lie below FS. rustdoc's take a few pages.
const THREAD_LOCAL_PAGES: u64 = 8;
/// How far into Rust's record of a thread its name may be.
const THREAD_RECORD_BYTES: usize = 64;

/// `Suite.Test`, from a `testing::TestInfo`. That opens with those two, each a `std::string`.
pub(crate) fn google_test(memory: &Memory, info: RuntimeAddress) -> Option<String> {
    let (suite, test) = pair(memory, info, 32, libstdcxx_string)
        .or_else(|| pair(memory, info, 24, libcxx_string))?;
    Some(format!("{suite}.{test}"))
}

fn pair(
    memory: &Memory,
    first: RuntimeAddress,
    size: u64,
    read: fn(&Memory, RuntimeAddress) -> Option<String>,
) -> Option<(String, String)> {
    Some((read(memory, first)?, read(memory, first + size)?))
}

/// A pointer and a length.
fn libstdcxx_string(memory: &Memory, string: RuntimeAddress) -> Option<String> {
    let words = read_words(memory, string, 16).ok()?;
    text(memory, words[0], words[1])
}

/// A short one has twice its length in its first byte, and then its text. A long one has an odd
/// capacity, a length and a pointer.
fn libcxx_string(memory: &Memory, string: RuntimeAddress) -> Option<String> {
    let words = read_words(memory, string, 24).ok()?;
    if words[0] & 1 == 0 {
        text(memory, string.0 + 1, (words[0] & 0xff) / 2)
    } else {
        text(memory, words[2], words[1])
    }
}

/// The name that Rust has for the stopped `task`. The kernel keeps only its first 15 bytes.
///
/// A variable of the thread points to a record, which holds a pointer and a length. Their places
/// change between releases, so this tries each, and takes the text that starts as the kernel's.
pub(crate) fn rust_thread(memory: &Memory, task: Pid) -> Option<String> {
    let start = procfs::thread_name(task)?;
    let top = ptrace::getregs(task).ok()?.fs_base;
    for page in 1..=THREAD_LOCAL_PAGES {
        let variables = RuntimeAddress(top.checked_sub(page * PAGE)?);
        for pointer in read_words(memory, variables, PAGE as usize).ok()? {
            if pointer >= PAGE
                && let Some(name) = name_in_record(memory, RuntimeAddress(pointer), &start)
            {
                return Some(name);
            }
        }
    }
    None
}

fn name_in_record(memory: &Memory, record: RuntimeAddress, start: &[u8]) -> Option<String> {
    let words = read_words(memory, record, THREAD_RECORD_BYTES).ok()?;
    // The length counts the NUL.
    words
        .windows(2)
        .filter_map(|pair| text(memory, pair[0], pair[1].checked_sub(1)?))
        .find(|name| name.as_bytes().starts_with(start))
}

fn read_words(memory: &Memory, address: RuntimeAddress, bytes: usize) -> io::Result<Vec<u64>> {
    let bytes = memory.read(address, bytes)?;
    let (words, _) = bytes.as_chunks();
    Ok(words.iter().copied().map(u64::from_le_bytes).collect())
}

/// The text at `address`, if its first NUL comes after just so many bytes.
fn text(memory: &Memory, address: u64, length: u64) -> Option<String> {
    if !(1..=LONGEST_NAME).contains(&length) {
        return None;
    }
    let bytes = memory
        .read(RuntimeAddress(address), length as usize + 1)
        .ok()?;
    let text = std::ffi::CStr::from_bytes_with_nul(&bytes).ok()?;
    Some(text.to_string_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_google_test_is_named_under_either_standard_library() {
        let (suite, test) = (c"Sum", c"AddsTwoNumbersThatAreLarge");
        let [at_suite, at_test] = [suite, test].map(|name| name.as_ptr() as u64);
        let short = u64::from_le_bytes(*b"\x06Sum\0\0\0\0");
        let libstdcxx = [at_suite, 3, 0, 0, at_test, 26, 26, 0];
        let libcxx = [short, 0, 0, 33, 26, at_test, 0, 0];
        let memory = Memory::open(Pid::this());
        for info in [&libstdcxx, &libcxx] {
            let info = RuntimeAddress(std::hint::black_box(info).as_ptr() as u64);
            assert_eq!(
                google_test(&memory, info).unwrap(),
                "Sum.AddsTwoNumbersThatAreLarge"
            );
        }
    }
}
