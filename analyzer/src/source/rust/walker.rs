//! The state of a walk through one function: its scopes, and the name resolution that maps each
//! name to a binding or a capture.
//!
//! `statements`, `expressions`, `patterns` and `macros` add the methods that descend into each kind
//! of syntax.

use std::collections::BTreeSet;

use super::body::{
    BindingStart, Body, ExpressionContext, InnerMention, Mention, RustBinding, SourceAnchor, Usage,
};
use crate::source::{Extent, Position};

/// How a place expression is used by the expression around it. The fields are those of [`Mention`].
#[derive(Clone)]
pub(super) struct PlaceUsage {
    pub fields: Vec<String>,
    pub fields_beyond: Vec<String>,
    pub is_whole_place: bool,
    pub usage: Usage,
    pub is_assigned: bool,
    pub is_updated: bool,
    pub arms: Vec<Extent>,
}

impl PlaceUsage {
    pub const fn used(usage: Usage) -> Self {
        Self {
            fields: Vec::new(),
            fields_beyond: Vec::new(),
            is_whole_place: true,
            usage,
            is_assigned: false,
            is_updated: false,
            arms: Vec::new(),
        }
    }
}

/// A body that is being walked.
#[derive(Default)]
struct OpenBody {
    body: Body,
    /// The bindings in scope, innermost last.
    scope: Vec<usize>,
    /// The variables that this body captures. Each is the index of a binding in this body, and that
    /// of the same variable in the enclosing body.
    captures: Vec<(usize, usize)>,
    /// Whether the body has a `return`, a `?`, or a macro, which may hide either.
    leaves_early: bool,
}

impl OpenBody {
    /// The binding that `name` resolves to, among those in scope and those captured so far.
    fn visible(&self, name: &str) -> Option<usize> {
        let captured = self.captures.iter().map(|(own, _)| own);
        let mut all = self.scope.iter().rev().chain(captured).copied();
        all.find(|binding| self.body.bindings[*binding].name == name)
    }
}

pub(super) struct BodyWalker {
    /// The function, and the closures that the walk is inside of.
    open: Vec<OpenBody>,
    /// The bodies whose walk has ended.
    pub done: Vec<Body>,
    /// The macros that the function has defined so far, each with the identifiers in its rules.
    pub local_macros: Vec<(String, BTreeSet<String>)>,
    /// The label and the extent of each loop that the walk has entered so far.
    pub loop_labels: Vec<(Option<syn::Lifetime>, Extent)>,
}

impl BodyWalker {
    /// Starts a walk inside `body`.
    pub fn new(body: Body) -> Self {
        Self {
            open: vec![OpenBody {
                body,
                ..OpenBody::default()
            }],
            done: Vec::new(),
            local_macros: Vec::new(),
            loop_labels: Vec::new(),
        }
    }

    fn current(&mut self) -> &mut OpenBody {
        self.open.last_mut().expect("a walk starts inside a body")
    }

    pub fn body(&mut self) -> &mut Body {
        &mut self.current().body
    }

    pub fn leave_early(&mut self) {
        self.current().leaves_early = true;
    }

    /// Runs `walk`, and then forgets the variables that it declared.
    pub fn scoped(&mut self, walk: impl FnOnce(&mut Self)) {
        let depth = self.current().scope.len();
        walk(self);
        self.current().scope.truncate(depth);
    }

    pub fn declare(
        &mut self,
        name: String,
        at: Position,
        mutable: bool,
        declaration: Extent,
        start: BindingStart,
    ) {
        let assignable = mutable || matches!(start, BindingStart::Unassigned);
        let open = self.current();
        let shadows = open.visible(&name);
        open.scope.push(open.body.bindings.len());
        open.body.bindings.push(RustBinding {
            name,
            position: at,
            line: at.line,
            assignable,
            declaration,
            start,
            shadows,
            arms: Vec::new(),
        });
    }

    /// Records a mention of `name` at `position`, if the name resolves to a variable.
    pub fn mention(
        &mut self,
        name: &str,
        position: Position,
        place: PlaceUsage,
        context: &ExpressionContext,
    ) {
        if let Some(binding) = self.resolve(name, self.open.len() - 1) {
            let PlaceUsage {
                fields,
                fields_beyond,
                is_whole_place,
                usage,
                is_assigned,
                is_updated,
                arms,
            } = place;
            let context = context.anchored(position);
            self.body().mentions.push(Mention {
                binding,
                position,
                fields,
                fields_beyond,
                is_whole_place,
                usage,
                is_assigned,
                is_updated,
                captured_for: Vec::new(),
                arms,
                context,
            });
        }
    }

