//! The tree of DWARF's debugging information entries (DIEs), across all units of a binary.
//!
//! A [`Die`] follows references between units, and inherits attributes from its abstract origin or
//! its declaration.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use gimli::{DwAt, DwTag, UnitOffset, UnitType};
use rustc_hash::FxHashMap;

use super::debug_files::{Buffers, SectionReader};
use super::ranges::Ranges;
use super::units::{AttrValue, Unit, units_of};
use crate::base::failures::OrLog;
use crate::base::{Error, FileAddress};
use crate::source::{FileId, Files};

/// How many references to follow before taking them for a cycle.
pub(super) const MAX_REFERENCES: usize = 32;

#[derive(Default)]
pub(crate) struct Dwarf<'a> {
    pub(super) units: Vec<Unit<'a>>,
    /// For the signature of each type unit: the index of the unit, and the offset of its type.
    by_signature: FxHashMap<u64, (usize, UnitOffset)>,
}

/// A debugging information entry.
#[derive(Clone, Copy)]
pub(crate) struct Die<'a> {
    dwarf: &'a Dwarf<'a>,
    pub(super) unit: &'a Unit<'a>,
    offset: UnitOffset,
}

/// Identifies an entry within its binary: the index of its unit, and its offset in that unit.
pub(super) type DieKey = (usize, usize);

impl<'a> Dwarf<'a> {
    /// Reads the units in `sections`, which are the debug info of the binary at `path`.
    pub fn read(
        sections: gimli::Dwarf<SectionReader<'a>>,
        path: &Path,
        buffers: &'a Buffers,
        files: &mut Files,
    ) -> Result<Self, Error> {
        let sections = Arc::new(sections);
        let package = buffers.dwp_package(path)?;
        let mut dwarf = Self {
            units: Vec::new(),
            by_signature: FxHashMap::default(),
        };
        let mut has_split_units = false;
        for mut unit in units_of(&sections)? {
            unit.code = dwarf.root(&unit).ranges();
            unit.register_files(files)?;
            if unit.is_in_scope() && unit.join_split_half(package.as_ref(), path, buffers)? {
                dwarf.add_type_units(&unit.sections)?;
                has_split_units = true;
            }
            dwarf.add(unit);
        }
        if let Some(package) =
            package.filter(|package| has_split_units && package.tu_index.unit_count() > 0)
        {
            for row in 1..=package.tu_index.unit_count() {
                dwarf.add_type_units(&Arc::new(package.tu_sections(row, &sections)?))?;
            }
        }
        for mut unit in sections
            .sup
            .as_ref()
            .map(units_of)
            .transpose()?
            .unwrap_or_default()
        {
            unit.register_files(files)?;
            dwarf.add(unit);
        }
        Ok(dwarf)
    }

    fn add(&mut self, unit: Unit<'a>) {
        if let UnitType::Type {
            type_signature,
            type_offset,
        }
        | UnitType::SplitType {
            type_signature,
            type_offset,
        } = unit.inner.header.type_()
        {
            self.by_signature
                .insert(type_signature.0, (self.units.len(), type_offset));
        }
        self.units.push(unit);
    }

    fn add_type_units(
        &mut self,
        split: &Arc<gimli::Dwarf<SectionReader<'a>>>,
    ) -> Result<(), Error> {
        let is_type = |unit: &Unit| {
            matches!(
                unit.inner.header.type_(),
                UnitType::Type { .. } | UnitType::SplitType { .. }
            )
        };
        units_of(split)?
            .into_iter()
            .filter(is_type)
            .for_each(|unit| self.add(unit));
        Ok(())
    }

