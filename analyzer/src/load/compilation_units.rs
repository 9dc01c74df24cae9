//! Summarises each compilation unit: its language, how it was compiled, and which functions it
//! defines.

use gimli::constants::*;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::dwarf::{Die, Dwarf};
use super::elf::Elf;
use super::lines::Lines;
use super::locations::is_kept_in_registers;
use super::units::{AttrValue, Unit};
use crate::base::{Error, Language};
use crate::source::FileId;

/// Whether the compiler kept every variable in memory and described it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DebugInfoQuality {
    /// The code is not optimised, and its variables are described.
    Debug,
    Optimised,
    /// The unit has a line table, but describes no variables or types.
    LinesOnly,
}

pub(crate) struct CompilationUnit<'a> {
    pub language: Language,
    pub quality: DebugInfoQuality,
    pub lines: Lines,
    /// The file that the compiler was given, if it is in scope.
    pub main_file: Option<FileId>,
    /// The subprograms that have code.
    pub subprograms: Vec<Die<'a>>,
    /// The subprograms that are inlined somewhere. They may have no code of their own.
    pub inlined: Vec<Die<'a>>,
}

/// The entries of a unit that the analysis looks at.
#[derive(Default)]
pub(super) struct UnitFunctions<'a> {
    pub defined: Vec<Die<'a>>,
    pub declared: Vec<Die<'a>>,
    inlined: Vec<Die<'a>>,
    /// The unit has an entry that line tables alone would not need.
    has_types: bool,
}

impl<'a> CompilationUnit<'a> {
    /// Reads each unit that names a file in scope, and is in a language that duacov knows.
    pub fn all(dwarf: &'a Dwarf<'a>, elf: &Elf) -> Result<Vec<Self>, Error> {
        let in_scope = dwarf.units.par_iter().filter(|unit| unit.is_in_scope());
        let units = in_scope.filter_map(|unit| {
            let read = Self::of(dwarf, unit, elf).transpose()?;
            Some(read.map(|read| (read, crate_of(dwarf, unit))))
        });
        let units = units.collect::<Result<Vec<_>, _>>()?;
        // rustc splits a crate into many units, and one of them may have no variable or type even
        // with full debug info. So one unit with full debug info vouches for the others of its crate.
        let mut has_types = FxHashMap::<&str, bool>::default();
        for (unit, name) in &units {
            if let Some(name) = name {
                *has_types.entry(name).or_default() |= unit.quality == DebugInfoQuality::Debug;
            }
        }
        for (name, has_types) in has_types.iter_mut().filter(|(_, it)| !**it) {
            *has_types = has_types_out_of_scope(dwarf, name)?;
        }
        let units = Vec::from_iter(units.into_iter().map(|(mut unit, name)| {
            if unit.quality == DebugInfoQuality::LinesOnly && name.is_some_and(|it| has_types[it]) {
                unit.quality = DebugInfoQuality::Debug;
            }
            unit
        }));
        Ok(units)
    }

    fn of(dwarf: &'a Dwarf<'a>, unit: &'a Unit<'a>, elf: &Elf) -> Result<Option<Self>, Error> {
        let root = dwarf.root(unit);
        let producer = root.string(DW_AT_producer).unwrap_or_default();
        let language = match root.own(DW_AT_language) {
            _ if root.tag() != DW_TAG_compile_unit => return Ok(None),
            Some(AttrValue::Language(DW_LANG_Rust)) => Language::Rust,
            Some(AttrValue::Language(
                DW_LANG_C | DW_LANG_C89 | DW_LANG_C99 | DW_LANG_C11 | DW_LANG_C17,
            )) => Language::C,
            Some(AttrValue::Language(
                DW_LANG_C_plus_plus
                | DW_LANG_C_plus_plus_03
                | DW_LANG_C_plus_plus_11
                | DW_LANG_C_plus_plus_14
                | DW_LANG_C_plus_plus_17
                | DW_LANG_C_plus_plus_20,
            )) => Language::Cpp,
            _ => return Ok(None),
        };
        let (entries, lines) =
            rayon::join(|| UnitFunctions::of(dwarf, unit), || Lines::read(unit, elf));
        let entries = entries?;
        let switches = producer
            .starts_with("GNU ")
            .then(|| producer.split(' ').filter(|word| word.starts_with('-')));
        let switches: Vec<_> = switches.into_iter().flatten().collect();
        let described =
            entries.has_types || entries.defined.iter().any(|die| die.flag(DW_AT_prototyped));
        // gcc records its options in the producer string, and the last `-O` option wins.
        let optimised = match switches.iter().rfind(|switch| switch.starts_with("-O")) {
            Some(level) => *level != "-O0",
            None => switches.is_empty() && looks_optimised(&entries.defined, producer),
        };
        let quality = match (optimised, described) {
            (true, _) => DebugInfoQuality::Optimised,
            (false, false) => DebugInfoQuality::LinesOnly,
            (false, true) => DebugInfoQuality::Debug,
        };
        Ok(Some(Self {
            language,
            quality,
            lines: lines?,
            main_file: unit.files.iter().take(2).find_map(|file| *file),
            subprograms: entries.defined,
            inlined: entries.inlined,
        }))
    }
}

