//! `duacov export`: writes the catalogue and all sessions to one file.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::PathBuf;

use clap::Args;

use crate::base::error::{Error, Exit, Result};
use crate::base::terminal::{self, count};
use crate::commands::flags::Common;
use crate::coverage::baseline::Baseline;
use crate::coverage::export::Export;
use crate::coverage::storage;
use crate::coverage::todays_suite;
use crate::coverage::workspace::Workspace;
use crate::render::output;

const EXAMPLES: &str = "\
Examples:
  duacov export --output shard-1.duacov";

/// Write all sessions to one file, for `import` into another store, or as a baseline
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let export = gather(&self.common.workspace()?)?;
        output::write_whole(&self.output, &export.to_bytes(&self.output)?)?;
        terminal::note(format!(
            "exported {} to {}",
            count(export.runs.len(), "session"),
            self.output.display()
        ));
        Ok(Exit::Success)
    }
}

fn gather(workspace: &Workspace) -> Result<Export> {
    let snapshot = workspace.store.read()?;
    if snapshot.is_empty() {
        return Err(Error::NothingMeasured(
            "there are no sessions to export".to_owned(),
        ));
    }
    let mut runs = Vec::new();
    let mut coverages = Vec::new();
    let mut indices = HashMap::new();
    for entry in storage::entries(&snapshot)? {
        // Sessions with identical coverage share one copy of it, in the export as in the store.
        if let Entry::Vacant(vacant) = indices.entry(entry.coverage) {
            vacant.insert(coverages.len());
            coverages.push(storage::session_coverage(&snapshot, &entry)?);
        }
        runs.push((entry.session.run, indices[&entry.coverage]));
    }
    let mut catalogue = storage::catalogue(&snapshot)?;
    let aggregate = storage::aggregate(&snapshot)?;
    let todays_tests = todays_suite::tests(&snapshot, &aggregate.test_index())?;
    drop(snapshot);
    workspace.refresh(&mut catalogue);
    let view = workspace.covered_view(&catalogue, &aggregate, &todays_tests);
    catalogue.compact();
    Ok(Export {
        catalogue,
        duplicates: aggregate.duplicates,
        baseline: Some(Baseline::of(&view, &workspace.config)),
        runs,
        coverages,
    })
}
