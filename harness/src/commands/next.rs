//! `duacov next`: shows the DUAs that are most worth a new test.

use clap::Args;

use crate::base::error::{Exit, Result};
use crate::commands::flags::{Common, CurrentFlag, SelectionFlags, TextOrJson};
use crate::coverage::view::Selection;
use crate::render::{next, output};
use crate::targets;

const EXAMPLES: &str = "\
Examples:
  duacov next                         The ten best targets
  duacov next src/parse.c --limit 3   The best three in one file
  duacov next --since origin/main     Only in the code that this branch changed";

/// Show the DUAs to target next, best first, each with a path that reaches it
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    code: SelectionFlags,
    #[command(flatten)]
    current: CurrentFlag,
    /// Show at most this many targets
    #[arg(long, short = 'n', value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    #[arg(long, value_enum, default_value_t = TextOrJson::Text)]
    format: TextOrJson,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let workspace = self.common.workspace()?;
        let view = workspace.view(Selection {
            current: self.current.is_set(&workspace),
            ..self.code.selection()
        })?;
        let targets = targets::best(&workspace, &view, self.limit as usize);
        match self.format {
            TextOrJson::Text => {
                output::write_styled(None, |out| next::text::write(out, &view, &targets))
            }
            TextOrJson::Json => output::write(None, |out| next::json::write(out, &view, &targets)),
        }?;
        Ok(Exit::Success)
    }
}
