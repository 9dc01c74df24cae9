//! Pairs each mention of a Rust variable with the instructions that carry it out.

use rustc_hash::FxHashMap;

use super::access_paths::ResolvedMention;
use super::code_map::CodeMap;
use super::locals::RustLocal;
use crate::instance::Instance;
use crate::ir::{InstructionId, Operand, Operator, Role};
use crate::source::rust::{AnchorKind, Invocation};
use crate::source::{Extent, Position};
use crate::values::{Origin, Purpose};
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::access_scan::VariableAccesses;

/// A variable access that carries out a mention.
#[derive(Clone, Copy)]
pub(super) struct PairedAccess<'a> {
    pub access: &'a VariableAccess,
    /// The position of the mention, unless the access may be from another invocation of a macro.
    pub position: Position,
}

/// The accesses to each of `locals`, other than drops.
///
/// The stack slot of an immutable scalar or a parameter is a copy for the debugger, which is
/// written once and never read. So an instruction that takes the value stored there counts as
/// reading the variable.
pub(super) fn accesses_by_local(
    instance: &Instance,
    accesses: &VariableAccesses,
    locals: &[RustLocal],
) -> Vec<Vec<VariableAccess>> {
    let mut owners = vec![Vec::new(); accesses.locations.len()];
    for (index, local) in locals.iter().enumerate() {
        for variable in &local.variables {
            owners[*variable].push(index);
        }
    }
    let mut found = vec![Vec::new(); locals.len()];
    // Maps a value to the immutable locals that hold it, each with the write that stored it.
    let mut holders: FxHashMap<Origin, Vec<(usize, &VariableAccess)>> = FxHashMap::default();
    for access in &accesses.all {
        let callee = instance.routine.callee(access.at);
        if callee.is_some_and(|callee| callee.role == Role::Drop) {
            continue;
        }
        for &local in &owners[access.variable] {
            found[local].push(access.clone());
            if !locals[local].binding.assignable
                && let Some(stored) = stored_by(instance, access)
            {
                holders.entry(stored).or_default().push((local, access));
                if let Some(unmasked) = before_masking(instance, stored) {
                    holders.entry(unmasked).or_default().push((local, access));
                }
            }
        }
    }
    for at in instance.instructions() {
        for input in &instance.values[at].inputs {
            for &(local, write) in holders.get(&input.origin).into_iter().flatten() {
                if !is_part_of(instance, write, at) {
                    found[local].push(VariableAccess {
                        at,
                        kind: VariableAccessKind::Read,
                        ..write.clone()
                    });
                }
            }
        }
    }
    found
}

/// The value that `access` stores, if it is a write.
fn stored_by(instance: &Instance, access: &VariableAccess) -> Option<Origin> {
    if access.kind != VariableAccessKind::Write {
        return None;
    }
    let inputs = &instance.values[access.at].inputs;
    let stored = inputs
        .iter()
        .find(|input| input.purpose == Purpose::Stored)?;
    Some(stored.origin)
}

/// The argument from which `stored` was made by masking with 1. A `bool` parameter is masked on its
/// way to its stack slot, and its uses take the unmasked value.
fn before_masking(instance: &Instance, stored: Origin) -> Option<Origin> {
    let at = stored.instruction()?;
    let mask = Operand::Constant { value: 1, bytes: 1 };
    if instance.routine[at].in_place_operation() != Some((Operator::And, mask)) {
        return None;
    }
    let origin = instance.values[at].inputs.first()?.origin;
    matches!(origin, Origin::Caller(_)).then_some(origin)
}

/// Whether the instruction `at` is `write`, or makes the value for it.
fn is_part_of(instance: &Instance, write: &VariableAccess, at: InstructionId) -> bool {
    write.at == at
        || instance.values[write.at]
            .inputs
            .iter()
            .any(|input| input.origin.instruction() == Some(at))
}

