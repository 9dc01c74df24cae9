//! Picks the routines to analyse, and the functions in each that the programmer wrote.

use std::ops::Range;

use rayon::prelude::*;

use super::Binary;
use crate::base::FileAddress;
use crate::base::Language;
use crate::base::refusal::{MAX_CODE_BYTES, Refusal};
use crate::load::{Description, Die, Names, Quality, Survey};
use crate::model::Skipped;
use crate::source::rust::{Body, Kind};
use crate::source::{Contents, Position, Text, is_word_byte};

/// Machine code with a line in scope.
pub(super) struct Candidate<'a> {
    pub survey: &'a Survey<'a>,
    pub die: Die<'a>,
    pub range: Range<FileAddress>,
}

/// A function that the programmer wrote.
pub(super) struct Written<'a> {
    pub names: Names,
    pub file: &'a str,
    pub contents: &'a Contents,
    /// For Rust, if its source can be followed.
    pub body: Result<Option<&'a Body>, Refusal>,
    /// By an attribute.
    pub is_excluded: bool,
}

/// The routines to analyse in order of address, and the functions that are refused without a look at their code.
pub(super) fn find<'a>(
    surveys: &'a [Survey<'a>],
    binary: &Binary<'a>,
) -> (Vec<Candidate<'a>>, Vec<Skipped>) {
    let subprograms = surveys
        .par_iter()
        .flat_map(|survey| survey.subprograms.par_iter().map(move |die| (survey, *die)));
    let sorted = subprograms.filter_map(|(survey, die)| {
        let head = Description::head(die, &survey.lines);
        let refusal = match (&head.ranges.0[..], survey.quality) {
            (_, Quality::Optimised) => Refusal::Optimised(survey.language),
            (_, Quality::LinesOnly) => Refusal::LinesOnly(survey.language),
            ([range], _) if binary.elf.code(range).is_some() => match range.end - range.start {
                ..=MAX_CODE_BYTES => {
                    let is_in_scope = head.file.is_some()
                        || survey
                            .lines
                            .rows_in(range)
                            .any(|(_, location)| location.file.is_some());
                    return is_in_scope.then(|| {
                        rayon::iter::Either::Left(Candidate {
                            survey,
                            die,
                            range: range.clone(),
                        })
                    });
                }
                _ => Refusal::TooMuchCode,
            },
            ([_] | [], _) => Refusal::NotLinked,
            _ => Refusal::Scattered,
        };
        Written::of(&head, survey, binary)
            .map(|written| rayon::iter::Either::Right(written.skipped(&head, refusal)))
    });
    let (mut candidates, mut skipped): (Vec<_>, Vec<_>) = sorted.partition_map(|either| either);
    surveys
        .iter()
        .for_each(|survey| skipped.extend(undescribed(survey, binary)));
    // Every unit that compiled an inline function describes the one copy that the linker kept.
    candidates.sort_by_key(|candidate: &Candidate| candidate.range.start);
    candidates.dedup_by(|later, earlier| later.range.start < earlier.range.end);
    (candidates, skipped)
}

/// With line tables only, clang describes no functions. The symbols still name them.
fn undescribed(survey: &Survey, binary: &Binary) -> Vec<Skipped> {
    let rows = survey
        .lines
        .rows_in(&binary.elf.extent)
        .filter(|_| survey.quality == Quality::LinesOnly && survey.language != Language::Rust);
    let described: Vec<_> = survey
        .subprograms
        .iter()
        .filter_map(|die| die.low_pc())
        .collect();
    let function = |(address, location): (FileAddress, crate::load::Location)| {
        let symbol = binary
            .elf
            .symbol_at(address)
            .filter(|_| !described.contains(&address))?
            .name;
        let Names {
            short: name,
            qualified: qualified_name,
        } = Names::new(symbol, Some(symbol), survey.language);
        let (file, line) = (
            binary.files.name(location.file?).to_owned(),
            location.position.line,
        );
        Some(Skipped {
            file,
            line,
            name,
            qualified_name,
            reason: Refusal::LinesOnly(survey.language).to_string(),
        })
    };
    rows.filter_map(function).collect()
}

