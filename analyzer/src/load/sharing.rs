//! What DWARF says of memory that something else may change: atomics and `volatile`.
//!
//! To read such memory takes the same instruction as to read any other, so only names and types can
//! tell.

use std::ops::Range;

use gimli::constants::*;
use rustc_hash::FxHashSet;

use super::dwarf::{Die, Dwarf, MAX_HOPS, Unit};
use super::signatures::Signature;
use crate::base::FileAddress;

/// The parts of the names that standard libraries give to such code.
const WORDS: [&str; 10] = [
    "atomic",
    "volatile",
    "_Sp_counted",
    "shared_count",
    "exchange_and_add",
    "futex",
    "mutex",
    "thread",
    "stop_",
    "future",
];

/// Whether a library's function of this name may read or write memory that is shared.
pub(crate) fn is_about_sharing(name: &str) -> bool {
    WORDS.iter().any(|word| name.contains(word))
}

/// The names of the C and C++ variables, fields, types and functions in scope that lead to such
/// memory.
pub(crate) fn volatile_names<'a>(dwarf: &'a Dwarf<'a>) -> FxHashSet<&'a str> {
    let mut names = FxHashSet::default();
    for unit in dwarf.units.iter().filter(|unit| unit.is_in_scope()) {
        if dwarf.root(unit).is_rust() {
            continue;
        }
        for die in typed_entries(dwarf, unit).unwrap_or_default() {
            if leads_to_volatile(die) {
                names.extend(die.string(DW_AT_name));
            }
        }
    }
    names
}

/// The entries that have a name and a type. None if no type of theirs can be volatile.
fn typed_entries<'a>(dwarf: &'a Dwarf<'a>, unit: &'a Unit<'a>) -> gimli::Result<Vec<Die<'a>>> {
    let mut typed = Vec::new();
    let mut may_be_volatile = false;
    let mut entries = unit.inner.entries_raw(None)?;
    while !entries.is_empty() {
        let die = dwarf.die(unit, entries.next_offset());
        let Some(abbreviation) = entries.read_abbreviation()? else {
            continue;
        };
        match abbreviation.tag() {
            DW_TAG_volatile_type | DW_TAG_atomic_type | DW_TAG_imported_unit => {
                may_be_volatile = true
            }
            DW_TAG_variable
            | DW_TAG_formal_parameter
            | DW_TAG_member
            | DW_TAG_typedef
            | DW_TAG_subprogram => {
                typed.push(die);
            }
            _ => {}
        }
        entries.skip_attributes(abbreviation.attributes())?;
    }
    Ok(if may_be_volatile { typed } else { Vec::new() })
}

/// Looks through qualifiers, typedefs, pointers and arrays.
fn leads_to_volatile(die: Die) -> bool {
    std::iter::successors(die.reference(DW_AT_type), |ty| ty.reference(DW_AT_type))
        .take(MAX_HOPS)
        .any(|ty| matches!(ty.tag(), DW_TAG_volatile_type | DW_TAG_atomic_type))
}

impl Signature<'_> {
    /// The code in this function that is inlined from one that [`is_about_sharing`].
    pub fn inlined_sharing(self) -> Vec<Range<FileAddress>> {
        let mut ranges = Vec::new();
        let mut scopes = self.0.children();
        while let Some(scope) = scopes.pop() {
            if !matches!(
                scope.tag(),
                DW_TAG_inlined_subroutine | DW_TAG_lexical_block
            ) {
                continue;
            }
            let name = scope
                .string(DW_AT_linkage_name)
                .or(scope.string(DW_AT_name));
            if name.is_some_and(is_about_sharing) {
                ranges.extend(scope.ranges().0);
            } else {
                scopes.extend(scope.children());
            }
        }
        ranges
    }
}

impl<'a> Die<'a> {
    /// Of this subprogram.
    pub fn signature(self) -> Signature<'a> {
        Signature(self)
    }
}
