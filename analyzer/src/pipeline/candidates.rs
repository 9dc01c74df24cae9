//! Picks the routines to analyse, and the functions in each that the programmer wrote.

use std::ops::Range;

use rayon::iter::Either;
use rayon::prelude::*;

use super::binary::Binary;
use super::line_directives::{self, is_past_the_end};
use crate::base::FileAddress;
use crate::base::skip_reason::{MAX_CODE_BYTES, SkipReason};
use crate::base::{Language, Line};
use crate::load::{
    CompilationUnit, DebugInfoQuality, Die, FunctionDescription, Names, overload_name,
};
use crate::model::{OVERLOAD_MARK, Skipped, split_overload};
use crate::source::rust::{Body, BodyKind, Syntax};
use crate::source::{FileId, Position, SourceContents, Text, c, is_word_byte};

/// A routine that has at least one source line in scope.
pub(super) struct Candidate<'a> {
    pub unit: &'a CompilationUnit<'a>,
    pub die: Die<'a>,
    pub range: Range<FileAddress>,
}

/// A function that the programmer wrote.
pub(super) struct SourceFunction<'a> {
    pub names: Names,
    pub file: &'a str,
    pub contents: &'a SourceContents,
    /// The parsed body of a Rust function, or the reason why its source cannot be used. It is
    /// `Ok(None)` in C and C++.
    pub body: Result<Option<&'a Body>, SkipReason>,
    /// An attribute excludes the function from coverage.
    pub is_excluded: bool,
}

/// Returns the routines to analyse, in order of address, and the functions that can be skipped
/// without decoding their instructions.
pub(super) fn find<'a>(binary: &Binary<'a>) -> (Vec<Candidate<'a>>, Vec<Skipped>) {
    let (mut candidates, mut skipped): (Vec<Candidate>, Vec<Skipped>) = binary
        .units
        .par_iter()
        .flat_map(|unit| {
            let subprograms = unit.subprograms.par_iter();
            subprograms.filter_map(move |die| admit(unit, *die, binary))
        })
        .partition_map(|either| either);
    for unit in binary.units {
        if unit.quality == DebugInfoQuality::LinesOnly {
            skipped.extend(undescribed(unit, binary));
        }
        skipped.extend(line_directives::in_missing_files(unit, binary));
        // An optimiser inlines most small functions, and keeps no other copy of them.
        if unit.quality == DebugInfoQuality::Optimised {
            skipped.extend(unit.inlined.iter().filter_map(|die| {
                let head = FunctionDescription::head(*die, &unit.lines);
                let source = SourceFunction::of(&head, unit, binary)?;
                Some(source.skipped(&head, SkipReason::Optimised(unit.language)))
            }));
        }
    }
    skipped.extend(
        candidates
            .iter()
            .filter_map(|it| made_by_standard_macro(it, binary)),
    );
    // The linker keeps one copy of an inline function, but every compilation unit that compiled the
    // function describes that copy.
    candidates.sort_by_key(|candidate| candidate.range.start);
    candidates.dedup_by(|later, earlier| later.range.start < earlier.range.end);
    (candidates, skipped)
}

/// Classifies a subprogram as a routine to analyse or as a skipped function. Returns `None` if the
/// subprogram is not part of the project.
fn admit<'a>(
    unit: &'a CompilationUnit<'a>,
    die: Die<'a>,
    binary: &Binary<'a>,
) -> Option<Either<Candidate<'a>, Skipped>> {
    let head = FunctionDescription::head(die, &unit.lines);
    match code_of(&head, unit, binary) {
        Ok(range) => {
            let is_in_scope = head.file.is_some()
                || unit
                    .lines
                    .rows_in(&range)
                    .any(|(_, row)| row.file.is_some());
            is_in_scope.then_some(Either::Left(Candidate { unit, die, range }))
        }
        Err(reason) => {
            let source = SourceFunction::of(&head, unit, binary)?;
            Some(Either::Right(source.skipped(&head, reason)))
        }
    }
}

