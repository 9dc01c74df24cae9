//! The functions of the loader and of system libraries that the tracer must stop at.

use std::fs::File;

use duacov_analyzer::FileAddress;
use object::read::elf::{ElfFile64, ProgramHeader, Sym};
use object::{LittleEndian as LE, Object, ObjectSection, ReadCache, ReadRef, elf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hook {
    /// The empty function that the loader calls for debuggers, before any constructor of a new library runs.
    /// `way_out` is a `ret` to leave it by.
    Loader {
        way_out: FileAddress,
    },
    /// LeakSanitizer may start from here. It stops the process with ptrace, which takes only one tracer.
    LeakCheck,
    Ptrace,
}

/// What a binary's dynamic symbols offer and ask for.
#[derive(Default)]
pub(crate) struct Symbols {
    /// The address of its code less its offset in the file.
    pub code_skew: u64,
    /// Each with the byte that is there.
    pub hooks: Vec<(FileAddress, Hook, u8)>,
    pub checks_leaks: bool,
    pub calls_ptrace: bool,
}

impl Symbols {
    /// Nothing for a file that is not a sound x86-64 binary.
    pub fn read(file: &File) -> Self {
        Self::parse(&ReadCache::new(file)).unwrap_or_default()
    }

    fn parse(data: &ReadCache<&File>) -> Option<Self> {
        const RET: u8 = 0xc3;
        let binary = ElfFile64::<LE, _>::parse(data)
            .ok()
            .filter(|binary| binary.architecture() == object::Architecture::X86_64)?;
        let is_code = |segment: &&elf::ProgramHeader64<LE>| {
            segment.p_type(LE) == elf::PT_LOAD && segment.p_flags(LE) & elf::PF_X != 0
        };
        let code = binary.elf_program_headers().iter().find(is_code)?;
        let mut symbols = Self { code_skew: code.p_vaddr(LE).wrapping_sub(code.p_offset(LE)), ..Self::default() };
        let table = binary.elf_dynamic_symbol_table();
        let Ok(names) = binary.section_by_index(table.string_section()).and_then(|names| names.data()) else {
            return Some(symbols);
        };
        for symbol in table.symbols() {
            let name = names.get(symbol.st_name(LE) as usize..)?;
            let address = FileAddress(symbol.st_value(LE));
            let hook = match symbol.is_undefined(LE) {
                true => {
                    symbols.calls_ptrace |= name.starts_with(b"ptrace\0");
                    continue;
                }
                _ if name.starts_with(b"_dl_debug_state\0") => {
                    let bytes = code.data(LE, data).ok()?.iter().zip(code.p_vaddr(LE)..);
                    let (_, way_out) = bytes.into_iter().find(|(byte, at)| **byte == RET && *at != address.0)?;
                    Hook::Loader { way_out: FileAddress(way_out) }
                }
                _ if name.starts_with(b"__lsan_do_") => {
                    symbols.checks_leaks = true;
                    Hook::LeakCheck
                }
                _ if name.starts_with(b"exit\0") => Hook::LeakCheck,
                _ if name.starts_with(b"ptrace\0") => Hook::Ptrace,
                _ => continue,
            };
            let original = data.read_bytes_at(address.0.wrapping_sub(symbols.code_skew), 1);
            symbols.hooks.extend(original.map(|byte| (address, hook, byte[0])));
        }
        Some(symbols)
    }
}
