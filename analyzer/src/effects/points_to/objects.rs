//! The objects that one function can name, each by the way that leads to it.

use std::hash::{Hash, Hasher};
use std::ops::Index;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHasher};

use super::members::{self, Bits, Classes};
use crate::base::id::id;
use crate::load::{Global, Layout, Layouts, Pointee, PointerKind, Segment};

id!(pub(crate) ObjectId);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Way {
    /// A parameter, a local or `this`, by its index among the roots.
    Local(usize),
    Global(Segment, u64),
    /// What the pointer at this bit of another object points to.
    Pointee(ObjectId, u64),
    /// Any object of the type with this id, such as `p[i]` or the result of a call.
    Unnamed(u64, Access),
}

/// The kind of pointer that leads to an object, and whether that is constant.
type Access = Option<(PointerKind, bool)>;

pub(crate) struct Object {
    pub way: Way,
    pub layout: Arc<Layout>,
    /// How many pointers lie on the way.
    pub depth: usize,
    /// The last of them.
    pub pointer: Option<Pointee>,
    /// A raw pointer or a global lies on the way, so Rust's rules do not protect it.
    is_exposed: bool,
}

#[derive(Default)]
pub(crate) struct Objects {
    all: Vec<Object>,
    by_way: FxHashMap<Way, ObjectId>,
}

impl Object {
    pub fn is_constant(&self) -> bool {
        self.pointer.is_some_and(|pointer| pointer.is_constant)
    }

    /// Whether Rust's rules keep other references from writing it.
    pub fn is_borrowed(&self) -> bool {
        let kind = self.pointer.map(|pointer| pointer.kind);
        kind == Some(PointerKind::Borrow) && !self.is_exposed
    }

    pub fn is_global(&self) -> bool {
        matches!(self.way, Way::Global(..))
    }

    pub fn is_local(&self) -> bool {
        matches!(self.way, Way::Local(_))
    }

    pub fn classes(&self, bits: &Bits) -> Classes {
        let mut hasher = FxHasher::default();
        self.way.hash(&mut hasher);
        let global = self.is_global().then(|| hasher.finish());
        let mut classes = members::classes(&self.layout, global, bits);
        // A local is no part of anything else.
        classes[0].is_outermost &= !self.is_local();
        classes
    }
}

impl Objects {
    pub fn local(&mut self, root: usize, layout: Arc<Layout>) -> ObjectId {
        self.add(Way::Local(root), layout, 0, None)
    }

    pub fn global(&mut self, global: &Global, layouts: &Layouts) -> ObjectId {
        let way = Way::Global(global.segment, global.offset);
        self.add(way, layouts.of(global.ty), 0, None)
    }

    pub fn unnamed(&mut self, layout: Arc<Layout>, pointer: Option<Pointee>) -> ObjectId {
        let access = pointer.map(|pointer| (pointer.kind, pointer.is_constant));
        self.add(Way::Unnamed(layout.id, access), layout, 0, pointer)
    }

    /// `None` unless a pointer to a known type starts at `bit` of `holder`.
    pub fn pointee(&mut self, holder: ObjectId, bit: u64, layouts: &Layouts) -> Option<ObjectId> {
        if let Some(known) = self.by_way.get(&Way::Pointee(holder, bit)) {
            return Some(*known);
        }
        let layout = &self[holder].layout.clone();
        let steps = members::steps(layout, &(bit..bit + 64));
        let (start, held) = steps
            .last()
            .map_or((0, layout), |step| (step.bits.start, &step.field.layout));
        let mut pointer = held.element().pointee()?;
        // A shared reference freezes all that is owned or borrowed behind it.
        pointer.is_constant |= pointer.kind == PointerKind::Borrow && self[holder].is_constant();
        let target = layouts.target(pointer)?;
        if held.pointee().is_none() {
            return Some(self.unnamed(target, Some(pointer)));
        }
        let depth = self[holder].depth + 1;
        (start == bit).then(|| self.add(Way::Pointee(holder, bit), target, depth, Some(pointer)))
    }

    /// Each pointer on the way to `object`, as the object that holds it and its bits there. The
    /// nearest comes first.
    pub fn pointers_to(&self, mut object: ObjectId) -> impl Iterator<Item = (ObjectId, Bits)> {
        std::iter::from_fn(move || {
            let Way::Pointee(holder, bit) = self[object].way else {
                return None;
            };
            object = holder;
            Some((holder, bit..bit + 64))
        })
    }

    /// Where the way to `object` starts.
    pub fn start(&self, object: ObjectId) -> Way {
        let first = self.pointers_to(object).last();
        self[first.map_or(object, |(holder, _)| holder)].way
    }

    fn add(
        &mut self,
        way: Way,
        layout: Arc<Layout>,
        depth: usize,
        pointer: Option<Pointee>,
    ) -> ObjectId {
        let is_exposed = match way {
            Way::Pointee(holder, _) => !self[holder].is_local() && !self[holder].is_borrowed(),
            _ => false,
        };
        *self.by_way.entry(way).or_insert_with(|| {
            self.all.push(Object {
                way,
                layout,
                depth,
                pointer,
                is_exposed,
            });
            ObjectId::new(self.all.len() - 1)
        })
    }
}

impl Index<ObjectId> for Objects {
    type Output = Object;

    fn index(&self, object: ObjectId) -> &Object {
        &self.all[object.index()]
    }
}
