//! Reads source files for callers that can go on without them.

use std::fs;
use std::path::Path;

use crate::base::failures::OrLog;

/// The bytes of the file at `path`. A failure is logged, and gives `None`.
pub(super) fn read_or_log(path: &Path) -> Option<Vec<u8>> {
    fs::read(path).or_log("the text", path.display())
}
