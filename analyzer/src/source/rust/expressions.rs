//! Walks expressions, and keeps track of the anchors: the positions at which rustc may locate the
//! code that takes each value.

use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{BinOp, Expr, Member};

use super::body::{BindingStart, Body, BodyKind, ExpressionContext, Usage};
use super::patterns;
use super::spans::start;
use super::value_arms::value_arms;
use super::walker::{BodyWalker, PlaceUsage};
use crate::source::{Extent, Position};

impl BodyWalker {
    pub(super) fn value(&mut self, expression: &Expr, context: &ExpressionContext) {
        self.place(expression, PlaceUsage::used(Usage::Value), context);
    }

    fn values<'a>(
        &mut self,
        expressions: impl IntoIterator<Item = &'a Expr>,
        context: &ExpressionContext,
    ) {
        for expression in expressions {
            self.value(expression, context);
        }
    }

    /// Walks `expression`, which the expression around it uses as `place` says. `outer` is the
    /// context of that surrounding expression.
    fn place(&mut self, expression: &Expr, mut place: PlaceUsage, outer: &ExpressionContext) {
        let first = first_position(expression);
        let here = &outer.anchored(first);
        if let Some(end) = end_of_operation(expression) {
            self.body().operations.push(Extent { start: first, end });
        }
        match expression {
            Expr::Path(path) => {
                if path.qself.is_none()
                    && let Some(name) = path.path.get_ident()
                {
                    self.mention(&name.unraw().to_string(), first, place, outer);
                }
            }
            Expr::Field(field) => {
                place.fields.insert(
                    0,
                    match &field.member {
                        Member::Named(name) => name.unraw().to_string(),
                        Member::Unnamed(number) => number.index.to_string(),
                    },
                );
                self.place(&field.base, place, here);
            }
            Expr::Paren(inner) => self.parenthesised(&inner.expr, first, place, outer),
            Expr::Group(inner) => self.place(&inner.expr, place, here),
            Expr::Index(index) => {
                let brackets = start(index.bracket_token.span.open());
                self.place(
                    &index.expr,
                    PlaceUsage {
                        fields: Vec::new(),
                        fields_beyond: Vec::new(),
                        is_whole_place: false,
                        usage: Usage::Receiver,
                        ..place
                    },
                    &here.anchored(brackets),
                );
                self.value(&index.index, &outer.after(first).anchored(brackets));
            }
            Expr::Unary(unary) => {
                // This may be a dereference. Borrowing or assigning `*x` does not do so to `x`
                // itself, but may call an overloaded `deref` or `deref_mut` on it.
                let usage = if place.usage == Usage::Value {
                    Usage::Value
                } else {
                    Usage::Receiver
                };
                let fields_beyond = [&place.fields[..], &place.fields_beyond].concat();
                self.place(
                    &unary.expr,
                    PlaceUsage {
                        fields: Vec::new(),
                        is_whole_place: place.is_whole_place && !fields_beyond.is_empty(),
                        fields_beyond,
                        usage,
                        ..place
                    },
                    here,
                );
            }
            // `(&*s).y` is `(*s).y`.
            Expr::Reference(reference)
                if !place.fields.is_empty() && matches!(*reference.expr, Expr::Unary(_)) =>
            {
                self.place(&reference.expr, place, here);
            }
            Expr::Reference(reference) => {
                let usage = if reference.mutability.is_some() {
                    Usage::Mutable
                } else {
                    Usage::Shared
                };
                self.place(&reference.expr, PlaceUsage::used(usage), here);
            }
            Expr::RawAddr(raw) => {
                let is_mutable = matches!(raw.mutability, syn::PointerMutability::Mut(_));
                self.place(
                    &raw.expr,
                    PlaceUsage::used(if is_mutable {
                        Usage::Mutable
                    } else {
                        Usage::Shared
                    }),
                    here,
                );
            }
            Expr::Assign(assign) => {
                self.value(
                    &assign.right,
                    &ExpressionContext {
                        decides: None,
                        ..here.clone()
                    },
                );
                let target = PlaceUsage {
                    arms: value_arms(&assign.right),
                    ..assigned()
                };
                self.place(&assign.left, target, &outer.after(first));
            }
            Expr::Binary(binary) if matches!(binary.op, BinOp::And(_) | BinOp::Or(_)) => {
                self.outline_logical_value(expression);
                let context = self.decision(Extent::of(binary.left.span()), here);
                self.value(&binary.left, &context);
                self.value(
                    &binary.right,
                    &ExpressionContext {
                        decides: outer.decides,
                        ..outer.branch()
                    },
                );
            }
            Expr::Binary(binary) => {
                self.place(
                    &binary.left,
                    if updates(&binary.op) {
                        PlaceUsage {
                            is_updated: true,
                            ..PlaceUsage::used(Usage::Mutable)
                        }
                    } else {
                        PlaceUsage::used(Usage::Value)
                    },
                    here,
                );
                self.value(&binary.right, &outer.after(first));
            }
            Expr::Range(range) => {
                self.values(range.start.as_deref(), here);
                self.values(range.end.as_deref(), &outer.after(first));
            }
            // The left side of a destructuring assignment.
            Expr::Tuple(syn::ExprTuple { elems: parts, .. })
            | Expr::Array(syn::ExprArray { elems: parts, .. })
            | Expr::Call(syn::ExprCall { args: parts, .. })
                if place.is_assigned =>
            {
                for part in parts {
                    self.place(part, assigned(), here);
                }
            }
            Expr::Struct(literal) if place.is_assigned => {
                for field in &literal.fields {
                    self.place(&field.expr, assigned(), here);
                }
            }
            Expr::Call(call) => {
                self.place(&call.func, PlaceUsage::used(Usage::Receiver), here);
                self.values(&call.args, here);
            }
            Expr::MethodCall(call) => {
                let method = start(call.method.span());
                self.place(
                    &call.receiver,
                    PlaceUsage::used(Usage::Receiver),
                    &here.anchored(method),
                );
                self.values(&call.args, &outer.after(first).anchored(method));
            }
            Expr::Tuple(tuple) => self.values(&tuple.elems, here),
            Expr::Array(array) => self.values(&array.elems, here),
            Expr::Repeat(repeat) => self.value(&repeat.expr, here),
            Expr::Struct(literal) => self.values(
                literal
                    .fields
                    .iter()
                    .map(|field| &field.expr)
                    .chain(literal.rest.as_deref()),
                here,
            ),
            Expr::Cast(cast) => self.value(&cast.expr, here),
            Expr::Macro(invocation) => self.invocation(&invocation.mac, outer),
            Expr::Block(block) => self.block(&block.block, here),
            Expr::Unsafe(block) => self.block(&block.block, here),
            _ => self.control(expression, first, outer),
        }
    }

    /// Walks the `inner` expression of the parentheses that open at `first`. rustc locates an operation there,
    /// and not at its left operand.
    fn parenthesised(
        &mut self,
        inner: &Expr,
        first: Position,
        place: PlaceUsage,
        outer: &ExpressionContext,
    ) {
        match inner {
            Expr::Binary(binary)
                if !matches!(binary.op, BinOp::And(_) | BinOp::Or(_)) && !updates(&binary.op) =>
            {
                let start = first_position(inner);
                if let Some(end) = end_of_operation(inner) {
                    self.body().operations.push(Extent { start: first, end });
                }
                self.value(&binary.left, &outer.anchored(first).anchored(start));
                self.value(&binary.right, &outer.after(first));
            }
            _ => self.place(inner, place, &outer.anchored(first)),
        }
    }

    /// Walks an expression that changes the flow of control, and that starts at `first`.
    fn control(&mut self, expression: &Expr, first: Position, outer: &ExpressionContext) {
        let here = &outer.anchored(first);
        let branch = &outer.branch();
        match expression {
            Expr::If(test) => {
                let otherwise = test
                    .else_branch
                    .as_ref()
                    .map(|(_, otherwise)| Extent::of(otherwise.span()));
                self.outline_condition(
                    first,
                    &test.cond,
                    Extent::of(test.then_branch.brace_token.span.join()),
                    otherwise,
                );
                self.guarded(first, &test.cond, &test.then_branch, branch);
                self.values(
                    test.else_branch.as_ref().map(|(_, otherwise)| &**otherwise),
                    branch,
                );
            }
            Expr::While(test) => {
                self.outline_loop(test.label.as_ref(), extent_from(first, expression));
                self.body().loops.push(extent_from(first, expression));
                self.outline_condition(
                    first,
                    &test.cond,
                    Extent::of(test.body.brace_token.span.join()),
                    None,
                );
                self.guarded(first, &test.cond, &test.body, branch);
            }
            Expr::Loop(endless) => {
                self.outline_loop(endless.label.as_ref(), extent_from(first, expression));
                self.body().loops.push(extent_from(first, expression));
                self.block(&endless.body, branch);
            }
            Expr::ForLoop(each) => {
                self.outline_loop(each.label.as_ref(), extent_from(first, expression));
                let body = Extent::of(each.body.brace_token.span.join());
                self.body().decisions.push(Extent {
                    start: first,
                    end: body.start,
                });
                self.outline_for(first, body);
                self.value(&each.expr, branch);
                self.scoped(|walker| {
                    walker.bind(
                        &each.pat,
                        Extent::of(each.pat.span()),
                        BindingStart::Before(body),
                    );
                    walker.block(&each.body, branch);
                });
            }
            Expr::Match(choice) => self.match_expression(choice, first, outer),
            Expr::Try(attempt) => {
                self.leave_early();
                let context = self.decision(extent_from(first, expression), here);
                self.value(&attempt.expr, &context);
            }
            Expr::Await(wait) => {
                let keyword = start(wait.await_token.span);
                self.value(&wait.base, &here.anchored(keyword));
            }
            Expr::Return(exit) => {
                self.leave_early();
                self.values(exit.expr.as_deref(), &branch.anchored(first));
            }
            Expr::Break(exit) => self.values(exit.expr.as_deref(), &branch.anchored(first)),
            Expr::Closure(closure) => {
                let extent = extent_from(first, expression);
                let opening = first_position(&closure.body);
                let kind = if closure.asyncness.is_some() {
                    BodyKind::Async
                } else {
                    BodyKind::Closure
                };
                let body = Body {
                    kind,
                    extent,
                    opening: first.line,
                    ..Body::default()
                };
                self.nested(body, closure.capture.is_some(), outer, |walker| {
                    let declaration = Extent {
                        start: Position { column: 0, ..first },
                        end: start(closure.or2_token.span),
                    };
                    for input in &closure.inputs {
                        walker.bind(input, declaration, BindingStart::OnEntry);
                    }
                    walker.value(
                        &closure.body,
                        &ExpressionContext::default()
                            .anchored(extent.end)
                            .anchored(opening),
                    );
                });
            }
            Expr::Async(block) => {
                let body = Body {
                    kind: BodyKind::Async,
                    extent: extent_from(first, expression),
                    opening: first.line,
                    ..Body::default()
                };
                self.nested(body, block.capture.is_some(), outer, |walker| {
                    walker.block(&block.block, &ExpressionContext::default())
                });
            }
            _ => {}
        }
    }

    /// Walks the condition and the block of an `if` or a `while` whose keyword is at `first`.
    fn guarded(
        &mut self,
        first: Position,
        condition: &Expr,
        block: &syn::Block,
        context: &ExpressionContext,
    ) {
        let body = Extent::of(block.brace_token.span.join());
        let context = self.decision(
            Extent {
                start: first,
                end: body.start,
            },
            context,
        );
        self.scoped(|walker| {
            walker.condition(condition, body.end, &context);
            walker.block(block, &context.branch());
        });
    }

    /// Walks a condition. The variables that its `let`s bind are in scope up to `end`.
    fn condition(&mut self, condition: &Expr, end: Position, context: &ExpressionContext) {
        match condition {
            Expr::Let(test) => {
                let extent = Extent::of(test.span());
                self.outline_pattern(extent, &test.pat, false);
                self.value(
                    &test.expr,
                    &context.anchored(extent.start).matched_against(&test.pat),
                );
                self.bind(
                    &test.pat,
                    extent,
                    BindingStart::Before(Extent {
                        start: extent.end,
                        end,
                    }),
                );
            }
            Expr::Binary(both) if matches!(both.op, BinOp::And(_)) => {
                self.condition(&both.left, end, context);
                self.condition(
                    &both.right,
                    end,
                    &ExpressionContext {
                        decides: context.decides,
                        ..context.branch()
                    },
                );
            }
            _ => self.value(condition, context),
        }
    }

    fn match_expression(
        &mut self,
        choice: &syn::ExprMatch,
        first: Position,
        outer: &ExpressionContext,
    ) {
        let braces = Extent::of(choice.brace_token.span.join());
        self.body().decisions.push(Extent {
            start: first,
            end: braces.start,
        });
        self.outline_match(choice, first);
        // The tests are located at the keyword or at a pattern. The first decision after the
        // scrutinee is one of those tests.
        let decides = (choice.arms.len() > 1).then_some(Extent {
            start: first,
            end: braces.end,
        });
        let tests = choice
            .arms
            .iter()
            .rev()
            .flat_map(|arm| patterns::comparisons(&arm.pat))
            .chain([first]);
        let tested = tests.fold(
            ExpressionContext {
                decides,
                ..outer.branch()
            },
            |context, test| context.tested_at(test),
        );
        self.value(&choice.expr, &tested);
        for arm in &choice.arms {
            let pattern = Extent::of(arm.pat.span());
            let end = Extent::of(arm.body.span()).end;
            self.body().decisions.push(pattern);
            self.scoped(|walker| {
                walker.bind(
                    &arm.pat,
                    pattern,
                    BindingStart::Before(Extent {
                        start: pattern.end,
                        end,
                    }),
                );
                if let Some((_, guard)) = &arm.guard {
                    walker.outline_condition(
                        start(guard.span()),
                        guard,
                        Extent::of(arm.body.span()),
                        None,
                    );
                    let context = walker.decision(Extent::of(guard.span()), &outer.branch());
                    walker.condition(guard, end, &context);
                }
                walker.value(&arm.body, &outer.branch());
            });
        }
    }
}

