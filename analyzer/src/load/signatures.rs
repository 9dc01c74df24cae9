//! Function signatures from DWARF, and what they say about a callee's use of its pointer arguments.
//!
//! Parameters are matched with registers by the calling convention of the System V x86-64 ABI, as
//! far as that is possible without classifying structs.

use std::ops::Range;
use std::sync::OnceLock;

use gimli::constants::*;
use rustc_hash::FxHashMap;

use super::compilation_units::UnitFunctions;
use super::dwarf::{Die, Dwarf};
use super::types::{Type, TypeShape};
use super::units::Unit;
use crate::base::FileAddress;
use crate::base::failures::OrLog;

/// What a callee may do through a pointer argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Passing {
    Reads,
    ReadsAndWrites,
    /// The callee constructs or overwrites the object, and does not read it.
    Writes,
}

/// Finds subprograms by address and by name. A unit is indexed when it is first asked about.
pub(crate) struct Signatures<'a> {
    dwarf: &'a Dwarf<'a>,
    /// The address ranges of the units, in order of address, each with the index of its unit.
    ranges: Vec<(Range<FileAddress>, usize)>,
    /// For each unit, the functions that it defines, by address.
    defined: Vec<OnceLock<FxHashMap<FileAddress, Die<'a>>>>,
    /// The functions that the units in scope declare, by symbol.
    declared: OnceLock<FxHashMap<&'a str, Die<'a>>>,
}

/// The DWARF entry of a function, or of a function type.
#[derive(Clone, Copy)]
pub(crate) struct Signature<'a>(pub(super) Die<'a>);

/// What an integer register holds for a call.
enum ArgumentRegister<'a> {
    /// The hidden pointer to the memory that the result is written to.
    Result,
    Pointer(Type<'a>),
    Number,
    /// The function has too few arguments to use this register.
    Nothing,
}

impl<'a> Signatures<'a> {
    pub fn new(dwarf: &'a Dwarf<'a>) -> Self {
        let mut ranges = Vec::new();
        for (index, unit) in dwarf.units.iter().enumerate() {
            ranges.extend(
                unit.code
                    .0
                    .iter()
                    .filter(|range| range.start.0 != 0)
                    .map(|range| (range.clone(), index)),
            );
        }
        ranges.sort_by_key(|(range, _)| range.start);
        Self {
            dwarf,
            ranges,
            defined: vec![OnceLock::new(); dwarf.units.len()],
            declared: OnceLock::new(),
        }
    }

    pub fn defined_at(&self, address: FileAddress) -> Option<Signature<'a>> {
        let after = self
            .ranges
            .partition_point(|(range, _)| range.start <= address);
        let (_, unit) = self.ranges[..after]
            .last()
            .filter(|(range, _)| range.contains(&address))?;
        let index = self.defined[*unit].get_or_init(|| {
            self.entries(&self.dwarf.units[*unit])
                .defined
                .into_iter()
                .filter_map(|die| Some((die.low_pc()?, die)))
                .collect()
        });
        index.get(&address).copied().map(Signature)
    }

    /// The signature of a function of another binary, as the project's own units declare it.
    pub fn declared_as(&self, symbol: &str) -> Option<Signature<'a>> {
        let index = self.declared.get_or_init(|| {
            let units = self.dwarf.units.iter().filter(|unit| unit.is_in_scope());
            let declared = units.flat_map(|unit| self.entries(unit).declared);
            declared
                .filter_map(|die| {
                    Some((
                        die.string(DW_AT_linkage_name).or(die.string(DW_AT_name))?,
                        die,
                    ))
                })
                .collect()
        });
        index.get(symbol).copied().map(Signature)
    }

    /// The subprograms of `unit`. A unit that cannot be read has none.
    fn entries(&self, unit: &'a Unit<'a>) -> UnitFunctions<'a> {
        UnitFunctions::of(self.dwarf, unit)
            .or_log("the functions", unit)
            .unwrap_or_default()
    }
}

impl<'a> Type<'a> {
    /// The signature, if this is the type of a function.
    pub fn signature(self) -> Option<Signature<'a>> {
        (self.die.tag() == DW_TAG_subroutine_type).then_some(Signature(self.die))
    }
}

impl<'a> Signature<'a> {
    pub fn is_in_scope(self) -> bool {
        self.0.file(DW_AT_decl_file).is_some()
    }