impl<'a> UnitFunctions<'a> {
    pub fn of(dwarf: &'a Dwarf<'a>, unit: &'a Unit<'a>) -> Result<Self, Error> {
        let mut found = Self::default();
        let mut entries = unit.inner.entries_raw(None)?;
        while !entries.is_empty() {
            let die = dwarf.die(unit, entries.next_offset());
            let Some(abbreviation) = entries.read_abbreviation()? else {
                continue;
            };
            match abbreviation.tag() {
                DW_TAG_subprogram
                    if has(abbreviation, DW_AT_low_pc) || has(abbreviation, DW_AT_ranges) =>
                {
                    found.defined.push(die)
                }
                DW_TAG_subprogram if has(abbreviation, DW_AT_inline) => found.inlined.push(die),
                DW_TAG_subprogram if has(abbreviation, DW_AT_declaration) => {
                    found.declared.push(die)
                }
                DW_TAG_base_type
                | DW_TAG_pointer_type
                | DW_TAG_formal_parameter
                | DW_TAG_imported_unit => found.has_types = true,
                _ => {}
            }
            entries.skip_attributes(abbreviation.attributes())?;
        }
        Ok(found)
    }
}

/// The root file of the Rust crate that `unit` is part of. rustc names each unit `ROOT/@/PART`.
fn crate_of<'a>(dwarf: &'a Dwarf<'a>, unit: &'a Unit<'a>) -> Option<&'a str> {
    Some(dwarf.root(unit).string(DW_AT_name)?.split_once("/@/")?.0)
}

/// Whether the Rust crate `name` has types in a unit that is not in scope, such as one that holds only
/// instances of the standard library's generics.
fn has_types_out_of_scope<'a>(dwarf: &'a Dwarf<'a>, name: &str) -> Result<bool, Error> {
    for unit in dwarf.units.iter().filter(|it| !it.is_in_scope()) {
        if crate_of(dwarf, unit) == Some(name) && UnitFunctions::of(dwarf, unit)?.has_types {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Guesses whether a unit is optimised, for a compiler that does not record its options.
fn looks_optimised(subprograms: &[Die], producer: &str) -> bool {
    // LLVM marks a function as having all its calls described only when it optimises. gcc always
    // does, so the mark says nothing there.
    if !producer.starts_with("GNU ") && subprograms.iter().any(describes_calls) {
        return true;
    }
    // Otherwise, see whether most variables of a sample of functions are kept out of memory.
    let children = subprograms
        .iter()
        .take(200)
        .flat_map(|subprogram| subprogram.children());
    let variables =
        children.filter(|die| matches!(die.tag(), DW_TAG_formal_parameter | DW_TAG_variable));
    let in_registers: Vec<bool> = variables.filter_map(is_kept_in_registers).collect();
    2 * in_registers.iter().filter(|kept| **kept).count() > in_registers.len()
}

fn has(abbreviation: &gimli::Abbreviation, name: DwAt) -> bool {
    abbreviation
        .attributes()
        .iter()
        .any(|attribute| attribute.name() == name)
}

fn describes_calls(subprogram: &Die) -> bool {
    subprogram
        .own(DW_AT_call_all_calls)
        .or(subprogram.own(DW_AT_GNU_all_call_sites))
        .is_some()
}
