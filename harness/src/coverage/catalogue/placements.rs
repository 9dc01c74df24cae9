//! Chooses among the compiled forms that have been placed in one source file, so that each source
//! function is counted once.

use std::collections::{HashMap, HashSet};

use duacov_analyzer::model::{Function, Line};
use duacov_analyzer::source::Digest;

use super::{CompiledForm, SourceVersion};

/// A compiled function of the catalogue, and the result of looking for it in the present source.
pub(super) struct Placement<'a> {
    /// The function's index in the catalogue.
    pub index: usize,
    /// The function with the line numbers of the version `source`.
    pub as_built: &'a Function,
    pub source: SourceVersion,
    /// The function with its present line numbers, if it has been found.
    pub form: CompiledForm,
    /// The function's text is in the file.
    pub is_found: bool,
    /// The function comes from a program, and not from an archive.
    pub is_linked: bool,
}

/// A function's first line, and the digest of its text.
type Position = (Line, Digest);

impl Placement<'_> {
    pub fn position(&self) -> Position {
        (self.form.model.line, self.form.model.text.digest)
    }

    fn qualified_name(&self) -> String {
        self.form.model.qualified_name.clone()
    }

    fn name_and_text(&self) -> (String, Digest) {
        (self.qualified_name(), self.form.model.text.digest)
    }

    fn name_and_line(&self) -> (String, Line) {
        (self.qualified_name(), self.form.model.line)
    }
}

/// Drops each form that only repeats a function for which there is a better one. `newest` is the
/// version of the file that the latest build compiled.
pub(super) fn drop_redundant(placements: &mut Vec<Placement>, newest: SourceVersion) {
    prefer_linked(placements);
    prefer_found(placements);
    prefer_newest_name(placements, newest);
    prefer_latest_format(placements);
}

/// The positions at which several duplicates from one build have been found. Only a rebuild can
/// tell which of the duplicates the text there is.
pub(super) fn ambiguous(placements: &[Placement]) -> HashSet<Position> {
    let mut first_lines = HashMap::new();
    let mut ambiguous = HashSet::new();
    for placement in placements.iter().filter(|it| it.is_found) {
        let line_as_built = placement.as_built.line;
        let key = (placement.position(), placement.source.digest);
        if *first_lines.entry(key).or_insert(line_as_built) != line_as_built {
            ambiguous.insert(placement.position());
        }
    }
    ambiguous
}

/// Drops an archive's form of a function that some program holds. The archive's code never runs,
/// and its graph can differ from the program's.
fn prefer_linked(placements: &mut Vec<Placement>) {
    // The number in a duplicate's name counts only the duplicates that one binary holds. So two
    // forms of one function may share only the name and text, or only the position.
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

/// An analysis that was made after an edit does not know the text that was compiled, so its forms
/// cannot be found. Drops such a form if an earlier form with the same name is found.
fn prefer_found(placements: &mut Vec<Placement>) {
    let found = placements.iter().filter(|it| it.is_found);
    let names: HashSet<String> = found.map(Placement::qualified_name).collect();
    placements.retain(|it| {
        it.is_found || !(it.source.stale && names.contains(&it.form.model.qualified_name))
    });
}

/// Drops a form whose text the latest build knows by another name. Either the function's type or
/// module was renamed, or the function was edited and its old text was found in a duplicate.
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

/// Drops a form from an earlier format once the same code has been analysed again.
fn prefer_latest_format(placements: &mut Vec<Placement>) {
    let format = |it: &Placement| (it.form.terms.is_some(), it.form.is_current());
    let mut latest = HashMap::new();
    for placement in placements.iter() {
        let known = latest.entry(placement.position()).or_default();
        *known = format(placement).max(*known);
    }
    placements.retain(|it| format(it) == latest[&it.position()]);
}
