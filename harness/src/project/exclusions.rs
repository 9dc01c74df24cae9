//! The lines and branches of one source file that are no requirements. An exclusion comment such as
//! `LCOV_EXCL_LINE` says so, or a pattern in duacov.toml, or a generator has written them.

use std::ops::RangeInclusive;

use duacov_analyzer::model::Line;
use duacov_analyzer::source::definitions;
use memchr::{memchr_iter, memmem, memrchr};

use super::generated;
use super::rules::ExclusionRules;

const TOOLS: [&[u8]; 4] = [b"DUACOV", b"LCOV", b"GCOVR", b"GCOV"];
const INFIX: &[u8] = b"_EXCL_";

pub const BY_COMMENT: &str = "excluded by a comment";
pub const BY_RULE: &str = "excluded by duacov.toml";

/// The excluded lines of one source file.
#[derive(Default)]
pub struct Exclusions {
    lines: ExcludedLines,
    branches: ExcludedLines,
    /// The lines that no branch needs to lead to.
    destinations: ExcludedLines,
    /// The lines of the functions that a comment excludes, which may lie inside each other.
    functions: Vec<RangeInclusive<Line>>,
    by_rule: ExcludedLines,
    generated: ExcludedLines,
}

/// The lines that one family of markers excludes.
#[derive(Default)]
struct ExcludedLines {
    /// The finished ranges, in order of line.
    closed: Vec<RangeInclusive<Line>>,
    /// The start of a region that has no stop marker. It runs to the end of the file, as in lcov.
    open: Option<Line>,
}

impl Exclusions {
    pub fn new(file: &str, source: &[u8], rules: &ExclusionRules) -> Self {
        let mut exclusions = Self::default();
        exclusions.generated.closed = generated::skeleton(source);
        if rules.has_lines() {
            let lines = (1..).zip(source.split(|byte| *byte == b'\n'));
            let matching =
                lines.filter(|(_, line)| rules.has_line(line.strip_suffix(b"\r").unwrap_or(line)));
            exclusions.by_rule.closed = matching.map(|(number, _)| number..=number).collect();
        }
        let mut in_functions = Vec::new();
        let mut line = 1;
        let mut counted = 0;
        for at in memmem::find_iter(source, INFIX) {
            line += memchr_iter(b'\n', &source[counted..at]).count() as Line;
            counted = at;
            let before = &source[memrchr(b'\n', &source[..at]).map_or(0, |end| end + 1)..at];
            if TOOLS.iter().any(|tool| before.ends_with(tool)) && !ends_in_string(before) {
                let rest = &source[at + INFIX.len()..];
                let word = rest
                    .split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_')
                    .next()
                    .unwrap_or(rest);
                match word.strip_prefix(b"BR_") {
                    Some(b"SOURCE") => exclusions.destinations.mark(b"LINE", line),
                    Some(b"WITHOUT_HIT") => exclusions.branches.mark(b"LINE", line),
                    Some(word) => exclusions.branches.mark(word, line),
                    None if word == b"FUNCTION" => in_functions.push(line),
                    None => exclusions.lines.mark(word, line),
                }
            }
        }
        if !in_functions.is_empty() {
            let all = definitions(file, source);
            for line in in_functions {
                let around = all.iter().filter(|it| it.lines.contains(&line));
                let innermost = around.max_by_key(|it| it.lines.start());
                exclusions
                    .functions
                    .extend(innermost.map(|it| it.lines.clone()));
            }
        }
        exclusions
    }

    pub fn has_line(&self, line: Line) -> bool {
        self.reason(line).is_some()
    }

    /// Why `line` is excluded, if it is.
    pub fn reason(&self, line: Line) -> Option<&'static str> {
        if self.lines.contains(line) || self.functions.iter().any(|it| it.contains(&line)) {
            Some(BY_COMMENT)
        } else if self.by_rule.contains(line) {
            Some(BY_RULE)
        } else {
            self.generated
                .contains(line)
                .then_some("in the skeleton of a generated parser or scanner")
        }
    }

    /// Why a branch that leads to `line` is excluded, if it is. No test can take a branch to an excluded
    /// line without running that line.
    pub fn reason_for_branch_to(&self, line: Line) -> Option<&'static str> {
        // An action's last decision leads back into the skeleton.
        let own = self.reason(line).filter(|_| !self.generated.contains(line));
        own.or(self.destinations.contains(line).then_some(BY_COMMENT))
    }

    /// Whether the p-uses of a decision on this line are excluded.
    pub fn has_branch(&self, line: Line) -> bool {
        self.branches.contains(line)
    }
}

impl ExcludedLines {
    /// Applies the marker on `line` that ends in `word`.
    fn mark(&mut self, word: &[u8], line: Line) {
        match word {
            b"LINE" if self.open.is_none() => self.closed.push(line..=line),
            b"START" => self.open = self.open.or(Some(line)),
            b"STOP" => self
                .closed
                .extend(self.open.take().map(|start| start..=line)),
            _ => {}
        }
    }

    fn contains(&self, line: Line) -> bool {
        let next = self
            .closed
            .get(self.closed.partition_point(|range| *range.end() < line));
        next.is_some_and(|range| range.contains(&line))
            || self.open.is_some_and(|start| start <= line)
    }
}

/// Guesses whether `code`, the start of a line, ends inside a string literal. A literal that starts
/// on an earlier line is not seen.
fn ends_in_string(mut code: &[u8]) -> bool {
    let mut inside = false;
    loop {
        code = match code {
            [] => return inside,
            [b'/', b'/' | b'*', ..] if !inside => return false,
            [b'\'', b'"', b'\'', rest @ ..] if !inside => rest,
            [b'\\', _, rest @ ..] => rest,
            [byte, rest @ ..] => {
                inside ^= *byte == b'"';
                rest
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::Exclusions;

    /// `@` stands for the middle of a marker, so that this file holds none.
    fn excluded(source: &str) -> [Vec<u32>; 2] {
        let exclusions = Exclusions::new(
            "a.c",
            source.replace('@', "_EXCL_").as_bytes(),
            &Default::default(),
        );
        [Exclusions::has_line, Exclusions::has_branch]
            .map(|has| (1..9).filter(|line| has(&exclusions, *line)).collect())
    }

    #[test]
    fn markers_take_out_lines_regions_and_branches() {
        let source = "a // LCOV@LINE\r\nb\n/* DUACOV@START */\nc // GCOVR@LINE\n// DUACOV@STOP\nd // LCOV@BR_LINE\n\n// LCOV@START";
        assert_eq!(excluded(source), [vec![1, 3, 4, 5, 8], vec![6]]);
    }

    #[test]
    fn the_other_markers_of_gcovr_take_out_functions_and_branches() {
        let source = "int f() { // GCOVR@FUNCTION\n}\nint g() {\nh(); // GCOV@LINE\nif (a) // GCOVR@BR_WITHOUT_HIT: 1/2\n}";
        assert_eq!(excluded(source), [vec![1, 2, 4], vec![5]]);
    }

    #[test]
    fn a_marker_in_a_string_or_a_longer_word_is_none() {
        let source = "f(\"// LCOV@START\");\n// LCOV@LINES\nf('\"', \"\\\"\"); // \"LCOV@LINE\"\n// LCOV@STOP";
        assert_eq!(excluded(source), [vec![3], vec![]]);
    }
}
