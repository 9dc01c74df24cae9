//! Deals with the functions that a `#line` puts at a place that does not exist.

use super::binary::Binary;
use crate::base::skip_reason::SkipReason;
use crate::base::{Language, Line};
use crate::load::{CompilationUnit, FunctionDescription, Names};
use crate::model::Skipped;
use crate::source::{SourceContents, Text, c};

/// Whether the function starts after the last line of a file that does not renumber its own lines. A generator
/// has then added it to a copy of that file, and it is no part of the file itself.
pub(super) fn is_past_the_end(
    description: &FunctionDescription,
    contents: &SourceContents,
) -> bool {
    let text = &contents.text;
    !contents.stale
        && description.line > text.last_line()
        && (1..=text.last_line()).all(|line| directive(text, line).is_none())
}

/// The functions of `unit` that its main file defines after a `#line` which names a missing file.
pub(super) fn in_missing_files(unit: &CompilationUnit, binary: &Binary) -> Vec<Skipped> {
    let Some(file) = unit.main_file.filter(|_| unit.language != Language::Rust) else {
        return Vec::new();
    };
    let mut elsewhere = Vec::from_iter(
        unit.subprograms
            .iter()
            .map(|die| FunctionDescription::head(*die, &unit.lines)),
    );
    elsewhere.retain(|head| head.file.is_none());
    if elsewhere.is_empty() {
        return Vec::new();
    }
    let text = &binary.files.contents(file).text;
    let directives = Vec::from_iter(
        (1..=text.last_line()).filter_map(|line| Some((line, named_file(text, line)?))),
    );
    if directives
        .iter()
        .all(|(_, name)| binary.files.exists_near(file, name))
    {
        return Vec::new();
    }
    let mut skipped = Vec::new();
    for definition in c::definitions(text) {
        let last = directives.iter().rfind(|(line, _)| *line < definition.line);
        if last.is_some_and(|(_, name)| !binary.files.exists_near(file, name))
            && let Some(head) = elsewhere.iter().find(|head| head.name == definition.name)
        {
            let names = Names::new(head.name, head.linkage_name, unit.language);
            skipped.push(Skipped {
                file: binary.files.name(file).to_owned(),
                line: definition.line,
                name: names.short,
                qualified_name: names.qualified,
                reason: SkipReason::InMissingFile.to_string(),
            });
        }
    }
    skipped
}

/// The file that `line` names, if it is a `#line`.
fn named_file(text: &Text, line: Line) -> Option<&str> {
    str::from_utf8(directive(text, line)?.split(|byte| *byte == b'"').nth(1)?).ok()
}

/// The operands of `line`, if it is a `#line`.
fn directive(text: &Text, line: Line) -> Option<&[u8]> {
    let directive = text
        .line(line)
        .trim_ascii_start()
        .strip_prefix(b"#")?
        .trim_ascii_start();
    let rest = directive
        .strip_prefix(b"line")
        .unwrap_or(directive)
        .trim_ascii_start();
    rest.first()?.is_ascii_digit().then_some(rest)
}
