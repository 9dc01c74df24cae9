//! A self-check for debug builds: every function in scope that has code must be either measured or
//! listed as skipped.
//!
//! The audit starts from the line tables and the debug info of each routine. It does not rely on
//! the analysis's choice of functions, because that choice is what it checks.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::binary::Binary;
use super::candidates::{Candidate, is_by_compiler};
use super::header::FunctionHeader;
use super::line_directives::is_past_the_end;
use crate::base::Language;
use crate::base::Line;
use crate::load::FunctionDescription;
use crate::model::Skipped;

/// The file and first line of each function that has code, but is in neither `functions` nor
/// `skipped`.
pub(super) fn lost_code<'a>(
    candidates: &[Candidate],
    binary: &Binary<'a>,
    functions: &[FunctionHeader],
    skipped: &[Skipped],
) -> BTreeSet<(&'a str, Line)> {
    let mut known: FxHashMap<&str, Vec<_>> = FxHashMap::default();
    functions
        .iter()
        .for_each(|it| known.entry(&it.file).or_default().push(it.lines.clone()));
    skipped
        .iter()
        .for_each(|it| known.entry(&it.file).or_default().push(it.line..=it.line));
    let mut written = BTreeSet::new();
    for Candidate { unit, die, range } in candidates {
        let head = FunctionDescription::head(*die, &unit.lines);
        if unit.language != Language::Rust {
            if !is_by_compiler(&head, unit, binary) {
                let own = head
                    .file
                    .filter(|file| !is_past_the_end(&head, binary.files.contents(*file)));
                written.extend(own.map(|file| (file, head.line)));
            }
            continue;
        }
        // In Rust, the source function around each row of the line table is expected.
        for (_, row) in unit.lines.rows_in(range) {
            let Some(file) = row.file.filter(|file| head.file == Some(*file)) else {
                continue;
            };
            let position = binary.files.contents(file).text.in_characters(row.position);
            let first = binary
                .files
                .syntax(file)
                .and_then(|syntax| syntax.function_around(position, head.line));
            written.extend(first.map(|line| (file, line)));
        }
    }
    // A file that was edited, or was matched only by its name, may not be what was compiled.
    let sure = written
        .into_iter()
        .filter(|(file, _)| !binary.files.is_guess(*file) && !binary.files.contents(*file).stale);
    let mut lost: BTreeSet<_> = sure
        .map(|(file, line)| (binary.files.name(file), line))
        .collect();
    lost.retain(|(file, line)| {
        !known
            .get(file)
            .into_iter()
            .flatten()
            .any(|lines| lines.contains(line))
    });
    lost
}