/// Where the expression starts. `Spanned::span` would turn the whole expression back into tokens to
/// find out, which is slow.
fn first_position(expression: &Expr) -> Position {
    match expression {
        Expr::Assign(inner) => first_position(&inner.left),
        Expr::Await(inner) => first_position(&inner.base),
        Expr::Binary(inner) => first_position(&inner.left),
        Expr::Call(inner) => first_position(&inner.func),
        Expr::Cast(inner) => first_position(&inner.expr),
        Expr::Field(inner) => first_position(&inner.base),
        Expr::Index(inner) => first_position(&inner.expr),
        Expr::MethodCall(inner) => first_position(&inner.receiver),
        Expr::Try(inner) => first_position(&inner.expr),
        Expr::If(inner) => start(inner.if_token.span),
        Expr::Match(inner) => start(inner.match_token.span),
        Expr::Block(inner) if inner.label.is_none() => start(inner.block.brace_token.span.open()),
        _ => start(expression.span()),
    }
}

/// Where the expression ends, if it is one of [`Body::operations`]. For a binary operator, the
/// start of the right operand will do.
fn end_of_operation(expression: &Expr) -> Option<Position> {
    match expression {
        Expr::Index(index) => Some(start(index.bracket_token.span.close())),
        Expr::Call(call) => Some(start(call.paren_token.span.close())),
        Expr::Unary(unary) => Some(first_position(&unary.expr)),
        Expr::Binary(both) if matches!(both.op, BinOp::And(_) | BinOp::Or(_)) => None,
        Expr::Binary(both) => Some(first_position(&both.right)),
        _ => None,
    }
}

fn updates(operator: &BinOp) -> bool {
    use BinOp::*;
    matches!(
        operator,
        AddAssign(_)
            | SubAssign(_)
            | MulAssign(_)
            | DivAssign(_)
            | RemAssign(_)
            | BitXorAssign(_)
            | BitAndAssign(_)
            | BitOrAssign(_)
            | ShlAssign(_)
            | ShrAssign(_)
    )
}

/// The usage of the left side of a plain assignment.
fn assigned() -> PlaceUsage {
    PlaceUsage {
        is_assigned: true,
        ..PlaceUsage::used(Usage::Mutable)
    }
}

fn extent_from(first: Position, expression: &Expr) -> Extent {
    Extent {
        start: first,
        ..Extent::of(expression.span())
    }
}
