//! Source files: which are the project's, and what their text says about a function.

mod comments;
mod project;
mod text;

pub use project::Project;
pub use text::{Digest, Fingerprint, Text};
