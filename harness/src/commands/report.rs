//! `duacov report`: gathers what a report shows, has it rendered, and applies the threshold.

use std::path::{self, Path, PathBuf};
use std::str::FromStr;

use clap::{Args, ValueEnum};

use crate::base::browser;
use crate::base::criterion::Criterion;
use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::commands::flags::{Common, SelectionFlags, ThresholdFlags};
use crate::coverage::records::Aggregate;
use crate::coverage::storage;
use crate::coverage::view::{Selection, View};
use crate::coverage::workspace::Workspace;
use crate::render::output;
use crate::render::report::{BranchCriterion, cobertura, html, json, lcov, markdown, sarif, text};
use crate::render::threshold::{self, Figures};
use crate::store::Snapshot;
use crate::targets;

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
    #[arg(long, value_enum, default_value_t = ReportFormat::Text)]
    #[arg(default_value_if("open", "true", "html"))]
    format: ReportFormat,
    /// Write here, and not to standard output
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Open the HTML report in a browser. Without --output it is kept in the store
    #[arg(long)]
    open: bool,
    /// Count only what this session covered
    #[arg(long, value_name = "N|last")]
    session: Option<SessionChoice>,
    /// What lcov and Cobertura carry as branches
    #[arg(long, value_enum, default_value_t = BranchCriterion::AllUses)]
    criterion: BranchCriterion,
    #[command(flatten)]
    thresholds: ThresholdFlags,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ReportFormat {
    Text,
    Json,
    /// One page with the annotated source and the flow graphs
    Html,
    /// A tracefile, with DUAs as branches unless --criterion says otherwise
    Lcov,
    /// XML, likewise
    Cobertura,
    /// A summary for a pull request
    Markdown,
    /// The hidden gaps with their paths, for code scanning
    Sarif,
}

#[derive(Clone, Copy)]
enum SessionChoice {
    Number(u32),
    Last,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        if self.open && (self.format != ReportFormat::Html || self.output == Some("-".into())) {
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
            write(
                self.format,
                self.criterion,
                &workspace,
                &view,
                self.output.as_deref(),
            )?;
        }
        threshold::gate(
            |it| self.threshold(&workspace, it),
            &Figures::of_view(&view),
        )
    }

    /// The threshold for `criterion`. A flag always applies. The thresholds in duacov.toml are
    /// meant for the whole project and all its sessions, so they do not apply to a report that is
    /// narrowed to a path, a function or a session.
    fn threshold(&self, workspace: &Workspace, criterion: Criterion) -> Option<Percent> {
        let given = self.thresholds.of(criterion);
        if given.is_some() || !self.code.filters.is_empty() || self.session.is_some() {
            return given;
        }
        let thresholds = workspace.config.thresholds.of(criterion);
        if self.code.since.is_some() {
            thresholds.changed
        } else {
            thresholds.total
        }
    }
}

/// Writes the report to `path`, or to standard output.
///
/// A renderer only formats what it is given. So this function first reads or computes all that the
/// format shows beyond the view, and starts the prover if the format lists targets.
pub fn write(
    format: ReportFormat,
    criterion: BranchCriterion,
    workspace: &Workspace,
    view: &View,
    path: Option<&Path>,
) -> Result<()> {
    match format {
        ReportFormat::Text => output::write_styled(path, |out| text::write(out, view)),
        ReportFormat::Json => {
            workspace.prepare_subsumption(&view.functions);
            output::write(path, |out| json::write(out, view))
        }
        ReportFormat::Html => {
            let sessions = workspace.sessions()?;
            let targets = targets::best(workspace, view, html::TARGETS);
            output::write(path.map(html::destination).as_deref(), |out| {
                html::write(out, view, &sessions, &targets)
            })
        }
        ReportFormat::Lcov => output::write(path, |out| lcov::write(out, view, criterion)),
        ReportFormat::Cobertura => {
            output::write(path, |out| cobertura::write(out, view, criterion))
        }
        ReportFormat::Markdown => {
            let targets = targets::best(workspace, view, markdown::TARGETS);
            output::write(path, |out| markdown::write(out, view, &targets))
        }
        ReportFormat::Sarif => {
            let gaps = targets::hidden_gaps(workspace, view, sarif::GAPS);
            output::write(path, |out| sarif::write(out, view, &gaps))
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
        Some(path) => html::destination(path),
        None => {
            // Taking the lock creates the store if there is none, with the file that makes git
            // ignore the page.
            drop(workspace.store.write()?);
            workspace.store.folder().join("report.html")
        }
    };
    // The path must be absolute, because a browser that is already running has another working
    // directory.
    let page = path::absolute(&page).map_err(Error::io("find", &page))?;
    write(
        ReportFormat::Html,
        BranchCriterion::AllUses,
        workspace,
        view,
        Some(&page),
    )?;
    browser::open(&page);
    Ok(())
}

impl SessionChoice {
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

impl FromStr for SessionChoice {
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
