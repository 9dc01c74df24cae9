//! Finds where a macro reads an immutable reference to a local.
//!
//! After `let r = &x`, rustc keeps `r` only for the debugger. For `assert_eq!(r.a, 1)` it goes straight
//! to `x`, so no instruction touches `r`. Outside macros the position of the expression tells which
//! instruction stands for the read. Inside one, a touch of `x` does, if nothing else there can be its
//! cause.

use rustc_hash::FxHashMap;

use super::code_map::CodeMap;
use super::pairing::may_be_from;
use super::subjects::Subject;
use crate::source::rust::Invocation;
use crate::variables::touches::{How, Touch};

/// For each subject that is an immutable reference to another: the index of that one.
///
/// `touches` are by subject.
pub(super) fn targets(subjects: &[Subject], touches: &[Vec<Touch>]) -> Vec<Option<usize>> {
    let mut borrowed_at = FxHashMap::default();
    for (index, own) in touches.iter().enumerate() {
        let borrows = own
            .iter()
            .filter(|it| matches!(it.how, How::Address { .. }));
        borrowed_at.extend(borrows.map(|touch| (touch.at, index)));
    }
    let target_of = |(subject, own): (&Subject, &Vec<Touch>)| {
        let mut writes = own.iter().filter(|touch| touch.how == How::Write);
        let target = writes.find_map(|write| borrowed_at.get(&write.at).copied());
        target.filter(|_| !subject.binding.assignable)
    };
    subjects.iter().zip(touches).map(target_of).collect()
}

/// A stand-in for the first read of the subject at `index`, in each macro that has no touch of it.
///
/// Only `in_memory` count as touches of its target. The others merely take a value that the target
/// holds too, and may belong to another operand.
pub(super) fn reads_in_macros(
    map: &CodeMap,
    in_memory: &[Touch],
    subjects: &[Subject],
    touches: &[Vec<Touch>],
    targets: &[Option<usize>],
    index: usize,
) -> Vec<Touch> {
    let write = touches[index].iter().find(|it| it.how == How::Write);
    let Some((target, write)) = targets[index].zip(write) else {
        return Vec::new();
    };
    let rivals = (0..subjects.len())
        .filter(|other| *other != index && (*other == target || targets[*other] == Some(target)));
    let contested: Vec<Invocation> = rivals.flat_map(|it| invocations(&subjects[it])).collect();
    let mut own: Vec<Invocation> = invocations(&subjects[index]).collect();
    own.dedup_by_key(|invocation| invocation.extent);
    let mut reads = Vec::new();
    for invocation in own {
        let is_there = |touch: &&Touch| may_be_from(map, touch, invocation);
        let is_contested = contested.iter().any(|it| it.extent == invocation.extent);
        if is_contested || touches[index].iter().any(|touch| is_there(&touch)) {
            continue;
        }
        let of_target = in_memory
            .iter()
            .filter(|it| subjects[target].variables.contains(&it.variable));
        let there = of_target.filter(is_there);
        reads.extend(there.min_by_key(|it| map.rank(it.at)).map(|first| Touch {
            at: first.at,
            how: How::Read,
            ..write.clone()
        }));
    }
    reads
}

fn invocations(subject: &Subject) -> impl Iterator<Item = Invocation> {
    let mentions = subject.mentions.iter();
    mentions.filter_map(|(mention, _)| mention.context.in_macro)
}
