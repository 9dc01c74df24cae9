//! What `run` prints when the command has ended. It fits on a screen.

use std::cmp::Reverse;
use std::io::{self, Write};

use super::caveats;
use super::table::{self, Row};
use crate::base::terminal::{BOLD, GOOD, count};
use crate::coverage::session::Session;
use crate::coverage::view::{Totals, View};

const MOST_ROWS: usize = 12;

pub struct Summary {
    pub session: Session,
    /// For each file of the view.
    pub covered_before: Vec<usize>,
}

impl Summary {
    pub fn write(&self, out: &mut dyn Write, view: &View) -> io::Result<()> {
        let Session {
            number, run, added, ..
        } = &self.session;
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
        let totals = view.totals();
        table::write(
            out,
            "File",
            &self.rows(view),
            Some(&Row {
                added: Some(*added),
                ..Row::new("Total", totals)
            }),
        )?;
        caveats::write_statuses(out, &totals)?;
        caveats::write_briefly(out, view)?;
        if totals.outstanding() == 0 {
            return writeln!(out, "{GOOD}Nothing is outstanding.{GOOD:#}");
        }
        writeln!(
            out,
            "Type {BOLD}duacov next{BOLD:#} for the test to write, or {BOLD}duacov report{BOLD:#} for details."
        )
    }

    /// Of too many files, those stay that gained most, and then those that lack most.
    fn rows(&self, view: &View) -> Vec<Row> {
        let files = view
            .files()
            .map(|file| Row::new(file.path, file.totals()))
            .zip(&self.covered_before);
        let mut rows: Vec<Row> = files
            .map(|(row, before)| Row {
                added: Some(row.totals.covered - before),
                ..row
            })
            .collect();
        if rows.len() > MOST_ROWS {
            rows.sort_by_key(|row| Reverse((row.added, row.totals.outstanding())));
            let rest = rows.split_off(MOST_ROWS - 1);
            rows.sort_by(|one, other| one.name.cmp(&other.name));
            let totals: Totals = rest.iter().map(|row| row.totals).sum();
            rows.push(Row {
                name: count(rest.len(), "other file"),
                totals,
                added: rest.iter().map(|row| row.added).sum(),
            });
        }
        rows
    }
}
