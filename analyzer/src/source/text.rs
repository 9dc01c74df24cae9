//! The text of a source file without its comments, and the fingerprints that identify a function by
//! that text, whatever its layout.

use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::{CodeLine, Extent, Position, comments, is_word_byte, surroundings};
use crate::base::Line;

/// A collision-resistant hash: the first 128 bits of BLAKE3.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Digest(pub [u8; 16]);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let mut digest = [0; 16];
        digest.copy_from_slice(&blake3::hash(bytes).as_bytes()[..16]);
        Self(digest)
    }

    pub(crate) fn short(self) -> u64 {
        u128::from_le_bytes(self.0) as u64
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// Recognises a function's code after a move, or a change to its comments, blank lines or
/// indentation.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Fingerprint {
    /// Changes exactly when the function's own code does.
    pub digest: Digest,
    /// The hash of the first line of code, by which the function is searched for.
    opening: u64,
    /// The lines that hold code.
    lines: Vec<Line>,
}

impl Fingerprint {
    /// The inverse of [`Self::parts`].
    pub fn from_parts(digest: Digest, opening: u64, lines: Vec<Line>) -> Self {
        Self {
            digest,
            opening,
            lines,
        }
    }

    /// The fingerprint's contents, for storing: its digest, the hash of its first line, and the
    /// numbers of its lines of code.
    pub fn parts(&self) -> (Digest, u64, &[Line]) {
        (self.digest, self.opening, &self.lines)
    }

    /// A fingerprint for a function whose text is unknown. No text matches it.
    pub(crate) fn without_text(digest: Digest) -> Self {
        Self {
            digest,
            opening: 0,
            lines: Vec::new(),
        }
    }

    /// How many of the function's lines of code come before `line`.
    pub(crate) fn rank(&self, line: Line) -> usize {
        self.lines.partition_point(|code| *code < line)
    }

    /// The line of code that has `rank` of the function's lines of code before it.
    pub(crate) fn line_at(&self, rank: usize) -> Option<Line> {
        self.lines.get(rank).copied()
    }
}

/// The code of one source file.
pub struct Text {
    /// The file's bytes, with spaces in place of its comments.
    code: Vec<u8>,
    /// For C and C++: `code` with the contents of its string literals blanked, computed on first
    /// use. `None` for Rust, where a format string can name variables.
    without_strings: Option<OnceLock<Vec<u8>>>,
    /// Where each line starts in `code`.
    starts: Vec<usize>,
    /// The lines that hold code.
    lines: Vec<Line>,
    /// The hash of each of `lines`, computed on first use.
    hashes: Vec<OnceLock<u64>>,
    /// The sorted offsets of the UTF-8 continuation bytes, by which columns are converted between
    /// bytes and characters.
    continuations: Vec<usize>,
}

impl Text {
    /// Reads `bytes`, in any ASCII-compatible encoding. The name of the `file` gives the language.
    pub fn new(file: &str, bytes: &[u8]) -> Self {
        let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
        let is_rust = file.ends_with(".rs") || file.contains(".rs.");
        let code = comments::blank(bytes, is_rust);
        let mut starts = Vec::new();
        let mut lines = Vec::new();
        let mut start = 0;
        for line in code.split_inclusive(|byte| *byte == b'\n') {
            starts.push(start);
            start += line.len();
            if !line.trim_ascii_start().is_empty() {
                lines.push(starts.len() as Line);
            }
        }
        let mut continuations = Vec::new();
        if !bytes.is_ascii() && str::from_utf8(bytes).is_ok() {
            continuations.extend((0..bytes.len()).filter(|at| bytes[*at] & 0xc0 == 0x80));
        }
        Self {
            code,
            without_strings: (!is_rust).then(OnceLock::new),
            starts,
            hashes: vec![OnceLock::new(); lines.len()],
            lines,
            continuations,
        }
    }

