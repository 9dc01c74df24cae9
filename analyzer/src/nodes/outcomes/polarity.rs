//! Tells which edge of a branch is taken when an operand is true, by holding the comparison in the
//! machine code against the operand's text.
//!
//! A compiler may negate a comparison, exchange its sides, and move a bound by one. The rules allow
//! for that, and give no answer where a macro or an overloaded operator may hide a negation.

use super::comparisons::Comparison;
use crate::source::c::is_macro_name;
use crate::source::operand_test::{ComparisonOperator, OperandTest};

/// The names of the methods that implement Rust's comparisons.
const RUST_METHODS: [(&str, ComparisonOperator); 6] = [
    ("eq", ComparisonOperator::Equal),
    ("ne", ComparisonOperator::NotEqual),
    ("lt", ComparisonOperator::Less),
    ("le", ComparisonOperator::LessOrEqual),
    ("gt", ComparisonOperator::Greater),
    ("ge", ComparisonOperator::GreaterOrEqual),
];

/// Whether the operand with the text `code` is true when `machine` holds.
pub(super) fn is_true_if(code: &str, machine: &Comparison) -> Option<bool> {
    let test = OperandTest::of(code)?;
    let is_nonzero = match (machine.operator, machine.constant) {
        (ComparisonOperator::NotEqual, Some(0)) => Some(true),
        (ComparisonOperator::Equal, Some(0)) => Some(false),
        _ => None,
    };
    let holds = match test.comparison {
        None if may_hide_negation(test.left, machine) || is_constant(test.left) => return None,
        None => is_nonzero?,
        Some((operator, _)) if implements(machine, operator) => is_nonzero?,
        Some((_, right))
            if [test.left, right]
                .iter()
                .any(|it| may_hide_negation(it, machine)) =>
        {
            return None;
        }
        // gcc tests the sign bit for `byte >= 128`.
        Some((operator, right))
            if operator.is_ordering()
                && machine.constant == Some(0)
                && ![test.left, right]
                    .iter()
                    .any(|side| ["0", "1", "-1"].contains(side)) =>
        {
            return None;
        }
        Some((operator, right)) if operator.is_ordering() => {
            let operator = match keeps_sides(test.left, right, machine)? {
                true => operator,
                false => operator.mirrored(),
            };
            (machine.operator.is_ordering())
                .then(|| operator.is_less() == machine.operator.is_less())?
        }
        Some((operator, right)) => {
            let has_zero = [test.left, right].iter().any(|side| is_zero(side));
            let is_rewritten = match machine.constant {
                Some(0) => machine.may_be_flag && (!has_zero || machine.callee.is_some()),
                _ => has_zero,
            };
            (!machine.operator.is_ordering() && !is_rewritten)
                .then(|| operator == machine.operator)?
        }
    };
    Some(holds != test.is_negated)
}

/// Whether `machine` compares what the operand with the text `code` does, as far as names tell.
pub(super) fn compares_the_same(code: &str, machine: &Comparison) -> bool {
    let mut names = words(&machine.left)
        .filter(|name| !["this", "signed", "unsigned"].contains(name) && !is_constant(name))
        .peekable();
    names.peek().is_some()
        && names.all(|name| words(code).any(|word| word == name))
        && is_true_if(code, machine).is_some()
}

/// Whether the machine tests the result of an overloaded `operator`.
fn implements(machine: &Comparison, operator: ComparisonOperator) -> bool {
    machine.callee.as_deref().is_some_and(|name| {
        name == format!("operator{operator}") || RUST_METHODS.contains(&(name, operator))
    })
}

/// Whether the value that the machine compares can be the negation of `side`. A macro and
/// `operator!` can make it so.
fn may_hide_negation(side: &str, machine: &Comparison) -> bool {
    match machine.callee.as_deref() {
        None if machine.left.contains(" ^ ") => true,
        Some("operator bool") => false,
        Some(name) if name.starts_with("operator") => true,
        Some(name) if words(side).any(|word| word == name) => {
            side.contains('!') || words(side).next().is_some_and(is_capitals)
        }
        _ => side.ends_with(')') && !side.starts_with(['(', '*']) && !side.starts_with("sizeof"),
    }
}

/// Whether the machine has the sides in the order of the source. `None` if that cannot be told, or if
/// a minus sign lets the compiler move a term to the other side.
fn keeps_sides(left: &str, right: &str, machine: &Comparison) -> Option<bool> {
    let has_minus = |side: &str| {
        let side = side.replace("->", "").replace("--", "");
        side.contains(['-', '~']) && !is_constant(&side)
    };
    if has_minus(left) || has_minus(right) {
        return None;
    }
    if machine.constant.is_some() && is_constant(left) != is_constant(right) {
        return Some(is_constant(right));
    }
    let is_only_in = |own: &str, side: &str, other: &str| {
        let has = |code: &str, name: &str| words(code).any(|word| word == name);
        words(own).any(|name| !is_constant(name) && has(side, name) && !has(other, name))
    };
    let kept = is_only_in(&machine.left, left, right) || is_only_in(&machine.right, right, left);
    let exchanged =
        is_only_in(&machine.left, right, left) || is_only_in(&machine.right, left, right);
    (kept != exchanged).then_some(kept)
}

fn is_zero(side: &str) -> bool {
    ["0", "NULL", "nullptr", "false", "'\\0'"].contains(&side)
}

/// Whether `side` is a character, or consists of numbers and of names in capitals.
fn is_constant(side: &str) -> bool {
    side.ends_with('\'')
        || words(side)
            .all(|word| word.starts_with(|it: char| it.is_ascii_digit()) || is_capitals(word))
}

fn is_capitals(word: &str) -> bool {
    is_macro_name(word.as_bytes())
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    let all = code.split(|it: char| !it.is_alphanumeric() && it != '_');
    all.filter(|word| !word.is_empty())
}

#[cfg(test)]
mod tests {
    use super::ComparisonOperator::*;
    use super::*;

    fn machine(left: &str, operator: ComparisonOperator, right: &str) -> Comparison {
        Comparison {
            left: left.to_owned(),
            operator,
            right: right.to_owned(),
            constant: right.parse().ok(),
            callee: left.strip_suffix("(…)").map(str::to_owned),
            may_be_flag: left.contains('&'),
        }
    }

    #[test]
    fn a_comparison_may_be_negated_mirrored_or_moved_by_one() {
        assert_eq!(
            is_true_if("n < 5", &machine("n", Greater, "4")),
            Some(false)
        );
        assert_eq!(
            is_true_if("5 > n", &machine("n", LessOrEqual, "4")),
            Some(true)
        );
        assert_eq!(
            is_true_if("!(a < b)", &machine("b", Greater, "a")),
            Some(false)
        );
        assert_eq!(
            is_true_if("!ready(p)", &machine("ready(…)", Equal, "0")),
            Some(true)
        );
    }

    #[test]
    fn there_is_no_answer_where_a_negation_may_be_hidden() {
        assert_eq!(is_true_if("is_null(p)", &machine("p", Equal, "0")), None);
        assert_eq!(
            is_true_if("!stream", &machine("operator!(…)", Equal, "0")),
            None
        );
        assert_eq!(
            is_true_if("(n & 1) == 1", &machine("(n & 1)", Equal, "0")),
            None
        );
        assert_eq!(is_true_if("5 - n < 3", &machine("n", Greater, "2")), None);
    }
}