impl<'a> Written<'a> {
    /// `None` for a function that is out of scope, a test, or the compiler's own work.
    pub fn of(description: &Description, survey: &Survey, binary: &Binary<'a>) -> Option<Self> {
        let id = description
            .file
            .filter(|_| !description.artificial && !is_initialiser(description.name))?;
        let contents = binary.files.contents(id);
        if binary.files.is_guess(id)
            && !contents.stale
            && !description.is_fragment
            && !is_described_by(description, &contents.text)
        {
            return None;
        }
        let syntax = if survey.language == Language::Rust {
            binary.files.syntax(id)
        } else {
            None
        };
        let body = match (survey.language, syntax) {
            (Language::Rust, _) if contents.stale => Err(Refusal::Stale),
            (Language::Rust, None) => Err(Refusal::Unparsed),
            (Language::Rust, Some(syntax)) if syntax.is_test(description.line) => return None,
            (Language::Rust, Some(syntax)) => {
                let rows = description
                    .ranges
                    .0
                    .iter()
                    .flat_map(|range| survey.lines.rows_in(range));
                let rows = rows.filter(|(_, row)| row.file == Some(id));
                let code: Vec<Position> = rows
                    .map(|(_, row)| contents.text.in_characters(row.position))
                    .collect();
                match syntax.body(description.name, description.line, &code) {
                    // An `async fn` itself only makes the future. Its body is another function.
                    Some(body)
                        if body.kind == Kind::Async && !description.name.starts_with('{') =>
                    {
                        return None;
                    }
                    Some(body) if body.is_moved_out_of(&code) => return None,
                    Some(body) => Ok(Some(body)),
                    None if declares(contents.text.line(description.line), description.name) => {
                        Err(Refusal::Unparsed)
                    }
                    // Derived, or made by a macro.
                    None => return None,
                }
            }
            _ => Ok(None),
        };
        let first = description
            .ranges
            .0
            .first()
            .filter(|_| !description.inlined);
        let symbol = description
            .linkage_name
            .or_else(|| Some(binary.elf.symbol_at(first?.start)?.name));
        let mut names = Names::new(description.name, symbol, survey.language);
        if names.is_lambda() {
            names.qualified.extend(
                place_on_line(description, survey, &contents.text).map(|place| format!("#{place}")),
            );
        }
        let name = body.ok().flatten().and_then(Body::name);
        if let Some(name) = name.filter(|_| description.name.starts_with('{')) {
            names.end_at(name);
        }
        let last_line = body
            .ok()
            .flatten()
            .map_or(description.line, |body| body.extent.end.line);
        let is_excluded = syntax.is_some_and(|syntax| syntax.is_excluded(last_line));
        Some(Self {
            names,
            file: binary.files.name(id),
            contents,
            body,
            is_excluded,
        })
    }

    pub fn skipped(&self, description: &Description, refusal: Refusal) -> Skipped {
        let Names {
            short: name,
            qualified: qualified_name,
        } = self.names.clone();
        let line = self
            .body
            .ok()
            .flatten()
            .map_or(description.line, |body| body.extent.start.line);
        Skipped {
            file: self.file.to_owned(),
            line,
            name,
            qualified_name,
            reason: refusal.to_string(),
        }
    }
}

/// Whether `text` can be the source of `description`: its name stands where it is declared, or a macro does.
fn is_described_by(description: &Description, text: &Text) -> bool {
    let name = description
        .name
        .split(['<', '.'])
        .next()
        .unwrap_or_default()
        .trim_start_matches('~');
    if name.starts_with('{') || name.starts_with("operator") {
        return description.line <= text.last_line();
    }
    let start = text.line(description.line).trim_ascii_start();
    let word = start
        .split(|byte| !is_word_byte(*byte))
        .next()
        .unwrap_or_default();
    let may_be_macro =
        start.contains(&b'$') || !word.is_empty() && start[word.len()..].starts_with(b"(");
    may_be_macro || text.has_word(description.line, &[name]) || start.windows(4).any(is_upper_case)
}

fn is_upper_case(letters: &[u8]) -> bool {
    letters
        .iter()
        .all(|letter| letter.is_ascii_uppercase() || *letter == b'_')
}

/// Which of the lambdas on its line this one is, if there are several.
fn place_on_line(lambda: &Description, survey: &Survey, text: &Text) -> Option<usize> {
    let introducers = |code: &[u8]| {
        let opens = |at: &usize| {
            code[*at] == b']'
                && code[at + 1..]
                    .trim_ascii_start()
                    .first()
                    .is_some_and(|next| b"({<".contains(next))
        };
        (0..code.len()).filter(opens).count()
    };
    let rows = survey
        .lines
        .rows_in(lambda.ranges.0.first()?)
        .filter(|(_, row)| row.file == lambda.file);
    let end = rows.map(|(_, row)| row.position).max()?.min(Position {
        line: lambda.line + 1,
        column: 1,
    });
    (introducers(text.line(lambda.line)) > 1).then(|| {
        introducers(text.between(
            Position {
                line: lambda.line,
                column: 1,
            },
            end,
        ))
    })
}

/// The functions that set up C++ globals.
pub(super) fn is_initialiser(name: &str) -> bool {
    name.is_empty()
        || ["__cxx_global_", "_GLOBAL__", "__static_initialization"]
            .iter()
            .any(|prefix| name.starts_with(prefix))
}

fn declares(line: &[u8], name: &str) -> bool {
    let declaration = format!("fn {}", name.split('<').next().unwrap_or(name));
    line.windows(declaration.len())
        .any(|window| window == declaration.as_bytes())
}