    /// The binding that `name` resolves to in the body at `depth` in `self.open`. A variable of an
    /// enclosing body becomes a capture of each body on the way.
    fn resolve(&mut self, name: &str, depth: usize) -> Option<usize> {
        if let Some(found) = self.open[depth].visible(name) {
            return Some(found);
        }
        let outer = self.resolve(name, depth.checked_sub(1)?)?;
        let RustBinding {
            position,
            assignable,
            ..
        } = self.open[depth - 1].body.bindings[outer];
        let OpenBody { body, captures, .. } = &mut self.open[depth];
        let line = body.extent.start.line;
        let declaration = Extent::default();
        captures.push((body.bindings.len(), outer));
        body.bindings.push(RustBinding {
            name: name.into(),
            position,
            line,
            assignable,
            declaration,
            start: BindingStart::OnEntry,
            shadows: None,
            arms: Vec::new(),
        });
        Some(body.bindings.len() - 1)
    }

    /// Walks a closure or an `async` block. Creating one uses what it captures, so the enclosing
    /// body gets a mention of each captured place. `moves` says that it has the `move` keyword.
    pub fn nested(
        &mut self,
        body: Body,
        moves: bool,
        context: &ExpressionContext,
        walk: impl FnOnce(&mut Self),
    ) {
        let position = body.extent.start;
        self.open.push(OpenBody {
            body,
            ..OpenBody::default()
        });
        walk(self);
        let OpenBody { body, captures, .. } = self.current();
        let mut mentions: Vec<Mention> = Vec::new();
        for inner in &body.mentions {
            let Some(&(_, binding)) = captures.iter().find(|(own, _)| *own == inner.binding) else {
                continue;
            };
            let changes = !moves && matches!(inner.usage, Usage::Mutable | Usage::Receiver);
            let usage = if changes {
                Usage::Mutable
            } else {
                Usage::Shared
            };
            let mut causes = inner.captured_for.clone();
            if causes.is_empty() {
                causes.push(InnerMention {
                    position: inner.position,
                    macros: Vec::new(),
                });
            }
            for cause in &mut causes {
                cause.macros.extend(body.macros_around(inner.position));
            }
            // A closure captures only the fields that it names:
            // <https://doc.rust-lang.org/edition-guide/rust-2021/disjoint-capture-in-closures.html>.
            match mentions
                .iter_mut()
                .find(|known| known.binding == binding && known.fields == inner.fields)
            {
                Some(known) => {
                    known.captured_for.extend(causes);
                    if changes {
                        known.usage = usage;
                    }
                }
                None => {
                    let fields = inner.fields.clone();
                    let context = context.anchored(position);
                    mentions.push(Mention {
                        binding,
                        position,
                        fields,
                        fields_beyond: Vec::new(),
                        is_whole_place: true,
                        usage,
                        is_assigned: false,
                        is_updated: false,
                        arms: Vec::new(),
                        context,
                        captured_for: causes,
                    });
                }
            }
        }
        self.close();
        self.body().mentions.extend(mentions);
    }

    /// Ends the innermost open body.
    pub fn close(&mut self) {
        let Some(OpenBody {
            mut body,
            leaves_early,
            ..
        }) = self.open.pop()
        else {
            return;
        };
        // The instructions that return are located at the very end, and every exit shares them.
        // After an early exit, running them does not show that the last expression ran.
        if leaves_early {
            let end = body.extent.end;
            for mention in &mut body.mentions {
                // A variable that is itself the body's value keeps the anchor at the end. If there
                // really is another exit, rustc stores the result at the mention, and the anchor
                // there is tried first. If a macro only seemed to be an exit, the code at the end
                // is the only code there is.
                let anchors = &mut mention.context.anchors;
                let is_result =
                    |anchor: &SourceAnchor| [mention.position, end].contains(&anchor.position);
                if !anchors.iter().all(is_result) {
                    anchors.retain(|anchor| anchor.position != end);
                }
            }
        }
        self.done.push(body);
    }

    /// Records that the source branches in `extent`, and returns the context for the expression
    /// that it branches on.
    pub fn decision(&mut self, extent: Extent, context: &ExpressionContext) -> ExpressionContext {
        self.body().decisions.push(extent);
        ExpressionContext {
            decides: context.decides.or(Some(extent)),
            ..context.clone()
        }
    }
}
