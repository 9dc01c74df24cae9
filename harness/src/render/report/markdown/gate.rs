//! What a reviewer reads first: the verdict, what got worse, the changed lines that never ran, and the new
//! waivers.

use std::io::{self, Write};

use super::markup::{MAX_ROWS, MarkdownCode, MarkdownText};
use crate::coverage::baseline::FunctionChange;
use crate::coverage::view::{Function, View};
use crate::render::report::changes;
use crate::render::report::options::ReportOptions;

/// The most DUAs that are listed under one function.
const MAX_DUAS: usize = 5;

pub(super) fn write(out: &mut dyn Write, view: &View, options: ReportOptions) -> io::Result<()> {
    if let Some(verdict) = options.verdict {
        let word = if verdict.has_passed() {
            "passed"
        } else {
            "failed"
        };
        let causes = verdict
            .causes()
            .iter()
            .map(|it| with_code(&it.replace('\n', ". ")));
        write_list(
            out,
            &format!("## The coverage gate has {word}"),
            causes.collect(),
        )?;
    }
    for (heading, changes) in options.comparison.into_iter().flat_map(changes::sections) {
        write_list(
            out,
            &format!("### {heading}"),
            changes.into_iter().map(describe).collect(),
        )?;
    }
    if view.since.is_some() {
        let functions = view.functions.iter().filter_map(lines_not_run);
        write_list(
            out,
            "### Changed lines that no test has run",
            functions.collect(),
        )?;
    }
    // One command gives many waivers the same reason, and no reason is cut from the list.
    let by_reason = Vec::from_iter(
        view.new_waivers
            .chunk_by(|one, other| one.reason == other.reason),
    );
    if !by_reason.is_empty() {
        writeln!(out, "### New waivers\n")?;
        for waivers in by_reason {
            let duas = waivers
                .iter()
                .map(|it| format!("`{}` {}", it.id, with_code(&it.subject)));
            writeln!(
                out,
                "- {}{}",
                MarkdownText(&waivers[0].reason),
                nested(duas.collect(), MAX_ROWS)
            )?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn describe(change: &FunctionChange) -> String {
    let duas = changes::duas(change)
        .map(|(word, id, dua)| format!("{word}: {}, id `{id}`", with_code(dua)));
    format!(
        "{} at {}: {}{}",
        MarkdownCode(&change.qualified_name),
        MarkdownCode(format!("{}:{}", change.file, change.line)),
        MarkdownText(changes::standing(change)),
        nested(duas.collect(), MAX_DUAS)
    )
}

fn lines_not_run(function: &Function) -> Option<String> {
    let lines = Vec::from_iter(
        function
            .lines()
            .filter(|it| !it.ran)
            .map(|it| it.line.to_string()),
    );
    let (name, file) = (
        MarkdownCode(&function.qualified_name),
        MarkdownCode(&function.file),
    );
    (!lines.is_empty()).then(|| format!("{name} in {file}: {}", MarkdownText(lines.join(", "))))
}

/// `text` as Markdown, in which only what stands between backticks is set as code.
fn with_code(text: &str) -> String {
    let pieces = text
        .split('`')
        .enumerate()
        .map(|(index, piece)| match index % 2 {
            0 => MarkdownText(piece).to_string(),
            _ => MarkdownCode(piece).to_string(),
        });
    pieces.collect()
}

/// A list of the first `most` of `items`, to follow an item of another list.
fn nested(items: Vec<String>, most: usize) -> String {
    cut(items, most)
        .iter()
        .map(|item| format!("\n  - {item}"))
        .collect()
}

fn write_list(out: &mut dyn Write, heading: &str, items: Vec<String>) -> io::Result<()> {
    if items.is_empty() {
        return Ok(());
    }
    writeln!(out, "{heading}\n")?;
    for item in cut(items, MAX_ROWS) {
        writeln!(out, "- {item}")?;
    }
    writeln!(out)
}

fn cut(mut items: Vec<String>, most: usize) -> Vec<String> {
    if items.len() > most {
        let rest = items.split_off(most).len();
        items.push(format!("and {rest} more"));
    }
    items
}
