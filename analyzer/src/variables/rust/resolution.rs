//! Corrects what the source alone says each name means, by what was compiled.
//!
//! The source does not show whether a `#[cfg]` holds, nor which variables a macro declares.

use std::collections::BTreeSet;

use super::subjects::is_declared_as;
use crate::instance::Instance;
use crate::load::Variable;
use crate::source::rust::{Binding, Body, Invocation};
use crate::source::{Extent, Position};

pub(super) struct Resolution {
    /// By mention: the binding that it means. `None` if it was not compiled, or means a variable
    /// that a macro has declared.
    pub meanings: Vec<Option<usize>>,
    /// By binding.
    pub is_compiled: Vec<bool>,
    /// The names of the variables that macros have declared, and that later code mentions.
    pub untracked: BTreeSet<String>,
}

impl Resolution {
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
        let mut meanings = Vec::with_capacity(body.mentions.len());
        for mention in &body.mentions {
            let mut meaning = Some(mention.binding);
            while let Some(binding) = meaning.filter(|binding| !is_compiled[*binding]) {
                meaning = body.bindings[binding].shadows;
            }
            // The code of a macro may stand in its definition, and only that code can be a use.
            if is_left_out(mention.position) && mention.context.in_macro.is_none() {
                meaning = None;
            }
            let is_hidden = |(binding, rest): &&(usize, Extent)| {
                meaning == Some(*binding) && rest.contains(mention.position)
            };
            if let Some((binding, _)) = hidden.iter().find(is_hidden) {
                untracked.insert(body.bindings[*binding].name.clone());
                meaning = None;
            }
            meanings.push(meaning);
        }
        Self {
            meanings,
            is_compiled,
            untracked,
        }
    }
}

/// Whether `part` has left an instruction or a variable.
fn is_compiled(instance: &Instance, body: &Body, part: Extent) -> bool {
    let mut positions = instance
        .instructions()
        .filter_map(|at| instance.position(at));
    let mut declared = body.bindings.iter().filter(|it| part.contains(it.position));
    let variables = &instance.description.variables;
    positions.any(|position| part.contains(position))
        || declared.any(|binding| variables.iter().any(|it| is_declared_as(it, binding)))
}

/// Each binding that a macro shadows, as `read!(x)` does if it expands to `let x = …`, with the rest
/// of the block. The macro must have been given the name, and its variable must outlast it.
fn hidden_by_macros(instance: &Instance, body: &Body) -> Vec<(usize, Extent)> {
    let is_in_macro = |binding: &Binding| {
        let mut invocations = body.macros.iter();
        invocations.any(|it| it.extent.contains(binding.position))
    };
    let mut hidden = Vec::new();
    for variable in &instance.description.variables {
        let mut namesakes = body.bindings.iter().filter(|it| it.name == variable.name);
        if namesakes.clone().next().is_none()
            || namesakes.any(|it| is_declared_as(variable, it) && !is_in_macro(it))
        {
            continue;
        }
        for invocation in &body.macros {
            let rest = Extent {
                start: invocation.extent.end,
                end: invocation.block.end,
            };
            let given = bindings_given(body, invocation, variable.name);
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

/// Whether the first instruction that stands in `extent` is in the variable's scope.
fn is_in_scope_within(instance: &Instance, variable: &Variable, extent: Extent) -> bool {
    let stands_in = |position: Position| extent.start < position && position < extent.end;
    let mut instructions = instance.instructions();
    instructions
        .find(|at| instance.position(*at).is_some_and(stands_in))
        .is_some_and(|at| variable.scope.contains(instance.routine.address(at)))
}
