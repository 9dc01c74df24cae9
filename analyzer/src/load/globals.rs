//! An index of the project's global variables, and of the definitions of the classes that other
//! units only declare. One pass over the units in scope collects both.

use std::hash::{Hash, Hasher};

use gimli::Operation;
use gimli::constants::*;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHasher};

use super::dwarf::{Die, DieKey, Dwarf};
use super::elf::Elf;
use super::locations::expressions;
use super::types::Type;
use super::units::Unit;
use crate::base::FileAddress;
use crate::base::failures::OrLog;

/// What the offset of a global is relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Segment {
    /// The binary itself, so that the offset is a file address.
    Binary,
    /// The binary's block of thread-local storage.
    Thread,
}

/// A global, static or thread-local variable that the project declares.
#[derive(Clone, Copy)]
pub(crate) struct Global<'a> {
    pub name: &'a str,
    pub symbol: &'a str,
    pub segment: Segment,
    pub offset: u64,
    pub size: u64,
    pub ty: Type<'a>,
}

/// The project's globals. Each list is sorted by segment and offset.
pub(crate) struct Globals<'a> {
    writable: Vec<Global<'a>>,
    constants: Vec<Global<'a>>,
    /// The indices in `writable` of the globals with each name. Several units can each have a
    /// static of the same name.
    by_name: FxHashMap<&'a str, Vec<usize>>,
}

/// Finds the definition of a class that a unit only declares. A compiler may describe a class with
/// a virtual method or a constructor in one unit only.
#[derive(Default)]
pub(crate) struct ClassDefinitions<'a> {
    /// The hash of each declaration's qualified name.
    declared: FxHashMap<DieKey, u64>,
    /// Each definition, by the hash of its qualified name.
    defined: FxHashMap<u64, Die<'a>>,
}

/// The globals and the classes of one unit.
#[derive(Default)]
struct UnitDeclarations<'a> {
    globals: Vec<Global<'a>>,
    declared: Vec<(DieKey, u64)>,
    defined: Vec<(u64, Die<'a>)>,
}

impl<'a> Globals<'a> {
    pub fn read(dwarf: &'a Dwarf<'a>, elf: &Elf) -> (Self, ClassDefinitions<'a>) {
        let in_scope = dwarf.units.par_iter().filter(|unit| unit.is_in_scope());
        let by_unit: Vec<UnitDeclarations> = in_scope
            .map(|unit| {
                UnitDeclarations::in_unit(dwarf, unit)
                    .or_log("the globals", unit)
                    .unwrap_or_default()
            })
            .collect();
        let mut globals = Vec::new();
        let mut class_definitions = ClassDefinitions::default();
        for found in by_unit {
            globals.extend(found.globals);
            class_definitions.declared.extend(found.declared);
            class_definitions.defined.extend(found.defined);
        }
        globals.sort_by_key(|global| (global.segment, global.offset));
        globals.dedup_by_key(|global| (global.segment, global.offset));
        size_declared(&mut globals, elf);
        let (writable, mut constants): (Vec<_>, Vec<_>) = globals
            .into_iter()
            .partition(|global| is_writable(global, elf));
        constants.retain(|global| global.segment == Segment::Binary && global.offset != 0);
        let mut by_name: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
        for (index, global) in writable.iter().enumerate() {
            by_name.entry(global.name).or_default().push(index);
        }
        (
            Self {
                writable,
                constants,
                by_name,
            },
            class_definitions,
        )
    }

    /// The writable global that holds the byte at `offset`.
    pub fn at(&self, segment: Segment, offset: u64) -> Option<&Global<'a>> {
        let after = self
            .writable
            .partition_point(|global| (global.segment, global.offset) <= (segment, offset));
        self.writable[..after]
            .last()
            .filter(|global| global.segment == segment && offset - global.offset < global.size)
    }

    /// The writable globals that have this `name`.
    pub fn named(&self, name: &str) -> impl Iterator<Item = &Global<'a>> + use<'_, 'a> {
        let indices = self.by_name.get(name).into_iter().flatten();
        indices.map(|index| &self.writable[*index])
    }

    /// The global that holds the byte at `address`, among the globals that are not known to be
    /// writable.
    pub fn constant_at(&self, address: FileAddress) -> Option<&Global<'a>> {
        let after = self
            .constants
            .partition_point(|global| global.offset <= address.0);
        let last = self.constants[..after].last();
        last.filter(|global| address.0 - global.offset < global.size)
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> {
        self.writable
            .iter()
            .chain(&self.constants)
            .map(|global| global.name)
    }

    /// The thread-local variable with this `symbol`, unless several units have one.
    pub fn thread_local(&self, symbol: &str) -> Option<&Global<'a>> {
        let all = self.writable.iter().rev();
        let local = all.take_while(|it| it.segment == Segment::Thread);
        let mut named = local.filter(|global| global.symbol == symbol);
        named.next().filter(|_| named.next().is_none())
    }
}

