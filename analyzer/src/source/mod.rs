//! Source files: which are the project's, and what their text says about a function.

mod comments;
mod files;
mod project;
pub(crate) mod rust;
mod text;

pub(crate) use files::{Contents, FileId, Files};
pub use project::Project;
pub(crate) use text::Position;
pub use text::{Digest, Fingerprint, Text};