/// The address range of a subprogram's code, or the reason why the code cannot be analysed.
fn code_of(
    head: &FunctionDescription,
    unit: &CompilationUnit,
    binary: &Binary,
) -> Result<Range<FileAddress>, SkipReason> {
    match (&head.ranges.0[..], unit.quality) {
        (_, DebugInfoQuality::Optimised) => Err(SkipReason::Optimised(unit.language)),
        (_, DebugInfoQuality::LinesOnly) => Err(SkipReason::LinesOnly(unit.language)),
        ([], _) => Err(SkipReason::NotLinked),
        ([range], _) if binary.elf.code(range).is_none() => Err(SkipReason::NotLinked),
        ([range], _) if range.end - range.start > MAX_CODE_BYTES => Err(SkipReason::TooMuchCode),
        ([range], _) => Ok(range.clone()),
        _ => Err(SkipReason::Scattered),
    }
}

/// The function to list as skipped, if `candidate` is declared in Rust's standard library and yet
/// decides something in the arguments of a macro, as the initialiser of a `thread_local!` does.
fn made_by_standard_macro(candidate: &Candidate, binary: &Binary) -> Option<Skipped> {
    let Candidate { unit, die, range } = candidate;
    let head =
        (unit.language == Language::Rust).then(|| FunctionDescription::head(*die, &unit.lines));
    let head = head.filter(|head| head.file.is_none())?;
    unit.lines.rows_in(range).find_map(|(_, row)| {
        let file = row.file?;
        let syntax = binary.files.syntax(file)?;
        let position = binary.files.contents(file).text.in_characters(row.position);
        // Code that lies in a function of the project's has been inlined from there.
        let is_inlined = syntax.function_around(position, 0).is_some();
        (!is_inlined && syntax.decides_in_macro_argument(&[position])).then(|| {
            let names = Names::new(head.name, head.linkage_name, unit.language);
            Skipped {
                file: binary.files.name(file).to_owned(),
                line: position.line,
                name: names.short,
                qualified_name: names.qualified,
                reason: SkipReason::MadeByMacro.to_string(),
            }
        })
    })
}

/// Lists the functions of a unit that has only line tables. LLVM writes no DWARF entries for such
/// functions, so their names come from the symbol table.
fn undescribed(unit: &CompilationUnit, binary: &Binary) -> Vec<Skipped> {
    let described: Vec<_> = unit
        .subprograms
        .iter()
        .filter_map(|die| die.low_pc())
        .collect();
    let mut skipped = Vec::new();
    for (address, location) in unit.lines.rows_in(&binary.elf.extent) {
        if let Some(file) = location.file
            && let Some(symbol) = binary.elf.symbol_at(address)
            && !described.contains(&address)
            && (unit.language != Language::Rust
                || is_rust_function(binary, file, location.position.line, symbol.name))
        {
            let names = Names::new(symbol.name, Some(symbol.name), unit.language);
            skipped.push(Skipped {
                file: binary.files.name(file).to_owned(),
                line: location.position.line,
                name: names.short,
                qualified_name: names.qualified,
                reason: SkipReason::LinesOnly(unit.language).to_string(),
            });
        }
    }
    skipped
}

/// Whether `symbol` is a function that is no test and starts on `line`, and not a closure, a derived impl or
/// the `main` that rustc writes for a test program. rustc locates that `main` on the first line.
fn is_rust_function(binary: &Binary, file: FileId, line: Line, symbol: &str) -> bool {
    let is_main = Names::new(symbol, Some(symbol), Language::Rust).short == "main";
    let has_function = |syntax: &Syntax| {
        syntax
            .functions()
            .any(|(own, name)| own == line && (name == "main") == is_main)
    };
    binary.files.contents(file).stale || binary.files.syntax(file).is_none_or(has_function)
}