    /// The fingerprint of the code from line `first` to line `last`, if there is any.
    pub(crate) fn fingerprint(&self, first: Line, last: Line) -> Option<Fingerprint> {
        let start = self.lines.partition_point(|line| *line < first);
        let end = self.lines.partition_point(|line| *line <= last);
        (start < end).then(|| self.fingerprint_of(start..end))
    }

    /// Finds the code of `old` in this text. Of several copies, it takes the one nearest to the old
    /// position.
    pub(crate) fn locate(&self, old: &Fingerprint) -> Option<Fingerprint> {
        let first = *old.lines.first()?;
        let unmoved = self.lines.partition_point(|line| *line < first);
        self.same_code_at(unmoved, old).or_else(|| {
            (0..self.lines.len())
                .filter_map(|start| self.same_code_at(start, old))
                .min_by_key(|new| new.lines[0].abs_diff(first))
        })
    }

    /// The fingerprint of the code that starts at the index `start` in `self.lines`, if that code
    /// is the same as the code of `old`.
    fn same_code_at(&self, start: usize, old: &Fingerprint) -> Option<Fingerprint> {
        let end = start + old.lines.len();
        if end > self.lines.len() || self.hash(start) != old.opening {
            return None;
        }
        let new = self.fingerprint_of(start..end);
        (new.digest == old.digest).then_some(new)
    }

    /// The code on `line`.
    pub(crate) fn line(&self, line: Line) -> &[u8] {
        self.between(
            Position { line, column: 1 },
            Position {
                line: line.saturating_add(1),
                column: 1,
            },
        )
    }

    /// Whether any of `wanted` appears on `line` as a whole word.
    pub(crate) fn has_word(&self, line: Line, wanted: &[&str]) -> bool {
        let mut words = self
            .line(line)
            .split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_');
        words.any(|word| wanted.iter().any(|wanted| word == wanted.as_bytes()))
    }

    /// Whether `line` has a keyword or an operator that branches in C.
    pub(crate) fn has_decision(&self, line: Line) -> bool {
        let has_operator = self
            .line(line)
            .windows(2)
            .any(|pair| pair[0] == b'?' || pair == b"&&" || pair == b"||");
        has_operator || self.has_word(line, &["if", "while", "for", "switch"])
    }

    /// The code from `start` up to `end`. Empty if they are out of order.
    pub(crate) fn between(&self, start: Position, end: Position) -> &[u8] {
        self.code
            .get(self.offset(start)..self.offset(end))
            .unwrap_or_default()
    }

    /// The code of `extent`, with its last character.
    pub(crate) fn within(&self, Extent { start, mut end }: Extent) -> &[u8] {
        end.column += 1;
        self.between(start, end)
    }

