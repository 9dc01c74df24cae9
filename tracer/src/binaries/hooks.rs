//! The functions of the loader, of system libraries and of test frameworks that the tracer must
//! stop at or change.

use std::ffi::CStr;
use std::fs::File;

use duacov_analyzer::FileAddress;
use memchr::memmem;
use object::read::elf::{ElfFile64, ProgramHeader, Sym, SymbolTable};
use object::{LittleEndian as LE, Object, ObjectSection, ReadCache, ReadRef, elf};

use crate::binaries::segments::{Segments, is_code};
use crate::binaries::test_hooks::{self, Function, TestHooks};

const RET: u8 = 0xc3;
/// doctest and Catch2 break into the debugger at a failed check if these find a tracer.
const DEBUGGER_TESTS: [&[u8]; 2] = [
    b"_ZN7doctest6detail16isDebuggerActiveEv",
    b"_ZN5Catch16isDebuggerActiveEv",
];
/// Parts of the names of the functions that make a stack for a fiber: in Boost.Context, Marl,
/// libco, minicoro, and the crates `generator` and `corosensei`.
const FIBER_MAKERS: [&str; 6] = [
    "make_fcontext",
    "marl_fiber_swap",
    "\0co_switch\0",
    "\0mco_resume\0",
    "\0swap_registers\0",
    "10corosensei",
];

type Elf<'a> = ElfFile64<'a, LE, &'a ReadCache<&'a File>>;
type Table<'a> = SymbolTable<'a, elf::FileHeader64<LE>, &'a ReadCache<&'a File>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hook {
    /// The empty function that the loader calls for debuggers, before any constructor of a new
    /// library runs. `way_out` is a `ret` to leave it by.
    Loader {
        way_out: FileAddress,
    },
    /// LeakSanitizer may start from here. It stops the process with ptrace, which takes only one
    /// tracer.
    LeakCheck,
    Ptrace,
}

/// What a binary's symbols offer and ask for.
#[derive(Default)]
pub(crate) struct Symbols {
    pub segments: Segments,
    /// Each with the byte that is there.
    pub hooks: Vec<(FileAddress, Hook, u8)>,
    /// The functions that must answer that there is no debugger.
    pub debugger_tests: Vec<FileAddress>,
    pub checks_leaks: bool,
    pub calls_ptrace: bool,
    pub tests: TestHooks,
    pub makes_fibers: bool,
}

impl Symbols {
    /// Nothing for a file that is not a sound x86-64 binary.
    pub fn read(file: &File) -> Self {
        let data = ReadCache::new(file);
        let Some(binary) = Elf::parse(&data)
            .ok()
            .filter(|it| it.architecture() == object::Architecture::X86_64)
        else {
            return Self::default();
        };
        let mut symbols = Self {
            segments: Segments::of(binary.elf_program_headers()),
            ..Self::default()
        };
        symbols.add_table(&binary, binary.elf_dynamic_symbol_table());
        // A program exports little of what is linked into it. A library's full table can be very
        // large.
        if is_program(&binary) {
            let table = binary.elf_symbol_table();
            let names = names(&binary, table);
            if has_any(names, &["isDebuggerActive", "__lsan_do_"]) {
                symbols.add_table(&binary, table);
            }
            symbols.checks_leaks |= holds_stripped_leak_sanitizer(&binary);
        }
        let dynamic = binary.elf_dynamic_symbol_table();
        let dynamic_names = names(&binary, dynamic);
        symbols.makes_fibers |= has_any(dynamic_names, &FIBER_MAKERS);
        if is_program(&binary) || has_any(dynamic_names, &["_ZN7testing8UnitTest"]) {
            symbols.add_tests(&binary, binary.elf_symbol_table());
            symbols.add_tests(&binary, dynamic);
        }
        symbols
    }