/// The macro invocations that name another local with the same value as the local at `index`, as
/// `b` has after `let b = a`. In those, an instruction that takes the value may read either local.
/// `accesses` is indexed like `locals`.
pub(super) fn macros_with_a_copy(
    instance: &Instance,
    locals: &[RustLocal],
    accesses: &[Vec<VariableAccess>],
    index: usize,
) -> Vec<Extent> {
    let values = |local: usize| {
        let own = accesses[local].iter();
        own.filter_map(|access| stored_by(instance, access))
    };
    let in_macros = |local: usize| {
        let mentions = locals[local].mentions.iter();
        mentions.filter_map(|(mention, _)| Some(mention.context.in_macro?.extent))
    };
    let is_candidate =
        |local: &usize| !locals[*local].binding.assignable && in_macros(*local).next().is_some();
    if !is_candidate(&index) {
        return Vec::new();
    }
    let own: Vec<Origin> = values(index).filter(|it| *it != Origin::Unknown).collect();
    let others = (0..locals.len()).filter(|other| *other != index && is_candidate(other));
    let copies = others.filter(|other| values(*other).any(|value| own.contains(&value)));
    copies.flat_map(in_macros).collect()
}

/// For each of the `mentions` of one local, those of its `accesses` that carry the mention out.
///
/// `with_a_copy` is the result of [`macros_with_a_copy`] for the local.
pub(super) fn pair<'a>(
    map: &CodeMap,
    mentions: &[ResolvedMention],
    accesses: &'a [VariableAccess],
    with_a_copy: &[Extent],
) -> Vec<Vec<PairedAccess<'a>>> {
    let mut by_position: FxHashMap<Position, Vec<usize>> = FxHashMap::default();
    for (index, access) in accesses.iter().enumerate() {
        if map.expansion(access.at).is_none() {
            for position in positions(map, access) {
                by_position.entry(position).or_default().push(index);
            }
        }
    }

    let mut taken = vec![Vec::new(); mentions.len()];
    // For each access, the position of a mention that has taken it to read the variable.
    let mut readers = vec![None; accesses.len()];
    for (resolved, taken) in mentions.iter().zip(&mut taken).rev() {
        let position = resolved.mention.position;
        let up_to = |rank| at_anchors(map, resolved, accesses, &by_position, rank);
        *taken = up_to(usize::MAX);
        // In `x + f()? + x` the code of both mentions is located at the first. An access that the second
        // has taken is too late for the first, if that has an earlier one.
        let too_late = taken.iter().filter(|index| {
            readers[**index].is_some_and(|later| {
                map.follows_code_between(accesses[**index].at, position, later)
            })
        });
        if let Some(rank) = too_late.map(|index| map.rank(accesses[*index].at)).min() {
            let earlier = up_to(rank.saturating_sub(1));
            if !earlier.is_empty() {
                *taken = earlier;
            }
        }
        if !resolved.mention.is_assigned {
            for index in taken.iter() {
                readers[*index].get_or_insert(position);
            }
        }
    }

    let mut pairs = vec![Vec::new(); mentions.len()];
    let mut is_paired = vec![false; accesses.len()];
    for ((resolved, paired), taken) in mentions.iter().zip(&mut pairs).zip(taken) {
        for index in taken {
            is_paired[index] = true;
            paired.push(PairedAccess {
                access: &accesses[index],
                position: resolved.mention.position,
            });
        }
    }
    for (access, is_paired) in accesses.iter().zip(is_paired) {
        if !is_paired {
            pair_in_macro(map, mentions, access, with_a_copy, &mut pairs);
        }
    }
    pairs
}

/// The indices of the accesses at the mention's innermost anchor that has any, and of those at each
/// test of a `match`. Only accesses up to the rank `latest` count.
fn at_anchors(
    map: &CodeMap,
    resolved: &ResolvedMention,
    accesses: &[VariableAccess],
    by_position: &FxHashMap<Position, Vec<usize>>,
    latest: usize,
) -> Vec<usize> {
    let mention = resolved.mention;
    let mut found = Vec::new();
    for anchor in mention.context.anchors.iter().rev() {
        if !found.is_empty() && anchor.kind != AnchorKind::MatchTest {
            continue;
        }
        let Some(there) = by_position.get(&anchor.position) else {
            continue;
        };
        let mut fitting = there.iter().copied().filter(|index| {
            let access = &accesses[*index];
            (access.kind != VariableAccessKind::Write || mention.is_assigned)
                && map.rank(access.at) <= latest
                && reaches(access, resolved)
                && !map.is_too_early(access.at, anchor.position, mention.position)
        });
        if anchor.kind == AnchorKind::AfterEarlierOperand && !mention.is_assigned {
            // Only the last access is this mention's. The others belong to the earlier operand.
            found.extend(fitting.next_back());
        } else {
            found.extend(fitting);
        }
    }
    found
}

