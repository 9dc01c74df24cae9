//! The functions that a source file defines, whether or not any build has compiled them.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Text, c, rust};
use crate::base::Line;

/// The extensions of the files of C and C++.
const C_EXTENSIONS: [&str; 12] = [
    "c", "h", "cc", "cpp", "cxx", "c++", "hh", "hpp", "hxx", "h++", "inl", "ipp",
];

/// A function that is spelt out in the source. One that a macro makes is not found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Definition {
    pub name: String,
    /// The line of the function's name.
    pub line: Line,
    /// From the start of the declaration to the closing brace.
    pub lines: RangeInclusive<Line>,
    /// The lines of the innermost `#if` or `#[cfg]` around the function.
    pub conditional: Option<RangeInclusive<Line>>,
}

/// Whether the name of `file` is that of a source file of Rust, C or C++.
pub fn is_source(file: &str) -> bool {
    let extension = file.rsplit_once('.').map_or("", |(_, extension)| extension);
    extension == "rs" || C_EXTENSIONS.contains(&extension)
}

/// The functions in `bytes`, the contents of `file`, apart from tests. A Rust file that does not parse
/// has none.
pub fn definitions(file: &str, bytes: &[u8]) -> Vec<Definition> {
    if file.ends_with(".rs") {
        rust::definitions(bytes)
    } else {
        c::definitions(&Text::new(file, bytes))
    }
}
