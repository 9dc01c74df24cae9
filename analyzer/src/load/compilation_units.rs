//! Summarises each compilation unit: its language, how it was compiled, and which functions it
//! defines.

use gimli::constants::*;
use rayon::prelude::*;

use super::dwarf::{Die, Dwarf};
use super::elf::Elf;
use super::lines::Lines;
use super::locations::is_kept_in_registers;
use super::units::{AttrValue, Unit};
use crate::base::{Error, Language};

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
        let units = in_scope.filter_map(|unit| Self::of(dwarf, unit, elf).transpose());
        let mut units = units.collect::<Result<Vec<_>, _>>()?;
        // rustc splits a crate into many units, and one of them may have no variable or type even
        // with full debug info. So one Rust unit with full debug info vouches for the others.
        let is_rust =
            |unit: &Self, quality| unit.language == Language::Rust && unit.quality == quality;
        if units
            .iter()
            .any(|it| is_rust(it, DebugInfoQuality::LinesOnly))
            && (units.iter().any(|it| is_rust(it, DebugInfoQuality::Debug))
                || has_typed_sibling(dwarf)?)
        {
            for unit in &mut units {
                if is_rust(unit, DebugInfoQuality::LinesOnly) {
                    unit.quality = DebugInfoQuality::Debug;
                }
            }
        }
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

/// Whether a Rust crate in scope has types in a unit that is not, such as one that holds only
/// instances of the standard library's generics. rustc names each unit `ROOT/@/PART`, where `ROOT` is
/// the root file of its crate.
fn has_typed_sibling<'a>(dwarf: &'a Dwarf<'a>) -> Result<bool, Error> {
    let crate_of = |unit| Some(dwarf.root(unit).string(DW_AT_name)?.split_once("/@/")?.0);
    let (inside, outside): (Vec<_>, Vec<_>) = dwarf.units.iter().partition(|it| it.is_in_scope());
    let crates: Vec<&str> = inside.into_iter().filter_map(crate_of).collect();
    for unit in outside {
        if crate_of(unit).is_some_and(|name| crates.contains(&name))
            && UnitFunctions::of(dwarf, unit)?.has_types
        {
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
