//! Finds where a function uses its fields and globals, from its memory accesses.
//!
//! C and C++ load a field at each use, so the accesses show the uses. Rust need not, and
//! [`super::mentions`] finds the uses of its fields.

use super::paths::{self, Path};
use crate::base::Language;
use crate::effects::mod_ref::query::{ModRefEffect, ModRefQuery};
use crate::effects::points_to::FunctionContext;
use crate::effects::points_to::accesses::{ObjectAccess, ObjectAccessKind};
use crate::effects::points_to::context::Receiver;
use crate::effects::points_to::members::{self, Bits, MemberStep};
use crate::effects::points_to::objects::{AccessPath, ObjectId};
use crate::effects::points_to::pointers::Pointers;
use crate::instance::{CodeOrigin, Instance};
use crate::ir::InstructionId;
use crate::load::{LayoutKind, PointerKind};
use crate::source::{Position, c};
use crate::variables::PredicateUseRule;

/// A compiler may locate an access on a line near the one that names the member, even outside its
/// statement. A guess: the two lines are within this distance.
const STATEMENT_LINES: u32 = 4;

pub(super) struct FieldUse {
    pub at: InstructionId,
    pub path: Path,
    /// The bits that the code reads. They are fewer than those of `path` where the source names a
    /// record and only a part of it is read.
    pub read: Bits,
    /// `None` where the variable's name has yet to be found on the line.
    pub position: Option<Position>,
    pub p_use_rule: PredicateUseRule,
    /// The source names this very path, and not only a record that holds it.
    pub is_named: bool,
}

/// The uses that the memory accesses show. These are all the uses in C and C++, and in Rust those
/// whose access path starts at a global.
///
/// An address that may stand for a record or for its first member is a use of that member only. The
/// rest of the record is added to `unresolved`, and so is all that [`may_not_be_read`]. A global
/// that Rust code reads without naming it is added to `unplaced`.
pub(super) fn by_accesses(
    mod_ref: &ModRefQuery,
    instance: &Instance,
    pointers: &Pointers,
    accesses: &[ObjectAccess],
    unresolved: &mut Vec<(ObjectId, Bits)>,
    unplaced: &mut Vec<(ObjectId, Bits)>,
) -> Vec<FieldUse> {
    let mut uses = Vec::new();
    for access in accesses {
        let start = pointers.objects.start(access.object);
        let is_mentioned =
            instance.language == Language::Rust && matches!(start, AccessPath::Local(_));
        if is_mentioned || pointers.objects[access.object].is_local() {
            continue;
        }
        let is_unsure = may_not_be_read(mod_ref.context, instance, pointers, access);
        if !is_unsure && !reads(mod_ref, access) {
            continue;
        }
        let code_origin = instance[access.at].code_origin;
        let global = paths::global_name(mod_ref.context.tables, start);
        // clang gives no location to an arm of `?:` that only copies `this` as the address of its
        // first member.
        let is_unlocated_arm = code_origin == CodeOrigin::Unlocated
            && matches!(access.kind, ObjectAccessKind::Address(it) if it.to == Receiver::Memory);
        let is_own = (code_origin == CodeOrigin::Own || is_unlocated_arm)
            && instance.language != Language::Rust
            || !global.is_empty()
                && instance.position(access.at).is_some()
                && mod_ref.context.spells(access.at, &[global]);
        if !is_own {
            // The use cannot be placed if a Rust macro makes it, or the source has another name for the
            // global.
            if instance.language == Language::Rust
                && matches!(code_origin, CodeOrigin::Elsewhere | CodeOrigin::Own)
                && !global.is_empty()
            {
                unplaced.push((access.object, access.bits.clone()));
            }
            continue;
        }
        let named = named(mod_ref.context, instance, pointers, access);
        let is_named = named.is_some();
        let path = named.unwrap_or(Path::innermost(access.object, access.bits.clone()));
        let mut read = access.bits.clone();
        if is_unsure {
            unresolved.push((access.object, read));
            read = 0..0;
        } else if may_be_first_member(instance, access, || {
            path.name(mod_ref.context, instance, pointers)
        }) {
            read.end = first_member(pointers, access).end;
            unresolved.push((access.object, read.end..access.bits.end));
        }
        uses.push(FieldUse {
            at: access.at,
            is_named,
            path,
            read,
            position: None,
            p_use_rule: PredicateUseRule::Flow,
        });
    }
    uses
}

