//! The data of the report's first page. `data.js` describes the same shapes.

use duacov_analyzer::model::Line;
use serde::Serialize;

use crate::base::share::Share;
use crate::coverage::view::View;
use crate::coverage::{session, view};
use crate::render::report::caveats::earlier_coverage;
use crate::targets;

#[derive(Serialize)]
pub struct HtmlOverview<'a> {
    project: String,
    since: Option<&'a str>,
    totals: HtmlTotals,
    /// The sentence about the DUAs that only earlier runs have covered.
    earlier: Option<String>,
    files: Vec<HtmlFileTotals<'a>>,
    sessions: Vec<HtmlSession<'a>>,
    targets: Vec<HtmlTarget<'a>>,
    /// The name, the place and the reason of each function that was not analysed.
    skipped: Vec<[String; 3]>,
    /// The name, the place and the cause of each function that no build holds.
    uncompiled: Vec<[String; 3]>,
    /// The id, the place and an explanation of each waiver whose DUA is covered or gone.
    waivers: Vec<[String; 3]>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HtmlTotals {
    covered: usize,
    missed: usize,
    undecided: usize,
    infeasible: usize,
    waived: usize,
    lines: Share,
    branches: Share,
    functions: Share,
}

#[derive(Serialize)]
struct HtmlFileTotals<'a> {
    path: &'a str,
    totals: HtmlTotals,
}

#[derive(Serialize)]
struct HtmlSession<'a> {
    number: u32,
    time: String,
    command: String,
    label: Option<&'a str>,
    /// How many DUAs this session covered that no earlier session had.
    added: usize,
    covered: usize,
    required: usize,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HtmlTarget<'a> {
    id: String,
    file: &'a str,
    function: &'a str,
    variable: &'a str,
    def_line: Line,
    use_line: Line,
    gain: usize,
    /// The title of the target's kind.
    kind: &'static str,
    /// What that title means.
    meaning: &'static str,
    /// The decisions from the entry to the definition, as a sentence.
    to_def: String,
    /// The decisions from the definition to the use, as a sentence.
    to_use: String,
    /// The nodes of the route's two path segments: from the entry to the definition, and from there
    /// to the use.
    segments: [Vec<usize>; 2],
    /// The existing test that comes nearest to covering the target.
    nearest: Option<String>,
    /// The command that runs the nearest test from the project's root.
    command: Option<String>,
    /// Why writing the test may be in vain.
    caution: Option<String>,
    /// A call that covers the target, such as `price(weight: 11, member: true)`.
    call: Option<String>,
}

impl<'a> HtmlOverview<'a> {
    pub fn new(
        view: &'a View,
        sessions: &'a [session::Session],
        targets: &'a [targets::Target],
    ) -> Self {
        let skipped = view.skipped.iter();
        let skipped = skipped.map(|it| {
            [
                it.qualified_name.clone(),
                format!("{}:{}", it.file, it.line),
                it.reason.clone(),
            ]
        });
        let waivers = view.stale_waivers.iter().map(|it| {
            let why = if it.covered {
                "its DUA is covered now"
            } else {
                "its DUA is gone"
            };
            [
                it.id.to_string(),
                format!("duacov.toml:{}", it.line),
                format!("{why} ({})", it.reason),
            ]
        });
        Self {
            project: view
                .root
                .file_name()
                .unwrap_or(view.root.as_os_str())
                .to_string_lossy()
                .into_owned(),
            since: view.since.as_deref(),
            totals: view.totals().into(),
            earlier: earlier_coverage(view),
            files: view
                .files()
                .map(|file| HtmlFileTotals {
                    path: file.path,
                    totals: file.totals().into(),
                })
                .collect(),
            sessions: sessions.iter().map(HtmlSession::new).collect(),
            targets: targets.iter().map(|it| HtmlTarget::new(view, it)).collect(),
            skipped: skipped.collect(),
            uncompiled: (view.uncompiled.iter())
                .map(|it| {
                    [
                        it.name.clone(),
                        format!("{}:{}", it.file, it.line),
                        it.reason().to_owned(),
                    ]
                })
                .collect(),
            waivers: waivers.collect(),
        }
    }
}

impl From<view::Totals> for HtmlTotals {
    fn from(
        view::Totals {
            covered,
            missed,
            undecided,
            infeasible,
            waived,
            lines,
            branches,
            functions,
            ..
        }: view::Totals,
    ) -> Self {
        Self {
            covered,
            missed,
            undecided,
            infeasible,
            waived,
            lines,
            branches,
            functions,
        }
    }
}

impl<'a> HtmlSession<'a> {
    fn new(session: &'a session::Session) -> Self {
        Self {
            number: session.number,
            time: session.run.id.started.to_string(),
            command: session.run.command.join(" "),
            label: session.run.label.as_deref(),
            added: session.added,
            covered: session.covered,
            required: session.required,
        }
    }
}

impl<'a> HtmlTarget<'a> {
    fn new(view: &View, target: &'a targets::Target) -> Self {
        let targets::Target {
            function,
            requirement,
            route,
            ..
        } = target;
        let command = target
            .nearest
            .as_ref()
            .and_then(|it| it.command(&view.root, &view.root));
        Self {
            id: requirement.id.to_string(),
            file: &function.file,
            function: &function.qualified_name,
            variable: &requirement.variable,
            def_line: requirement.def.line,
            use_line: requirement.used.line,
            gain: target.gain,
            kind: target.kind.title(),
            meaning: target.kind.meaning(),
            to_def: route.to_def_phrases().join(" "),
            to_use: route.to_use_phrases().join(" "),
            segments: route
                .segments
                .each_ref()
                .map(|segment| segment.iter().map(|node| node.index()).collect()),
            nearest: target.nearest.as_ref().map(ToString::to_string),
            command: command.map(|arguments| session::whole_command_line(&arguments)),
            caution: target.caution(),
            call: target.call(),
        }
    }
}