    pub(super) fn die(&'a self, unit: &'a Unit<'a>, offset: UnitOffset) -> Die<'a> {
        Die {
            dwarf: self,
            unit,
            offset,
        }
    }

    pub(super) fn die_at(&'a self, (unit, offset): DieKey) -> Die<'a> {
        self.die(&self.units[unit], UnitOffset(offset))
    }

    /// The entry at `offset` in the `.debug_info` of `sections`.
    fn entry_in(
        &'a self,
        sections: &Arc<gimli::Dwarf<SectionReader<'a>>>,
        offset: gimli::DebugInfoOffset,
    ) -> Option<Die<'a>> {
        let mut units = self
            .units
            .iter()
            .filter(|unit| Arc::ptr_eq(&unit.sections, sections));
        units.find_map(|unit| Some(self.die(unit, offset.to_unit_offset(&unit.inner.header)?)))
    }

    pub(super) fn root(&'a self, unit: &'a Unit<'a>) -> Die<'a> {
        self.die(unit, UnitOffset(unit.inner.header.header_size()))
    }

    /// The main source file of each unit, as the compiler was given it.
    pub fn unit_names(&self) -> impl Iterator<Item = &'a str> {
        self.units.iter().filter_map(|unit| {
            let first = || {
                unit.sections
                    .attr_string(
                        &unit.inner,
                        unit.inner
                            .line_program
                            .as_ref()?
                            .header()
                            .file(1)?
                            .path_name(),
                    )
                    .or_log("the first file name", unit)
            };
            let name = unit.inner.name.or_else(first)?;
            str::from_utf8(name.slice()).or_log("the name", unit)
        })
    }

    /// The address ranges of all units, in order of address. The ranges of discarded code, which
    /// the linker puts at address 0, are left out.
    pub fn code(&self) -> Vec<Range<FileAddress>> {
        let all = self
            .units
            .iter()
            .flat_map(|unit| unit.code.0.iter().cloned());
        let mut code: Vec<_> = all.filter(|range| range.start.0 != 0).collect();
        code.sort_by_key(|range| range.start);
        code
    }

    pub fn names_a_file_in_scope(&self) -> bool {
        self.units.iter().any(Unit::is_in_scope)
    }
}

/// Names the entry in the log.
impl fmt::Display for Die<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "the entry at {:#x} in {}", self.offset.0, self.unit)
    }
}

/// An entry that cannot be read has no tag, attributes or children, and the failure is logged. If a
/// compilation unit in scope has a malformed entry, `CompilationUnit::all` rejects the binary.
impl<'a> Die<'a> {
    pub(super) fn key(self) -> DieKey {
        // The unit is an element of `dwarf.units`, so its address gives its index.
        let distance = std::ptr::from_ref(self.unit).addr() - self.dwarf.units.as_ptr().addr();
        (distance / size_of::<Unit>(), self.offset.0)
    }

    pub(super) fn tag(self) -> DwTag {
        self.unit
            .inner
            .entry(self.offset)
            .or_log("the tag", self)
            .map_or(gimli::DW_TAG_null, |entry| entry.tag())
    }

