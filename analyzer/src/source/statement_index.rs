//! Cuts a file of Rust, C or C++ into statements, by its punctuation alone.
//!
//! A statement ends at a semicolon, at a brace, and at a comma outside brackets. The head of an `if`, a
//! loop or a `switch`, an `else`, a label and the pattern of an arm are statements of their own. Waivers
//! hold hashes of these statements, so the rules must not change.

use std::ops::{Range, RangeInclusive};

use super::{Position, Text, is_word_byte};
use crate::base::Line;

/// The statements of one source file, numbered in order.
pub struct StatementIndex {
    text: Text,
    statements: Vec<Statement>,
}

struct Statement {
    start: Position,
    last_line: Line,
    /// The statement before the innermost brace that is open around this one.
    header: Option<usize>,
    /// Without comments, and without white space other than that in a literal.
    code: Vec<u8>,
}

impl StatementIndex {
    /// Reads `bytes`. The name of the `file` gives the language.
    pub fn new(file: &str, bytes: &[u8]) -> Self {
        let text = Text::new(file, bytes);
        let mut splitter = StatementSplitter::default();
        let mut in_directive = false;
        for line in 1..=text.last_line() {
            let code = text.line(line);
            in_directive |= code.trim_ascii_start().starts_with(b"#");
            if !in_directive {
                splitter.add_line(&text, line);
            }
            in_directive &= code.trim_ascii_end().ends_with(b"\\");
        }
        splitter.end_statement();
        Self {
            statements: splitter.done,
            text,
        }
    }

    /// The numbers of the statements that have some of their code on `lines`.
    pub fn on_lines(&self, lines: RangeInclusive<Line>) -> Range<usize> {
        let first = self
            .statements
            .partition_point(|it| it.last_line < *lines.start());
        first
            ..first.max(
                self.statements
                    .partition_point(|it| it.start.line <= *lines.end()),
            )
    }

    /// The lines that the statements on `line` are spread over.
    pub fn lines_around(&self, line: Line) -> RangeInclusive<Line> {
        let own = &self.statements[self.on_lines(line..=line)];
        own.first().map_or(line, |it| it.start.line)..=own.last().map_or(line, |it| it.last_line)
    }

    /// The number of the statement at a place, and how much of that statement's code lies before the
    /// place. Without a `column`, it is the first statement on the line, and nothing lies before.
    pub fn find(&self, line: Line, column: Option<u32>) -> Option<(usize, usize)> {
        let on_line = self.on_lines(line..=line);
        let Some(position) = column.map(|column| Position { line, column }) else {
            return on_line.min().map(|number| (number, 0));
        };
        let number = on_line
            .rev()
            .find(|it| self.statements[*it].start <= position)?;
        let before = self.text.between(self.statements[number].start, position);
        Some((
            number,
            before.iter().filter(|it| !it.is_ascii_whitespace()).count(),
        ))
    }

    /// The code of the statement with this number, without comments and layout.
    pub fn code(&self, number: usize) -> &[u8] {
        &self.statements[number].code
    }

    /// The code of what opens each block around the statement with this number, such as `impl Debug for A`,
    /// from the innermost out.
    pub fn headers(&self, number: usize) -> impl Iterator<Item = &[u8]> {
        let outer = |number: &usize| self.statements[*number].header;
        std::iter::successors(outer(&number), outer).map(|it| self.code(it))
    }
}

#[derive(Default)]
struct StatementSplitter {
    done: Vec<Statement>,
    open: Option<Statement>,
    /// How many parentheses and square brackets are open since the last brace.
    depth: usize,
    /// The depth outside each brace that is open.
    outer_depths: Vec<usize>,
    /// The statement before each brace that is open.
    headers: Vec<Option<usize>>,
}

impl StatementSplitter {
    fn add_line(&mut self, text: &Text, line: Line) {
        let code = text.line(line);
        let mut at = 0;
        while at < code.len() {
            let token = &code[at..at + token_length(&code[at..])];
            let column = at as u32 + 1;
            at += token.len();
            if token[0].is_ascii_whitespace() {
                continue;
            }
            if !matches!(token, b"{" | b"}" | b";") && (token != b"," || self.depth > 0) {
                let open = self.open.get_or_insert_with(|| Statement {
                    start: text.in_characters(Position { line, column }),
                    last_line: line,
                    header: self.headers.last().copied().flatten(),
                    code: Vec::new(),
                });
                open.last_line = line;
                // rustfmt adds a trailing comma when it wraps a list.
                if matches!(token, b")" | b"]") {
                    open.code.pop_if(|last| *last == b',');
                }
                let joins_words =
                    is_word_byte(token[0]) && open.code.last().is_some_and(|it| is_word_byte(*it));
                open.code
                    .extend(joins_words.then_some(b' ').iter().chain(token));
            }
            if self.ends_statement(token) {
                self.end_statement();
            }
            match token {
                b"{" => self.headers.push(self.done.len().checked_sub(1)),
                b"}" => _ = self.headers.pop(),
                _ => {}
            }
        }
    }

