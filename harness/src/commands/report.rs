//! `duacov report`: gathers what a report shows, has it rendered, and applies the threshold.

use std::mem::ManuallyDrop;
use std::path::{self, Path, PathBuf};
use std::str::FromStr;

use clap::{Args, ValueEnum};

use crate::base::criterion::Criterion;
use crate::base::error::{Error, Exit, Result};
use crate::base::percent::Percent;
use crate::base::{browser, terminal};
use crate::commands::flags::{Common, CurrentFlag, SelectionFlags, ThresholdFlags};
use crate::coverage::baseline::{Baseline, Comparison};
use crate::coverage::export::Export;
use crate::coverage::records::Aggregate;
use crate::coverage::storage;
use crate::coverage::view::{Selection, View};
use crate::coverage::workspace::Workspace;
use crate::render::output;
use crate::render::report::{
    BranchCriterion, ReportOptions, cobertura, earlier_coverage, html, json, lcov, markdown, sarif,
    text,
};
use crate::render::threshold::{Figures, Verdict};
use crate::store::Snapshot;
use crate::targets;

const EXAMPLES: &str = "\
Examples:
  duacov report                                      Coverage by file
  duacov report src/parser.rs                        The outstanding DUAs of one file
  duacov report parse_number                         Every DUA of one function, with the test that covered it
  duacov report --format html --output report.html   Annotated source
  duacov report --open                               The same, in a browser
  duacov report --since main --fail-under 80         Gate a branch on the lines that it changed
  duacov report --baseline main.duacov               Fail only where a function got worse";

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
    #[command(flatten)]
    current: CurrentFlag,
    /// Exit with 3 if a function has more outstanding DUAs than in this export
    #[arg(long, value_name = "EXPORT")]
    baseline: Option<PathBuf>,
    /// What lcov and Cobertura carry as branches
    #[arg(long, value_enum, default_value_t = BranchCriterion::AllUses)]
    criterion: BranchCriterion,
    /// In lcov, name the files from the project's root
    #[arg(long)]
    relative_paths: bool,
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
        let (view, comparison) = self.view(&workspace)?;
        let figures = Figures::of_view(&view);
        let verdict = Verdict::of(
            |it| self.threshold(&workspace, it),
            &figures,
            comparison.as_ref(),
        );
        let options = ReportOptions {
            criterion: self.criterion,
            has_relative_paths: self.relative_paths,
            verdict: verdict.as_ref().unwrap_or(&None).as_ref(),
            comparison: comparison.as_ref(),
        };
        if self.open {
            show(&workspace, &view, options, self.output.as_deref())?;
        } else {
            write(
                self.format,
                options,
                &workspace,
                &view,
                self.output.as_deref(),
            )?;
        }
        Ok(verdict?.map_or(Exit::Success, |it| it.announce()))
    }

    /// The view to report, and its comparison with the baseline. That takes in the code that has not changed,
    /// which can lose a test too.
    fn view(&self, workspace: &Workspace) -> Result<(ManuallyDrop<View>, Option<Comparison>)> {
        let waivers = &workspace.config.waivers;
        let baseline = self
            .baseline
            .as_deref()
            .map(|path| read_baseline(path, workspace))
            .transpose()?;
        let current = self.current.is_set(workspace);
        let selection = Selection {
            since: None,
            current,
            ..self.code.selection()
        };
        let mut view = match self.session {
            Some(session) => workspace.view_of(selection, |snapshot| session.coverage(snapshot))?,
            None => workspace.view(selection)?,
        };
        let comparison = baseline
            .as_ref()
            .map(|it| Comparison::new(it, &view, current));
        if let Some(known) = baseline.and_then(|it| it.waivers) {
            view.note_new_waivers(waivers, &known);
        }
        if let Some(reference) = &self.code.since {
            view.select_changes(reference, waivers)?;
        }
        Ok((view, comparison))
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

fn read_baseline(path: &Path, workspace: &Workspace) -> Result<Baseline> {
    let export = Export::read(path)?;
    let had_fields = export.catalogue.with_fields().next().is_some();
    let snapshot = workspace.store.read()?;
    if !snapshot.is_empty() && had_fields != snapshot.follows_fields() {
        let [with, without] = if had_fields {
            ["the baseline", "this store"]
        } else {
            ["this store", "the baseline"]
        };
        terminal::warn(format!(
            "{with} follows fields and {without} does not, so their DUAs differ: use --fields for both"
        ));
    }
    let baseline = export.into_baseline(&workspace.scope, &workspace.config.waivers);
    if baseline.is_empty() {
        return Err(Error::input(
            path,
            "it has no measured function to compare with",
        ));
    }
    Ok(baseline)
}

/// Writes the report to `path`, or to standard output.
///
/// A renderer only formats what it is given. So this function first reads or computes all that the
/// format shows beyond the view, and starts the prover if the format lists targets.
pub fn write(
    format: ReportFormat,
    options: ReportOptions,
    workspace: &Workspace,
    view: &View,
    path: Option<&Path>,
) -> Result<()> {
    // These two formats have no place for words.
    if matches!(format, ReportFormat::Lcov | ReportFormat::Cobertura)
        && let Some(note) = earlier_coverage(view)
    {
        terminal::note(note);
    }
    match format {
        ReportFormat::Text => output::write_styled(path, |out| text::write(out, view, options)),
        ReportFormat::Json => {
            workspace.prepare_subsumption(&view.functions);
            output::write(path, |out| json::write(out, view, options))
        }
        ReportFormat::Html => {
            let sessions = workspace.sessions()?;
            let targets = targets::best(workspace, view, html::TARGETS);
            output::write(path.map(html::destination).as_deref(), |out| {
                html::write(out, view, &sessions, &targets)
            })
        }
        ReportFormat::Lcov => output::write(path, |out| lcov::write(out, view, options)),
        ReportFormat::Cobertura => {
            output::write(path, |out| cobertura::write(out, view, options.criterion))
        }
        ReportFormat::Markdown => {
            let targets = targets::best(workspace, view, markdown::TARGETS);
            output::write(path, |out| markdown::write(out, view, options, &targets))
        }
        ReportFormat::Sarif => {
            let gaps = targets::hidden_gaps(workspace, view, sarif::GAPS);
            output::write(path, |out| sarif::write(out, view, options, &gaps))
        }
    }
}

/// Opens the HTML report of the whole project.
pub fn open(common: &Common) -> Result<()> {
    let workspace = common.workspace()?;
    let everything = Selection {
        current: workspace.config.current,
        ..Selection::default()
    };
    let view = workspace.view(everything)?;
    show(&workspace, &view, ReportOptions::default(), None)
}

fn show(
    workspace: &Workspace,
    view: &View,
    options: ReportOptions,
    output: Option<&Path>,
) -> Result<()> {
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
    write(ReportFormat::Html, options, workspace, view, Some(&page))?;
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
