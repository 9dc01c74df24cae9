//! The memory layouts of types, with the bit range of every member, for the analysis of fields.
//! Each type is read from DWARF once, and then cached.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, RwLock};

use gimli::constants::*;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHasher};

use super::contents::is_cell;
use super::dwarf::{Die, DieKey, Dwarf, MAX_REFERENCES};
use super::globals::ClassDefinitions;
use super::types::{Type, TypeShape, first_bit};

/// The size that is assumed for an array of unknown length. It is also the limit of all other
/// sizes.
const UNBOUNDED_BITS: u64 = 1 << 34;

pub(crate) struct Layout {
    /// A hash that identifies the type. It is the same in every unit that describes the type.
    pub id: u64,
    pub bits: u64,
    pub form: LayoutKind,
    /// The type is atomic, volatile or a Rust cell, so a value of it may change at any time.
    pub is_shared: bool,
    /// The type's members are not told apart, and yet the project's code may index an array inside
    /// it.
    pub hides_array: bool,
    key: TypeKey,
}

pub(crate) enum LayoutKind {
    Scalar,
    Pointer(Pointee),
    Array(Arc<Layout>),
    Record(Vec<FieldLayout>),
    /// A union, with the names of its members.
    Union(Vec<String>),
    /// A type whose members are not tracked: a Rust enum or slice reference, or a type whose
    /// members are private to a library.
    Opaque,
}

/// What a pointer type says of its target.
#[derive(Clone, Copy)]
pub(crate) struct Pointee {
    /// `None` for `void`.
    target: Option<TypeKey>,
    /// The hash of the target's name.
    name_hash: u64,
    pub kind: PointerKind,
    pub is_constant: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PointerKind {
    /// A pointer of C or C++, or a raw pointer of Rust.
    Plain,
    /// A reference of C++.
    Reference,
    /// A `unique_ptr` or a `shared_ptr`.
    Smart,
    /// A Rust reference or `Box`. While it lives, nothing else writes what it points to.
    Borrow,
}

pub(crate) struct FieldLayout {
    /// `None` for a base class, and for an anonymous struct or union.
    pub name: Option<String>,
    pub bits: Range<u64>,
    pub layout: Arc<Layout>,
    pub is_bit_field: bool,
}

/// A type's DWARF entry, and whether the type is volatile.
type TypeKey = (DieKey, bool);

/// The cache of layouts, which all threads share.
pub(crate) struct Layouts<'a> {
    dwarf: &'a Dwarf<'a>,
    class_definitions: ClassDefinitions<'a>,
    known: RwLock<FxHashMap<TypeKey, Arc<Layout>>>,
}

impl Layout {
    /// This type with a size of `bytes`, for a class that the debug info only declares.
    pub fn opaque_with_size(&self, bytes: u64) -> Self {
        Self {
            bits: bytes.saturating_mul(8).min(UNBOUNDED_BITS),
            form: LayoutKind::Opaque,
            ..*self
        }
    }

    pub fn pointee(&self) -> Option<Pointee> {
        match self.form {
            LayoutKind::Pointer(pointee) => Some(pointee),
            _ => None,
        }
    }

    pub fn fields(&self) -> &[FieldLayout] {
        match &self.form {
            LayoutKind::Record(fields) => fields,
            _ => &[],
        }
    }

    /// Whether the source can select `name` from this type, or from a base or an anonymous member of it.
    pub fn has_member(&self, name: &str) -> bool {
        match &self.form {
            LayoutKind::Union(names) => names.iter().any(|own| own == name),
            _ => self.fields().iter().any(|field| match &field.name {
                Some(own) => own == name,
                None => field.layout.has_member(name),
            }),
        }
    }

    /// Whether the type is an array of unknown length.
    pub fn is_unbounded(&self) -> bool {
        self.bits == UNBOUNDED_BITS
    }

    pub fn is_record(&self) -> bool {
        matches!(self.form, LayoutKind::Record(_))
    }

    /// The innermost element type of an array, or the type itself if it is no array.
    pub fn element(&self) -> &Self {
        match &self.form {
            LayoutKind::Array(element) => element.element(),
            _ => self,
        }
    }
}

impl Pointee {
    fn new(target: Option<Type>, kind: PointerKind) -> Self {
        Self {
            target: target.map(key),
            name_hash: FxBuildHasher.hash_one(target.map(Type::name)),
            kind,
            is_constant: target.is_some_and(|ty| ty.constant),
        }
    }
}

impl<'a> Layouts<'a> {
    pub fn new(dwarf: &'a Dwarf<'a>, class_definitions: ClassDefinitions<'a>) -> Self {
        Self {
            dwarf,
            class_definitions,
            known: RwLock::default(),
        }
    }

