//! The access paths of the fields and globals that a function treats as variables, and their names.

use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::effects::points_to::members::{self, Bits, MemberStep, encloses};
use crate::effects::points_to::objects::{AccessPath, ObjectId};
use crate::effects::points_to::pointers::Pointers;
use crate::effects::points_to::{DataTables, FunctionContext};
use crate::instance::Instance;
use crate::load::{LayoutKind, PointerKind};

/// How many pointers an access path may go through. This is the *k* of k-limiting.
pub(super) const MAX_DEPTH: usize = 3;

/// An access path that ends at some bits of an abstract object.
#[derive(Clone, Debug)]
pub(super) struct Path {
    pub object: ObjectId,
    pub bits: Bits,
    /// How many levels of members the source names within the object. The bits alone do not tell,
    /// because a record with one member has the same bits as that member.
    pub depth: usize,
}

impl Path {
    /// The path to the innermost member that holds `bits`.
    pub fn innermost(object: ObjectId, bits: Bits) -> Self {
        let depth = usize::MAX;
        Self {
            object,
            bits,
            depth,
        }
    }

    /// Whether the path can be a variable. It must be a global or a field behind a pointer, have a
    /// named root, and go through nothing that is atomic or volatile.
    pub fn can_be_followed(&self, pointers: &Pointers) -> bool {
        let objects = &pointers.objects;
        let object = &objects[self.object];
        let is_union = matches!(object.layout.form, LayoutKind::Union(_));
        let is_field =
            object.pointer.is_some() && (is_union || named_steps(pointers, self).next().is_some());
        let mut on_path = objects.pointers_to(self.object);
        (is_field || object.is_global())
            && object.depth <= MAX_DEPTH
            && !matches!(objects.start(self.object), AccessPath::Unnamed(..))
            && !members::is_shared(&object.layout, &self.bits)
            && on_path.all(|(holder, bits)| !members::is_shared(&objects[holder].layout, &bits))
    }

    /// The path as the source would spell it.
    pub fn name(
        &self,
        context: FunctionContext,
        instance: &Instance,
        pointers: &Pointers,
    ) -> String {
        let object = &pointers.objects[self.object];
        let mut separator = ".";
        let mut name = match object.access_path {
            AccessPath::Local(root) => pointers.roots[root].variable.name.to_owned(),
            AccessPath::Global(..) | AccessPath::Unnamed(..) => {
                global_name(context.tables, object.access_path).to_owned()
            }
            AccessPath::Pointee(holder, bit) => {
                let pointer = Self::innermost(holder, bit..bit + 64);
                let name = pointer.name(context, instance, pointers);
                let kind = object.pointer.map(|pointer| pointer.kind);
                let is_plain = !matches!(kind, Some(PointerKind::Reference | PointerKind::Borrow));
                // A union has no member in its name, and would have the name of the reference.
                let is_rust_union = context.language == Language::Rust
                    && matches!(object.layout.form, LayoutKind::Union(_));
                if !is_plain && !is_rust_union {
                    name
                } else if context.language == Language::Rust || !object.layout.is_record() {
                    format!("(*{name})")
                } else {
                    separator = "->";
                    name
                }
            }
        };
        for step in named_steps(pointers, self) {
            name += separator;
            name += members::spelling(step_name(instance, &step));
            separator = ".";
        }
        name
    }
}

pub(super) fn global_name<'a>(tables: &'a DataTables, on_path: AccessPath) -> &'a str {
    match on_path {
        AccessPath::Global(segment, offset) => {
            tables.globals.at(segment, offset).map_or("", |it| it.name)
        }
        _ => "",
    }
}

/// The named members that lead from the path's object down to its bits.
pub(super) fn named_steps<'a>(
    pointers: &'a Pointers,
    path: &Path,
) -> impl Iterator<Item = MemberStep<'a>> {
    let layout = &pointers.objects[path.object].layout;
    let steps = members::steps(layout, &path.bits).into_iter();
    steps.filter(MemberStep::is_named).take(path.depth)
}

/// The name of a member. An anonymous union goes by the first of its members that the function
/// names.
fn step_name<'a>(instance: &Instance, step: &'a MemberStep) -> &'a str {
    let names = step.names();
    if let [only] = names {
        return only;
    }
    let spelt = names.iter().find(|name| is_spelt(instance, name));
    spelt.or(names.first()).map_or("", |name| name)
}

fn is_spelt(instance: &Instance, member: &str) -> bool {
    let mut lines = instance.lines.clone();
    lines.any(|line| instance.text.has_word(line, &[member]))
}

/// The paths of `named` in their order, without duplicates and without any record that contains
/// another of them. A use of such a record counts as a use of its members that remain.
pub(super) fn innermost(named: Vec<Path>) -> Vec<Path> {
    let mut by_object: FxHashMap<ObjectId, Vec<Bits>> = FxHashMap::default();
    let mut paths = Vec::new();
    for path in named {
        let known = by_object.entry(path.object).or_default();
        if !known.contains(&path.bits) {
            known.push(path.bits.clone());
            paths.push(path);
        }
    }
    paths.retain(|path| {
        let mut others = by_object[&path.object].iter();
        !others.any(|other| *other != path.bits && encloses(&path.bits, other))
    });
    paths
}
