//! Reads source files: which of them belong to the project, and what their text says about a
//! function.
//!
//! C and C++ are read as tokens, without preprocessing (`c`). Rust is parsed in full (`rust`).

pub(crate) mod c;
mod code_line;
mod comments;
mod definitions;
mod files;
mod names;
pub(crate) mod operand_test;
pub(crate) mod outline;
mod parsed;
mod position;
mod project;
mod read;
pub(crate) mod rust;
mod statement_index;
mod surroundings;
mod text;

pub(crate) use code_line::{CodeLine, PathOccurrence, is_word_byte};
pub use definitions::{Definition, definitions, is_source};
pub use files::SourceFile;
pub(crate) use files::{FileId, Files, SourceContents};
pub use names::path_of;
pub(crate) use position::{Extent, Position};
pub use project::{Project, SourceSearch};
pub use rust::{is_conditional_module, is_test_module};
pub use statement_index::StatementIndex;
pub use text::{Digest, Fingerprint, Text};
