//! The project's source files.

use std::collections::BTreeSet;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use duacov_analyzer::source::path_of;

use crate::base::terminal;

/// The files that the user has been told cannot be read.
static REPORTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// The bytes of the source `file`, if it is a regular file that can be read. If it is there and
/// cannot be read, the user gets one warning.
pub fn read_source(root: &Path, file: &str) -> Option<Vec<u8>> {
    if is_deleted(root, file) {
        return None;
    }
    let read = fs::read(path_of(root, file)).inspect_err(|cause| {
        let mut reported = REPORTED.lock().unwrap_or_else(PoisonError::into_inner);
        if reported.insert(file.to_owned()) {
            terminal::warn(format!(
                "cannot read {file}: {cause}. It is taken to be unchanged since its latest build."
            ));
        }
    });
    read.ok()
}

/// Whether the source `file` is known to be gone, or to be a regular file no more.
pub fn is_deleted(root: &Path, file: &str) -> bool {
    match fs::metadata(path_of(root, file)) {
        Ok(metadata) => !metadata.is_file(),
        Err(cause) => matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
    }
}
