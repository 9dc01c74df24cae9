//! Reads a binary: its ELF tables, its exception tables, and what DWARF says of its functions,
//! variables and types.
//!
//! A source file is *in scope* if the user has asked to measure it. A unit is in scope if its line
//! table names such a file.

#![allow(
    non_upper_case_globals,
    reason = "gimli's constants have the names of the DWARF standard"
)]

pub(crate) mod archive;
mod bindings;
mod compilation_units;
mod contents;
mod debug_files;
mod dwarf;
mod elf;
mod elf_file;
mod exceptions;
mod fills;
mod fragments;
mod globals;
mod layouts;
mod lines;
mod locations;
mod names;
mod overloads;
mod ranges;
mod sharing;
mod signatures;
mod subprograms;
mod types;
mod units;

pub(crate) use compilation_units::{CompilationUnit, DebugInfoQuality};
pub(crate) use contents::ContainedTypes;
pub(crate) use debug_files::{Buffers, has_debug_info};
pub(crate) use dwarf::{Die, Dwarf};
pub(crate) use elf::Elf;
pub(crate) use elf_file::{ElfPointer, parse};
#[cfg(fuzzing)]
pub(crate) use exceptions::call_sites;
pub(crate) use exceptions::{CallSite, ExceptionTables};
pub(crate) use globals::{Global, Globals, Segment};
pub(crate) use layouts::{
    FieldLayout, Layout, LayoutKind, Layouts, Pointee, PointerKind, is_reserved,
};
pub(crate) use lines::Lines;
pub(crate) use locations::{LocationBase, VariableLocation};
pub(crate) use names::{Names, demangled, passing_by_name, qualified_path};
pub(crate) use overloads::overload_name;
pub(crate) use sharing::{Content, DwarfLocal, MemoryTypes, TypedAddress, reads_shared_in_rust};
pub(crate) use signatures::{Passing, Signature, Signatures};
pub(crate) use subprograms::{BoundObject, DwarfVariable, FunctionDescription, Subprogram};
pub(crate) use types::{RecordMember, ScalarEncoding, Type, TypeShape};
