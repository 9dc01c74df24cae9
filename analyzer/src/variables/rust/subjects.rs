//! Pairs the bindings of the source with the variables of DWARF.

use crate::load::Variable;
use crate::source::rust::{Binding, Body, Mention};

/// A binding, or a field of one that a closure captures by itself.
pub(super) struct Subject<'a> {
    pub name: String,
    pub binding: &'a Binding,
    /// Of the binding, in `Body::bindings`.
    pub index: usize,
    /// Indices in `Description::variables`. A `match` arm with a guard has two, and a constant may have none.
    pub variables: Vec<usize>,
    /// Each with the fields that it names within the subject.
    pub mentions: Vec<(&'a Mention, &'a [String])>,
}

pub(super) fn subjects<'a>(body: &'a Body, described: &[Variable]) -> Vec<Subject<'a>> {
    let mut mentions = vec![Vec::new(); body.bindings.len()];
    body.mentions
        .iter()
        .for_each(|mention| mentions[mention.binding].push(mention));
    let mut subjects = Vec::new();
    for (index, (binding, mentions)) in body.bindings.iter().zip(mentions).enumerate() {
        let beside =
            || (0..described.len()).filter(|index| described[*index].line == binding.position.line);
        let subject = |path: &[&str], variables| {
            let within = |mention: &&'a Mention| {
                let (start, rest) = mention.fields.split_at_checked(path.len() - 1)?;
                (start == &path[1..]).then_some((*mention, rest))
            };
            Subject {
                name: path.join("."),
                binding,
                index,
                variables,
                mentions: mentions.iter().filter_map(within).collect(),
            }
        };
        let whole: Vec<_> = beside()
            .filter(|index| described[*index].name == binding.name)
            .collect();
        // rustc calls the capture of `point.x` by itself `point__x`. That matters only where it can be assigned.
        let paths =
            beside().map(|index| (described[index].name.split("__").collect::<Vec<_>>(), index));
        let fields = paths
            .filter(|(path, _)| whole.is_empty() && binding.assignable && path[0] == binding.name);
        let fields: Vec<_> = fields
            .map(|(path, index)| subject(&path, vec![index]))
            .collect();
        subjects.extend(fields.is_empty().then(|| subject(&[&binding.name], whole)));
        subjects.extend(fields);
    }
    subjects
}
