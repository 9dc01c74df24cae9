//! Places and stretches of source text.

use crate::base::Line;

/// A place in a source file. Columns count characters from 1, and 0 is an unknown one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position {
    pub line: Line,
    pub column: u32,
}

/// From one position to another, both included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    pub start: Position,
    pub end: Position,
}

impl Position {
    /// Somewhere on `line`.
    pub fn on(line: Line) -> Self {
        Self { line, column: 0 }
    }
}

impl Extent {
    pub fn contains(self, position: Position) -> bool {
        (self.start..=self.end).contains(&position)
    }

    pub fn encloses(self, other: Self) -> bool {
        self.start <= other.start && other.end <= self.end
    }
}
