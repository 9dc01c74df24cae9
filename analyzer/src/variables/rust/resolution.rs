//! Corrects the name resolution of the source by what was really compiled.
//!
//! The source does not show whether a `#[cfg]` holds, nor which variables a macro declares.

use std::collections::BTreeSet;

use crate::instance::Instance;
use crate::load::DwarfVariable;
use crate::source::rust::{Body, Invocation, RustBinding};
use crate::source::{Extent, Position};

pub(super) struct NameResolution {
    /// For each mention, the binding that it resolves to. `None` if the mention was not compiled,
    /// or names a variable that a macro has declared.
    pub resolved_bindings: Vec<Option<usize>>,
    /// For each binding, whether it was compiled.
    pub is_compiled: Vec<bool>,
    /// The names of the variables that macros have declared, and that later code mentions.
    pub untracked: BTreeSet<String>,
}

impl NameResolution {
    pub fn of(instance: &Instance, body: &Body) -> Self {
        let mut left_out = body.conditional.clone();
        left_out.retain(|part| !is_compiled(instance, body, *part));
        let is_left_out = |position| left_out.iter().any(|part| part.contains(position));
        let is_compiled: Vec<bool> = (body.bindings.iter())
            .map(|binding| {
                !is_left_out(binding.position) || !body.extent.contains(binding.position)
            })
            .collect();
        let hidden = hidden_by_macros(instance, body);

        let mut untracked = BTreeSet::new();
        let mut resolved_bindings = Vec::with_capacity(body.mentions.len());
        for mention in &body.mentions {
            let mut resolved = Some(mention.binding);
            // If a binding was not compiled, the name means the binding that it would shadow.
            while let Some(binding) = resolved.filter(|binding| !is_compiled[*binding]) {
                resolved = body.bindings[binding].shadows;
            }
            // A mention in a macro is kept even where no code was found, because the macro's code
            // may be located in its definition. Only that code can make the mention a use.
            if is_left_out(mention.position) && mention.context.in_macro.is_none() {
                resolved = None;
            }
            let is_hidden = |(binding, rest): &&(usize, Extent)| {
                resolved == Some(*binding) && rest.contains(mention.position)
            };
            if let Some((binding, _)) = hidden.iter().find(is_hidden) {
                untracked.insert(body.bindings[*binding].name.clone());
                resolved = None;
            }
            resolved_bindings.push(resolved);
        }
        Self {
            resolved_bindings,
            is_compiled,
            untracked,
        }
    }
}

/// Whether `variable` has the name and the line of `binding`.
pub(super) fn is_declared_as(variable: &DwarfVariable, binding: &RustBinding) -> bool {
    variable.line == binding.position.line && variable.name == binding.name
}

/// Whether the `#[cfg]` on `part` is taken to hold, because an instruction or a variable of the
/// debug info comes from `part`.
fn is_compiled(instance: &Instance, body: &Body, part: Extent) -> bool {
    let mut positions = instance
        .instructions()
        .filter_map(|at| instance.position(at));
    let mut declared = body.bindings.iter().filter(|it| part.contains(it.position));
    let variables = &instance.description.variables;
    positions.any(|position| part.contains(position))
        || declared.any(|binding| variables.iter().any(|it| is_declared_as(it, binding)))
}

/// Each binding that a macro shadows, with the code in which it is shadowed.
/// `read!(x)` shadows `x` if it expands to `let x = …`. The macro must have been given the name,
/// and the variable that it declares must still be in scope after the invocation.
///
/// `each!(x in items, …)` shadows `x` within its own arguments. Which of them is not known, so that
/// holds for them all.
fn hidden_by_macros(instance: &Instance, body: &Body) -> Vec<(usize, Extent)> {
    let is_in_macro = |binding: &RustBinding| {
        let mut invocations = body.macros.iter();
        invocations.any(|it| it.extent.contains(binding.position))
    };
    let mut hidden = Vec::new();
    for variable in &instance.description.variables {
        let mut same_name = body.bindings.iter().filter(|it| it.name == variable.name);
        if same_name.clone().next().is_none()
            || same_name.any(|it| is_declared_as(variable, it) && !is_in_macro(it))
        {
            continue;
        }
        for invocation in &body.macros {
            let rest = Extent {
                start: invocation.extent.end,
                end: invocation.block.end,
            };
            let given = bindings_given(body, invocation, variable.name);
            let lines = invocation.extent.start.line..=invocation.extent.end.line;
            let is_parsed = body.bindings.iter().any(|it| is_declared_as(variable, it));
            if !is_parsed && lines.contains(&variable.line) && instance.is_opaque(*invocation) {
                hidden.extend(given.iter().map(|binding| (*binding, invocation.extent)));
            }
            if !given.is_empty() && is_in_scope_within(instance, variable, rest) {
                hidden.extend(given.into_iter().map(|binding| (binding, rest)));
            }
        }
    }
    hidden
}

/// The bindings called `name` that the arguments of a macro mention or declare again.
fn bindings_given(body: &Body, invocation: &Invocation, name: &str) -> Vec<usize> {
    let is_inside = |position: Position| invocation.extent.contains(position);
    let mentions = body.mentions.iter().filter(|it| is_inside(it.position));
    let declared = body.bindings.iter().filter(|it| is_inside(it.position));
    let given = (mentions.map(|it| it.binding)).chain(declared.filter_map(|it| it.shadows));
    given.filter(|it| body.bindings[*it].name == name).collect()
}

/// Whether the first instruction that is located inside `extent` is in the variable's scope.
fn is_in_scope_within(instance: &Instance, variable: &DwarfVariable, extent: Extent) -> bool {
    let is_located_in = |position: Position| extent.start < position && position < extent.end;
    let mut instructions = instance.instructions();
    instructions
        .find(|at| instance.position(*at).is_some_and(is_located_in))
        .is_some_and(|at| variable.scope.contains(instance.routine.address(at)))
}