/// Gives `access` to a mention among the arguments of the macro that added it, if there is one.
fn pair_in_macro<'a>(
    map: &CodeMap,
    mentions: &[ResolvedMention],
    access: &'a VariableAccess,
    with_a_copy: &[Extent],
    pairs: &mut [Vec<PairedAccess<'a>>],
) {
    let mut candidates = Vec::new();
    let mut invocations = Vec::new();
    for (index, resolved) in mentions.iter().enumerate() {
        if let Some(invocation) = resolved.mention.context.in_macro
            && may_be_from(map, access, invocation)
            && reaches(access, resolved)
            && !(invocation
                .message
                .is_some_and(|it| it <= resolved.mention.position)
                && map.precedes_branch_of(access.at, invocation))
            && !(access.kind == VariableAccessKind::Read
                && with_a_copy.contains(&invocation.extent))
        {
            candidates.push(index);
            invocations.push(invocation);
        }
    }
    // An address goes to a mention that names its bytes, before one that does not.
    candidates.sort_by_key(|index| !mentions[*index].bytes.contains(&access.bytes.start));
    let expansion = map.expansion(access.at);
    // A library macro is assumed to evaluate each argument once, so a mention takes only one
    // access. What the macro does with the value later is not a use in the source.
    let chosen = candidates
        .into_iter()
        .find(|index| expansion.is_some() || pairs[*index].is_empty());
    let Some(chosen) = chosen else { return };
    let position = match expansion {
        Some(expansion) if expansion.dominating_invocation(&invocations).is_none() => {
            expansion.position()
        }
        _ => mentions[chosen].mention.position,
    };
    pairs[chosen].push(PairedAccess { access, position });
}

/// Whether `access` may be code that `invocation` adds. Such code is located at the invocation, or
/// in the macro's body.
pub(super) fn may_be_from(map: &CodeMap, access: &VariableAccess, invocation: Invocation) -> bool {
    match map.expansion(access.at) {
        Some(expansion) => expansion
            .candidates
            .iter()
            .any(|candidate| invocation.extent.encloses(candidate.extent)),
        None => positions(map, access).any(|position| invocation.extent.contains(position)),
    }
}

/// Whether `access` can be to the bytes that the mention names. An address can be of any bytes,
/// except that a closure captures each field by its own address.
fn reaches(access: &VariableAccess, resolved: &ResolvedMention) -> bool {
    let named = &resolved.bytes;
    if access.bytes.is_empty() && !resolved.mention.captured_for.is_empty() {
        return named.is_empty() || named.contains(&access.bytes.start);
    }
    access.bytes.is_empty() || access.bytes.start < named.end && named.start < access.bytes.end
}

/// The source positions at which `access` counts: that of its instruction, and for an address also
/// that of the instruction which computes it. rustc locates that computation at the mention, or
/// nowhere.
///
/// The second position counts only within one statement. After `let p = &raw mut x`, another
/// statement may take that same address from `p`. Doing so does not carry out the mention of `x`
/// again, and `x` may have another value by then.
fn positions(map: &CodeMap, access: &VariableAccess) -> impl Iterator<Item = Position> {
    let own = map.position(access.at);
    let of_address = match access.kind {
        VariableAccessKind::Address { computed_at, .. } => {
            map.position(computed_at).filter(|position| {
                Some(*position) != own && map.is_in_statement_of(computed_at, *position, access.at)
            })
        }
        _ => None,
    };
    own.into_iter().chain(of_address)
}
