//! Finds where a Rust function uses its fields, from the mentions in the source.
//!
//! Each mention of `self.len` has already been placed on an instruction, as a use of `self`.

use rustc_hash::FxHashMap;

use super::paths::{self, Path};
use crate::effects::points_to::FunctionContext;
use crate::effects::points_to::accesses::{ObjectAccess, ObjectAccessKind};
use crate::effects::points_to::context::Receiver;
use crate::effects::points_to::members::{self, Bits};
use crate::effects::points_to::objects::ObjectId;
use crate::effects::points_to::pointers::Pointers;
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::{DwarfVariable, LayoutKind, TypeShape};
use crate::source::Position;
use crate::source::rust::{Mention, Usage};
use crate::variables::{DefOrUse, FunctionVariables, PredicateUseRule};

use super::uses::{FieldUse, first_member};

/// The uses of Rust's fields, from the mentions in the source, and the places where the source
/// assigns a field.
///
/// Where a macro may have dropped or narrowed a mention, only the bits that `accesses` show are
/// used. If that leaves a doubt about the others, they are added to `unresolved`. The fields that
/// cannot be followed at all are added to `untracked`.
pub(super) fn by_mentions(
    context: FunctionContext,
    instance: &Instance,
    pointers: &mut Pointers,
    variables: &FunctionVariables,
    accesses: &[ObjectAccess],
    unresolved: &mut Vec<(ObjectId, Bits)>,
    untracked: &mut Vec<String>,
) -> (Vec<FieldUse>, Vec<(Path, Position)>) {
    let mut placed: FxHashMap<_, Vec<(InstructionId, PredicateUseRule)>> = FxHashMap::default();
    for event in variables.all_events() {
        if let DefOrUse::Use(p_use_rule) = event.action {
            let key = (event.variable, event.position);
            placed.entry(key).or_default().push((event.at, p_use_rule));
        }
    }
    let (mut uses, mut assignments) = (Vec::new(), Vec::new());
    let mentions = instance.body.iter().flat_map(|body| &body.mentions);
    for (mention, resolved) in mentions.zip(&variables.resolved_bindings) {
        let Some(&root) = resolved.and_then(|binding| variables.described.get(&binding)) else {
            continue;
        };
        untracked.extend(field_of_unsized_struct(
            pointers.roots[root].variable,
            mention,
        ));
        let Some((local, _)) = pointers.roots[root].object else {
            continue;
        };
        let followed = follow(context, pointers, local, mention);
        let named = followed.as_ref().map(|(path, _)| path);
        uses.extend(copied_fields(
            instance, pointers, accesses, local, named, mention,
        ));
        let Some((path, is_whole)) = followed else {
            continue;
        };
        if is_whole && (mention.is_assigned || mention.is_updated) {
            assignments.push((path.clone(), mention.position));
        }
        if is_whole && mention.is_assigned {
            continue;
        }
        // The field is used at the same instructions as the local that holds the path's first
        // pointer.
        let first = pointers.objects.pointers_to(path.object).last();
        let Some(holder) =
            first.and_then(|(_, bits)| variables.variable_at_byte(root, bits.start / 8))
        else {
            continue;
        };
        for &(at, p_use_rule) in placed
            .get(&(holder, mention.position))
            .into_iter()
            .flatten()
        {
            let reads = if instance.may_narrow(mention, at) {
                bits_shown_read(instance, pointers, accesses, &path, at, unresolved)
            } else {
                vec![path.bits.clone()]
            };
            uses.extend(reads.into_iter().map(|read| FieldUse {
                at,
                path: path.clone(),
                read,
                position: Some(mention.position),
                p_use_rule,
                is_named: true,
            }));
        }
    }
    (uses, assignments)
}

/// The uses that `mention` of `local` makes by copying what lies behind a pointer, as in `let copy = *s` and
/// `S { x, ..*s }`. The pointer is the field `named`, or else the local itself. The source names none of the
/// fields that are copied, so the `accesses` at the mention show them.
fn copied_fields(
    instance: &Instance,
    pointers: &Pointers,
    accesses: &[ObjectAccess],
    local: ObjectId,
    named: Option<&Path>,
    mention: &Mention,
) -> Vec<FieldUse> {
    if mention.is_whole_place || mention.usage != Usage::Value {
        return Vec::new();
    }
    let is_behind = |object| {
        let mut on_path = pointers.objects.pointers_to(object);
        on_path.any(|(holder, bits)| match named {
            Some(path) => holder == path.object && members::encloses(&path.bits, &bits),
            None => holder == local,
        })
    };
    let is_at_mention = |at| {
        let mut anchors = mention.context.anchors.iter();
        instance
            .position(at)
            .is_some_and(|position| anchors.any(|it| it.position == position))
    };
    let copies = accesses.iter().filter(|access| match access.kind {
        ObjectAccessKind::Read(_) => true,
        ObjectAccessKind::Write(_) => false,
        ObjectAccessKind::Address(escape) => {
            escape.has_length && escape.to == Receiver::Argument(1)
        }
    });
    copies
        .filter(|access| is_behind(access.object) && is_at_mention(access.at))
        .map(|access| FieldUse {
            at: access.at,
            path: Path::innermost(access.object, access.bits.clone()),
            read: access.bits.clone(),
            position: Some(mention.position),
            p_use_rule: PredicateUseRule::Flow,
            is_named: false,
        })
        .collect()
}

