//! Pairs each mention of a Rust variable with the instructions that carry it out.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::code_map::CodeMap;
use super::expansions::Expansion;
use super::subjects::Subject;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operand, Operator, Role};
use crate::source::Position;
use crate::source::rust::{Invocation, Mention, Standing};
use crate::values::{Origin, Purpose};
use crate::variables::touches::{How, Touch, Touches};

/// The touches of each subject.
///
/// The slot of an immutable scalar or a parameter is a copy for the debugger, which is written once and never read.
/// So an instruction that takes the value stored there counts as reading the variable.
pub(super) fn by_subject(
    instance: &Instance,
    touches: &Touches,
    subjects: &[Subject],
) -> Vec<Vec<Touch>> {
    let mut owners = vec![Vec::new(); touches.homes.len()];
    for (index, subject) in subjects.iter().enumerate() {
        subject
            .variables
            .iter()
            .for_each(|variable| owners[*variable].push(index));
    }
    let mut found = vec![Vec::new(); subjects.len()];
    let mut holders: FxHashMap<Origin, Vec<(usize, &Touch)>> = FxHashMap::default();
    for touch in &touches.all {
        let is_drop = instance
            .routine
            .callee(touch.at)
            .is_some_and(|callee| callee.role == Role::Drop);
        for &subject in owners[touch.variable].iter().filter(|_| !is_drop) {
            found[subject].push(touch.clone());
            let stored = instance.values[touch.at]
                .inputs
                .iter()
                .find(|input| input.purpose == Purpose::Stored);
            if let Some(stored) =
                stored.filter(|_| touch.how == How::Write && !subjects[subject].binding.assignable)
            {
                for origin in [Some(stored.origin), before_masking(instance, stored.origin)]
                    .into_iter()
                    .flatten()
                {
                    holders.entry(origin).or_default().push((subject, touch));
                }
            }
        }
    }
    for at in instance.instructions() {
        let held = instance.values[at]
            .inputs
            .iter()
            .filter_map(|input| holders.get(&input.origin))
            .flatten();
        for (subject, write) in held.filter(|(_, write)| !is_part_of(instance, write, at)) {
            found[*subject].push(Touch {
                at,
                how: How::Read,
                ..(*write).clone()
            });
        }
    }
    found
}

/// A `bool` is masked on its way to its slot, and its uses take the value from before that.
fn before_masking(instance: &Instance, stored: Origin) -> Option<Origin> {
    let at = stored.instruction()?;
    let mask = Operand::Constant { value: 1, bytes: 1 };
    if instance.routine[at].update() != Some((Operator::And, mask)) {
        return None;
    }
    let origin = instance.values[at].inputs.first()?.origin;
    matches!(origin, Origin::Caller(_)).then_some(origin)
}

/// Whether the instruction `at` is `write`, or makes the value for it.
fn is_part_of(instance: &Instance, write: &Touch, at: InstructionId) -> bool {
    write.at == at
        || instance.values[write.at]
            .inputs
            .iter()
            .any(|input| input.origin.instruction() == Some(at))
}

/// For each mention of one subject, with the bytes that it names: the touches that are its own, and where they stand.
pub(super) fn claim<'a>(
    map: &CodeMap,
    mentions: &[(&Mention, Range<u64>)],
    touches: &'a [Touch],
) -> Vec<Vec<(&'a Touch, Position)>> {
    let mut is_claimed = vec![false; touches.len()];
    let mut claims = vec![Vec::new(); mentions.len()];
    let reaches = |touch: &Touch, bytes: &Range<u64>| {
        touch.bytes.is_empty() || touch.bytes.start < bytes.end && bytes.start < touch.bytes.end
    };
    let mut by_position: FxHashMap<Position, Vec<usize>> = FxHashMap::default();
    for (index, touch) in touches
        .iter()
        .enumerate()
        .filter(|(_, touch)| map.expansion(touch.at).is_none())
    {
        positions(map, touch)
            .for_each(|position| by_position.entry(position).or_default().push(index));
    }
    for ((mention, bytes), claim) in mentions.iter().zip(&mut claims) {
        for anchor in mention.context.anchors.iter().rev() {
            let mut there = by_position
                .get(&anchor.position)
                .cloned()
                .unwrap_or_default();
            there.retain(|index| {
                let touch = &touches[*index];
                let is_own_kind = touch.how != How::Write || mention.is_assigned;
                is_own_kind
                    && reaches(touch, bytes)
                    && !map.is_too_early(touch.at, anchor.position, mention.position)
            });
            if anchor.standing == Standing::Shared && !mention.is_assigned {
                there.drain(..there.len().saturating_sub(1));
            }
            if claim.is_empty() || anchor.standing == Standing::Test {
                there.iter().for_each(|index| is_claimed[*index] = true);
                claim.extend(
                    there
                        .iter()
                        .map(|index| (&touches[*index], mention.position)),
                );
            }
        }
    }
    // The code that a macro adds stands at the invocation, or in the macro's body.
    for touch in touches
        .iter()
        .zip(is_claimed)
        .filter_map(|(touch, is_claimed)| (!is_claimed).then_some(touch))
    {
        let expansion = map.expansion(touch.at);
        let holds = |invocation: Invocation| match expansion {
            Some(expansion) => expansion
                .candidates
                .iter()
                .any(|it| invocation.extent.encloses(it.extent)),
            None => positions(map, touch).any(|position| invocation.extent.contains(position)),
        };
        let fits = |index: &usize| {
            mentions[*index].0.context.in_macro.is_some_and(holds)
                && reaches(touch, &mentions[*index].1)
        };
        let candidates: Vec<usize> = (0..mentions.len()).filter(fits).collect();
        // A library macro evaluates each argument once, and what it does with the value later is its own affair.
        let unclaimed = candidates
            .iter()
            .find(|index| claims[**index].is_empty() || expansion.is_some());
        let Some(&first) = unclaimed else { continue };
        let invocations: Vec<Invocation> = candidates
            .iter()
            .filter_map(|it| mentions[*it].0.context.in_macro)
            .collect();
        let unsure = expansion.filter(|expansion| expansion.sure(&invocations).is_none());
        claims[first].push((
            touch,
            unsure.map_or(mentions[first].0.position, Expansion::position),
        ));
    }
    claims
}

/// Where a touch stands. An address is formed at the mention, or with no location of its own.
fn positions(map: &CodeMap, touch: &Touch) -> impl Iterator<Item = Position> {
    let formed: Option<InstructionId> = if let How::Address { formed, .. } = touch.how {
        Some(formed)
    } else {
        None
    };
    let own = map.position(touch.at);
    own.into_iter().chain(
        formed
            .and_then(|formed| map.position(formed))
            .filter(move |formed| Some(*formed) != own),
    )
}
