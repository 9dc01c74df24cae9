//! The fields and globals that a function treats as variables, and their names.

use rustc_hash::FxHashMap;

use crate::base::Language;
use crate::effects::points_to::members::{self, Bits, Step, encloses};
use crate::effects::points_to::objects::{ObjectId, Way};
use crate::effects::points_to::pointers::Pointers;
use crate::effects::points_to::{Ground, Tables};
use crate::instance::Instance;
use crate::load::PointerKind;

/// How many pointers may lie on the way to a variable.
pub(super) const MAX_DEPTH: usize = 3;

/// Some bits of an object that has a name.
#[derive(Clone, Debug)]
pub(super) struct Path {
    pub object: ObjectId,
    pub bits: Bits,
    /// How many members down the source names it. A record of one member has that member's bits.
    pub depth: usize,
}

impl Path {
    /// That of the innermost member which holds `bits`.
    pub fn innermost(object: ObjectId, bits: Bits) -> Self {
        let depth = usize::MAX;
        Self {
            object,
            bits,
            depth,
        }
    }

    /// Whether it can be a variable: a global, or a field behind a pointer.
    pub fn can_be_followed(&self, pointers: &Pointers) -> bool {
        let objects = &pointers.objects;
        let object = &objects[self.object];
        let is_field = object.pointer.is_some() && named_steps(pointers, self).next().is_some();
        let mut way = objects.pointers_to(self.object);
        (is_field || object.is_global())
            && object.depth <= MAX_DEPTH
            && !matches!(objects.start(self.object), Way::Unnamed(..))
            && !members::is_shared(&object.layout, &self.bits)
            && way.all(|(holder, bits)| !members::is_shared(&objects[holder].layout, &bits))
    }

    /// As the source spells it.
    pub fn name(&self, ground: Ground, instance: &Instance, pointers: &Pointers) -> String {
        let object = &pointers.objects[self.object];
        let mut separator = ".";
        let mut name = match object.way {
            Way::Local(root) => pointers.roots[root].variable.name.to_owned(),
            Way::Global(..) | Way::Unnamed(..) => global_name(ground.tables, object.way).to_owned(),
            Way::Pointee(holder, bit) => {
                let pointer = Self::innermost(holder, bit..bit + 64);
                let name = pointer.name(ground, instance, pointers);
                let kind = object.pointer.map(|pointer| pointer.kind);
                let is_plain = !matches!(kind, Some(PointerKind::Reference | PointerKind::Borrow));
                if !is_plain {
                    name
                } else if ground.language == Language::Rust || !object.layout.is_record() {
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

pub(super) fn global_name<'a>(tables: &'a Tables, way: Way) -> &'a str {
    match way {
        Way::Global(segment, offset) => tables.globals.at(segment, offset).map_or("", |it| it.name),
        _ => "",
    }
}

/// The named members on the way down to the path's bits.
pub(super) fn named_steps<'a>(
    pointers: &'a Pointers,
    path: &Path,
) -> impl Iterator<Item = Step<'a>> {
    let layout = &pointers.objects[path.object].layout;
    let steps = members::steps(layout, &path.bits).into_iter();
    steps.filter(Step::is_named).take(path.depth)
}

/// An anonymous union goes by the first of its members that the function names.
fn step_name<'a>(instance: &Instance, step: &'a Step) -> &'a str {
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

/// Each of `named` once, in order, less those that hold another. A use of such a record is one of
/// the members that the function names.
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