    /// The attribute `name` of this entry itself. An inherited attribute does not count.
    pub(super) fn own(self, name: DwAt) -> Option<AttrValue<'a>> {
        self.unit
            .inner
            .entry(self.offset)
            .and_then(|entry| entry.attr_value(name))
            .or_log("an attribute", self)?
    }

    /// This entry, followed by the entries that it inherits attributes from: its abstract instance
    /// (`DW_AT_abstract_origin`) and the declaration that it completes (`DW_AT_specification`).
    pub(super) fn with_origins(self) -> impl Iterator<Item = Self> {
        let mut next = Some(self);
        let mut started = false;
        let step = move || {
            if std::mem::replace(&mut started, true) {
                let die = next?;
                next = die.follow(
                    die.own(gimli::DW_AT_abstract_origin)
                        .or_else(|| die.own(gimli::DW_AT_specification))?,
                );
            }
            next
        };
        std::iter::from_fn(step).take(MAX_REFERENCES)
    }

    /// The attribute `name`, own or inherited, with the entry that holds it.
    fn inherited(self, name: DwAt) -> Option<(Self, AttrValue<'a>)> {
        self.with_origins()
            .find_map(|die| Some((die, die.own(name)?)))
    }

    pub(super) fn flag(self, name: DwAt) -> bool {
        matches!(self.inherited(name), Some((_, AttrValue::Flag(true))))
    }

    pub(super) fn number(self, name: DwAt) -> Option<u64> {
        self.inherited(name)?.1.udata_value()
    }

    pub(super) fn string(self, name: DwAt) -> Option<&'a str> {
        let (die, value) = self.inherited(name)?;
        let bytes = die.unit.sections.attr_string(&die.unit.inner, value);
        str::from_utf8(bytes.or_log("a string", die)?.slice()).or_log("a string", die)
    }

    pub(super) fn reference(self, name: DwAt) -> Option<Self> {
        let (die, value) = self.inherited(name)?;
        die.follow(value)
    }

    /// The file that an attribute names, if it is in scope.
    pub(super) fn file(self, name: DwAt) -> Option<FileId> {
        match self.inherited(name)? {
            (die, AttrValue::FileIndex(number)) => die.unit.file(number),
            _ => None,
        }
    }

    /// The `DW_AT_producer` of the entry's unit, which names the compiler.
    pub(super) fn producer(self) -> &'a str {
        let root = self.dwarf.root(self.unit);
        root.string(gimli::DW_AT_producer).unwrap_or_default()
    }

    pub(super) fn is_rust(self) -> bool {
        let language = self.dwarf.root(self.unit).own(gimli::DW_AT_language);
        language == Some(AttrValue::Language(gimli::DW_LANG_Rust))
    }

    /// Whether this C or C++ function has external linkage, so that other units can name it.
    pub fn is_external(self) -> bool {
        self.flag(gimli::DW_AT_external)
    }

    pub fn low_pc(self) -> Option<FileAddress> {
        self.unit
            .sections
            .attr_address(&self.unit.inner, self.own(gimli::DW_AT_low_pc)?)
            .or_log("the start address", self)?
            .map(FileAddress)
    }

    /// The code that the entry covers, from `DW_AT_low_pc` and `DW_AT_high_pc` or from
    /// `DW_AT_ranges`.
    pub(super) fn ranges(self) -> Ranges {
        let mut ranges = Ranges::default();
        if let Some(low) = self.low_pc() {
            ranges
                .0
                .extend(self.own(gimli::DW_AT_high_pc).map(|high| match high {
                    AttrValue::Addr(high) => low..FileAddress(high),
                    length => low..low + length.udata_value().unwrap_or(0),
                }));
        }
        let list = self.own(gimli::DW_AT_ranges).and_then(|list| {
            let list = self.unit.sections.attr_ranges(&self.unit.inner, list);
            list.or_log("the range list", self)?
        });
        if let Some(mut list) = list {
            while let Some(range) = list.next().or_log("a range", self).flatten() {
                ranges
                    .0
                    .push(FileAddress(range.begin)..FileAddress(range.end));
            }
        }
        ranges
    }

    pub(super) fn children(self) -> Vec<Self> {
        let mut children = Vec::new();
        let tree = self.unit.inner.entries_tree(Some(self.offset));
        if let Some(mut tree) = tree.or_log("the children", self)
            && let Some(root) = tree.root().or_log("the children", self)
        {
            let mut nodes = root.children();
            while let Some(node) = nodes.next().or_log("a child", self).flatten() {
                children.push(Self {
                    offset: node.entry().offset(),
                    ..self
                });
            }
        }
        children
    }

    /// The entry that the attribute value `reference` leads to. A dangling reference is logged.
    fn follow(self, reference: AttrValue<'a>) -> Option<Self> {
        self.resolve(reference)
            .ok_or("it leads to no entry that is loaded")
            .or_log("a reference", self)
    }

    fn resolve(self, reference: AttrValue<'a>) -> Option<Self> {
        match reference {
            AttrValue::UnitRef(offset) => Some(Self { offset, ..self }),
            AttrValue::DebugInfoRef(offset) => self.dwarf.entry_in(&self.unit.sections, offset),
            AttrValue::DebugInfoRefSup(offset) => self
                .dwarf
                .entry_in(self.unit.sections.sup.as_ref()?, offset),
            AttrValue::DebugTypesRef(signature) => {
                let (unit, offset) = *self.dwarf.by_signature.get(&signature.0)?;
                Some(self.dwarf.die(&self.dwarf.units[unit], offset))
            }
            _ => None,
        }
    }
}
