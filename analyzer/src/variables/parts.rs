//! Splits a struct into the fields that a function treats as variables of their own.

use std::ops::Range;

use crate::load::{Member, Type};
use crate::values::Value;

pub(super) const MAX_DEPTH: usize = 8;

pub(super) struct Part {
    /// Such as `p.x`.
    pub name: String,
    ranges: Vec<Range<u64>>,
}

/// Some bytes of a variable, as a field at most `depth` levels down.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Field {
    pub bytes: Range<u64>,
    pub depth: usize,
}

impl Part {
    /// Each run of its bytes as a place and a size, if the whole variable has this place and size.
    pub fn bytes(&self, (place, size): (Value, u64)) -> Vec<(Value, u64)> {
        let run = |range: &Range<u64>| {
            (
                place.plus(range.start as i64),
                range.end.min(size).saturating_sub(range.start),
            )
        };
        self.ranges.iter().map(run).collect()
    }

    pub fn overlaps(&self, bytes: &Range<u64>) -> bool {
        self.ranges
            .iter()
            .any(|range| range.start < bytes.end && bytes.start < range.end)
    }
}

/// The parts of the variable `name`, given the `fields` that the function uses by themselves.
pub(super) fn split(name: &str, ty: Option<Type>, fields: &[Field]) -> Vec<Part> {
    let mut parts = Vec::new();
    split_into(&mut parts, name.to_owned(), ty, 0..u64::MAX, fields, 0);
    parts
}

fn split_into(
    parts: &mut Vec<Part>,
    name: String,
    ty: Option<Type>,
    bytes: Range<u64>,
    fields: &[Field],
    depth: usize,
) {
    let deeper = || fields.iter().filter(|field| field.depth > depth);
    let members = ty
        .filter(|_| deeper().next().is_some())
        .map(|ty| placed(ty, bytes.start, MAX_DEPTH))
        .unwrap_or_default();
    let is_used = |(member, range): &(Member, Range<u64>)| {
        let holds =
            |field: &Field| range.start <= field.bytes.start && field.bytes.end <= range.end;
        is_public(member) && deeper().any(holds)
    };
    let (used, rest): (Vec<_>, Vec<_>) = members.into_iter().partition(is_used);
    if used.is_empty() {
        return parts.push(Part {
            name,
            ranges: vec![bytes],
        });
    }
    let field_name = |member: &Member| {
        format!(
            "{name}.{}",
            member.name.unwrap_or_default().trim_start_matches("__")
        )
    };
    for (member, range) in used {
        split_into(
            parts,
            field_name(&member),
            Some(member.ty),
            range,
            fields,
            depth + 1,
        );
    }
    // The fields that the function never names share one variable, as their DUAs would all be alike.
    if rest.len() <= 1 && rest.iter().all(|(member, _)| is_public(member)) {
        parts.extend(rest.into_iter().map(|(member, range)| Part {
            name: field_name(&member),
            ranges: vec![range],
        }));
    } else {
        parts.push(Part {
            name,
            ranges: rest.into_iter().map(|(_, range)| range).collect(),
        });
    }
}

/// The named members of `ty`, each with its bytes, if `ty` is at `offset`.
pub(super) fn placed(ty: Type<'_>, offset: u64, depth: usize) -> Vec<(Member<'_>, Range<u64>)> {
    let mut members = Vec::new();
    for member in ty.members() {
        let start = offset.saturating_add(member.offset);
        let inner = member.name.is_none() && depth > 0;
        let inner = if inner {
            placed(member.ty, start, depth - 1)
        } else {
            Vec::new()
        };
        match member.ty.size().filter(|size| *size > 0) {
            Some(_) if !inner.is_empty() => members.extend(inner),
            Some(size) => members.push((member, start..start.saturating_add(size))),
            None => {}
        }
    }
    members
}

/// Bit-fields share their bytes, and names such as `_M_current` are a library's own. rustc calls a tuple's `__0`.
fn is_public(member: &Member) -> bool {
    let is_reserved = |name: &str| {
        matches!(
            name.as_bytes(),
            [b'_', b'A'..=b'Z', ..] | [b'_', b'_', b'_' | b'A'.., ..]
        )
    };
    !member.is_bit_field
        && member
            .name
            .is_some_and(|name| !is_reserved(name) && !name.starts_with("_vptr"))
}
