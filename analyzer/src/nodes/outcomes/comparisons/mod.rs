//! The comparison that a branch makes, read from the machine code alone.
//!
//! It names the edges that cannot be matched with the source, as in a macro. Such a name cannot be
//! the wrong way round. It is also held against the text of an operand, to tell which edge is true.

mod expression;
mod spelling;

use expression::{Expression, ExpressionId, Expressions};
use spelling::{Speller, UNKNOWN, callee_name, number, variable_at};

use crate::instance::Instance;
use crate::ir::{End, Operator, Relation, Sign};
use crate::nodes::NodeCode;
use crate::source::operand_test::ComparisonOperator;

/// What holds on the first of a node's two edges. Its negation holds on the second.
pub(super) struct Comparison {
    pub left: String,
    pub operator: ComparisonOperator,
    pub right: String,
    /// The value of the right side, if that is a constant.
    pub constant: Option<u64>,
    /// The name of the function whose result is the whole of the left side.
    pub callee: Option<String>,
    /// The left side is one byte wide or is masked, so a compiler may have turned a comparison with
    /// another constant into one with 0.
    pub may_be_flag: bool,
}

/// A comparison of two expressions. A right side of `None` is 0.
#[derive(Clone, Copy)]
struct Relationship {
    left: ExpressionId,
    operator: ComparisonOperator,
    right: Option<ExpressionId>,
    sign: Sign,
}

impl Comparison {
    /// `None` unless the node ends in one comparison of integers.
    pub fn of(instance: &Instance, code: &NodeCode) -> Option<Self> {
        let routine = instance.routine;
        let (branch, last) = (code.decision(instance)?, *code.chain.last()?);
        let (End::Branch { taken, .. }, [first, _]) = (&routine[last].end, &code.edges[..]) else {
            return None;
        };
        if (code.tests.iter()).any(|test| !matches!(routine[*test].end, End::Goto(_))) {
            return None;
        }
        let mut expressions = Expressions::default();
        let all = code.chain.iter().flat_map(|it| routine[*it].instructions());
        let is_variable = |place| variable_at(instance, branch, place).is_some();
        let jumps = expressions.run(instance, all, is_variable)?;
        let Relationship {
            left,
            mut operator,
            right,
            sign,
        } = relationship(&expressions, jumps)?;
        // The branch may lead to its target by way of a jump that is part of the decision.
        let mut machine_edges = first.block_edges.iter();
        if !machine_edges
            .any(|&(from, to)| (from, to) == (last, *taken) || from == *taken && from != last)
        {
            operator = operator.negated();
        }

        let speller = Speller {
            instance,
            expressions: &expressions,
            branch,
        };
        let constant = right.map_or(Some(0), |right| expressions.constant_value(right));
        let is_byte = expressions.narrowest(left) <= 8;
        Some(Self {
            left: match operator.is_ordering() {
                true => speller.ordered_operand(left, sign),
                false => speller.operand(left),
            },
            operator,
            right: match (constant, right) {
                (Some(letter @ 0x21..0x7f), _) if is_byte => format!("{:?}", letter as u8 as char),
                (Some(value), Some(right)) => number(value, expressions.bits(right), sign),
                (None, Some(right)) => speller.operand(right),
                (_, None) => "0".to_owned(),
            },
            constant,
            callee: match expressions.get(left) {
                Expression::Call(symbol) => Some(callee_name(symbol)),
                _ => None,
            },
            may_be_flag: is_byte
                || matches!(expressions.get(left), Expression::Apply(Operator::And, ..)),
        })
    }

    /// What holds on each of the two edges, unless nothing in it has a name.
    pub fn names(&self) -> Option<[String; 2]> {
        let has_name = |side: &str| {
            let mut words = side.split(|it: char| !it.is_alphanumeric() && it != '_');
            !side.starts_with('\'')
                && words.any(|word| word.starts_with(|it: char| !it.is_ascii_digit()))
        };
        (has_name(&self.left) || has_name(&self.right) && self.right != UNKNOWN).then(|| {
            [self.operator, self.operator.negated()]
                .map(|operator| format!("{} {operator} {}", self.left, self.right))
        })
    }
}

/// The comparison that the truth value `id` stands for.
fn relationship(expressions: &Expressions, id: ExpressionId) -> Option<Relationship> {
    let constant = |id| expressions.constant_value(id);
    match expressions.get(id) {
        Expression::Apply(Operator::Xor, inner, one) if constant(one) == Some(1) => {
            relationship(expressions, inner).map(Relationship::negated)
        }
        Expression::Apply(Operator::Or, less, _) if expressions.bits(less) == 1 => {
            let operator = ComparisonOperator::LessOrEqual;
            Some(Relationship {
                operator,
                ..relationship(expressions, less)?
            })
        }
        Expression::Compare(Relation::Equal, left, right) if constant(right) == Some(0) => {
            Some(is_nonzero(expressions, left).negated())
        }
        Expression::Compare(relation, left, right) => {
            let (operator, sign) = match relation {
                Relation::Equal => (ComparisonOperator::Equal, Sign::Signed),
                Relation::Less(sign) => (ComparisonOperator::Less, sign),
            };
            let (left, operator, right) = match constant(left) {
                Some(_) => (right, operator.mirrored(), left),
                None => (left, operator, right),
            };
            let left = without_self_test(expressions, left);
            Some(Relationship {
                left,
                operator,
                right: Some(right),
                sign,
            })
        }
        _ => None,
    }
}

/// The comparison that holds if `id` is not 0. Compilers mask, flip and test again a truth value that
/// they have computed, and those steps are undone.
fn is_nonzero(expressions: &Expressions, id: ExpressionId) -> Relationship {
    let id = without_self_test(expressions, id);
    match expressions.get(id) {
        Expression::Apply(operator @ (Operator::And | Operator::Xor), inner, mask)
            if expressions.narrowest(inner) <= 8
                // gcc negates the `bool` that a function returns in a wider register.
                || operator == Operator::Xor
                    && expressions.narrowest(id) <= 8
                    && matches!(expressions.get(inner), Expression::Call(_)) =>
        {
            match (operator, expressions.constant_value(mask)) {
                (Operator::And, Some(1)) if expressions.bits(inner) <= 8 => {
                    return is_nonzero(expressions, inner);
                }
                (Operator::Xor, Some(1 | 0xff)) => return is_nonzero(expressions, inner).negated(),
                _ => {}
            }
        }
        _ => {}
    }
    relationship(expressions, id).unwrap_or(Relationship {
        left: id,
        operator: ComparisonOperator::NotEqual,
        right: None,
        sign: Sign::Signed,
    })
}

/// `x` for `x & x`, which is how the machine compares `x` with 0.
fn without_self_test(expressions: &Expressions, id: ExpressionId) -> ExpressionId {
    match expressions.get(id) {
        Expression::Apply(Operator::And, left, right) if expressions.are_same(left, right) => left,
        _ => id,
    }
}

impl Relationship {
    fn negated(self) -> Self {
        Self {
            operator: self.operator.negated(),
            ..self
        }
    }
}
