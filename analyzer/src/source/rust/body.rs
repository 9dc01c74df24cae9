//! What the source says about one Rust function: its bindings, and the mentions of each.

use smallvec::SmallVec;

use crate::base::Line;
use crate::source::outline::Outline;
use crate::source::{Extent, Position};

/// What the source says about one function, closure or `async` block.
#[derive(Default)]
pub(crate) struct Body {
    /// `None` for a closure or a block, and for a function that a macro names.
    pub(super) name: Option<String>,
    pub kind: BodyKind,
    pub extent: Extent,
    /// The line where the signature ends and the code starts.
    pub(super) opening: Line,
    pub bindings: Vec<RustBinding>,
    pub mentions: Vec<Mention>,
    /// Conditions, patterns and whatever else the source branches on.
    pub decisions: Vec<Extent>,
    pub loops: Vec<Extent>,
    /// The `let` and expression statements that end with a semicolon, in order of their start.
    pub simple_statements: Vec<Extent>,
    /// The calls, and the expressions whose operator a type can overload.
    pub operations: Vec<Extent>,
    pub macros: Vec<Invocation>,
    /// The `macro_rules!` definitions among the body's statements. Their code counts at the places
    /// where they are invoked.
    pub macro_definitions: Vec<Extent>,
    /// The parts of this body, or of the function around it, that a `#[cfg]` may have left out.
    pub conditional: Vec<Extent>,
    pub outline: Outline,
    /// Whether an attribute macro may have moved the function's code into a closure or an `async`
    /// block.
    pub(super) may_be_wrapped: bool,
    /// For a function, the range from its first statement to its last.
    pub(super) statements: Option<Extent>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum BodyKind {
    #[default]
    Function,
    Closure,
    Async,
}

/// A local variable, a parameter or a captured variable.
pub(crate) struct RustBinding {
    pub name: String,
    /// The position of the name in the declaration. For a captured variable, that is outside the
    /// closure.
    pub position: Position,
    /// The line of its first definition.
    pub line: Line,
    /// Whether the binding can be assigned: it is `mut`, or declared without a value.
    pub assignable: bool,
    /// The code that gives the binding its first value.
    pub declaration: Extent,
    pub start: BindingStart,
    /// The index of the binding that this one shadows.
    pub shadows: Option<usize>,
    /// If an `if` or a `match` yields the first value: each expression that the value can come
    /// from.
    pub arms: Vec<Extent>,
}

/// When a binding has its first value.
#[derive(Clone, Copy)]
pub(crate) enum BindingStart {
    /// On entry to the body, as a parameter or a captured variable does.
    OnEntry,
    /// When control first reaches this part of the source.
    Before(Extent),
    /// Only after an assignment, because the declaration has no value.
    Unassigned,
}

/// A place that names a variable.
#[derive(Clone)]
pub(crate) struct Mention {
    /// The variable's index in [`Body::bindings`].
    pub binding: usize,
    pub position: Position,
    /// The fields that are selected within the variable: `a` and `b` in `x.a.b`.
    pub fields: Vec<String>,
    /// The fields that follow a dereference: `b` in `(*x.a).b`.
    pub fields_beyond: Vec<String>,
    /// Whether no index or dereference follows the last field.
    pub is_whole_place: bool,
    pub usage: Usage,
    /// Whether the mention is on the left of a plain `=`, alone or under fields, indices and
    /// dereferences.
    pub is_assigned: bool,
    /// Whether the mention is on the left of a compound assignment such as `+=`, in the same sense.
    pub is_updated: bool,
    /// If an `if` or a `match` yields the value that is assigned: each expression that the value
    /// can come from.
    pub arms: Vec<Extent>,
    pub context: ExpressionContext,
    /// If the mention stands for a closure's capture: the mentions inside the closure that cause it.
    pub captured_for: Vec<InnerMention>,
}

/// A mention inside a closure, as the enclosing body sees it.
#[derive(Clone)]
pub(crate) struct InnerMention {
    pub position: Position,
    /// The invocations within the closure whose arguments hold the mention.
    pub macros: Vec<Invocation>,
}

/// What the surrounding expression does with a mentioned variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Usage {
    /// Copied, moved or compared.
    Value,
    /// Borrowed with `&`.
    Shared,
    /// Assigned, or borrowed with `&mut`.
    Mutable,
    /// Borrowed in a way that depends on the method, index or closure that is called.
    Receiver,
}