    /// The code of the C or C++ statement around `position`.
    pub(crate) fn statement_at(&self, position: Position) -> CodeLine<'_> {
        let code = self.without_strings();
        CodeLine(&code[surroundings::statement(code, self.offset(position))])
    }

    /// The part of the statement around `position` that no branching operator divides from it.
    pub(crate) fn operand_at(&self, position: Position) -> CodeLine<'_> {
        let code = self.without_strings();
        CodeLine(&code[surroundings::operand(code, self.offset(position))])
    }

    /// The name at `position` with the arguments after it, as for a macro. Where there is no name, the
    /// whole line.
    pub(crate) fn expression_at(&self, position: Position) -> &[u8] {
        let start = self.offset(position);
        let code = &self.without_strings()[start..];
        let name = code
            .iter()
            .take_while(|byte| is_word_byte(**byte) || **byte == b'!')
            .count();
        let mut depth = 0;
        let arguments = code[name..].iter().position(|byte| {
            depth += i32::from(b"([{".contains(byte)) - i32::from(b")]}".contains(byte));
            depth <= 0
        });
        match (name, arguments) {
            (0, _) => self.line(position.line),
            (_, Some(last @ 1..)) => &self.code[start..=start + name + last],
            _ => &self.code[start..start + name],
        }
    }

    pub(crate) fn has_closing_brace_at(&self, position: Position) -> bool {
        self.code.get(self.offset(position)) == Some(&b'}')
    }

    /// Whether `position` has the closing brace of a block, and not that of a list as in `return {1, 2};`.
    pub(crate) fn ends_block_at(&self, position: Position) -> bool {
        let (before, rest) = self
            .code
            .split_at(self.offset(position).min(self.code.len()));
        let Some(after) = rest.strip_prefix(b"}") else {
            return false;
        };
        let ends_expression = after
            .trim_ascii_start()
            .first()
            .is_some_and(|it| b";,)".contains(it));
        before.trim_ascii_end().ends_with(b";") || !ends_expression
    }

    /// Whether `position` comes after the statement that ends at `end`, and before the closing brace of
    /// the block around that statement.
    pub(crate) fn is_in_rest_of_block(&self, end: Position, position: Position) -> bool {
        let code = self
            .without_strings()
            .get(self.offset(end) + 1..=self.offset(position));
        let mut depth = 0;
        end < position
            && code.unwrap_or_default().iter().all(|byte| {
                depth += i32::from(*byte == b'{') - i32::from(*byte == b'}');
                depth >= 0
            })
    }

    /// The code on `line`, in which to look for names.
    pub(crate) fn code_line(&self, line: Line) -> CodeLine<'_> {
        let bytes = self.line_start(line)..self.line_start(line.saturating_add(1));
        CodeLine(&self.without_strings()[bytes])
    }

    fn without_strings(&self) -> &[u8] {
        match &self.without_strings {
            Some(blanked) => blanked.get_or_init(|| comments::blank_strings(&self.code)),
            None => &self.code,
        }
    }

    pub(crate) fn last_line(&self) -> Line {
        self.starts.len() as Line
    }

    /// Converts `position` from a column that counts bytes, as the debug info has, to one that
    /// counts characters.
    pub(crate) fn in_characters(&self, position: Position) -> Position {
        let start = self.line_start(position.line);
        let end = start + position.column as usize;
        let extra = self.continuations.partition_point(|at| *at < end)
            - self.continuations.partition_point(|at| *at < start);
        Position {
            column: position.column - extra as u32,
            ..position
        }
    }

    /// The whole word that contains the character at `position`. Empty if that character is not
    /// part of a word.
    pub(crate) fn word_at(&self, position: Position) -> &[u8] {
        let (before, after) = self.code.split_at(self.offset(position));
        let length = after.iter().take_while(|byte| is_word_byte(**byte)).count();
        if length == 0 {
            return &[];
        }
        let start = before.len()
            - before
                .iter()
                .rev()
                .take_while(|byte| is_word_byte(**byte))
                .count();
        &self.code[start..before.len() + length]
    }

    /// Where `line` has `name` as a whole word, and not as a member of something else.
    pub(crate) fn mentions(&self, line: Line, name: &str) -> Vec<Position> {
        let code = self.line(line);
        let mut found = Vec::new();
        let mut at = 0;
        for word in code.split(|byte| !is_word_byte(*byte)) {
            if word == name.as_bytes() {
                let before = &code[..at];
                let is_member =
                    before.ends_with(b"->") || before.ends_with(b".") && !before.ends_with(b"..");
                if !is_member {
                    found.push(self.in_characters(Position {
                        line,
                        column: at as u32 + 1,
                    }));
                }
            }
            at += word.len() + 1;
        }
        found
    }

    /// Whether `extent` has `name` as a whole word, and not as a member of something else.
    pub(crate) fn names(&self, extent: Extent, name: &str) -> bool {
        let mut lines = extent.start.line..=extent.end.line;
        lines.any(|line| {
            self.mentions(line, name)
                .into_iter()
                .any(|position| extent.contains(position))
        })
    }

    /// How many bytes other than white space come before `position` on its line. Unlike a column,
    /// this count survives a change of indentation or spacing.
    pub(crate) fn code_before(&self, position: Position) -> u32 {
        let before = self.between(Position::on(position.line), position);
        before
            .iter()
            .filter(|byte| !byte.is_ascii_whitespace())
            .count() as u32
    }

    /// The inverse of [`Self::code_before`]. 0 if the line has less code.
    pub(crate) fn column_after(&self, line: Line, code_before: u32) -> u32 {
        let mut code = (1..)
            .zip(self.line(line))
            .filter(|(_, byte)| !byte.is_ascii_whitespace());
        code.nth(code_before as usize).map_or(0, |(column, _)| {
            self.in_characters(Position { line, column }).column
        })
    }

    fn line_start(&self, line: Line) -> usize {
        self.starts
            .get(line.saturating_sub(1) as usize)
            .copied()
            .unwrap_or(self.code.len())
    }

    /// The index in `self.code` of the character at `position`.
    fn offset(&self, position: Position) -> usize {
        let start = self.line_start(position.line);
        let mut offset = start + position.column.saturating_sub(1) as usize;
        for at in &self.continuations[self.continuations.partition_point(|at| *at < start)..] {
            if *at > offset {
                break;
            }
            offset += 1;
        }
        offset.min(self.code.len())
    }

    fn fingerprint_of(&self, range: Range<usize>) -> Fingerprint {
        let hashes = range.clone().map(|index| self.hash(index));
        let bytes: Vec<u8> = hashes.flat_map(u64::to_le_bytes).collect();
        Fingerprint {
            digest: Digest::of(&bytes),
            opening: self.hash(range.start),
            lines: self.lines[range].to_vec(),
        }
    }

    /// The hash of the line of code with this `index` in `self.lines`.
    fn hash(&self, index: usize) -> u64 {
        *self.hashes[index].get_or_init(|| {
            let line = self.lines[index];
            let code = &self.code[self.line_start(line)..self.line_start(line + 1)];
            Digest::of(&without_layout(code)).short()
        })
    }
}

