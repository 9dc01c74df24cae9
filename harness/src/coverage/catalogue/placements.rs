//! Chooses among the compiled copies that have been placed in one source file.

use std::collections::{HashMap, HashSet};

use duacov_analyzer::model::{Function, Line};
use duacov_analyzer::source::Digest;

use super::{Compiled, SourceVersion};

/// A function of the catalogue, and what became of it.
pub(super) struct Placement<'a> {
    /// In the catalogue.
    pub index: usize,
    /// At the lines of `source`.
    pub as_built: &'a Function,
    pub source: SourceVersion,
    /// At the lines where it stands now, if it is found.
    pub copy: Compiled,
    /// Its text is in the file.
    pub is_found: bool,
    pub is_linked: bool,
}

/// A function's first line, and its text.
type Position = (Line, Digest);

impl Placement<'_> {
    pub fn position(&self) -> Position {
        (self.copy.model.line, self.copy.model.text.digest)
    }

    fn qualified_name(&self) -> String {
        self.copy.model.qualified_name.clone()
    }

    fn name_and_text(&self) -> (String, Digest) {
        (self.qualified_name(), self.copy.model.text.digest)
    }

    fn name_and_line(&self) -> (String, Line) {
        (self.qualified_name(), self.copy.model.line)
    }
}

/// Drops each copy that is only another account of a function that is better known. `newest` is the
/// text of the file's latest build.
pub(super) fn drop_redundant(placements: &mut Vec<Placement>, newest: SourceVersion) {
    prefer_linked(placements);
    prefer_found(placements);
    prefer_newest_name(placements, newest);
    prefer_terms(placements);
}

/// Where duplicates of one build have been found in the same text. Only a rebuild can tell which of
/// them it is.
pub(super) fn ambiguous(placements: &[Placement]) -> HashSet<Position> {
    let mut first_origins = HashMap::new();
    let mut ambiguous = HashSet::new();
    for placement in placements.iter().filter(|it| it.is_found) {
        let origin = placement.as_built.line;
        let key = (placement.position(), placement.source.digest);
        if *first_origins.entry(key).or_insert(origin) != origin {
            ambiguous.insert(placement.position());
        }
    }
    ambiguous
}

/// Drops an archive's copy of a function that some program holds. It never runs, and its graph can
/// differ.
fn prefer_linked(placements: &mut Vec<Placement>) {
    // Duplicates are numbered among those that one binary holds, so either of these can be all that
    // two copies share.
    let mut names = HashSet::new();
    let mut positions = HashSet::new();
    for linked in placements.iter().filter(|it| it.is_linked) {
        names.insert(linked.name_and_text());
        positions.insert(linked.position());
    }
    placements.retain(|it| {
        it.is_linked || !(positions.contains(&it.position()) || names.contains(&it.name_and_text()))
    });
}

/// An analysis that was made after an edit knows no text. Drops its copy if an earlier one is
/// found.
fn prefer_found(placements: &mut Vec<Placement>) {
    let found = placements.iter().filter(|it| it.is_found);
    let names: HashSet<String> = found.map(Placement::qualified_name).collect();
    placements.retain(|it| {
        it.is_found || !(it.source.stale && names.contains(&it.copy.model.qualified_name))
    });
}

/// Drops a copy whose text the newest build knows by another name. Its type or module was renamed,
/// or it was edited and its text was found in a duplicate.
fn prefer_newest_name(placements: &mut Vec<Placement>, newest: SourceVersion) {
    let mut positions = HashSet::new();
    let mut names = HashSet::new();
    for placement in placements.iter() {
        if placement.is_found && placement.source == newest {
            positions.insert(placement.position());
            names.insert(placement.name_and_line());
        }
    }
    placements.retain(|it| {
        let newest_is_here = it.is_found && positions.contains(&it.position());
        !newest_is_here || names.contains(&it.name_and_line())
    });
}

/// Drops a copy from format 1 once the same code has been analysed again.
fn prefer_terms(placements: &mut Vec<Placement>) {
    let with_terms = placements.iter().filter(|it| it.copy.terms.is_some());
    let renewed: HashSet<Position> = with_terms.map(Placement::position).collect();
    placements.retain(|it| it.copy.terms.is_some() || !renewed.contains(&it.position()));
}
