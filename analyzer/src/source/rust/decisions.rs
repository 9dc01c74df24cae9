//! Adds Rust's conditions and `match`es to a body's outline, and finds the arms that give a value.

use syn::spanned::Spanned;
use syn::{BinOp, Expr, UnOp};

use super::Extent;
use super::walker::Walker;
use crate::source::Position;
use crate::source::outline::{Arm, Choice, Condition, Logic, label};

/// The macros of the standard library that never give a value.
const DIVERGING_MACROS: [&str; 4] = ["panic", "unreachable", "todo", "unimplemented"];

impl Walker {
    /// The condition of an `if`, a `while` or a guard, which starts at `first`.
    pub(super) fn outline_condition(
        &mut self,
        first: Position,
        condition: &Expr,
        then: Extent,
        otherwise: Option<Extent>,
    ) {
        let extent = Extent {
            start: first,
            end: Extent::of(condition.span()).end,
        };
        let operands = logic(condition).operands();
        self.body().outline.conditions.push(Condition {
            extent,
            operands,
            then: Some(then),
            otherwise,
            labels: None,
        });
    }

    /// A chain of `&&` and `||`, unless it is part of a condition that is in the outline.
    pub(super) fn outline_logical_value(&mut self, chain: &Expr) {
        let operands = logic(chain).operands();
        let conditions = &mut self.body().outline.conditions;
        let mut known = conditions
            .iter()
            .rev()
            .flat_map(|condition| &condition.operands);
        if !known.any(|operand| operand.extent == operands[0].extent) {
            let extent = Extent::of(chain.span());
            conditions.push(Condition {
                extent,
                operands,
                then: None,
                otherwise: None,
                labels: None,
            });
        }
    }

    pub(super) fn outline_for(&mut self, first: Position, body: Extent) {
        let labels = ["next item".to_owned(), "no more items".to_owned()];
        self.outline_test(
            Extent {
                start: first,
                end: body.start,
            },
            body,
            None,
            labels,
        );
    }

    /// `rest` is the code after the statement.
    pub(super) fn outline_let_else(
        &mut self,
        head: Extent,
        pattern: &syn::Pat,
        otherwise: Extent,
        rest: Extent,
    ) {
        self.outline_test(
            head,
            rest,
            Some(otherwise),
            [spelling(pattern), "else".to_owned()],
        );
    }

    pub(super) fn outline_match(&mut self, choice: &syn::ExprMatch, first: Position) {
        let braces = Extent::of(choice.brace_token.span.join());
        let mut arms = Vec::new();
        for arm in &choice.arms {
            let pattern = Extent::of(arm.pat.span());
            let start = Position {
                column: pattern.end.column + 1,
                ..pattern.end
            };
            let body = Extent {
                start,
                end: Extent::of(arm.body.span()).end,
            };
            arms.push(Arm {
                label: spelling(&arm.pat),
                pattern: Some(pattern),
                body: Some(body),
            });
        }
        let head = Extent {
            start: first,
            end: braces.start,
        };
        let extent = Extent {
            start: first,
            end: braces.end,
        };
        self.body()
            .outline
            .choices
            .push(Choice { head, extent, arms });
    }

    fn outline_test(
        &mut self,
        extent: Extent,
        then: Extent,
        otherwise: Option<Extent>,
        labels: [String; 2],
    ) {
        let operands = Logic::Operand(extent).operands();
        let condition = Condition {
            extent,
            operands,
            then: Some(then),
            otherwise,
            labels: Some(labels),
        };
        self.body().outline.conditions.push(condition);
    }
}

fn logic(condition: &Expr) -> Logic {
    let inner = match condition {
        Expr::Binary(binary) if matches!(binary.op, BinOp::And(_)) => {
            return Logic::And(
                Box::new(logic(&binary.left)),
                Box::new(logic(&binary.right)),
            );
        }
        Expr::Binary(binary) if matches!(binary.op, BinOp::Or(_)) => {
            return Logic::Or(
                Box::new(logic(&binary.left)),
                Box::new(logic(&binary.right)),
            );
        }
        Expr::Paren(inner) => Some(logic(&inner.expr)),
        Expr::Unary(unary) if matches!(unary.op, UnOp::Not(_)) => match logic(&unary.expr) {
            Logic::Operand(_) => None,
            inner => Some(Logic::Not(Box::new(inner))),
        },
        _ => None,
    };
    match inner {
        None | Some(Logic::Operand(_)) => Logic::Operand(Extent::of(condition.span())),
        Some(compound) => compound,
    }
}

fn spelling(pattern: &syn::Pat) -> String {
    label(&pattern.span().source_text().unwrap_or_default())
}

/// The expressions that `value` can come from, if an `if` or a `match` chooses between two or more.
pub(super) fn value_arms(value: &Expr) -> Vec<Extent> {
    let mut arms = Vec::new();
    add_value_arms(value, &mut arms);
    if arms.len() < 2 {
        return Vec::new();
    }
    arms.into_iter().map(|arm| Extent::of(arm.span())).collect()
}

fn add_value_arms<'a>(value: &'a Expr, arms: &mut Vec<&'a dyn Spanned>) {
    match value {
        Expr::If(test) => {
            add_block_arms(&test.then_branch, arms);
            if let Some((_, otherwise)) = &test.else_branch {
                add_value_arms(otherwise, arms);
            }
        }
        Expr::Match(choice) => {
            for arm in &choice.arms {
                add_value_arms(&arm.body, arms);
            }
        }
        Expr::Block(block) if block.label.is_none() => add_block_arms(&block.block, arms),
        Expr::Unsafe(block) => add_block_arms(&block.block, arms),
        Expr::Paren(inner) => add_value_arms(&inner.expr, arms),
        Expr::Return(_) | Expr::Break(_) | Expr::Continue(_) => {}
        Expr::Macro(invocation) if diverges(&invocation.mac) => {}
        _ => arms.push(value),
    }
}

/// A block that ends in a statement gives no value, or it would be `()`, which is no variable's.
fn add_block_arms<'a>(block: &'a syn::Block, arms: &mut Vec<&'a dyn Spanned>) {
    match block.stmts.last() {
        Some(syn::Stmt::Expr(value, None)) => add_value_arms(value, arms),
        Some(syn::Stmt::Macro(last)) if last.semi_token.is_none() && !diverges(&last.mac) => {
            arms.push(last)
        }
        _ => {}
    }
}

fn diverges(invocation: &syn::Macro) -> bool {
    DIVERGING_MACROS
        .iter()
        .any(|name| invocation.path.is_ident(name))
}
