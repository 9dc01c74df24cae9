//! The decisions that a function's source spells out, in terms that C, C++ and Rust share.
//!
//! Machine code shows that control can go two ways, but not which of them is "true": compilers
//! invert jumps freely. The outline says where each outcome leads, so that an edge can be named by
//! where it arrives.

use super::Extent;

/// A longer pattern or case is cut.
const LONGEST_LABEL: usize = 60;

#[derive(Debug, Default)]
pub(crate) struct Outline {
    pub conditions: Vec<Condition>,
    pub choices: Vec<Choice>,
}

/// A boolean expression that control branches on.
#[derive(Debug)]
pub(crate) struct Condition {
    /// Where a compiler may locate its branches.
    pub extent: Extent,
    /// The operands of its `&&` and `||`, from left to right.
    pub operands: Vec<Operand>,
    /// The code that runs if it holds, where the source has any.
    pub then: Option<Extent>,
    pub otherwise: Option<Extent>,
    /// What to call its outcomes, if not "true" and "false".
    pub labels: Option<[String; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Operand {
    pub extent: Extent,
    pub if_true: Goal,
    pub if_false: Goal,
}

/// Where control goes after an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Goal {
    Operand(usize),
    Then,
    Otherwise,
}

/// A `switch` or a `match`.
#[derive(Debug)]
pub(crate) struct Choice {
    /// From the keyword to the opening brace.
    pub head: Extent,
    /// From the keyword to the closing brace.
    pub extent: Extent,
    pub arms: Vec<Arm>,
}

#[derive(Debug)]
pub(crate) struct Arm {
    /// Such as `case 3` or `Err(code)`.
    pub label: String,
    /// Where a compiler may locate the tests for it. `None` in C.
    pub pattern: Option<Extent>,
    /// `None` for the `default` that a `switch` does not have.
    pub body: Option<Extent>,
}

/// A boolean expression, taken apart as far as it short-circuits.
pub(crate) enum Logic {
    Operand(Extent),
    Not(Box<Logic>),
    And(Box<Logic>, Box<Logic>),
    Or(Box<Logic>, Box<Logic>),
}

impl Outline {
    /// The code that runs on one outcome of a decision alone.
    pub fn branches(&self) -> Vec<Extent> {
        let of_conditions = self
            .conditions
            .iter()
            .flat_map(|condition| [condition.then, condition.otherwise]);
        let of_choices = self
            .choices
            .iter()
            .flat_map(|choice| &choice.arms)
            .map(|arm| arm.body);
        of_conditions.chain(of_choices).flatten().collect()
    }
}

impl Logic {
    pub fn operands(&self) -> Vec<Operand> {
        let mut operands = Vec::new();
        self.add_operands(&mut operands, Goal::Then, Goal::Otherwise);
        operands
    }

    fn add_operands(&self, operands: &mut Vec<Operand>, if_true: Goal, if_false: Goal) {
        match self {
            Self::Operand(extent) => operands.push(Operand {
                extent: *extent,
                if_true,
                if_false,
            }),
            Self::Not(inner) => inner.add_operands(operands, if_false, if_true),
            Self::And(left, right) => {
                left.add_operands(
                    operands,
                    Goal::Operand(operands.len() + left.count()),
                    if_false,
                );
                right.add_operands(operands, if_true, if_false);
            }
            Self::Or(left, right) => {
                left.add_operands(
                    operands,
                    if_true,
                    Goal::Operand(operands.len() + left.count()),
                );
                right.add_operands(operands, if_true, if_false);
            }
        }
    }

    fn count(&self) -> usize {
        match self {
            Self::Operand(_) => 1,
            Self::Not(inner) => inner.count(),
            Self::And(left, right) | Self::Or(left, right) => left.count() + right.count(),
        }
    }
}

/// `text` on one line, and not too long to read.
pub(crate) fn label(text: &str) -> String {
    let words: Vec<&str> = text.split_whitespace().collect();
    let line = words.join(" ");
    match line.char_indices().nth(LONGEST_LABEL) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
