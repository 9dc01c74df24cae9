//! The report as text for a terminal. The less code the user selects, the more the report says
//! about each DUA.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::io::{self, Write};

use super::options::ReportOptions;
use super::table::{self, TableRow};
use super::{caveats, changes};
use crate::base::terminal::{BAD, BOLD, DIM, Escaped, GOOD, WARNING, shorten};
use crate::coverage::baseline::{Comparison, FunctionChange};
use crate::coverage::view::{Function, Item, NewWaiver, Requirement, Source, Status, View};
use crate::render::threshold::Verdict;

/// A report of the whole project lists its outstanding DUAs only up to this many.
const MAX_DUAS: usize = 50;
/// With more outstanding DUAs than [`MAX_DUAS`], the report instead names this many functions that
/// have the most.
const MAX_FUNCTIONS: usize = 10;
const WIDEST_CODE: usize = 100;

pub fn write(out: &mut dyn Write, view: &View, options: ReportOptions) -> io::Result<()> {
    if let Some(verdict) = options.verdict {
        write_verdict(out, verdict)?;
    }
    if let Some(comparison) = options.comparison {
        write_changes(out, comparison)?;
    }
    write_new_waivers(out, view)?;
    let totals = view.totals();
    let lists_duas = view.narrowed
        || totals
            .outstanding()
            .max(totals.lines.whole - totals.lines.part)
            <= MAX_DUAS;
    if lists_duas {
        duas(out, view)?;
    } else {
        most_outstanding(out, view)?;
    }
    match &view.since {
        Some(since) if view.functions.is_empty() => writeln!(
            out,
            "No measured function has changed since {}.",
            Escaped(since)
        )?,
        None if view.functions.is_empty() => writeln!(out, "No function has been measured.")?,
        since => {
            let heading = since.as_ref().map_or("File".to_owned(), |since| {
                format!("Changed since {}", Escaped(since))
            });
            let files: Vec<TableRow> = view
                .files()
                .map(|file| TableRow::new(file.path, file.totals()))
                .collect();
            table::write(out, &heading, &files, Some(&TableRow::new("Total", totals)))?;
        }
    }
    caveats::write_statuses(out, &totals)?;
    if let Some(sentence) = caveats::earlier_coverage(view) {
        writeln!(out, "{WARNING}{sentence}{WARNING:#}")?;
    }
    caveats::write(out, view)?;
    if !lists_duas {
        writeln!(
            out,
            "\nType {BOLD}duacov report PATH{BOLD:#} or {BOLD}duacov report FUNCTION{BOLD:#} for the DUAs."
        )?;
    }
    Ok(())
}

fn write_verdict(out: &mut dyn Write, verdict: &Verdict) -> io::Result<()> {
    let (style, word) = if verdict.has_passed() {
        (GOOD, "Passed")
    } else {
        (BAD, "Failed")
    };
    for cause in verdict.causes() {
        writeln!(
            out,
            "{style}{word}:{style:#} {}.",
            Escaped(cause.replace('\n', ". "))
        )?;
    }
    writeln!(out)
}