/// `line` without its white space, except for that between the line's first and last quote.
fn without_layout(line: &[u8]) -> Vec<u8> {
    let line = line.trim_ascii();
    let first = line.iter().position(is_quote).unwrap_or(line.len());
    let quoted = first..line.iter().rposition(is_quote).unwrap_or(0);
    let kept = line
        .iter()
        .enumerate()
        .filter(|(at, byte)| !byte.is_ascii_whitespace() || quoted.contains(at));
    let mut dense = Vec::with_capacity(line.len());
    dense.extend(kept.map(|(_, byte)| byte));
    dense
}

fn is_quote(byte: &u8) -> bool {
    matches!(byte, b'"' | b'\'')
}

#[cfg(test)]
mod tests {
    use super::{Position, Text};

    const OLD: &str = "int f(int a) {\n  return a + 1;\n}\n";

    fn found_at(new: &str) -> Option<Vec<u32>> {
        let old = Text::new("a.c", OLD.as_bytes()).fingerprint(1, 3).unwrap();
        Text::new("a.c", new.as_bytes())
            .locate(&old)
            .map(|found| found.lines)
    }

    #[test]
    fn code_is_found_after_a_move_a_comment_and_new_line_ends() {
        let new = "\u{feff}int g;\r\nint f(int a) { // one\r\n\r\n/* two\r\n*/\treturn a+1;\r\n}";
        assert_eq!(found_at(new), Some(vec![2, 5, 6]));
    }

    #[test]
    fn columns_count_characters_in_code_and_in_comments() {
        let text = Text::new("a.c", "\nf(\"é→\"); /* ü */ x = p->x + x;".as_bytes());
        let columns: Vec<u32> = text
            .mentions(2, "x")
            .iter()
            .map(|position| position.column)
            .collect();
        assert_eq!(columns, [18, 29]);
        let first = Position {
            line: 2,
            column: 18,
        };
        assert_eq!(
            text.in_characters(Position {
                line: 2,
                column: 22
            }),
            first
        );
        assert_eq!(text.word_at(first), b"x");
        assert_eq!(text.column_after(2, text.code_before(first)), 18);
    }

    #[test]
    fn edited_code_is_not_found() {
        assert_eq!(found_at(&OLD.replace('1', "2")), None);
    }
}
