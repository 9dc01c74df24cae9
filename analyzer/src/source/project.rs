//! The source files that count, and how a path in debug info leads to one.

use std::path::Path;

/// The source files that count.
pub struct Project<'a> {
    /// With symbolic links resolved.
    pub root: &'a Path,
    /// Whether a file, given relative to the root, is in scope.
    pub includes: &'a (dyn Fn(&str) -> bool + Sync),
}
