//! `duacov report`.

use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;

use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::commands::flags::{Common, SelectionFlags};
use crate::coverage::records::Aggregate;
use crate::coverage::storage;
use crate::coverage::workspace::Workspace;
use crate::render::report::{self, Format};
use crate::render::threshold;
use crate::store::Snapshot;

const EXAMPLES: &str = "\
Examples:
  duacov report                                      Coverage by file
  duacov report src/parser.rs                        The outstanding DUAs of one file
  duacov report parse_number                         Every DUA of one function, with the test that covered it
  duacov report --format html --output report.html   Annotated source
  duacov report --since main --fail-under 80         Gate a branch on the lines that it changed";

/// Show the coverage of the current code, over all sessions
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    code: SelectionFlags,
    /// The kind of report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write here, and not to standard output
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Count only what this session covered
    #[arg(long, value_name = "N|last")]
    session: Option<Which>,
    /// Exit with 3 if all-uses coverage is below this percentage
    #[arg(long, value_name = "PCT")]
    fail_under: Option<Percent>,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy)]
enum Which {
    Number(u32),
    Last,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let workspace = self.common.workspace()?;
        let view = match self.session {
            Some(session) => {
                workspace.view_of(self.code.selection(), |snapshot| session.coverage(snapshot))?
            }
            None => workspace.view(self.code.selection())?,
        };
        report::write(self.format, &workspace, &view, self.output.as_deref())?;
        match self.threshold(&workspace) {
            Some(threshold) => threshold::gate(threshold, &view),
            None => Ok(Exit::Success),
        }
    }

    /// Those in duacov.toml are for the whole project and all its sessions.
    fn threshold(&self, workspace: &Workspace) -> Option<Percent> {
        if self.fail_under.is_some() || !self.code.filters.is_empty() || self.session.is_some() {
            return self.fail_under;
        }
        let thresholds = &workspace.config.thresholds;
        if self.code.since.is_some() {
            thresholds.changed
        } else {
            thresholds.total
        }
    }
}

impl Which {
    fn coverage(self, snapshot: &Snapshot) -> Result<Aggregate> {
        let entries = storage::entries(snapshot)?;
        let entry = match self {
            Self::Number(number) => entries.iter().find(|entry| entry.session.number == number),
            Self::Last => entries.last(),
        };
        let entry = entry.ok_or(Error::Usage(
            "there is no such session: `duacov history` lists them".to_owned(),
        ))?;
        storage::aggregate_of(snapshot, std::slice::from_ref(entry))
    }
}

impl FromStr for Which {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "last" => Ok(Self::Last),
            number => number
                .parse()
                .map(Self::Number)
                .map_err(|_| "expected a session's number, or `last`"),
        }
    }
}
