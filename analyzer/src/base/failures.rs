//! Logs the reads of DWARF, ELF, machine code and source that fail without stopping the analysis.
//!
//! One damaged entry or symbol should not cost the whole binary, so many readers treat what they
//! cannot parse as absent. The debug log then explains why a variable or a type is missing.

use std::fmt::Display;

pub(crate) trait OrLog<T> {
    /// Like [`Result::ok`], but logs an error as "cannot read `part` of `whole`".
    fn or_log(self, part: &str, whole: impl Display) -> Option<T>;
}

impl<T, E: Display> OrLog<T> for Result<T, E> {
    #[inline]
    fn or_log(self, part: &str, whole: impl Display) -> Option<T> {
        self.map_err(|error| log_failure(part, &whole, &error)).ok()
    }
}

/// This function is kept out of line, because reading an attribute is a hot path.
#[cold]
#[inline(never)]
fn log_failure(part: &str, whole: &dyn Display, error: &dyn Display) {
    log::debug!("cannot read {part} of {whole}: {error}");
}
