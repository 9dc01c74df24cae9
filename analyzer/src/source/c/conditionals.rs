//! Finds the arms of each `#if`. The debug info does not say which of them were compiled.

use std::ops::RangeInclusive;

use crate::base::Line;
use crate::source::{Text, is_word_byte};

/// An `#if` with its `#elif` and `#else`.
pub(super) struct Conditional {
    /// The lines of each arm, from its directive to the next.
    pub arms: Vec<RangeInclusive<Line>>,
}

/// Each `#if` that begins and ends within `lines`, apart from the guard of a header.
pub(super) fn conditionals(text: &Text, lines: RangeInclusive<Line>) -> Vec<Conditional> {
    let directive = |line: Line| {
        let rest = text.line(line).trim_ascii_start().strip_prefix(b"#")?;
        let words = rest.split(|byte| !is_word_byte(*byte));
        Some(Vec::from_iter(words.filter(|word| !word.is_empty())))
    };
    let directives = Vec::from_iter(lines.filter_map(|line| Some((line, directive(line)?))));
    let mut all = Vec::new();
    // For each `#if` that is open, the lines on which its arms begin.
    let mut open: Vec<Vec<Line>> = Vec::new();
    for (index, (line, words)) in directives.iter().enumerate() {
        let keyword = words.first().copied().unwrap_or_default();
        if keyword.starts_with(b"if") {
            let defined = directives.get(index + 1).map(|(_, next)| &next[..]);
            let is_guard = open.is_empty()
                && matches!(defined, Some([b"define", name, ..]) if Some(name) == words.last());
            open.push(Vec::from_iter((!is_guard).then_some(*line)));
        } else if keyword.starts_with(b"el")
            && let Some(starts) = open.last_mut()
        {
            starts.push(*line);
        } else if keyword == b"endif"
            && let Some(mut bounds) = open.pop()
        {
            bounds.push(*line);
            let arms = bounds.windows(2).map(|pair| pair[0]..=pair[1]).collect();
            all.push(Conditional { arms });
        }
    }
    all
}

impl Conditional {
    /// The arms that were not compiled, as far as the lines that have machine code show it: an arm has
    /// none, although it holds a statement or another arm has some.
    pub fn left_out(
        &self,
        text: &Text,
        has_code: impl Fn(&RangeInclusive<Line>) -> bool,
    ) -> Vec<RangeInclusive<Line>> {
        let holds_statement = |arm: &RangeInclusive<Line>| {
            arm.clone()
                .map(|line| text.code_line(line).0)
                .any(|code| code.contains(&b';') && code.iter().any(|byte| b"(=".contains(byte)))
                || arm.clone().any(|line| text.has_word(line, &["return"]))
        };
        let is_decided = self.arms.iter().any(&has_code);
        let without_code = self.arms.iter().filter(|arm| !has_code(arm));
        (without_code
            .filter(|arm| is_decided || holds_statement(arm))
            .cloned())
        .collect()
    }

    /// The arms after the first, if each opens or closes the same block, as two heads of one function do.
    pub fn repeated_braces(&self, text: &Text) -> &[RangeInclusive<Line>] {
        let balance = |arm: &RangeInclusive<Line>| {
            let code = arm.clone().flat_map(|line| text.code_line(line).0);
            code.map(|byte| i32::from(*byte == b'{') - i32::from(*byte == b'}'))
                .sum::<i32>()
        };
        match &self.arms[..] {
            [first, others @ ..]
                if balance(first) != 0 && others.iter().all(|it| balance(it) == balance(first)) =>
            {
                others
            }
            _ => &[],
        }
    }
}
