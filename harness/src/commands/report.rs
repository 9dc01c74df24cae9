//! `duacov report`.

use std::path::{self, Path, PathBuf};
use std::str::FromStr;

use clap::Args;

use crate::base::browser;
use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::commands::flags::{Common, SelectionFlags};
use crate::coverage::records::Aggregate;
use crate::coverage::storage;
use crate::coverage::view::{Selection, View};
use crate::coverage::workspace::Workspace;
use crate::render::report::{self, Format};
use crate::render::threshold::{self, Figures};
use crate::store::Snapshot;

const EXAMPLES: &str = "\
Examples:
  duacov report                                      Coverage by file
  duacov report src/parser.rs                        The outstanding DUAs of one file
  duacov report parse_number                         Every DUA of one function, with the test that covered it
  duacov report --format html --output report.html   Annotated source
  duacov report --open                               The same, in a browser
  duacov report --since main --fail-under 80         Gate a branch on the lines that it changed";

/// Show the coverage of the current code, over all sessions
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    code: SelectionFlags,
    /// The kind of report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    #[arg(default_value_if("open", "true", "html"))]
    format: Format,
    /// Write here, and not to standard output
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Open the HTML report in a browser. Without --output it is kept in the store
    #[arg(long)]
    open: bool,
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
        if self.open && (self.format != Format::Html || self.output == Some("-".into())) {
            return Err(Error::Usage(
                "--open needs a file of HTML: leave out --format and --output".to_owned(),
            ));
        }
        let workspace = self.common.workspace()?;
        let view = match self.session {
            Some(session) => {
                workspace.view_of(self.code.selection(), |snapshot| session.coverage(snapshot))?
            }
            None => workspace.view(self.code.selection())?,
        };
        if self.open {
            show(&workspace, &view, self.output.as_deref())?;
        } else {
            report::write(self.format, &workspace, &view, self.output.as_deref())?;
        }
        match self.threshold(&workspace) {
            Some(threshold) => threshold::gate(threshold, &Figures::of_view(&view)),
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

/// Opens the HTML report of the whole project.
pub fn open(common: &Common) -> Result<()> {
    let workspace = common.workspace()?;
    let everything = Selection {
        filters: &[],
        since: None,
    };
    let view = workspace.view(everything)?;
    show(&workspace, &view, None)
}

fn show(workspace: &Workspace, view: &View, output: Option<&Path>) -> Result<()> {
    let page = match output {
        Some(path) => report::html_destination(path),
        None => {
            // This makes the store if there is none, so that git ignores the page.
            drop(workspace.store.write()?);
            workspace.store.folder().join("report.html")
        }
    };
    // A browser that is running already has another current directory.
    let page = path::absolute(&page).map_err(Error::io("find", &page))?;
    report::write(Format::Html, workspace, view, Some(&page))?;
    browser::open(&page);
    Ok(())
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
