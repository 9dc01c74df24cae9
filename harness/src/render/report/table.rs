//! A table of coverage for a terminal, with a row for each file or function.

use std::io::{self, Write};

use anstyle::Style;

use crate::base::terminal::{BOLD, Escaped, GOOD};
use crate::coverage::view::Totals;

/// The most characters of a name. A longer name is cut at its start.
const WIDEST: usize = 48;

pub struct TableRow {
    pub name: String,
    pub totals: Totals,
    /// The DUAs that a run added.
    pub added: Option<usize>,
}

impl TableRow {
    pub fn new(name: impl ToString, totals: Totals) -> Self {
        Self {
            name: name.to_string(),
            totals,
            added: None,
        }
    }
}

/// Writes `rows` under `heading`. The `total` row is left out where it would repeat the only row.
pub fn write(
    out: &mut dyn Write,
    heading: &str,
    rows: &[TableRow],
    total: Option<&TableRow>,
) -> io::Result<()> {
    let mut all: Vec<_> = rows.iter().map(|row| (row, Style::new())).collect();
    if let Some(total) = total
        && !matches!(rows, [only] if only.totals == total.totals)
    {
        all.push((total, BOLD));
    }
    let names: Vec<String> = all.iter().map(|(row, _)| fit(&row.name)).collect();
    let width = names
        .iter()
        .map(|name| name.chars().count())
        .fold(heading.len(), usize::max);
    let added = if rows.iter().any(|row| row.added.is_some()) {
        "   Added"
    } else {
        ""
    };
    writeln!(
        out,
        "{BOLD}{heading:<width$}  All-uses  Covered  Outstanding   Lines  Branches  Functions{added}{BOLD:#}"
    )?;
    for ((TableRow { totals, added, .. }, style), name) in all.into_iter().zip(names) {
        let all_uses = totals.all_uses();
        let outstanding = totals.outstanding();
        write!(
            out,
            "{style}{name:<width$}  {all_uses:>8}  {:>7}  {outstanding:>11}",
            totals.covered
        )?;
        write!(
            out,
            "  {:>6}  {:>8}  {:>9}{style:#}",
            totals.lines, totals.branches, totals.functions
        )?;
        if let Some(added) = added.filter(|added| *added > 0) {
            write!(out, "  {GOOD}{:>6}{GOOD:#}", format!("+{added}"))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn fit(name: &str) -> String {
    let name = Escaped(name).to_string();
    match name.chars().count().checked_sub(WIDEST) {
        None | Some(0) => name,
        Some(excess) => ['…']
            .into_iter()
            .chain(name.chars().skip(excess + 1))
            .collect(),
    }
}