impl<'a> ClassDefinitions<'a> {
    /// The definition of the class that `die` declares, or else `die`.
    pub(super) fn complete(&self, die: Die<'a>) -> Die<'a> {
        let name = self.declared.get(&die.key());
        name.and_then(|name| self.defined.get(name))
            .map_or(die, |defined| *defined)
    }
}

impl<'a> UnitDeclarations<'a> {
    fn in_unit(dwarf: &'a Dwarf<'a>, unit: &'a Unit<'a>) -> gimli::Result<Self> {
        let mut found = Self::default();
        let is_rust = dwarf.root(unit).is_rust();
        // The namespaces and classes around the entry, each with its depth and the hash of its
        // qualified name.
        let mut scopes: Vec<(isize, u64)> = Vec::new();
        let mut entries = unit.inner.entries_raw(None)?;
        while !entries.is_empty() {
            let die = dwarf.die(unit, entries.next_offset());
            let depth = entries.next_depth();
            let Some(abbreviation) = entries.read_abbreviation()? else {
                continue;
            };
            entries.skip_attributes(abbreviation.attributes())?;
            while scopes.pop_if(|(outer, _)| *outer >= depth).is_some() {}
            match abbreviation.tag() {
                DW_TAG_variable => found.globals.extend(global(die)),
                DW_TAG_namespace | DW_TAG_structure_type | DW_TAG_class_type if !is_rust => {
                    let mut hasher = FxHasher::default();
                    let outer = scopes.last().map(|(_, name)| name);
                    (outer, die.string(DW_AT_name)).hash(&mut hasher);
                    scopes.push((depth, hasher.finish()));
                    found.add_class(die, hasher.finish());
                }
                _ => {}
            }
        }
        Ok(found)
    }

    fn add_class(&mut self, die: Die<'a>, name: u64) {
        if die.own(DW_AT_byte_size).is_some() {
            self.defined.push((name, die));
        } else if die.own(DW_AT_declaration).is_some() && die.own(DW_AT_name).is_some() {
            self.declared.push((die.key(), name));
        }
    }
}

/// The global that `die` describes, if it has a static location, is declared in scope, and is not
/// the compiler's own.
fn global(die: Die<'_>) -> Option<Global<'_>> {
    let unit = die.unit;
    let (segment, offset) = match expressions(die, DW_AT_location).first()?[..] {
        [Operation::Address { address }] => (Segment::Binary, address),
        [Operation::AddressIndex { index }] => (
            Segment::Binary,
            unit.sections
                .address(&unit.inner, index)
                .or_log("the address", die)?,
        ),
        [Operation::UnsignedConstant { value }, Operation::TLS] => (Segment::Thread, value),
        [Operation::ConstantIndex { index }, Operation::TLS] => (
            Segment::Thread,
            unit.sections
                .address(&unit.inner, index)
                .or_log("the address", die)?,
        ),
        _ => return None,
    };
    die.file(DW_AT_decl_file)?;
    let name = die.string(DW_AT_name)?;
    let ty = Type::of(die)?;
    (!die.flag(DW_AT_artificial)).then(|| Global {
        name,
        symbol: die.string(DW_AT_linkage_name).unwrap_or(name),
        segment,
        offset,
        size: ty.size().unwrap_or(1),
        ty,
    })
}

/// Gives a size to each of the sorted `globals` whose class is only declared, as clang does for a class
/// that a library describes, such as `std::string`. Its symbol has the size. A thread-local is taken to
/// reach to the next, or to the end of their block.
fn size_declared(globals: &mut [Global], elf: &Elf) {
    for index in 0..globals.len() {
        let next = globals.get(index + 1).map_or(elf.tls_size, |it| it.offset);
        let global = &mut globals[index];
        if global.ty.size().is_none() {
            let size = match global.segment {
                Segment::Binary => {
                    let distances = elf.distances_in_variable(FileAddress(global.offset));
                    distances.map(|(_, to_end)| to_end)
                }
                Segment::Thread => next.checked_sub(global.offset),
            };
            global.size = size.unwrap_or(global.size);
        }
    }
}

/// Whether the program can write `global`. A global at address 0 does not count: the linker gives
/// that address to a variable that it has discarded.
fn is_writable(global: &Global, elf: &Elf) -> bool {
    let address = FileAddress(global.offset);
    let is_fixed =
        address.0 == 0 || elf.is_in(".rodata", address) || elf.is_in(".data.rel.ro", address);
    !elf.is_archive && !global.ty.constant && (global.segment == Segment::Thread || !is_fixed)
}
