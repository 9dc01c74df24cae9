//! The functions of the loader, of system libraries and of test frameworks that the tracer must
//! stop at or change.

use std::fs::File;

use duacov_analyzer::FileAddress;
use memchr::memmem;
use object::read::elf::{ProgramHeader, Sym};
use object::{LittleEndian as LE, ReadCache, elf};

use crate::binaries::elf::{Elf, SymbolTable};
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
        let Some(binary) = Elf::parse(file, &data) else {
            return Self::default();
        };
        let mut symbols = Self {
            segments: Segments::of(binary.segments),
            ..Self::default()
        };
        symbols.add_table(&binary, SymbolTable::Dynamic);
        // A program exports little of what is linked into it. A library's full table can be very
        // large.
        if binary.is_program() {
            if binary.has_name_with(SymbolTable::Full, &["isDebuggerActive", "__lsan_do_"]) {
                symbols.add_table(&binary, SymbolTable::Full);
            }
            symbols.checks_leaks |= holds_stripped_leak_sanitizer(&binary);
        }
        symbols.makes_fibers |= binary.has_name_with(SymbolTable::Dynamic, &FIBER_MAKERS);
        if binary.is_program()
            || binary.has_name_with(SymbolTable::Dynamic, &["_ZN7testing8UnitTest"])
        {
            symbols.add_tests(&binary, SymbolTable::Full);
            symbols.add_tests(&binary, SymbolTable::Dynamic);
        }
        symbols
    }

    fn add_tests(&mut self, binary: &Elf, table: SymbolTable) {
        if !self.tests.all.is_empty() || !binary.has_name_with(table, &test_hooks::TELLTALES) {
            return;
        }
        let mut functions = Vec::new();
        for (name, symbol) in binary.symbols(table) {
            if symbol.st_type() == elf::STT_FUNC && !symbol.is_undefined(LE) {
                functions.push(Function {
                    name,
                    address: FileAddress(symbol.st_value(LE)),
                    size: symbol.st_size(LE),
                });
            }
        }
        self.tests = TestHooks::find(&functions, &|address, bytes| {
            binary.bytes_at(self.segments.offset_of(address)?, bytes)
        });
        self.makes_fibers |= binary.has_name_with(table, &FIBER_MAKERS);
    }

    fn add_table(&mut self, binary: &Elf, table: SymbolTable) {
        for (name, symbol) in binary.symbols(table) {
            let address = FileAddress(symbol.st_value(LE));
            if symbol.is_undefined(LE) {
                self.calls_ptrace |= name == b"ptrace";
                self.makes_fibers |= name == b"makecontext";
            } else if DEBUGGER_TESTS.contains(&name) {
                self.debugger_tests.push(address);
            } else if let Some(hook) = hook(binary, name, address) {
                self.checks_leaks |= name.starts_with(b"__lsan_do_");
                let offset = self.segments.offset_of(address);
                if let Some(original) = offset.and_then(|at| binary.bytes_at(at, 1)) {
                    self.hooks.push((address, hook, original[0]));
                }
            }
        }
    }
}

fn hook(binary: &Elf, name: &[u8], address: FileAddress) -> Option<Hook> {
    match name {
        b"_dl_debug_state" => {
            let code = binary.segments.iter().find(|it| is_code(it))?;
            let mut bytes = code
                .data(LE, binary.data)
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

/// A sanitizer that is linked into a program starts from `.preinit_array`, which next to nothing
/// else uses.
fn holds_stripped_leak_sanitizer(binary: &Elf) -> bool {
    if binary.section(".preinit_array").is_none() || binary.has(SymbolTable::Full) {
        return false;
    }
    let constants = binary.section(".rodata").unwrap_or_default();
    memmem::find(constants, b"LeakSanitizer has encountered").is_some()
}
