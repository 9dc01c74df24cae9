//! Reads what one operand of a condition tests: a comparison, or the truth of a value. The rules hold
//! for C, C++ and Rust alike, and give up on whatever the languages or a macro could make ambiguous.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ComparisonOperator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct OperandTest<'a> {
    /// An odd number of `!` stand before the test.
    pub is_negated: bool,
    pub left: &'a str,
    /// The operator and the right side. `None` if the operand tests whether `left` is true.
    pub comparison: Option<(ComparisonOperator, &'a str)>,
}

/// The spelling of each operator. A longer one comes before the one that it starts with.
const SPELLINGS: [(&str, ComparisonOperator); 6] = [
    ("==", ComparisonOperator::Equal),
    ("!=", ComparisonOperator::NotEqual),
    ("<=", ComparisonOperator::LessOrEqual),
    (">=", ComparisonOperator::GreaterOrEqual),
    ("<", ComparisonOperator::Less),
    (">", ComparisonOperator::Greater),
];

impl ComparisonOperator {
    /// The operator that holds whenever this one does not.
    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The operator that says the same with its sides exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Equal | Self::NotEqual => self,
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
        }
    }

    pub fn is_ordering(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }

    /// Whether the operator is `<` or `<=`. Compilers turn each into the other by changing a constant.
    pub fn is_less(self) -> bool {
        matches!(self, Self::Less | Self::LessOrEqual)
    }
}

impl fmt::Display for ComparisonOperator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let own = SPELLINGS.iter().find(|(_, operator)| operator == self);
        formatter.write_str(own.map_or("", |(spelling, _)| spelling))
    }
}

impl<'a> OperandTest<'a> {
    pub fn of(code: &'a str) -> Option<Self> {
        let code = without_parentheses(code);
        let mut comparison = None;
        let mut has_other_operator = false;
        let mut next = 0;
        for at in outside_brackets(code) {
            let rest = &code[at..];
            if at < next {
                continue;
            } else if ["->", "--", "++"].iter().any(|it| rest.starts_with(it)) {
                next = at + 2;
            } else if rest.starts_with("<<") || rest.starts_with(">>") {
                (next, has_other_operator) = (at + 2, true);
            } else if let Some((text, operator)) =
                SPELLINGS.iter().find(|(it, _)| rest.starts_with(it))
            {
                next = at + text.len();
                // A second such operator may close the arguments of a template.
                if comparison.replace((at, *operator, next)).is_some() {
                    return None;
                }
            } else if rest.starts_with(['=', '?', ','])
                || rest.starts_with("&&")
                || rest.starts_with("||")
            {
                return None;
            } else if at > 0 && rest.starts_with(['&', '|', '^', '+', '-', '*', '/', '%']) {
                has_other_operator |= !code[..at].trim_end().ends_with('!');
            }
        }
        match (comparison, code.strip_prefix('!')) {
            (Some((start, operator, end)), None) => {
                // In C these bind less tightly than a comparison.
                let mut operators = outside_brackets(code).map(|at| &code[at..]);
                let is_bitwise = operators.any(|rest| rest.starts_with(['&', '|', '^']));
                (!is_bitwise).then(|| Self {
                    is_negated: false,
                    left: without_parentheses(&code[..start]),
                    comparison: Some((operator, without_parentheses(&code[end..]))),
                })
            }
            (None, Some(inner)) if !has_other_operator => {
                let inner = Self::of(inner)?;
                Some(Self {
                    is_negated: !inner.is_negated,
                    ..inner
                })
            }
            (None, None) if !code.starts_with("not ") && !code.starts_with("not(") => Some(Self {
                is_negated: false,
                left: code,
                comparison: None,
            }),
            _ => None,
        }
    }
}

/// The offsets of the characters of `code` that stand outside all brackets and literals.
fn outside_brackets(code: &str) -> impl Iterator<Item = usize> {
    let (mut depth, mut quote, mut is_escaped) = (0_usize, None, false);
    code.char_indices().filter_map(move |(at, character)| {
        match (quote, character) {
            (Some(_), _) if is_escaped => is_escaped = false,
            (Some(_), '\\') => is_escaped = true,
            (Some(open), _) if open == character => quote = None,
            (Some(_), _) => {}
            (None, '"' | '\'') => quote = Some(character),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => {
                depth = depth.saturating_sub(1);
                return (depth == 0).then_some(at);
            }
            (None, _) => return (depth == 0).then_some(at),
        }
        None
    })
}

/// `code` without the spaces and the parentheses around the whole of it.
fn without_parentheses(code: &str) -> &str {
    let mut code = code.trim();
    while code.starts_with('(')
        && code.ends_with(')')
        && outside_brackets(code).next() == Some(code.len() - 1)
    {
        code = code[1..code.len() - 1].trim();
    }
    code
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(code: &str) -> Option<String> {
        let test = OperandTest::of(code)?;
        let sign = if test.is_negated { "not " } else { "" };
        Some(match test.comparison {
            Some((operator, right)) => format!("{sign}{} | {operator} | {right}", test.left),
            None => format!("{sign}{}", test.left),
        })
    }

    #[test]
    fn negations_and_parentheses_are_taken_off() {
        assert_eq!(
            read("!((p->n--) <= f(a < b))").unwrap(),
            "not p->n-- | <= | f(a < b)"
        );
        assert_eq!(read("!!*p").unwrap(), "*p");
        assert_eq!(read("(a) & (b)").unwrap(), "(a) & (b)");
        assert_eq!(read("c == '<'").unwrap(), "c | == | '<'");
    }

    #[test]
    fn what_can_be_read_in_two_ways_is_not_read() {
        for code in [
            "!a == b",
            "!a & b",
            "a & 1 == b",
            "is<T>(a)",
            "a = b",
            "let A = b",
        ] {
            assert_eq!(read(code), None, "{code}");
        }
    }
}
