//! `duacov clean`.

use std::collections::HashSet;

use clap::Args;

use crate::cli::Common;
use crate::error::{Exit, Result};
use crate::output;
use crate::terminal::count;
use crate::workspace::Workspace;

const EXAMPLES: &str = "\
Examples:
  duacov clean              Start again
  duacov clean --keep 10    Count only the last ten sessions";

/// Drop sessions with what only they covered, and empty the cache
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Keep the last N sessions of `history`
    #[arg(long, value_name = "N", default_value_t = 0)]
    keep: usize,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let workspace = Workspace::open(&self.common)?;
        let transaction = workspace.store.write()?;
        let snapshot = &transaction.before;
        snapshot.verify()?;
        // First, because on a full disk this makes room for the rest.
        workspace.cache.clear();
        let entries = snapshot.entries()?;
        let (dropped, kept) = entries.split_at(entries.len().saturating_sub(self.keep));
        let mut objects = HashSet::new();
        for entry in kept {
            objects.extend(snapshot.observed(entry)?.objects);
        }
        let (mut catalogue, aggregate) = (snapshot.catalogue()?, snapshot.aggregate_of(kept)?);
        catalogue.retain(&objects);
        transaction.commit_only(kept, catalogue, &aggregate)?;

        let rest = match kept.len() {
            0 => "Coverage starts again.".to_owned(),
            kept => format!(
                "Coverage now counts only the last {}.",
                count(kept, "session")
            ),
        };
        output::write(None, |out| {
            writeln!(
                out,
                "Dropped {} and the cache. {rest}",
                count(dropped.len(), "session")
            )
        })?;
        Ok(Exit::Success)
    }
}