fn write_changes(out: &mut dyn Write, comparison: &Comparison) -> io::Result<()> {
    for (heading, changes) in changes::sections(comparison) {
        writeln!(out, "{BOLD}{heading}{BOLD:#}")?;
        for change in changes {
            let FunctionChange {
                qualified_name,
                file,
                line,
                ..
            } = change;
            writeln!(
                out,
                "  {}",
                Escaped(format!(
                    "{qualified_name}, {file}:{line}: {}",
                    changes::standing(change)
                ))
            )?;
            for (word, id, description) in changes::duas(change) {
                writeln!(
                    out,
                    "    {word:<7} {DIM}{id}{DIM:#}  {}",
                    Escaped(description)
                )?;
            }
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_new_waivers(out: &mut dyn Write, view: &View) -> io::Result<()> {
    if view.new_waivers.is_empty() {
        return Ok(());
    }
    writeln!(out, "{BOLD}New waivers{BOLD:#}")?;
    for NewWaiver {
        id,
        subject,
        reason,
    } in &view.new_waivers
    {
        writeln!(
            out,
            "  {DIM}{id}{DIM:#}  {}: {}",
            Escaped(subject),
            Escaped(reason)
        )?;
    }
    writeln!(out)
}

fn most_outstanding(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let mut rows: Vec<TableRow> = view
        .functions
        .iter()
        .map(function_row)
        .filter(|row| row.totals.outstanding() > 0)
        .collect();
    rows.sort_by_key(|row| Reverse(row.totals.outstanding()));
    rows.truncate(MAX_FUNCTIONS);
    table::write(out, "Functions that lack most", &rows, None)?;
    writeln!(out)
}

fn function_row(function: &Function) -> TableRow {
    let name = function.identity.short_name();
    TableRow::new(
        format!("{}:{} {name}", function.file, function.line),
        function.totals(),
    )
}

/// Lists the outstanding DUAs, or all the DUAs if the user has selected one function. The lines and the
/// branches that have not run stand among them.
fn duas(out: &mut dyn Write, view: &View) -> io::Result<()> {
    let all = view.narrowed && view.functions.len() == 1;
    for file in view.files() {
        let source = view.source(file.path);
        for function in file.functions {
            let listed: Vec<_> = function
                .requirements
                .iter()
                .filter(|it| all || it.status.is_outstanding())
                .collect();
            // The lines and branches of a function that never ran would only repeat that.
            let mut missed =
                Vec::from_iter(function.items.iter().filter(|it| it.counts && !it.ran));
            missed.retain(|item| {
                function.has_run()
                    && (item.branch.is_none() || !function.has_missed_line(item.line))
            });
            if !listed.is_empty() || !missed.is_empty() {
                let source = if function.stale {
                    None
                } else {
                    source.as_ref()
                };
                self::function(out, function, &listed, &missed, source)?;
            }
        }
    }
    Ok(())
}

fn function(
    out: &mut dyn Write,
    function: &Function,
    listed: &[&Requirement],
    missed: &[&Item],
    source: Option<&Source>,
) -> io::Result<()> {
    let name = Escaped(&function.qualified_name);
    let file = Escaped(&function.file);
    let share = function.totals().all_uses();
    writeln!(
        out,
        "{BOLD}{name}{BOLD:#}, {file}:{}  {share} ({} of {})",
        function.line, share.part, share.whole
    )?;
    let digits = function.end_line.to_string().len();
    let lines = listed
        .iter()
        .map(|it| it.used.line)
        .chain(missed.iter().map(|it| it.line));
    for line in BTreeSet::from_iter(lines) {
        let code = source
            .and_then(|source| source.line(line))
            .unwrap_or_default()
            .trim();
        writeln!(
            out,
            "  {DIM}{line:>digits$} |{DIM:#} {}",
            Escaped(shorten(code, WIDEST_CODE))
        )?;
        for item in missed.iter().filter(|item| item.line == line) {
            let (status, detail) = match &item.branch {
                Some(branch) => (
                    "not taken",
                    format!(
                        "  `{}` {}",
                        shorten(&branch.condition, WIDEST_CODE),
                        branch.outcome
                    ),
                ),
                None => ("not run", String::new()),
            };
            writeln!(
                out,
                "  {:digits$}   {BAD}{status}{BAD:#}{}",
                "",
                Escaped(detail)
            )?;
        }
        for requirement in listed.iter().filter(|it| it.used.line == line) {
            let Requirement { status, id, .. } = requirement;
            let (style, detail) = match status {
                Status::Covered(witness) if requirement.is_covered_only_earlier => (
                    WARNING,
                    format!(
                        "  only earlier, by {} (session {})",
                        witness.test, witness.number
                    ),
                ),
                Status::Covered(witness) => (
                    GOOD,
                    format!("  by {} (session {})", witness.test, witness.number),
                ),
                Status::Missed => (BAD, String::new()),
                Status::Undecided => (WARNING, String::new()),
                Status::Infeasible(reason) | Status::Waived(reason) => (DIM, format!("  {reason}")),
            };
            write!(
                out,
                "  {:digits$}   {style}{:<10}{style:#} {DIM}{id}{DIM:#}  ",
                "",
                status.name()
            )?;
            writeln!(
                out,
                "{}{DIM}{}{DIM:#}",
                Escaped(requirement.describe()),
                Escaped(detail)
            )?;
        }
    }
    writeln!(out)
}