/// Whether the compiler has written the function that `description` describes.
pub(super) fn is_by_compiler(
    description: &FunctionDescription,
    unit: &CompilationUnit,
    binary: &Binary,
) -> bool {
    let is_defaulted = |file| {
        let contents = binary.files.contents(file);
        !contents.stale && c::is_defaulted(&contents.text, description.line, description.name)
    };
    description.artificial
        || is_initialiser(description.name)
        || unit.language == Language::Cpp && description.file.is_some_and(is_defaulted)
}

impl<'a> SourceFunction<'a> {
    /// The source function that `description` describes. Returns `None` for a function that is out
    /// of scope, is a test, or was generated by the compiler.
    pub fn of(
        description: &FunctionDescription,
        unit: &CompilationUnit,
        binary: &Binary<'a>,
    ) -> Option<Self> {
        if is_by_compiler(description, unit, binary) {
            return None;
        }
        let id = description.file?;
        let contents = binary.files.contents(id);
        // A file that was matched only by its name may be a different file from the compiled one.
        let needs_check = binary.files.is_guess(id) && !contents.stale && !description.is_fragment;
        if needs_check && !is_described_by(description, &contents.text) {
            binary.files.note_wrong_guess(id);
            return None;
        }
        if is_past_the_end(description, contents) {
            return None;
        }
        let mut source = Self {
            names: names(description, unit, &contents.text, binary),
            file: binary.files.name(id),
            contents,
            body: Ok(None),
            is_excluded: false,
        };
        if unit.language != Language::Rust {
            return Some(source);
        }
        let syntax = binary.files.syntax(id);
        source.body = match syntax {
            _ if contents.stale => Err(SkipReason::Stale),
            Some(syntax) => rust_body(description, unit, id, syntax, &contents.text)?.map(Some),
            None => Err(SkipReason::Unparsed),
        };
        let body = source.body.ok().flatten();
        if let Some(name) = body.and_then(Body::name)
            && description.name.starts_with('{')
        {
            source.names.end_at(name);
        }
        let last_line = body.map_or(description.line, |body| body.extent.end.line);
        source.is_excluded = syntax.is_some_and(|syntax| syntax.is_excluded(last_line));
        Some(source)
    }

    pub fn skipped(&self, description: &FunctionDescription, reason: SkipReason) -> Skipped {
        let line = self
            .body
            .ok()
            .flatten()
            .map_or(description.line, |body| body.extent.start.line);
        Skipped {
            file: self.file.to_owned(),
            line,
            name: self.names.short.clone(),
            qualified_name: split_overload(&self.names.qualified).0.to_owned(),
            reason: reason.to_string(),
        }
    }
}

/// The function's names. The qualified name gets a suffix where it would otherwise be ambiguous:
/// for several lambdas on one line, and for overloads that one macro generates.
fn names(
    description: &FunctionDescription,
    unit: &CompilationUnit,
    text: &Text,
    binary: &Binary,
) -> Names {
    let mut symbol = description.linkage_name;
    if symbol.is_none()
        && !description.inlined
        && let Some(first) = description.ranges.0.first()
    {
        symbol = binary.elf.symbol_at(first.start).map(|symbol| symbol.name);
    }
    let mut names = Names::new(description.name, symbol, unit.language);
    if names.is_lambda()
        && let Some(place) = place_on_line(description, unit, text)
    {
        names.qualified += &format!("#{place}");
    }
    if unit.language == Language::Cpp
        && is_made_by_macro(description, unit, text)
        && let Some(overload) = symbol.and_then(overload_name)
    {
        names.qualified += &format!("{OVERLOAD_MARK}{overload}");
    }
    names
}

/// A guess at whether a macro has generated the function. The line table puts all the code of a
/// macro expansion at one position, the macro's name.
fn is_made_by_macro(
    description: &FunctionDescription,
    unit: &CompilationUnit,
    text: &Text,
) -> bool {
    let rows = (description.ranges.0.iter()).flat_map(|range| unit.lines.rows_in(range));
    let own = rows.filter(|(address, row)| {
        let mut calls = description.calls.iter();
        row.file == description.file && !calls.any(|call| call.ranges.contains(*address))
    });
    let mut positions = own
        .map(|(_, row)| row.position)
        .filter(|position| position.line > 0 && position.column > 0);
    let Some(first) = positions.next() else {
        return false;
    };
    // The code of a function that is `= default` also has a single position, so the word at that
    // position must be checked.
    let word = text.word_at(text.in_characters(first));
    let own_name = description.name.trim_start_matches('~');
    positions.all(|position| position == first)
        && ![b"", &b"default"[..], b"operator", own_name.as_bytes()].contains(&word)
}

