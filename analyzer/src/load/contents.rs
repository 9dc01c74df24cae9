//! The types that lie within a value's own bytes. They answer two questions: whether the value has
//! interior mutability, and whether another value can point into it (a type-based alias query).

use gimli::constants::*;
use rustc_hash::FxHashSet;

use super::dwarf::Die;
use super::types::{Type, TypeShape};

/// The longest chain of pointers that the alias query follows from one value to another.
const MAX_INDIRECTIONS: usize = 3;

/// The type of a value, and the types of its members and elements at any depth. A pointer into the
/// value has one of these as its target.
pub(crate) struct ContainedTypes<'a> {
    /// The name and the size of each type.
    types: FxHashSet<(&'a str, Option<u64>)>,
    has_interior_mutability: bool,
    has_pointer: bool,
}

impl<'a> ContainedTypes<'a> {
    pub fn of(ty: Type<'a>) -> Self {
        let inline = inline_types(ty);
        Self {
            types: inline.iter().map(|ty| (ty.name(), ty.size())).collect(),
            has_pointer: inline.iter().any(|ty| ty.shape() == TypeShape::Pointer),
            has_interior_mutability: ty.die.is_rust() && inline.into_iter().any(is_cell),
        }
    }

    /// Whether the value holds Rust's `UnsafeCell`. Without one, only a `mut` variable can change.
    pub fn has_interior_mutability(&self) -> bool {
        self.has_interior_mutability
    }

    pub fn has_pointer(&self) -> bool {
        self.has_pointer
    }

    /// Whether code that has a value of the type `holder` may write into this value through it.
    /// This is a guess, since a cast can hide any pointer.
    pub fn can_be_written_through(&self, holder: Type) -> bool {
        self.is_reached_from(holder, MAX_INDIRECTIONS)
    }

    fn is_reached_from(&self, holder: Type, indirections: usize) -> bool {
        let mut pointers = inline_types(holder);
        pointers.retain(|ty| ty.shape() == TypeShape::Pointer);
        pointers.into_iter().any(|pointer| {
            let (target, is_mutable) = (pointer_target(pointer), is_mutable(pointer));
            // A `void *` or a trait object can point to anything.
            let Some(target) = target.filter(|target| !target.name().starts_with("dyn ")) else {
                return is_mutable;
            };
            // In C and C++, a pointer to a character type may alias any object.
            let fits = self.types.contains(&(target.name(), target.size()))
                || !target.die.is_rust() && target.size() == Some(1);
            (is_mutable || self.has_interior_mutability)
                && (fits || indirections > 1 && self.is_reached_from(target, indirections - 1))
        })
    }
}

impl Type<'_> {
    /// Whether a value of this type has an array within its own bytes.
    pub fn holds_array(self) -> bool {
        let mut types = inline_types(self).into_iter();
        types.any(|ty| ty.shape() == TypeShape::Array)
    }

    /// Whether a value of this type has, within its own bytes, a pointer that allows writes to its
    /// target.
    pub fn holds_mutable_pointer(self) -> bool {
        let mut types = inline_types(self).into_iter();
        types.any(|ty| ty.shape() == TypeShape::Pointer && is_mutable(ty))
    }
}

/// Whether `ty` is one of the types that a language builds its atomics, cells and locks from.
///
/// In Rust the only such type is `UnsafeCell`:
/// <https://doc.rust-lang.org/reference/interior-mutability.html>. In C++ a name counts only if the
/// project does not declare the type itself.
pub(super) fn is_cell(ty: Type) -> bool {
    let name = ty.name().split('<').next().unwrap_or_default();
    match name {
        "UnsafeCell" => {
            ty.die.is_rust() && matches!(&ty.members()[..], [only] if only.name == Some("value"))
        }
        "atomic" | "atomic_flag" | "__atomic_base" => {
            !ty.die.is_rust() && ty.die.file(DW_AT_decl_file).is_none()
        }
        _ => false,
    }
}

/// Whether the type `pointer` allows writes to its target. Rust's owning pointers count as
/// constant, because what they point to is no part of another variable.
fn is_mutable(pointer: Type) -> bool {
    if pointer.die.is_rust() {
        let name = pointer.name();
        name.starts_with("&mut ") || name.starts_with("*mut ")
    } else {
        pointer.target().is_none_or(|target| !target.constant)
    }
}

/// The type that `pointer` points to. rustc describes a reference to a slice or a trait object as a
/// struct that starts with a pointer.
fn pointer_target(pointer: Type<'_>) -> Option<Type<'_>> {
    if pointer.die.tag() == DW_TAG_structure_type {
        Type::of(*pointer.die.children().first()?)?.target()
    } else {
        pointer.target()
    }
}

/// `ty`, and the types of its members, elements and variants at any depth, each once.
fn inline_types(ty: Type<'_>) -> Vec<Type<'_>> {
    let mut seen = FxHashSet::default();
    let mut found = Vec::new();
    let mut waiting = vec![ty];
    while let Some(ty) = waiting.pop() {
        if !seen.insert(ty.die.key()) {
            continue;
        }
        found.push(ty);
        match ty.shape() {
            TypeShape::Array => waiting.extend(ty.target()),
            TypeShape::Record | TypeShape::Other => add_member_types(ty.die, &mut waiting),
            TypeShape::Scalar | TypeShape::Pointer => {}
        }
    }
    found
}

fn add_member_types<'a>(record: Die<'a>, types: &mut Vec<Type<'a>>) {
    let mut waiting = record.children();
    while let Some(die) = waiting.pop() {
        match die.tag() {
            DW_TAG_member | DW_TAG_inheritance => types.extend(Type::of(die)),
            DW_TAG_variant_part | DW_TAG_variant => waiting.extend(die.children()),
            _ => {}
        }
    }
}