/// Whether `access` is an address in C or C++ that does not show what is read through it:
///
/// - A conditional move may discard the address.
/// - It is an arm of a `?:`, and what is read of the record is decided after the join.
/// - It is a global's, and the compiler has folded it in from a constant that the statement names.
fn may_not_be_read(
    context: FunctionContext,
    instance: &Instance,
    pointers: &Pointers,
    access: &ObjectAccess,
) -> bool {
    let ObjectAccessKind::Address(escape) = access.kind else {
        return false;
    };
    if instance.language == Language::Rust
        || !matches!(escape.to, Receiver::Memory | Receiver::Join)
    {
        return escape.to == Receiver::Selection;
    }
    let object = &pointers.objects[access.object];
    let position = instance[access.at].position;
    let code = instance.text.statement_at(position);
    let global = paths::global_name(context.tables, object.access_path);
    if object.is_global() && !code.has_word(global) && !c::may_be_macro(instance.text, position) {
        return true;
    }
    if !members::innermost(&object.layout, &access.bits).is_record() {
        return false;
    }
    let path =
        Path::innermost(access.object, access.bits.clone()).name(context, instance, pointers);
    let path = path.trim_start_matches("this->");
    let is_reference = object
        .pointer
        .is_some_and(|it| it.kind == PointerKind::Reference);
    code.selects_from_arm(path) || !escape.is_taken && is_reference && code.has_arm(path)
}

/// Whether `access` takes the address of all of a C or C++ record, although the source may mean only
/// its first member. `name` gives the record's access path.
fn may_be_first_member(
    instance: &Instance,
    access: &ObjectAccess,
    name: impl Fn() -> String,
) -> bool {
    let ObjectAccessKind::Address(escape) = access.kind else {
        return false;
    };
    let position = instance[access.at].position;
    let code = instance.text.statement_at(position);
    let callee = instance
        .routine
        .callee(access.at)
        .map_or("", |it| it.symbol);
    instance.language != Language::Rust
        && escape.is_whole_by_default
        && !matches!(escape.to, Receiver::Bulk { .. })
        && !c::means_whole_record(
            instance.text,
            position,
            code,
            name().trim_start_matches("this->"),
            callee,
        )
}

/// Whether `access` counts as a read. Taking an address does, and so does passing one with a
/// length, unless its receiver ignores or only overwrites the object.
fn reads(mod_ref: &ModRefQuery, access: &ObjectAccess) -> bool {
    match access.kind {
        ObjectAccessKind::Read(_) => true,
        ObjectAccessKind::Write(_) => false,
        ObjectAccessKind::Address(escape) => {
            (escape.is_taken || escape.has_length)
                && !matches!(
                    mod_ref.effect(access, escape),
                    ModRefEffect::Nothing | ModRefEffect::Filled
                )
        }
    }
}

