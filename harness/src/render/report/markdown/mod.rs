//! A summary for a pull request, in GitHub's Markdown. Its lists are cut so that it fits in a
//! comment.

mod gate;
mod markup;

use std::cmp::Reverse;
use std::io::{self, Write};

use markup::{MAX_ROWS, MarkdownCode, MarkdownText, write_details};

use super::caveats;
use super::options::ReportOptions;
use crate::base::share::Share;
use crate::base::terminal::count;
use crate::coverage::view::{Totals, View};
use crate::targets::Target;

/// How many targets the caller should pass to [`write`].
pub const TARGETS: usize = 5;
/// The limit on the phrases that describe one path segment. The last ones are kept.
const MAX_PHRASES: usize = 12;

pub fn write(
    out: &mut dyn Write,
    view: &View,
    options: ReportOptions,
    targets: &[Target],
) -> io::Result<()> {
    gate::write(out, view, options)?;
    let totals = view.totals();
    let all_uses = totals.all_uses();
    let scope = view
        .since
        .as_ref()
        .map(|commit| format!(" of the changes since {}", MarkdownCode(commit)))
        .unwrap_or_default();
    if all_uses.whole == 0 {
        writeln!(out, "## All-uses coverage{scope}\n\nNo DUA is required.")?;
    } else {
        writeln!(out, "## All-uses coverage{scope}: {all_uses}\n")?;
        write!(
            out,
            "{} of {} covered",
            all_uses.part,
            count(all_uses.whole, "DUA")
        )?;
        let Totals {
            missed,
            undecided,
            infeasible,
            waived,
            ..
        } = totals;
        let others = [
            (missed, "missed"),
            (undecided, "undecided"),
            (infeasible, "infeasible"),
            (waived, "waived"),
        ];
        for (count, name) in others {
            if count > 0 {
                write!(out, ", {count} {name}")?;
            }
        }
        writeln!(out, ".")?;
    }
    if let Some(sentence) = caveats::earlier_coverage(view) {
        writeln!(out, "\n{sentence}")?;
    }
    if totals.functions.whole > 0 {
        let figure = |share: Share| format!("{share} ({} of {})", share.part, share.whole);
        let [lines, branches, functions] =
            [totals.lines, totals.branches, totals.functions].map(figure);
        writeln!(
            out,
            "\nLines: {lines}. Branches: {branches}. Functions: {functions}."
        )?;
        write_files(out, view)?;
    }
    if !targets.is_empty() {
        writeln!(out, "\n### Tests to write next\n")?;
        for (number, it) in (1..).zip(targets) {
            write_target(out, view, number, it)?;
        }
    }
    let place = |name: &str, file: &str, line| {
        format!(
            "{} at {}",
            MarkdownCode(name),
            MarkdownCode(format!("{file}:{line}"))
        )
    };
    let not_run = Vec::from_iter(
        view.not_run()
            .map(|it| place(&it.qualified_name, &it.file, it.line)),
    );
    let summary = format!("{} that no test has run", count(not_run.len(), "function"));
    write_details(out, &summary, not_run.into_iter())?;
    let uncompiled = (view.uncompiled.iter()).map(|it| {
        format!(
            "{}: {}",
            place(&it.name, &it.file, it.line),
            MarkdownText(it.reason())
        )
    });
    let summary = format!("{} not compiled", count(view.uncompiled.len(), "function"));
    write_details(out, &summary, uncompiled)?;
    let skipped = view.skipped.iter().map(|it| {
        format!(
            "{}: {}",
            place(&it.qualified_name, &it.file, it.line),
            MarkdownText(&it.reason)
        )
    });
    write_details(
        out,
        &format!("{} not analysed", count(view.skipped.len(), "function")),
        skipped,
    )?;
    let waivers = view.stale_waivers.iter().map(|it| {
        format!(
            "`{}`, {}: {}",
            it.id,
            if it.covered { "now covered" } else { "gone" },
            MarkdownText(&it.reason)
        )
    });
    write_details(
        out,
        &format!(
            "{} to remove from duacov.toml",
            count(view.stale_waivers.len(), "waiver")
        ),
        waivers,
    )
}

/// Writes the table of files. The files with the most outstanding DUAs come first.
fn write_files(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let mut files: Vec<_> = view
        .files()
        .map(|file| (file.path, file.totals()))
        .collect();
    files.retain(|(_, totals)| totals.functions.whole > 0);
    if files.is_empty() {
        return Ok(());
    }
    files.sort_by_key(|(_, totals)| Reverse(totals.outstanding()));
    writeln!(
        out,
        "\n| File | All-uses | Covered | Outstanding | Lines | Branches | Functions |\n|---|--:|--:|--:|--:|--:|--:|"
    )?;
    for (path, it) in files.iter().take(MAX_ROWS) {
        writeln!(
            out,
            "| {} | {} | {} | {} | {} | {} | {} |",
            MarkdownCode(path),
            it.all_uses(),
            it.covered,
            it.outstanding(),
            it.lines,
            it.branches,
            it.functions
        )?;
    }
    if files.len() > MAX_ROWS {
        writeln!(
            out,
            "| and {} | | | | | | |",
            count(files.len() - MAX_ROWS, "more file")
        )?;
    }
    Ok(())
}

fn write_target(
    out: &mut dyn Write,
    view: &View,
    number: usize,
    target: &Target,
) -> io::Result<()> {
    let Target {
        function,
        requirement,
        route,
        gain,
        kind,
        ..
    } = target;
    let place = MarkdownCode(format!("{}:{}", function.file, requirement.used.line));
    write!(
        out,
        "{number}. {} in {}, {place}",
        MarkdownCode(&requirement.variable),
        MarkdownCode(&function.qualified_name)
    )?;
    writeln!(
        out,
        ": gain {gain}, {}, id `{}`",
        kind.title(),
        requirement.id
    )?;
    let source = view.source(&function.file);
    let segments = [
        (route.to_def_phrases(), "Defined", requirement.def),
        (route.to_use_phrases(), "Used", requirement.used),
    ];
    for (phrases, verb, place) in segments {
        if !phrases.is_empty() {
            let cut = phrases.len().saturating_sub(MAX_PHRASES);
            let shown: Vec<String> = phrases[cut..]
                .iter()
                .map(|phrase| MarkdownText(phrase).to_string())
                .collect();
            writeln!(
                out,
                "   - Path: {}{}",
                if cut > 0 { "… " } else { "" },
                shown.join(" ")
            )?;
        }
        let code = source
            .as_ref()
            .and_then(|source| source.line(place.line))
            .map(|text| format!(": {}", MarkdownCode(text.trim())));
        writeln!(out, "   - {verb} on {place}{}", code.unwrap_or_default())?;
    }
    if let Some(call) = target.call() {
        writeln!(out, "   - Try {}", MarkdownCode(call))?;
    }
    if let Some(caution) = target.caution() {
        writeln!(out, "   - Caution: {}", MarkdownText(caution))?;
    }
    Ok(())
}
