//! Pairs the bindings of the source with the variables of DWARF.

use crate::load::Variable;
use crate::source::rust::{Binding, Body, Mention, Usage};

/// A binding, or a field of one that a closure captures by itself.
pub(super) struct Subject<'a> {
    pub name: String,
    pub binding: &'a Binding,
    /// Of the binding, in `Body::bindings`.
    pub index: usize,
    /// Indices in `Description::variables`. A `match` arm with a guard has two, and a constant may
    /// have none.
    pub variables: Vec<usize>,
    /// Each with the fields that it names within the subject.
    pub mentions: Vec<(&'a Mention, &'a [String])>,
}

pub(super) fn subjects<'a>(body: &'a Body, described: &[Variable]) -> Vec<Subject<'a>> {
    let mut mentions = vec![Vec::new(); body.bindings.len()];
    for mention in &body.mentions {
        mentions[mention.binding].push(mention);
    }
    let mut subjects = Vec::new();
    for (index, (binding, mentions)) in body.bindings.iter().zip(mentions).enumerate() {
        let whole: Vec<usize> = on_line_of(binding, described)
            .filter(|(_, variable)| variable.name == binding.name)
            .map(|(number, _)| number)
            .collect();
        // Captured fields matter only where they can be assigned.
        let captures = if whole.is_empty() && binding.assignable {
            captured_fields(binding, described)
        } else {
            Vec::new()
        };
        if captures.is_empty() {
            subjects.push(Subject::new(
                body,
                index,
                &[&binding.name],
                whole,
                &mentions,
            ));
        }
        for (path, variable) in captures {
            subjects.push(Subject::new(body, index, &path, vec![variable], &mentions));
        }
    }
    subjects
}

impl<'a> Subject<'a> {
    /// `path` is the binding's name and then those of fields. `mentions` are all of the binding's.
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

    /// Whether the source may change it once it has a value.
    pub fn may_change(&self) -> bool {
        self.binding.assignable
            && self
                .mentions
                .iter()
                .any(|(mention, _)| matches!(mention.usage, Usage::Mutable | Usage::Receiver))
    }
}

/// The variables that are declared on the binding's line, each with its index.
fn on_line_of<'a, 'd>(
    binding: &Binding,
    described: &'a [Variable<'d>],
) -> impl Iterator<Item = (usize, &'a Variable<'d>)> {
    described
        .iter()
        .enumerate()
        .filter(|(_, variable)| variable.line == binding.position.line)
}

/// The path and the index of each field of `binding` that is captured by itself. rustc calls such a
/// capture of `point.x` `point__x`.
fn captured_fields<'d>(
    binding: &Binding,
    described: &[Variable<'d>],
) -> Vec<(Vec<&'d str>, usize)> {
    let mut captures = Vec::new();
    for (index, variable) in on_line_of(binding, described) {
        let path: Vec<&str> = variable.name.split("__").collect();
        if path[0] == binding.name {
            captures.push((path, index));
        }
    }
    captures
}