/// Finds the parsed body of a Rust function. Returns `None` for a test, and for code that the
/// programmer did not write in this function.
fn rust_body<'a>(
    description: &FunctionDescription,
    unit: &CompilationUnit,
    file: FileId,
    syntax: &'a Syntax,
    text: &Text,
) -> Option<Result<&'a Body, SkipReason>> {
    if syntax.is_test(description.line) {
        return None;
    }
    let mut code = Vec::new();
    for range in &description.ranges.0 {
        let rows = unit
            .lines
            .rows_in(range)
            .filter(|(_, row)| row.file == Some(file));
        code.extend(rows.map(|(_, row)| text.in_characters(row.position)));
    }
    // The `main` that rustc generates for a test program is located at the very start of the crate.
    let start = Position { line: 1, column: 1 };
    if description.name == "main" && code.iter().all(|position| *position <= start) {
        return None;
    }
    match syntax.body(description.name, description.line, &code) {
        // An `async fn` itself only makes the future. Its body is another function.
        Some(body) if body.kind == BodyKind::Async && !description.name.starts_with('{') => None,
        Some(body) if body.is_moved_out_of(&code) => None,
        Some(body) => Some(Ok(body)),
        None if declares(text.line(description.line), description.name) => {
            Some(Err(SkipReason::Unparsed))
        }
        None if syntax.decides_in_macro_argument(&code) => Some(Err(SkipReason::MadeByMacro)),
        // The function is derived, or a macro generates all of it.
        None => None,
    }
}

/// A guess at whether `text` is the source of `description`. The line of the declaration must hold
/// something that looks like a macro, or else the function's name, and then each parameter must be on its line.
fn is_described_by(description: &FunctionDescription, text: &Text) -> bool {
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
    let parameters = description
        .variables
        .iter()
        .filter(|it| it.is_parameter && it.file == description.file);
    let mut plain =
        parameters.filter(|it| it.name.bytes().all(is_word_byte) && !it.name.starts_with("__"));
    may_be_macro
        || start.windows(4).any(is_upper_case)
        || text.has_word(description.line, &[name])
            && plain.all(|it| text.has_word(it.line, &[it.name]))
}

fn is_upper_case(letters: &[u8]) -> bool {
    letters
        .iter()
        .all(|letter| letter.is_ascii_uppercase() || *letter == b'_')
}

/// The number of `lambda` among the lambdas on its line, or `None` if the line has only one.
fn place_on_line(
    lambda: &FunctionDescription,
    unit: &CompilationUnit,
    text: &Text,
) -> Option<usize> {
    let rows = unit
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

/// Estimates how many lambdas start in `code`, by counting each `]` before a `(`, `{` or `<`.
fn introducers(code: &[u8]) -> usize {
    let after_brackets = code.split(|byte| *byte == b']').skip(1);
    after_brackets
        .filter(|rest| matches!(rest.trim_ascii_start().first(), Some(b'(' | b'{' | b'<')))
        .count()
}

/// Whether `name` is that of a compiler-generated function that initialises C++ globals.
fn is_initialiser(name: &str) -> bool {
    name.is_empty()
        || ["__cxx_global_", "_GLOBAL__", "__static_initialization"]
            .iter()
            .any(|prefix| name.starts_with(prefix))
}

/// Whether `line` holds the declaration `fn name`.
fn declares(line: &[u8], name: &str) -> bool {
    let declaration = format!("fn {}", name.split('<').next().unwrap_or(name));
    line.windows(declaration.len())
        .any(|window| window == declaration.as_bytes())
}