    pub fn of(&self, ty: Type) -> Arc<Layout> {
        self.at_depth(key(ty), 0)
    }

    /// The layout of what `pointer` points to. Returns `None` for `void`, and for a record that no
    /// unit defines.
    pub fn target(&self, pointer: Pointee) -> Option<Arc<Layout>> {
        Some(self.at_depth(pointer.target?, 0)).filter(|layout| layout.bits > 0)
    }

    pub fn type_of(&self, layout: &Layout) -> Type<'a> {
        Type {
            die: self.dwarf.die_at(layout.key.0),
            constant: false,
            volatile: layout.key.1,
        }
    }

    fn at_depth(&self, key: TypeKey, depth: usize) -> Arc<Layout> {
        if let Some(known) = self.known.read().expect("no holder panics").get(&key) {
            return known.clone();
        }
        let ty = Type {
            die: self.class_definitions.complete(self.dwarf.die_at(key.0)),
            constant: false,
            volatile: key.1,
        };
        // No lock is held here, because reading a type recurses into its members.
        let layout = Arc::new(self.read(ty, depth));
        let mut known = self.known.write().expect("no holder panics");
        known.entry(key).or_insert(layout).clone()
    }

    fn read(&self, ty: Type<'a>, depth: usize) -> Layout {
        let name = ty.name();
        let form = if depth < MAX_REFERENCES {
            self.form(ty, depth)
        } else {
            LayoutKind::Opaque
        };
        let bits = match (ty.size(), &form) {
            (None | Some(0), LayoutKind::Array(_)) => UNBOUNDED_BITS,
            (size, _) => size.unwrap_or(0).saturating_mul(8).min(UNBOUNDED_BITS),
        };
        let is_shared = ty.volatile || is_cell(ty) || holds_only_shared(&form);
        // An opaque type of a C++ library is indexed only by its own methods, so only an opaque
        // type of Rust counts.
        let hides_array = match form {
            LayoutKind::Union(_) => ty.holds_array(),
            LayoutKind::Opaque => ty.die.is_rust(),
            _ => false,
        };
        Layout {
            hides_array,
            id: identity(name, bits, &form),
            bits,
            form,
            is_shared,
            key: key(ty),
        }
    }

    fn form(&self, ty: Type<'a>, depth: usize) -> LayoutKind {
        match (ty.shape(), ty.die.tag()) {
            (TypeShape::Scalar, _) => LayoutKind::Scalar,
            (TypeShape::Pointer, DW_TAG_structure_type) => LayoutKind::Opaque,
            (TypeShape::Pointer, _) => LayoutKind::Pointer(pointee(ty)),
            (TypeShape::Array, _) => match ty.target() {
                Some(element) => LayoutKind::Array(self.at_depth(key(element), depth + 1)),
                None => LayoutKind::Opaque,
            },
            (TypeShape::Record, _) => self.record(ty, depth),
            (TypeShape::Other, DW_TAG_union_type) => {
                LayoutKind::Union(ty.member_names().into_iter().map(str::to_owned).collect())
            }
            (TypeShape::Other, _) => LayoutKind::Opaque,
        }
    }

    fn record(&self, ty: Type<'a>, depth: usize) -> LayoutKind {
        let children = ty.die.children();
        if ["unique_ptr<", "shared_ptr<"]
            .iter()
            .any(|name| ty.name().starts_with(name))
        {
            let held = children
                .iter()
                .find(|die| die.tag() == DW_TAG_template_type_parameter)
                .and_then(|die| Type::of(*die));
            return LayoutKind::Pointer(Pointee::new(held, PointerKind::Smart));
        }
        let mut fields = Vec::new();
        for die in children {
            if matches!(die.tag(), DW_TAG_member | DW_TAG_inheritance) {
                fields.extend(self.field(die, depth));
            }
        }
        size_declared(&mut fields, ty.size().unwrap_or(0).saturating_mul(8));
        // A guess: a record whose members all have reserved names belongs to a library.
        let is_private = fields.iter().all(|field| match &field.name {
            Some(name) => is_reserved(name),
            None => matches!(field.layout.form, LayoutKind::Opaque),
        });
        // Only the compiler names the members of a `va_list`.
        if is_private || ty.name().ends_with("__va_list_tag") {
            return LayoutKind::Opaque;
        }
        LayoutKind::Record(fields)
    }

    /// The layout of the member or base class `die`. Returns `None` for a static member, a virtual
    /// base, and a member that takes no room.
    fn field(&self, die: Die<'a>, depth: usize) -> Option<FieldLayout> {
        let layout = self.at_depth(key(Type::of(die)?), depth + 1);
        let width = die.number(DW_AT_bit_size);
        let start = first_bit(die, width, layout.bits)?.min(UNBOUNDED_BITS);
        let bits = start..start + width.unwrap_or(layout.bits).min(UNBOUNDED_BITS);
        let is_empty_base =
            die.tag() == DW_TAG_inheritance && layout.bits <= 8 && !layout.is_record();
        let is_declared = Type::of(die)?.size().is_none() && die.tag() == DW_TAG_member;
        (is_declared || !bits.is_empty() && !is_empty_base).then(|| FieldLayout {
            name: die.string(DW_AT_name).map(str::to_owned),
            bits,
            layout,
            is_bit_field: width.is_some(),
        })
    }
}