/// The bits of `path` that are read, or whose address is taken, by the code that surely runs from
/// the instruction `from` on, up to the next call. If there are none, the result is one empty range.
fn bits_shown_read(
    instance: &Instance,
    pointers: &Pointers,
    accesses: &[ObjectAccess],
    path: &Path,
    from: InstructionId,
    unresolved: &mut Vec<(ObjectId, Bits)>,
) -> Vec<Bits> {
    let spans: Vec<_> = instance.straight_code_from(from).collect();
    let mut reads = Vec::new();
    for access in accesses {
        if access.object != path.object
            || !members::overlap(&access.bits, &path.bits)
            || !spans.iter().any(|span| span.contains(&access.at))
        {
            continue;
        }
        let mut read = access.bits.start.max(path.bits.start)..access.bits.end.min(path.bits.end);
        match access.kind {
            ObjectAccessKind::Write(_) => continue,
            ObjectAccessKind::Address(escape) if escape.is_whole_by_default => {
                read.end = read.end.min(first_member(pointers, access).end);
                unresolved.push((path.object, read.end.max(read.start)..path.bits.end));
            }
            ObjectAccessKind::Read(_) | ObjectAccessKind::Address(_) => {}
        }
        reads.extend((!read.is_empty()).then_some(read));
    }
    if reads.is_empty() {
        unresolved.push((path.object, path.bits.clone()));
        reads.push(0..0);
    }
    reads
}

/// The access path of the first field that `mention` of `local` selects through a wide pointer. Such a
/// pointer is to a struct that ends in a slice or a `dyn`, whose layout the debug info does not give.
fn field_of_unsized_struct(local: &DwarfVariable, mention: &Mention) -> Option<String> {
    let (mut ty, mut path) = (local.ty?, local.name.to_owned());
    for name in mention.fields.iter().chain(&mention.fields_beyond) {
        path = format!("{path}.{name}");
        while ty.shape() == TypeShape::Pointer {
            if ty.size()? > 8 {
                return Some(path);
            }
            ty = ty.target()?;
        }
        let mut fields = ty.members().into_iter();
        ty = fields
            .find(|it| it.name.map(members::spelling) == Some(name))?
            .ty;
    }
    None
}

/// The access path that `mention` names, starting at its variable `local`, and whether an
/// assignment to the mention writes that path. References and boxes are dereferenced implicitly, as
/// Rust does.
fn follow(
    context: FunctionContext,
    pointers: &mut Pointers,
    local: ObjectId,
    mention: &Mention,
) -> Option<(Path, bool)> {
    let mut object = local;
    let mut layout = pointers.objects[local].layout.clone();
    let (mut start, mut depth) = (0, 0);
    let mut path = None;
    for name in mention.fields.iter().chain(&mention.fields_beyond) {
        while layout.pointee().is_some() {
            let Some(pointee) = pointers
                .objects
                .pointee(object, start, &context.tables.layouts)
            else {
                return Some((path?, false));
            };
            (object, start, depth) = (pointee, 0, 0);
            layout = pointers.objects[object].layout.clone();
            if pointers.objects[object].depth > paths::MAX_DEPTH {
                return Some((path?, false));
            }
        }
        // A union is one variable, whichever member is named.
        if matches!(layout.form, LayoutKind::Union(_)) {
            let bits = start..start + layout.bits;
            return Some((
                Path {
                    object,
                    bits,
                    depth,
                },
                mention.is_whole_place,
            ));
        }
        let mut fields = layout.fields().iter();
        let Some(field) = fields.find(|it| it.name.as_deref().map(members::spelling) == Some(name))
        else {
            return Some((path?, false));
        };
        let bits = start + field.bits.start..start + field.bits.end;
        start = bits.start;
        depth += 1;
        path = Some(Path {
            object,
            bits,
            depth,
        });
        layout = field.layout.clone();
    }
    // Under an index or a dereference, an assignment reads the field to find its place.
    let is_whole = mention.is_whole_place || matches!(layout.form, LayoutKind::Array(_));
    Some((path?, is_whole))
}
