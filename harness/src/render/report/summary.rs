//! The summary that `run` prints when the command has ended. It is short enough to fit on a screen.

use std::cmp::Reverse;
use std::io::{self, Write};

use super::caveats;
use super::table::{self, TableRow};
use crate::base::criterion::Criterion;
use crate::base::terminal::{BOLD, GOOD, count};
use crate::coverage::recording::Recorded;
use crate::coverage::session::Session;
use crate::coverage::view::Totals;

const MAX_ROWS: usize = 12;

pub fn write(out: &mut dyn Write, recorded: &Recorded) -> io::Result<()> {
    let Session {
        number, run, added, ..
    } = &recorded.session;
    let ending = match run.status {
        _ if run.interrupted => " It was interrupted.".to_owned(),
        0 => String::new(),
        status => format!(" The command failed, with status {status}."),
    };
    writeln!(
        out,
        "\n{BOLD}duacov:{BOLD:#} session {number} added {}.{ending}",
        count(*added, "DUA")
    )?;
    let totals = recorded.after.totals();
    table::write(
        out,
        "File",
        &rows(recorded),
        Some(&TableRow {
            added: Some(*added),
            ..TableRow::new("Total", totals)
        }),
    )?;
    caveats::write_statuses(out, &totals)?;
    caveats::write_briefly(out, &recorded.after)?;
    if Criterion::ALL
        .map(|it| totals.share(it))
        .iter()
        .all(|it| it.part == it.whole)
    {
        return writeln!(out, "{GOOD}Nothing is outstanding.{GOOD:#}");
    }
    if totals.outstanding() == 0 {
        return writeln!(
            out,
            "No DUA is outstanding. Type {BOLD}duacov report{BOLD:#} for the code that has not run."
        );
    }
    writeln!(
        out,
        "Type {BOLD}duacov next{BOLD:#} for the test to write, or {BOLD}duacov report{BOLD:#} for details."
    )
}

/// One row for each file. If there are too many, the files that gained most DUAs keep their rows,
/// then those with most outstanding, and the rest share one row.
fn rows(Recorded { before, after, .. }: &Recorded) -> Vec<TableRow> {
    let mut rows = Vec::new();
    for ((file, totals), (_, earlier)) in after.files.iter().zip(&before.files) {
        let uncompiled = after.uncompiled.iter().filter(|it| it.file == *file);
        rows.push(TableRow {
            added: Some(totals.covered - earlier.covered),
            ..TableRow::new(file, totals.with_uncompiled(uncompiled))
        });
    }
    if rows.len() > MAX_ROWS {
        rows.sort_by_key(|row| Reverse((row.added, row.totals.outstanding())));
        let rest = rows.split_off(MAX_ROWS - 1);
        rows.sort_by(|one, other| one.name.cmp(&other.name));
        let totals: Totals = rest.iter().map(|row| row.totals).sum();
        rows.push(TableRow {
            name: count(rest.len(), "other"),
            totals,
            added: rest.iter().map(|row| row.added).sum(),
        });
    }
    rows
}
