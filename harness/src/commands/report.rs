//! `duacov report`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::{Common, Selection};
use crate::error::{Exit, Result};
use crate::report::{self, Format};
use crate::workspace::Workspace;

/// Show the coverage of the current code, over all sessions
#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    selection: Selection,
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write here, and not to standard output
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let workspace = Workspace::open(&self.common)?;
        let view = workspace.view(&self.selection)?;
        report::write(self.format, &workspace, &view, self.output.as_deref())?;
        Ok(Exit::Success)
    }
}
