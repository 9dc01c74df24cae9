//! The outline of a function: the decisions that its source spells out, in a form that C, C++ and
//! Rust share.
//!
//! Machine code shows that a branch has two outcomes, but not which of them is "true", because
//! compilers invert jumps freely. The outline says where in the source each outcome leads, so that
//! an edge can be named by where it arrives.

use super::Extent;

/// A pattern or a case with more characters than this is cut short in its label.
const LONGEST_LABEL: usize = 60;

#[derive(Debug, Default)]
pub(crate) struct Outline {
    pub conditions: Vec<SourceCondition>,
    pub multiway_branches: Vec<MultiwayBranch>,
    pub pattern_tests: Vec<PatternTest>,
}

/// A boolean expression that control branches on.
#[derive(Debug)]
pub(crate) struct SourceCondition {
    /// The part of the source in which a compiler may locate the condition's branches.
    pub extent: Extent,
    /// The operands of the condition's `&&` and `||`, from left to right.
    pub operands: Vec<ConditionOperand>,
    /// The code that runs if the condition is true, where the source has any.
    pub then: Option<Extent>,
    /// The code that runs if the condition is false, where the source has any.
    pub otherwise: Option<Extent>,
    /// The names of the two outcomes, if they are not "true" and "false".
    pub labels: Option<[String; 2]>,
}

/// One operand of a short-circuit expression, with where control goes on each of its outcomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ConditionOperand {
    pub extent: Extent,
    pub if_true: ShortCircuitTarget,
    pub if_false: ShortCircuitTarget,
}

/// Where control goes after an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ShortCircuitTarget {
    /// To the operand with this index in the same condition.
    Operand(usize),
    /// The whole condition is true.
    Then,
    /// The whole condition is false.
    Otherwise,
}

/// A `switch` or a `match`.
#[derive(Debug)]
pub(crate) struct MultiwayBranch {
    /// From the keyword to the opening brace.
    pub head: Extent,
    /// The value that is tested.
    pub subject: Extent,
    /// From the keyword to the closing brace.
    pub extent: Extent,
    pub arms: Vec<Arm>,
}

#[derive(Clone, Debug)]
pub(crate) struct Arm {
    /// The arm's name in reports, such as `case 3` or `Err(code)`.
    pub label: String,
    /// The part of the source in which a compiler may locate the tests for this arm. `None` in C
    /// and C++.
    pub pattern: Option<Extent>,
    /// The arm's code. `None` for the implicit `default` of a `switch` that has none.
    pub body: Option<Extent>,
    /// The body starts with a guard.
    pub has_guard: bool,
    /// The parts of a Rust pattern between its `|`. Empty in C and C++.
    pub alternatives: Vec<Alternative>,
    /// Where a Rust arm leads if it does nothing but `break` or `continue`. Such an arm may have no code.
    pub jump: Option<LoopJump>,
}

/// A `break` or a `continue`, with the extent of its loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LoopJump {
    Break(Extent),
    Continue(Extent),
}

#[derive(Clone, Debug)]
pub(crate) struct Alternative {
    pub extent: Extent,
    pub label: String,
    /// The variant that the pattern takes apart, such as `Some(…)`.
    pub constructor: Option<String>,
}

/// A Rust test of one pattern: a `let` in a condition, a `let … else`, or a `matches!`.
#[derive(Debug)]
pub(crate) struct PatternTest {
    pub extent: Extent,
    pub is_macro: bool,
    /// The arm for the pattern, and one for every other value. Neither has a body.
    pub arms: [Arm; 2],
}

/// A boolean expression, taken apart as far as it short-circuits.
pub(crate) enum Logic {
    Operand(Extent),
    Not(Box<Logic>),
    And(Box<Logic>, Box<Logic>),
    Or(Box<Logic>, Box<Logic>),
}

impl Outline {
    /// The guard of the Rust `arm`, if it has one.
    pub fn guard_of(&self, arm: &Arm) -> Option<&SourceCondition> {
        let body = arm.body.filter(|_| arm.has_guard)?;
        let inside = self.conditions.iter().filter(|it| body.encloses(it.extent));
        inside.min_by_key(|it| (it.extent.start, std::cmp::Reverse(it.extent.end)))
    }

    /// Each part of the source that runs on only one outcome of a decision.
    pub fn branches(&self) -> Vec<Extent> {
        let of_conditions = self
            .conditions
            .iter()
            .flat_map(|condition| [condition.then, condition.otherwise]);
        let of_choices = self
            .multiway_branches
            .iter()
            .flat_map(|choice| &choice.arms)
            .map(|arm| arm.body);
        of_conditions.chain(of_choices).flatten().collect()
    }
}

impl Logic {
    /// The operands from left to right, with the jump targets that short-circuit evaluation gives
    /// them.
    pub fn operands(&self) -> Vec<ConditionOperand> {
        let mut operands = Vec::new();
        self.add_operands(
            &mut operands,
            ShortCircuitTarget::Then,
            ShortCircuitTarget::Otherwise,
        );
        operands
    }

    fn add_operands(
        &self,
        operands: &mut Vec<ConditionOperand>,
        if_true: ShortCircuitTarget,
        if_false: ShortCircuitTarget,
    ) {
        match self {
            Self::Operand(extent) => operands.push(ConditionOperand {
                extent: *extent,
                if_true,
                if_false,
            }),
            Self::Not(inner) => inner.add_operands(operands, if_false, if_true),
            Self::And(left, right) => {
                left.add_operands(
                    operands,
                    ShortCircuitTarget::Operand(operands.len() + left.count()),
                    if_false,
                );
                right.add_operands(operands, if_true, if_false);
            }
            Self::Or(left, right) => {
                left.add_operands(
                    operands,
                    if_true,
                    ShortCircuitTarget::Operand(operands.len() + left.count()),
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
