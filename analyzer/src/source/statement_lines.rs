//! Finds the lines that a statement or a declaration is spread over, from how those lines end.

use std::ops::RangeInclusive;

use super::Text;
use crate::base::Line;

/// No statement is followed over more lines than this in either direction.
const MAX_LINES: usize = 50;

impl Text {
    /// The lines of the statement, or of the head of a block, that `line` is part of.
    pub fn statement_lines(&self, line: Line) -> RangeInclusive<Line> {
        let before = (1..line).rev().take(MAX_LINES);
        let first = before.take_while(|it| self.runs_on(*it)).last();
        let after = (line..self.last_line()).take(MAX_LINES);
        let last = after.take_while(|it| self.runs_on(*it)).last();
        first.unwrap_or(line)..=last.map_or(line, |it| it + 1)
    }

    /// Whether the statement on `line` goes on in the next line.
    fn runs_on(&self, line: Line) -> bool {
        let [own, next] = [line, line + 1].map(|it| self.code_line(it).0.trim_ascii());
        let stands_alone = |code: &[u8]| code.is_empty() || code.starts_with(b"#");
        let starts_arm = own.ends_with(b",") && next.windows(2).any(|pair| pair == b"=>");
        !(stands_alone(own)
            || stands_alone(next)
            || starts_arm
            || next.starts_with(b"}")
            || own.last().is_some_and(|last| b";{}".contains(last))
            || own.ends_with(b":") && !own.contains(&b'?'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_ends_at_a_semicolon_a_brace_or_the_next_arm() {
        let code = "#include <a>\nint\nf() {\n  g(1,\n    2);\n  A => 1,\n  B =>\n    2,\n}";
        let text = Text::new("a.c", code.as_bytes());
        let found = [3, 4, 5, 6, 8].map(|line| text.statement_lines(line));
        assert_eq!(found, [2..=3, 4..=5, 4..=5, 6..=6, 7..=8]);
    }
}
