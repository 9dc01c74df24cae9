//! Pairs the bindings of the source with the variables of DWARF.

use super::resolution::{NameResolution, is_declared_as};
use crate::instance::Instance;
use crate::load::{ContainedTypes, DwarfVariable};
use crate::source::rust::{BindingStart, Body, Mention, RustBinding, Usage};

/// A binding with its variables in DWARF, or one field of a binding that a closure captures by
/// itself: see
/// <https://doc.rust-lang.org/edition-guide/rust-2021/disjoint-capture-in-closures.html>.
pub(super) struct RustLocal<'a> {
    pub name: String,
    pub binding: &'a RustBinding,
    /// The binding's index in `Body::bindings`.
    pub index: usize,
    /// Indices in `Description::variables`. The last variable holds the value. Before it may come
    /// the reference by which the guard of a `match` arm reads the value. A constant may have no
    /// variable.
    pub variables: Vec<usize>,
    /// The mentions of this local, each with the access path that it names within the local.
    pub mentions: Vec<(&'a Mention, &'a [String])>,
}

pub(super) fn locals<'a>(
    instance: &Instance,
    body: &'a Body,
    resolution: &NameResolution,
) -> Vec<RustLocal<'a>> {
    let described = &instance.description.variables;
    let mut mentions = vec![Vec::new(); body.bindings.len()];
    for (mention, resolved) in body.mentions.iter().zip(&resolution.resolved_bindings) {
        if let Some(binding) = resolved {
            mentions[*binding].push(mention);
        }
    }
    let mut locals = Vec::new();
    for (index, (binding, mentions)) in body.bindings.iter().zip(mentions).enumerate() {
        if !resolution.is_compiled[index] {
            continue;
        }
        let whole = variables_of(instance, body, binding);
        let mut captures = captured_fields(binding, described);
        // Captured fields matter only where they can change.
        let has_interior_mutability = |(_, variable): &(_, usize)| {
            let ty = described[*variable].ty;
            ty.is_some_and(|ty| ContainedTypes::of(ty).has_interior_mutability())
        };
        if !whole.is_empty() || !binding.assignable && !captures.iter().any(has_interior_mutability)
        {
            captures.clear();
        }
        if captures.is_empty() {
            locals.push(RustLocal::new(
                body,
                index,
                &[&binding.name],
                whole,
                &mentions,
            ));
        }
        for (path, variable) in captures {
            locals.push(RustLocal::new(
                body,
                index,
                &path,
                vec![variable],
                &mentions,
            ));
        }
    }
    locals
}

impl<'a> RustLocal<'a> {
    /// `path` is the binding's name followed by the names of the captured field. `mentions` are all
    /// the mentions of the binding, of which those that start with `path` are kept.
    fn new(
        body: &'a Body,
        index: usize,
        path: &[&str],
        variables: Vec<usize>,
        mentions: &[&'a Mention],
    ) -> Self {
        let fields = &path[1..];
        let mut own = Vec::new();
        for &mention in mentions {
            if let Some((start, rest)) = mention.fields.split_at_checked(fields.len())
                && start == fields
            {
                own.push((mention, rest));
            }
        }
        Self {
            name: path.join("."),
            binding: &body.bindings[index],
            index,
            variables,
            mentions: own,
        }
    }

    /// Whether the source may change this local once it has a value.
    pub fn may_change(&self) -> bool {
        self.binding.assignable
            && self
                .mentions
                .iter()
                .any(|(mention, _)| matches!(mention.usage, Usage::Mutable | Usage::Receiver))
    }
}

/// The variables of DWARF that belong to `binding`, as [`RustLocal::variables`] holds them.
///
/// The debug info gives no columns, so only their scopes tell apart the two variables in
/// `let n = match text.parse() { Ok(n) => n, … }`.
fn variables_of(instance: &Instance, body: &Body, binding: &RustBinding) -> Vec<usize> {
    let described = &instance.description.variables;
    let mut found: Vec<usize> = (0..described.len())
        .filter(|index| is_declared_as(&described[*index], binding))
        .collect();
    // A parameter of an `async` function is also a variable of its body.
    if found.len() < 2 || instance.is_async() && matches!(binding.start, BindingStart::OnEntry) {
        return found;
    }
    let scope = |index: &usize| &described[*index].scope;
    let rest = match binding.start {
        BindingStart::Before(rest) => Some(rest),
        BindingStart::OnEntry | BindingStart::Unassigned => None,
    };
    let mut in_scope = found.clone();
    in_scope.retain(|index| {
        let own = instance.instructions();
        let own = own.filter(|at| scope(index).contains(instance.routine.address(*at)));
        let mut positions = own.filter_map(|at| instance.position(at));
        rest.is_none_or(|rest| positions.any(|it| rest.start < it && it < rest.end))
    });
    // The scopes that are left lie one inside the other, in the order of the declarations.
    in_scope.sort_by_key(|index| std::cmp::Reverse(scope(index).bytes()));
    let mut nested = in_scope.chunk_by(|one, other| scope(one) == scope(other));
    if let Some(own) = nested.nth(shadowed_on_same_line(body, binding)) {
        found = own.iter().rev().copied().collect();
    }
    found
}

/// How many bindings on its own line `binding` shadows.
fn shadowed_on_same_line(body: &Body, binding: &RustBinding) -> usize {
    let shadowed = |binding: &RustBinding| binding.shadows.map(|index| &body.bindings[index]);
    std::iter::successors(shadowed(binding), |it| shadowed(it))
        .filter(|it| it.position.line == binding.position.line)
        .count()
}

/// The access path and the variable's index for each field of `binding` that is captured by itself.
/// rustc gives such a capture of `point.x` the name `point__x`.
fn captured_fields<'d>(
    binding: &RustBinding,
    described: &[DwarfVariable<'d>],
) -> Vec<(Vec<&'d str>, usize)> {
    let mut captures = Vec::new();
    let all = described.iter().enumerate();
    for (index, variable) in all.filter(|(_, it)| it.line == binding.position.line) {
        let path: Vec<&str> = variable.name.split("__").collect();
        if path[0] == binding.name {
            captures.push((path, index));
        }
    }
    captures
}