    /// Takes note of `token`, and tells whether a statement ends with it.
    fn ends_statement(&mut self, token: &[u8]) -> bool {
        let code = self.open.as_ref().map_or(&[][..], |it| &it.code);
        let starts_with = |starts: &[&str]| starts.iter().any(|it| code.starts_with(it.as_bytes()));
        match token {
            b"(" | b"[" => self.depth += 1,
            b")" | b"]" => self.depth = self.depth.saturating_sub(1),
            b"{" => self.outer_depths.push(std::mem::take(&mut self.depth)),
            b"}" => self.depth = self.outer_depths.pop().unwrap_or(0),
            _ => {}
        }
        match token {
            b"{" | b"}" | b";" => true,
            _ if self.depth > 0 => false,
            b"," | b"=>" | b"else" => true,
            // The second test finds the end of the head of a `for`, whose start is an earlier statement.
            b")" => {
                starts_with(&["if(", "while(", "for(", "switch("])
                    || code.iter().filter(|it| **it == b'(').count()
                        < code.iter().filter(|it| **it == b')').count()
            }
            b":" => {
                starts_with(&["case ", "case'", "case-"])
                    || code.iter().rev().skip(1).all(|it| is_word_byte(*it))
            }
            _ => false,
        }
    }

    fn end_statement(&mut self) {
        self.done.extend(self.open.take());
    }
}

/// The length of the token that `code` starts with. A string that is still open ends with its line.
fn token_length(code: &[u8]) -> usize {
    match code {
        [b'"', ..] => {
            let mut at = 1;
            while at < code.len() && code[at] != b'"' {
                at += if code[at] == b'\\' { 2 } else { 1 };
            }
            code.len().min(at + 1)
        }
        [b'\'', b'\\', _, b'\'', ..] => 4,
        [b'\'', _, b'\'', ..] => 3,
        [b':', b':', ..] | [b'=', b'>', ..] | [b'<', b'=', ..] => 2,
        _ => code
            .iter()
            .take_while(|it| is_word_byte(**it))
            .count()
            .max(1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn statements(code: &str) -> String {
        let index = StatementIndex::new("a.c", code.as_bytes());
        let all = index
            .on_lines(1..=9)
            .map(|it| String::from_utf8_lossy(index.code(it)));
        Vec::from_iter(all).join(" | ")
    }

    #[test]
    fn a_head_and_a_label_are_statements_of_their_own() {
        let code = "#if A\nint f(int a, int b) { if (a)\n g(\"; {\", ')'); else for (;a; a--) b++;
            switch (a) { case A::B: return a ? b : 1; } }";
        let expected = "int f(int a,int b) | if(a) | g(\"; {\",')') | else | for( | a | a--) | b++ | \
            switch(a) | case A::B: | return a?b:1";
        assert_eq!(statements(code), expected);
    }

    #[test]
    fn a_trailing_comma_and_a_label_change_no_statement() {
        assert_eq!(
            statements("f(a,\n b,\n); out:\n return a;"),
            "f(a,b) | out: | return a"
        );
    }

    #[test]
    fn an_arm_ends_at_its_comma_also_within_a_closure() {
        let code = "all.map(|x| match x { A => f(1, 2), B => 3 }).sum();";
        assert_eq!(
            statements(code),
            "all.map(|x|match x | A=> | f(1,2) | B=> | 3 | ) | .sum()"
        );
    }

    #[test]
    fn a_place_is_found_whatever_the_layout() {
        let index = StatementIndex::new("a.c", b"a = 1; g(1,\n      b);\n\n");
        assert_eq!(index.find(2, Some(7)), Some((1, 4)));
        assert_eq!(
            [1, 2, 3].map(|line| index.lines_around(line)),
            [1..=2, 1..=2, 3..=3]
        );
    }
}