/// Gives a size to each member whose class is only declared, as clang does for a class that a
/// library describes, such as `std::string`. Such a member is taken to reach to the next member, or
/// to the `end` of its record.
fn size_declared(fields: &mut [FieldLayout], end: u64) {
    let starts: Vec<u64> = fields.iter().map(|field| field.bits.start).collect();
    for field in fields.iter_mut().filter(|field| field.bits.is_empty()) {
        let later = starts
            .iter()
            .copied()
            .filter(|start| *start > field.bits.start);
        field.bits.end = later.min().unwrap_or(end).max(field.bits.start + 8);
    }
}

fn key(ty: Type) -> TypeKey {
    (ty.die.key(), ty.volatile)
}

fn pointee(pointer: Type<'_>) -> Pointee {
    let name = pointer.name();
    let ty = pointer.target();
    let kind = if pointer.die.tag() != DW_TAG_pointer_type {
        PointerKind::Reference
    } else if name.starts_with('&') || name.starts_with("alloc::boxed::Box<") {
        PointerKind::Borrow
    } else {
        PointerKind::Plain
    };
    let is_shared_borrow = name.starts_with('&') && !name.starts_with("&mut ");
    let mut pointee = Pointee::new(ty, kind);
    pointee.is_constant |= is_shared_borrow;
    pointee
}

impl<'a> Type<'a> {
    /// The names of the members of a union or a record.
    pub fn member_names(self) -> Vec<&'a str> {
        member_names(self.die, 0)
    }
}

/// The names of the members of `record`. The members of an anonymous member count as members of its
/// parent.
fn member_names(record: Die<'_>, depth: usize) -> Vec<&str> {
    let mut names = Vec::new();
    for die in record.children() {
        if die.tag() != DW_TAG_member {
            continue;
        }
        match (die.string(DW_AT_name), Type::of(die)) {
            (Some(name), _) => names.push(name),
            (None, Some(inner)) if depth < 3 => names.extend(member_names(inner.die, depth + 1)),
            (None, _) => {}
        }
    }
    names
}

/// Whether `name` is reserved for the compiler and its libraries, as `_M_current` is. `__0` does
/// not count, because rustc gives such names to the fields of a tuple.
pub(crate) fn is_reserved(name: &str) -> bool {
    name.starts_with("_vptr")
        || matches!(
            name.as_bytes(),
            [b'_', b'A'..=b'Z', ..] | [b'_', b'_', b'_' | b'A'.., ..]
        )
}

/// Whether every member or element is shared, as in a `RefCell` or a `Mutex`, which are made of
/// nothing but cells. A record that also has a plain member is not shared as a whole, so that
/// member stays a field.
fn holds_only_shared(form: &LayoutKind) -> bool {
    match form {
        LayoutKind::Array(element) => element.is_shared,
        LayoutKind::Record(fields) => fields.iter().all(|field| field.layout.is_shared),
        _ => false,
    }
}

/// Computes [`Layout::id`]. C lets a pointer to an integer alias an integer of the other sign, so
/// numbers differ only in their size and in whether they are floating-point.
fn identity(name: &str, bits: u64, form: &LayoutKind) -> u64 {
    let mut hasher = FxHasher::default();
    match form {
        LayoutKind::Scalar => {
            (0, bits, ["float", "double", "f32", "f64"].contains(&name)).hash(&mut hasher)
        }
        LayoutKind::Pointer(pointee) => (1, pointee.name_hash).hash(&mut hasher),
        LayoutKind::Array(element) => (2, element.id).hash(&mut hasher),
        LayoutKind::Record(fields) => (3, name, bits, &fields[0].name).hash(&mut hasher),
        LayoutKind::Union(names) => (4, name, names).hash(&mut hasher),
        LayoutKind::Opaque => (5, name).hash(&mut hasher),
    }
    hasher.finish()
}