/// The member that the source names where it makes `access`. A guess, from the words on the lines
/// near the instruction.
///
/// `None` if no member is named, as when a record is copied word by word. A global then counts as a
/// whole.
fn named(
    context: FunctionContext,
    instance: &Instance,
    pointers: &Pointers,
    access: &ObjectAccess,
) -> Option<Path> {
    let object = &pointers.objects[access.object];
    let steps_to = |bits: Bits| {
        let path = Path::innermost(access.object, bits);
        paths::named_steps(pointers, &path).collect::<Vec<MemberStep>>()
    };
    let mut steps = steps_to(access.bits.clone());
    // A length can reach past the member whose address is taken.
    if matches!(access.kind, ObjectAccessKind::Address(it) if it.has_length && it.is_taken) {
        let start = steps_to(access.bits.start..access.bits.start + 1);
        if start
            .last()
            .is_some_and(|it| context.spells(access.at, it.names()))
        {
            steps = start;
        }
    }
    let down_to = |depth: usize| Path {
        object: access.object,
        bits: steps[..depth]
            .last()
            .map_or(0..object.layout.bits, |step| step.bits.clone()),
        depth,
    };
    if let Some(last) = steps
        .iter()
        .rposition(|step| context.spells(access.at, step.names()))
    {
        return Some(down_to(last + 1));
    }
    let position = instance[access.at].position;
    if let Some(last) = steps.last() {
        let names: Vec<&str> = last.names().iter().map(String::as_str).collect();
        let statement = instance.text.statement_at(position);
        let mut near =
            position.line.saturating_sub(STATEMENT_LINES)..=position.line + STATEMENT_LINES;
        if c::may_be_macro(instance.text, position)
            || selects_by_macro(instance, pointers, access)
            || starts_at_macro(context, instance, pointers, access)
            || near.any(|line| instance.text.has_word(line, &names))
            || names.iter().any(|name| statement.has_word(name))
        {
            return Some(down_to(steps.len()));
        }
    }
    let is_union = matches!(object.layout.form, LayoutKind::Union(_));
    (object.is_global() || is_union).then(|| down_to(0))
}

/// Whether `access` reads or writes through a parameter or a local that its statement does not name. A
/// macro then names it, as `yyleng` may stand for `scanner->length`. So it does where the access is located
/// at a word that is no variable and no part of the path.
fn starts_at_macro(
    context: FunctionContext,
    instance: &Instance,
    pointers: &Pointers,
    access: &ObjectAccess,
) -> bool {
    let AccessPath::Local(root) = pointers.objects.start(access.object) else {
        return false;
    };
    let root = pointers.roots[root].variable.name;
    if root == "this" || matches!(access.kind, ObjectAccessKind::Address(_)) {
        return false;
    }
    let position = instance[access.at].position;
    let word = String::from_utf8_lossy(instance.text.word_at(position));
    let path =
        Path::innermost(access.object, access.bits.clone()).name(context, instance, pointers);
    let is_known = word == "return"
        || path
            .split(['-', '>', '.', '(', '*', ')'])
            .any(|it| it == word)
        || instance
            .description
            .variables
            .iter()
            .any(|it| it.name == word);
    !word.is_empty() && !is_known || !instance.text.statement_at(position).has_word(root)
}

/// Whether the statement selects, from a pointer that it names, a member that the pointer's type does not
/// have. That name is a macro, as `st_mtime` is for `st_mtim.tv_sec`.
fn selects_by_macro(instance: &Instance, pointers: &Pointers, access: &ObjectAccess) -> bool {
    let object = &pointers.objects[access.object];
    let AccessPath::Pointee(holder, bit) = object.access_path else {
        return false;
    };
    let pointer = match paths::named_steps(pointers, &Path::innermost(holder, bit..bit + 64)).last()
    {
        Some(step) => step.names().first().map_or("", String::as_str),
        None => match pointers.objects[holder].access_path {
            AccessPath::Local(root) => pointers.roots[root].variable.name,
            _ => "",
        },
    };
    let statement = instance.text.statement_at(instance[access.at].position);
    let is_called = |word| {
        statement
            .after(word)
            .any(|rest| rest.trim_ascii_start().starts_with(b"("))
    };
    let mut selected = statement
        .words()
        .filter(|word| statement.selects(pointer, word));
    !pointer.is_empty() && selected.any(|word| !object.layout.has_member(word) && !is_called(word))
}

/// The bits of the innermost member at the start of `access`, or all its bits if it has no members.
pub(super) fn first_member(pointers: &Pointers, access: &ObjectAccess) -> Bits {
    let start = access.bits.start;
    let steps = members::steps(&pointers.objects[access.object].layout, &(start..start + 1));
    steps.last().map_or(&access.bits, |it| &it.bits).clone()
}