    fn add_tests<'a>(&mut self, binary: &Elf<'a>, table: &Table<'a>) {
        let names = names(binary, table);
        if !self.tests.all.is_empty() || !has_any(names, &test_hooks::TELLTALES) {
            return;
        }
        let mut functions = Vec::new();
        for symbol in table.symbols() {
            if symbol.st_type() == elf::STT_FUNC && !symbol.is_undefined(LE) {
                functions.push(Function {
                    name: name_at(names, symbol.st_name(LE)),
                    address: FileAddress(symbol.st_value(LE)),
                    size: symbol.st_size(LE),
                });
            }
        }
        self.tests = TestHooks::find(&functions, &|address, bytes| {
            let offset = self.segments.offset_of(address)?;
            binary.data().read_bytes_at(offset, bytes).ok()
        });
        self.makes_fibers |= has_any(names, &FIBER_MAKERS);
    }

    fn add_table<'a>(&mut self, binary: &Elf<'a>, table: &Table<'a>) {
        let names = names(binary, table);
        for symbol in table.symbols() {
            let name = name_at(names, symbol.st_name(LE));
            let address = FileAddress(symbol.st_value(LE));
            if symbol.is_undefined(LE) {
                self.calls_ptrace |= name == b"ptrace";
                self.makes_fibers |= name == b"makecontext";
            } else if DEBUGGER_TESTS.contains(&name) {
                self.debugger_tests.push(address);
            } else if let Some(hook) = hook(binary, name, address) {
                self.checks_leaks |= name.starts_with(b"__lsan_do_");
                let original = self
                    .segments
                    .offset_of(address)
                    .and_then(|at| binary.data().read_bytes_at(at, 1).ok());
                if let Some(byte) = original {
                    self.hooks.push((address, hook, byte[0]));
                }
            }
        }
    }
}

fn names<'a>(binary: &Elf<'a>, table: &Table<'a>) -> &'a [u8] {
    binary
        .section_by_index(table.string_section())
        .and_then(|names| names.data())
        .unwrap_or_default()
}

fn name_at(names: &[u8], offset: u32) -> &[u8] {
    let rest = names.get(offset as usize..).unwrap_or_default();
    CStr::from_bytes_until_nul(rest)
        .unwrap_or_default()
        .to_bytes()
}

fn has_any(names: &[u8], parts: &[&str]) -> bool {
    parts
        .iter()
        .any(|part| memmem::find(names, part.as_bytes()).is_some())
}

fn hook(binary: &Elf, name: &[u8], address: FileAddress) -> Option<Hook> {
    match name {
        b"_dl_debug_state" => {
            let code = binary.elf_program_headers().iter().find(|it| is_code(it))?;
            let mut bytes = code
                .data(LE, binary.data())
                .ok()?
                .iter()
                .zip(code.p_vaddr(LE)..);
            let (_, way_out) = bytes.find(|(byte, at)| **byte == RET && *at != address.0)?;
            Some(Hook::Loader {
                way_out: FileAddress(way_out),
            })
        }
        b"exit" | b"__lsan_do_leak_check" | b"__lsan_do_recoverable_leak_check" => {
            Some(Hook::LeakCheck)
        }
        b"ptrace" => Some(Hook::Ptrace),
        _ => None,
    }
}

fn is_program(binary: &Elf) -> bool {
    binary.elf_header().e_type.get(LE) == elf::ET_EXEC
        || binary
            .elf_program_headers()
            .iter()
            .any(|segment| segment.p_type(LE) == elf::PT_INTERP)
}

/// A sanitizer that is linked into a program starts from `.preinit_array`, which next to nothing
/// else uses.
fn holds_stripped_leak_sanitizer(binary: &Elf) -> bool {
    if binary.section_by_name(".preinit_array").is_none() || !binary.elf_symbol_table().is_empty() {
        return false;
    }
    let constants = binary
        .section_by_name(".rodata")
        .and_then(|section| section.data().ok())
        .unwrap_or_default();
    memmem::find(constants, b"LeakSanitizer has encountered").is_some()
}
