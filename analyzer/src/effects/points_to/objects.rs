//! The abstract objects of the points-to analysis, each named by its access path.
//!
//! An access path starts at a local or a global and goes through pointers, so `*s` and `*s->next`
//! are two objects. Two paths may lead to the same memory at run time. Whether they can is left to
//! the alias classes of [`super::members`].

use std::hash::{Hash, Hasher};
use std::ops::Index;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHasher};

use super::members::{self, AliasClasses, Bits};
use crate::base::id::id;
use crate::load::{Global, Layout, Layouts, Pointee, PointerKind, Segment};

id!(pub(crate) ObjectId);

/// The access path that names an abstract object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum AccessPath {
    /// A parameter, a local or `this`, by its index among the roots.
    Local(usize),
    Global(Segment, u64),
    /// What the pointer at this bit of another object points to.
    Pointee(ObjectId, u64),
    /// A summary object, which stands for any object of the type with this id that has no access
    /// path, such as `p[i]` or what the result of a call points to.
    Unnamed(u64, PointerQualifiers),
}

/// The kind of pointer that leads to an object, and whether it is a pointer to a constant.
type PointerQualifiers = Option<(PointerKind, bool)>;

/// A piece of memory with a known type.
pub(crate) struct AbstractObject {
    pub access_path: AccessPath,
    pub layout: Arc<Layout>,
    /// How many pointers the access path goes through.
    pub depth: usize,
    /// The type of the last pointer on the access path.
    pub pointer: Option<Pointee>,
    /// The access path goes through a raw pointer or starts at a global, so Rust's borrowing rules
    /// do not rule out aliases of the object.
    may_be_aliased: bool,
}

/// The abstract objects of one function, interned by their access paths.
#[derive(Default)]
pub(crate) struct Objects {
    all: Vec<AbstractObject>,
    by_path: FxHashMap<AccessPath, ObjectId>,
}

impl AbstractObject {
    pub fn is_constant(&self) -> bool {
        self.pointer.is_some_and(|pointer| pointer.is_constant)
    }

    /// Whether Rust's borrowing rules keep other references from writing the object.
    pub fn is_borrowed(&self) -> bool {
        let kind = self.pointer.map(|pointer| pointer.kind);
        kind == Some(PointerKind::Borrow) && !self.may_be_aliased
    }

    pub fn is_global(&self) -> bool {
        matches!(self.access_path, AccessPath::Global(..))
    }

    pub fn is_local(&self) -> bool {
        matches!(self.access_path, AccessPath::Local(_))
    }

    /// The alias classes of these `bits` of the object.
    pub fn classes(&self, bits: &Bits) -> AliasClasses {
        let mut hasher = FxHasher::default();
        self.access_path.hash(&mut hasher);
        let global = self.is_global().then(|| hasher.finish());
        let mut classes = members::classes(&self.layout, global, bits);
        // A local cannot be a member of another object.
        classes[0].is_outermost &= !self.is_local();
        classes
    }
}

impl Objects {
    pub fn local(&mut self, root: usize, layout: Arc<Layout>) -> ObjectId {
        self.add(AccessPath::Local(root), layout, 0, None)
    }

    pub fn global(&mut self, global: &Global, layouts: &Layouts) -> ObjectId {
        let access_path = AccessPath::Global(global.segment, global.offset);
        let mut layout = layouts.of(global.ty);
        if layout.bits == 0 && global.ty.size().is_none() {
            layout = Arc::new(layout.opaque_with_size(global.size));
        }
        self.add(access_path, layout, 0, None)
    }

    pub fn unnamed(&mut self, layout: Arc<Layout>, pointer: Option<Pointee>) -> ObjectId {
        let qualifiers = pointer.map(|pointer| (pointer.kind, pointer.is_constant));
        self.add(
            AccessPath::Unnamed(layout.id, qualifiers),
            layout,
            0,
            pointer,
        )
    }

    /// The object that the pointer at `bit` of `holder` points to. `None` unless a pointer to a
    /// known type starts there.
    pub fn pointee(&mut self, holder: ObjectId, bit: u64, layouts: &Layouts) -> Option<ObjectId> {
        if let Some(known) = self.by_path.get(&AccessPath::Pointee(holder, bit)) {
            return Some(*known);
        }
        let layout = &self[holder].layout.clone();
        let steps = members::steps(layout, &(bit..bit + 64));
        let (start, held) = steps
            .last()
            .map_or((0, layout), |step| (step.bits.start, &step.field.layout));
        let mut pointer = held.element().pointee()?;
        // In Rust, all that is owned or borrowed behind a shared reference is immutable too.
        pointer.is_constant |= pointer.kind == PointerKind::Borrow && self[holder].is_constant();
        let target = layouts.target(pointer)?;
        // The member is an array of pointers, whose elements have no access paths of their own.
        if held.pointee().is_none() {
            return Some(self.unnamed(target, Some(pointer)));
        }
        let depth = self[holder].depth + 1;
        (start == bit).then(|| {
            self.add(
                AccessPath::Pointee(holder, bit),
                target,
                depth,
                Some(pointer),
            )
        })
    }

    /// Each pointer on the access path of `object`, as the object that holds the pointer and its
    /// bits there. The last pointer of the path comes first.
    pub fn pointers_to(&self, mut object: ObjectId) -> impl Iterator<Item = (ObjectId, Bits)> {
        std::iter::from_fn(move || {
            let AccessPath::Pointee(holder, bit) = self[object].access_path else {
                return None;
            };
            object = holder;
            Some((holder, bit..bit + 64))
        })
    }

    /// The root of the access path of `object`.
    pub fn start(&self, object: ObjectId) -> AccessPath {
        let first = self.pointers_to(object).last();
        self[first.map_or(object, |(holder, _)| holder)].access_path
    }

    fn add(
        &mut self,
        access_path: AccessPath,
        layout: Arc<Layout>,
        depth: usize,
        pointer: Option<Pointee>,
    ) -> ObjectId {
        let may_be_aliased = match access_path {
            AccessPath::Pointee(holder, _) => {
                !self[holder].is_local() && !self[holder].is_borrowed()
            }
            _ => false,
        };
        *self.by_path.entry(access_path).or_insert_with(|| {
            self.all.push(AbstractObject {
                access_path,
                layout,
                depth,
                pointer,
                may_be_aliased,
            });
            ObjectId::new(self.all.len() - 1)
        })
    }
}

impl Index<ObjectId> for Objects {
    type Output = AbstractObject;

    fn index(&self, object: ObjectId) -> &AbstractObject {
        &self.all[object.index()]
    }
}