/// What surrounds an expression. The walk passes this down the syntax tree, as an inherited
/// attribute.
#[derive(Clone, Default)]
pub(crate) struct ExpressionContext {
    /// The positions at which rustc may locate the instruction that takes the expression's value,
    /// outermost first.
    pub anchors: SmallVec<[SourceAnchor; 4]>,
    /// The decision that the expression's value goes into.
    pub decides: Option<Extent>,
    /// The outermost macro invocation that the expression is an argument of.
    pub in_macro: Option<Invocation>,
    /// The innermost block around the expression. It is left empty in a branch that is not a block.
    pub block: Extent,
    /// Code that runs only after the expression has. `None` where the expression may be skipped.
    pub followed_by: Option<Extent>,
}

/// An invocation of a macro.
#[derive(Clone, Copy)]
pub(crate) struct Invocation {
    pub extent: Extent,
    /// The position of the last segment of the macro's path.
    pub name: Position,
    /// The innermost block around the invocation, or the invocation itself in a branch that is not
    /// a block.
    pub block: Extent,
    /// The start of the expression around the invocation. That expression's code runs after the
    /// macro's own.
    pub outer_start: Position,
    /// The start of a format string that follows other arguments, as an assertion's message does.
    pub message: Option<Position>,
}

/// A position at which rustc may locate the instruction that takes an expression's value: that of
/// the expression itself, or of one around it.
#[derive(Clone, Copy)]
pub(crate) struct SourceAnchor {
    pub position: Position,
    pub kind: AnchorKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AnchorKind {
    Plain,
    /// An earlier operand starts at the same position, so some of the code there runs first.
    AfterEarlierOperand,
    /// A `match` may read its scrutinee again here, for one of its tests.
    MatchTest,
}

impl Body {
    /// `None` for a closure or a block, and for a function that a macro names.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The invocations that hold `position`, outermost first.
    pub fn macros_around(&self, position: Position) -> impl Iterator<Item = Invocation> {
        let all = self.macros.iter().copied();
        all.filter(move |invocation| invocation.extent.contains(position))
    }

    /// Whether an attribute macro has moved this body's statements out of the compiled function
    /// whose instructions are located at `code`.
    pub fn is_moved_out_of(&self, code: &[Position]) -> bool {
        self.may_be_wrapped && !self.holds_statements_of(code)
    }

    pub(super) fn is_declared_as(&self, name: &str, line: Line) -> bool {
        if !(self.extent.start.line..=self.opening).contains(&line) {
            return false;
        }
        match (self.kind, &self.name) {
            (BodyKind::Closure, _) => name.starts_with("{closure"),
            (BodyKind::Async, _) if name.starts_with("{async") => true,
            (_, Some(own)) => own == name,
            (kind, None) => kind == BodyKind::Function && !name.starts_with('{'),
        }
    }

    pub(super) fn count_inside(&self, code: &[Position]) -> usize {
        code.iter()
            .filter(|position| self.extent.contains(**position))
            .count()
    }

    /// Whether any of the positions in `code` lies among the body's statements, rather than in its
    /// signature or at a brace.
    pub(super) fn holds_statements_of(&self, code: &[Position]) -> bool {
        code.iter().any(|position| {
            self.statements
                .is_some_and(|statements| statements.contains(*position))
        })
    }
}

impl ExpressionContext {
    /// The context for code that does not always run when the code around it does. No outer anchor
    /// shows that such code has run, so the anchors are dropped.
    pub(super) fn branch(&self) -> Self {
        Self {
            in_macro: self.in_macro,
            ..Self::default()
        }
    }

    /// This context with one more anchor, at `position`.
    pub(super) fn anchored(&self, position: Position) -> Self {
        self.with(SourceAnchor {
            position,
            kind: AnchorKind::Plain,
        })
    }

    /// The context for an operand that is not the first of the expression at `position`.
    pub(super) fn after(&self, position: Position) -> Self {
        self.with(SourceAnchor {
            position,
            kind: AnchorKind::AfterEarlierOperand,
        })
    }

    /// The context for the scrutinee of a `match` that has a test at `position`.
    pub(super) fn tested_at(&self, position: Position) -> Self {
        self.with(SourceAnchor {
            position,
            kind: AnchorKind::MatchTest,
        })
    }

    fn with(&self, anchor: SourceAnchor) -> Self {
        let mut context = self.clone();
        context
            .anchors
            .retain(|outer| outer.position != anchor.position);
        context.anchors.push(anchor);
        context
    }
}
