//! The formats of `duacov report`, each made from a [`View`].

mod caveats;
pub mod json;
pub mod summary;
mod table;
pub mod text;

use std::path::Path;

use clap::ValueEnum;

use crate::error::Result;
use crate::output;
use crate::view::View;
use crate::workspace::Workspace;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// Writes the report to `path`, or to standard output.
pub fn write(format: Format, workspace: &Workspace, view: &View, path: Option<&Path>) -> Result<()> {
    match format {
        Format::Text => output::write_styled(path, |out| text::write(out, view)),
        Format::Json => {
            workspace.prepare_subsumption(&view.functions);
            output::write(path, |out| json::write(out, view))
        }
    }
}
