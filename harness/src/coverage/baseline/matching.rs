//! Finds what each function of today was in a baseline.
//!
//! A function is compared together with its closures and its overloads, because an edit can renumber the
//! first and nothing in a name tells the others apart. Such a *group* is looked for under its own name. If it
//! is not there, it may be a group that has since vanished: one that has moved, or has been renamed.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::format::v3::BaselineFunctionV3;

/// A file, and a qualified name without closures.
pub(super) type GroupName<'a> = (&'a str, &'a str);

/// The functions of each group, by their indices.
pub(super) type Groups<'a> = BTreeMap<GroupName<'a>, Vec<usize>>;

pub(super) fn groups(functions: &[BaselineFunctionV3]) -> Groups<'_> {
    let mut groups = Groups::new();
    for (index, function) in functions.iter().enumerate() {
        let name = function
            .qualified_name
            .split("::{")
            .next()
            .unwrap_or_default();
        groups
            .entry((&function.file, name))
            .or_default()
            .push(index);
    }
    groups
}

/// A group, and what shows it to be another under a new name.
struct Candidate<'a> {
    name: GroupName<'a>,
    /// The hashes of the texts of its functions, and of the statements in them.
    marks: HashSet<u128>,
}

/// For each group of `now` that `before` has too, its name there. `is_gone` tells whether a group that `now`
/// lacks has left the code, and not only the part of it that is reported.
pub(super) fn earlier_names<'a>(
    before: &'a [BaselineFunctionV3],
    now: &'a [BaselineFunctionV3],
    is_gone: impl Fn(GroupName) -> bool,
) -> HashMap<GroupName<'a>, GroupName<'a>> {
    let (old, new) = (groups(before), groups(now));
    let mut names = HashMap::from_iter(
        new.keys()
            .filter(|it| old.contains_key(it))
            .map(|it| (*it, *it)),
    );
    let mut vanished = candidates(before, &old, &new);
    vanished.retain(|it| is_gone(it.name));
    let arrived = candidates(now, &new, &old);

    let mut holders = HashMap::<u128, Vec<usize>>::new();
    for (index, candidate) in vanished.iter().enumerate() {
        for mark in &candidate.marks {
            holders.entry(*mark).or_default().push(index);
        }
    }
    let mut pairs = Vec::new();
    for new in &arrived {
        let mut shared = BTreeMap::<usize, usize>::new();
        for index in new
            .marks
            .iter()
            .filter_map(|mark| holders.get(mark))
            .flatten()
        {
            *shared.entry(*index).or_default() += 1;
        }
        for (index, count) in shared {
            let old = &vanished[index];
            let has_name = old.name.1.rsplit("::").next() == new.name.1.rsplit("::").next();
            if has_name || 2 * count >= old.marks.len().max(new.marks.len()) {
                pairs.push((std::cmp::Reverse((has_name, count)), new.name, old.name));
            }
        }
    }
    pairs.sort();
    let mut taken = HashSet::new();
    for (_, new, old) in pairs {
        if !names.contains_key(&new) && taken.insert(old) {
            names.insert(new, old);
        }
    }
    names
}

/// The groups of `own` that are not among the `others`.
fn candidates<'a>(
    functions: &[BaselineFunctionV3],
    own: &Groups<'a>,
    others: &Groups,
) -> Vec<Candidate<'a>> {
    let mut all = Vec::new();
    for (name, indices) in own.iter().filter(|(name, _)| !others.contains_key(name)) {
        let mut marks = HashSet::new();
        for function in indices.iter().map(|index| &functions[*index]) {
            marks.insert(u128::from_le_bytes(function.text));
            marks.extend(function.statements.iter().copied().map(u128::from));
        }
        all.push(Candidate { name: *name, marks });
    }
    all
}