    pub fn name(self) -> &'a str {
        self.0.string(DW_AT_name).unwrap_or_default()
    }

    pub fn is_rust(self) -> bool {
        self.0.is_rust()
    }

    /// Whether gcc was told that a signal handler may throw from any instruction that faults.
    pub fn has_non_call_exceptions(self) -> bool {
        let mut options = self.0.producer().split(' ');
        options.any(|option| option == "-fnon-call-exceptions")
    }

    pub fn returns_pointer(self) -> bool {
        Type::of(self.0).is_some_and(|result| result.shape() == TypeShape::Pointer)
    }

    pub fn never_returns(self) -> bool {
        self.0.flag(DW_AT_noreturn)
    }

    /// What a C or C++ function may do through the integer argument register with the index
    /// `register`.
    ///
    /// Returns `None` if the register holds no pointer, if its content depends on how a struct is
    /// passed, or if the argument is variadic.
    pub fn passing(self, register: usize) -> Option<Passing> {
        match self.argument(register)? {
            ArgumentRegister::Result => Some(Passing::Writes),
            ArgumentRegister::Pointer(ty) if ty.target().is_some_and(|target| target.constant) => {
                Some(Passing::Reads)
            }
            ArgumentRegister::Pointer(_) => Some(Passing::ReadsAndWrites),
            ArgumentRegister::Number | ArgumentRegister::Nothing => None,
        }
    }

    /// Whether the argument in this register points to an object that holds a pointer to something
    /// other than a constant. C's `const` is shallow: `readv` fills the buffers of a `const iovec`.
    pub fn leads_to_mutable(self, register: usize) -> bool {
        matches!(
            self.argument(register),
            Some(ArgumentRegister::Pointer(ty))
                if ty.target().is_some_and(|object| holds_mutable_pointer(object, 0))
        )
    }

    /// Whether the integer argument register with this index is known to hold a number, and no
    /// pointer.
    pub fn takes_number(self, register: usize) -> bool {
        matches!(self.argument(register), Some(ArgumentRegister::Number))
    }

    /// Whether the function is known to have no argument in the integer argument register with this
    /// index.
    pub fn ignores(self, register: usize) -> bool {
        matches!(self.argument(register), Some(ArgumentRegister::Nothing))
    }

    /// What the integer argument register with this index holds, or `None` if that is not known.
    fn argument(self, register: usize) -> Option<ArgumentRegister<'a>> {
        let mut next = 0;
        if let Some(result) = Type::of(self.0)
            .filter(|result| matches!(result.shape(), TypeShape::Record | TypeShape::Other))
        {
            // A result of more than 16 bytes is written through a hidden first argument. So is a
            // smaller C++ class that cannot be passed in registers.
            next = usize::from(result.size()? > 16 || result.is_passed_by_reference());
            if register < next {
                return Some(ArgumentRegister::Result);
            }
        }
        for parameter in self.parameters() {
            let ty = parameter?;
            match ty.shape() {
                TypeShape::Pointer if next == register => {
                    return Some(ArgumentRegister::Pointer(ty));
                }
                // A floating-point argument takes no integer register.
                TypeShape::Scalar if ty.is_floating() => {}
                TypeShape::Scalar if next == register => return Some(ArgumentRegister::Number),
                TypeShape::Pointer | TypeShape::Scalar if ty.size()? <= 8 => next += 1,
                TypeShape::Record if next < register && ty.is_one_pointer() => next += 1,
                _ => return None,
            }
        }
        let is_variadic = self
            .0
            .with_origins()
            .flat_map(Die::children)
            .any(|die| die.tag() == DW_TAG_unspecified_parameters);
        (!is_variadic && self.0.low_pc().is_some()).then_some(ArgumentRegister::Nothing)
    }

    /// What a Rust function does through its first parameter, if that is a reference.
    pub fn receiver(self) -> Option<Passing> {
        let name = self.parameters().next()??.name();
        name.starts_with('&').then(|| {
            if name.starts_with("&mut ") {
                Passing::ReadsAndWrites
            } else {
                Passing::Reads
            }
        })
    }

    pub fn result(self) -> Option<Type<'a>> {
        Type::of(self.0)
    }

    /// The type of the pointer that a C or C++ function takes in the integer argument register with
    /// this index.
    pub fn pointer(self, register: usize) -> Option<Type<'a>> {
        match self.argument(register)? {
            ArgumentRegister::Pointer(ty) => Some(ty),
            _ => None,
        }
    }

    pub fn parameters(self) -> impl Iterator<Item = Option<Type<'a>>> {
        let mut children = self.0.children();
        // A parameter pack has no type, so nothing is known of the parameters from there on.
        children.retain(|die| {
            matches!(
                die.tag(),
                DW_TAG_formal_parameter | DW_TAG_GNU_formal_parameter_pack
            )
        });
        children.into_iter().map(Type::of)
    }
}

/// Whether an object of type `ty` is or contains a pointer through which data can be written.
fn holds_mutable_pointer(ty: Type, depth: usize) -> bool {
    // Only damaged debug info nests types this deeply.
    const MAX_DEPTH: usize = 16;
    let holds = |inner| depth < MAX_DEPTH && holds_mutable_pointer(inner, depth + 1);
    match ty.shape() {
        TypeShape::Pointer => ty
            .target()
            .is_none_or(|target| !target.constant && target.signature().is_none()),
        TypeShape::Array => ty.target().is_some_and(holds),
        _ => ty.members().into_iter().any(|member| holds(member.ty)),
    }
}
