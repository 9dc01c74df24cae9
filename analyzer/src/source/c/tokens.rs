//! A lexer for C and C++ that also pairs brackets.

use std::ops::RangeInclusive;

use crate::base::Line;
use crate::source::{Extent, Position, Text};

/// The operators that must not be taken for shorter ones.
const LONG_OPERATORS: [&[u8]; 8] = [b"&&", b"||", b"::", b"==", b"!=", b"<=", b">=", b"->"];

pub(super) struct Token<'a> {
    pub text: &'a [u8],
    pub extent: Extent,
    /// For a bracket: the index of the other one of its pair.
    pub partner: Option<usize>,
}

pub(super) struct Tokens<'a>(pub Vec<Token<'a>>);

impl<'a> Tokens<'a> {
    /// The tokens on `lines`, without the preprocessor's directives.
    pub fn of(text: &'a Text, lines: RangeInclusive<Line>) -> Self {
        Self::without(text, lines, &[])
    }

    /// As [`Self::of`], but without the tokens on the lines that are `left_out`.
    pub fn without(
        text: &'a Text,
        lines: RangeInclusive<Line>,
        left_out: &[RangeInclusive<Line>],
    ) -> Self {
        let mut tokens = Self(Vec::new());
        let mut in_directive = false;
        for line in *lines.start()..=text.last_line().min(*lines.end()) {
            let code = text.code_line(line).0.trim_ascii();
            in_directive |= code.starts_with(b"#");
            if !in_directive && !left_out.iter().any(|lines| lines.contains(&line)) {
                tokens.add_line(text, line);
            }
            in_directive &= code.ends_with(b"\\");
        }
        tokens.pair_brackets();
        tokens
    }

    /// The text of the token at `index`. Empty past the last token.
    pub fn text(&self, index: usize) -> &'a [u8] {
        self.0.get(index).map_or(&[], |token| token.text)
    }

    /// The index of the matching bracket, if the token at `index` is the bracket `open`.
    pub fn closing(&self, index: usize, open: &[u8]) -> Option<usize> {
        if self.text(index) == open {
            self.0[index].partner
        } else {
            None
        }
    }

    /// The token after the one at `index`, or after the whole group that it opens.
    pub fn skip(&self, index: usize) -> usize {
        let partner = self.0.get(index).and_then(|token| token.partner);
        partner.unwrap_or(index).max(index) + 1
    }

    /// The extent from the token `first` to the token `last`. `None` if that range is empty or out
    /// of bounds.
    pub fn extent(&self, first: usize, last: usize) -> Option<Extent> {
        let tokens = self.0.get(first..=last)?;
        Some(Extent {
            start: tokens.first()?.extent.start,
            end: tokens.last()?.extent.end,
        })
    }

    fn add_line(&mut self, text: &'a Text, line: Line) {
        let code = text.code_line(line).0;
        let mut at = 0;
        while at < code.len() {
            if code[at].is_ascii_whitespace() {
                at += 1;
                continue;
            }
            let end = at + length(&code[at..]);
            let start = text.in_characters(Position {
                line,
                column: at as u32 + 1,
            });
            let last = text.in_characters(Position {
                line,
                column: end as u32,
            });
            self.0.push(Token {
                text: match &code[at..end] {
                    b"and" => b"&&",
                    b"or" => b"||",
                    b"not" => b"!",
                    other => other,
                },
                extent: Extent { start, end: last },
                partner: None,
            });
            at = end;
        }
    }

    fn pair_brackets(&mut self) {
        let mut open = Vec::new();
        for index in 0..self.0.len() {
            let wanted: &[u8] = match self.0[index].text {
                b"(" | b"[" | b"{" => {
                    open.push(index);
                    continue;
                }
                b")" => b"(",
                b"]" => b"[",
                b"}" => b"{",
                _ => continue,
            };
            if let Some(opening) = open.pop_if(|opening| self.0[*opening].text == wanted) {
                self.0[opening].partner = Some(index);
                self.0[index].partner = Some(opening);
            }
        }
    }
}

/// The length of the token that `code` starts with. Its strings hold only spaces.
fn length(code: &[u8]) -> usize {
    let first = code[0];
    // This quote ends a string that began on an earlier line, or begins one that ends on a later line.
    if first == b'"' && !code[1..].trim_ascii_start().starts_with(b"\"") {
        return 1;
    }
    if first == b'"' || first == b'\'' {
        let mut at = 1;
        while at < code.len() && code[at] != first {
            at += if code[at] == b'\\' { 2 } else { 1 };
        }
        return code.len().min(at + 1);
    }
    // C++ writes a thousand as 1'000.
    let word = code.iter().take_while(|byte| {
        crate::source::is_word_byte(**byte) || first.is_ascii_digit() && **byte == b'\''
    });
    match word.count() {
        0 if LONG_OPERATORS
            .iter()
            .any(|operator| code.starts_with(operator)) =>
        {
            2
        }
        0 => 1,
        word => word,
    }
}
