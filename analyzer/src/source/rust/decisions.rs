//! Adds Rust's conditions, `for` loops and `match`es to the outline of a body.

use syn::spanned::Spanned;
use syn::{BinOp, Expr, UnOp};

use super::walker::BodyWalker;
use crate::source::outline::{
    Alternative, Arm, Logic, LoopJump, MultiwayBranch, PatternTest, SourceCondition, label,
};
use crate::source::{Extent, Position};

impl BodyWalker {
    /// Adds the condition of an `if`, a `while` or a guard that starts at `first`.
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
        let operands = boolean_structure(condition).operands();
        self.body().outline.conditions.push(SourceCondition {
            extent,
            operands,
            then: Some(then),
            otherwise,
            labels: None,
        });
    }

    /// Adds a chain of `&&` and `||`, unless it is part of a condition that is already in the
    /// outline.
    pub(super) fn outline_logical_value(&mut self, chain: &Expr) {
        let operands = boolean_structure(chain).operands();
        let conditions = &mut self.body().outline.conditions;
        let mut known = conditions
            .iter()
            .rev()
            .flat_map(|condition| &condition.operands);
        if !known.any(|operand| operand.extent == operands[0].extent) {
            let extent = Extent::of(chain.span());
            conditions.push(SourceCondition {
                extent,
                operands,
                then: None,
                otherwise: None,
                labels: None,
            });
        }
    }

    /// Adds the test for a next item of the `for` loop that starts at `first`.
    pub(super) fn outline_for(&mut self, first: Position, body: Extent) {
        let labels = ["next item".to_owned(), "no more items".to_owned()];
        self.outline_pattern_test(
            Extent {
                start: first,
                end: body.start,
            },
            body,
            None,
            labels,
        );
    }

    /// Adds the test of a `let … else`. `rest` is the code after the statement.
    pub(super) fn outline_let_else(
        &mut self,
        head: Extent,
        pattern: &syn::Pat,
        otherwise: Extent,
        rest: Extent,
    ) {
        self.outline_pattern(head, pattern, false);
        self.outline_pattern_test(
            head,
            rest,
            Some(otherwise),
            [spelling(pattern), "else".to_owned()],
        );
    }

    /// Adds the test of `pattern` by the `let` or the `matches!` in `extent`.
    pub(super) fn outline_pattern(&mut self, extent: Extent, pattern: &syn::Pat, is_macro: bool) {
        let arm = |label, alternatives| Arm {
            has_guard: false,
            label,
            pattern: None,
            body: None,
            alternatives,
            jump: None,
        };
        let name = spelling(pattern);
        let other = arm(label(&format!("not {name}")), Vec::new());
        let arms = [arm(name, alternatives(pattern)), other];
        self.body().outline.pattern_tests.push(PatternTest {
            extent,
            is_macro,
            arms,
        });
    }

    /// Adds a `match` that starts at `first`. The body of each arm includes its guard.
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
                has_guard: arm.guard.is_some(),
                label: spelling(&arm.pat),
                pattern: Some(pattern),
                body: Some(body),
                alternatives: alternatives(&arm.pat),
                jump: self.only_jump(&arm.body),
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
        self.body().outline.multiway_branches.push(MultiwayBranch {
            head,
            subject: Extent::of(choice.expr.span()),
            extent,
            arms,
        });
    }

    /// The jump that `code` makes, if it does nothing else.
    fn only_jump(&self, code: &Expr) -> Option<LoopJump> {
        let target = |label: &Option<syn::Lifetime>| {
            let position = Extent::of(code.span()).start;
            let mut loops = self.loop_labels.iter();
            let (_, extent) = loops.rfind(|(own, extent)| {
                extent.contains(position) && (label.is_none() || own == label)
            })?;
            Some(*extent)
        };
        match code {
            Expr::Break(exit) if exit.expr.is_none() => target(&exit.label).map(LoopJump::Break),
            Expr::Continue(next) => target(&next.label).map(LoopJump::Continue),
            Expr::Block(block) => match &block.block.stmts[..] {
                [syn::Stmt::Expr(only, _)] => self.only_jump(only),
                _ => None,
            },
            _ => None,
        }
    }

    /// Notes the loop in `extent`, for the jumps in its body.
    pub(super) fn outline_loop(&mut self, label: Option<&syn::Label>, extent: Extent) {
        self.loop_labels
            .push((label.map(|label| label.name.clone()), extent));
    }

    /// Adds a two-way decision that has no boolean expression. `labels` names the outcome that
    /// leads to `then`, and the other outcome.
    fn outline_pattern_test(
        &mut self,
        extent: Extent,
        then: Extent,
        otherwise: Option<Extent>,
        labels: [String; 2],
    ) {
        let operands = Logic::Operand(extent).operands();
        let condition = SourceCondition {
            extent,
            operands,
            then: Some(then),
            otherwise,
            labels: Some(labels),
        };
        self.body().outline.conditions.push(condition);
    }
}

/// The tree of `&&`, `||` and `!` in `condition`. A `!` or parentheses around a single operand
/// count as part of that operand.
fn boolean_structure(condition: &Expr) -> Logic {
    let inner = match condition {
        Expr::Binary(binary) if matches!(binary.op, BinOp::And(_)) => {
            return Logic::And(
                Box::new(boolean_structure(&binary.left)),
                Box::new(boolean_structure(&binary.right)),
            );
        }
        Expr::Binary(binary) if matches!(binary.op, BinOp::Or(_)) => {
            return Logic::Or(
                Box::new(boolean_structure(&binary.left)),
                Box::new(boolean_structure(&binary.right)),
            );
        }
        Expr::Paren(inner) => Some(boolean_structure(&inner.expr)),
        Expr::Unary(unary) if matches!(unary.op, UnOp::Not(_)) => {
            match boolean_structure(&unary.expr) {
                Logic::Operand(_) => None,
                inner => Some(Logic::Not(Box::new(inner))),
            }
        }
        _ => None,
    };
    match inner {
        None | Some(Logic::Operand(_)) => Logic::Operand(Extent::of(condition.span())),
        Some(compound) => compound,
    }
}

fn alternatives(pattern: &syn::Pat) -> Vec<Alternative> {
    let (path, brackets) = match pattern {
        syn::Pat::Or(either) => return either.cases.iter().flat_map(alternatives).collect(),
        syn::Pat::TupleStruct(variant) => (Some(&variant.path), "(…)"),
        syn::Pat::Struct(variant) => (Some(&variant.path), " { … }"),
        _ => (None, ""),
    };
    vec![Alternative {
        extent: Extent::of(pattern.span()),
        label: spelling(pattern),
        constructor: path.and_then(|path| Some(path.span().source_text()? + brackets)),
    }]
}

fn spelling(pattern: &syn::Pat) -> String {
    label(&pattern.span().source_text().unwrap_or_default())
}
