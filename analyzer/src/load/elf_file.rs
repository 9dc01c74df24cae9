//! Parses an ELF file, and extracts its symbols, its imports and its dynamic relocations.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use object::read::elf::{ElfFile64, ProgramHeader, SectionHeader};
use object::{
    LittleEndian as LE, Object, ObjectSection, ObjectSymbol, ObjectSymbolTable, ReadRef,
    SymbolKind, elf,
};

use crate::base::failures::OrLog;
use crate::base::{Error, FileAddress};

pub(crate) type ElfFile<'a, R> = ElfFile64<'a, LE, R>;

const IFUNC: object::RelocationFlags = object::RelocationFlags::Elf {
    r_type: elf::R_X86_64_IRELATIVE,
};

/// Reads the headers of a 64-bit x86 ELF file.
pub(crate) fn parse<'a, R: ReadRef<'a>>(data: R) -> Result<ElfFile<'a, R>, Error> {
    if data.read_bytes_at(0, 4) != Ok(&elf::ELFMAG) {
        return Err(Error::NotElf);
    }
    if data
        .read_bytes_at(4, 2)
        .is_ok_and(|class| class != [elf::ELFCLASS64, elf::ELFDATA2LSB])
    {
        return Err(Error::Foreign);
    }
    let file = ElfFile::parse(data)?;
    if file.elf_header().e_machine.get(LE) != elf::EM_X86_64 {
        return Err(Error::Foreign);
    }
    Ok(file)
}

#[derive(Clone, Copy)]
pub(crate) struct Symbol<'a> {
    pub address: FileAddress,
    pub size: u64,
    pub name: &'a str,
}

/// What a word of data points to once the binary is loaded.
#[derive(Clone, Copy)]
pub(crate) enum ElfPointer<'a> {
    /// An address in this binary.
    Local(FileAddress),
    /// A symbol that the dynamic loader looks up. Even if this binary has a `definition`, another
    /// binary may interpose its own.
    Import {
        name: &'a str,
        definition: Option<FileAddress>,
    },
}

impl ElfPointer<'_> {
    /// The target's address in this binary, or `None` if only another binary defines the target.
    pub fn address(self) -> Option<FileAddress> {
        match self {
            Self::Local(address) => Some(address),
            Self::Import { definition, .. } => definition,
        }
    }
}

/// The names that `file` imports from the system's C library, or `None` if there are none.
pub(super) fn system_imports<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> Option<Vec<&'a [u8]>> {
    let imports = file
        .imports()
        .or_log("the imports", "the binary")?
        .into_iter();
    let from_system = imports.filter(|import| import.library().starts_with(b"libc.so"));
    let names: Vec<_> = from_system.map(|import| import.name()).collect();
    (!names.is_empty()).then_some(names)
}

/// The size of the thread-local storage segment, rounded up to its alignment.
pub(super) fn tls_size<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> Option<u64> {
    let mut segments = file.elf_program_headers().iter();
    let storage = segments.find(|segment| segment.p_type(LE) == elf::PT_TLS)?;
    let alignment = storage.p_align(LE).max(1);
    storage.p_memsz(LE).checked_next_multiple_of(alignment)
}

/// The symbols of one `kind` that `file` defines. A symbol whose name cannot be read is left out.
pub(super) fn named_symbols<'a, R: ReadRef<'a>>(
    file: &ElfFile<'a, R>,
    kind: SymbolKind,
) -> Vec<Symbol<'a>> {
    // Read the whole string table once. To ask each symbol for its name would read the file each
    // time.
    let table = file
        .section_by_index(file.elf_symbol_table().string_section())
        .and_then(|section| section.data());
    let defined = file.symbols().filter(|symbol| {
        symbol.kind() == kind && (symbol.is_definition() || kind == SymbolKind::File)
    });
    let named = defined.filter_map(|symbol| {
        let table = table.or_log("the string table", "the binary")?;
        let name = string_at(table, symbol.elf_symbol().st_name.get(LE) as usize)
            .or_log("the name", format_args!("symbol {}", symbol.index().0))?;
        Some(Symbol {
            address: FileAddress(symbol.address()),
            size: symbol.size(),
            name,
        })
    });
    named.collect()
}

/// The NUL-terminated string at `offset` in a string table.
fn string_at(table: &[u8], offset: usize) -> Result<&str, &'static str> {
    let bytes = table
        .get(offset..)
        .ok_or("it lies outside the string table")?;
    let string = std::ffi::CStr::from_bytes_until_nul(bytes).map_err(|_| "it has no end")?;
    string.to_str().map_err(|_| "it is not UTF-8")
}

pub(super) type SymbolTest = fn(&elf::Sym64<LE>) -> bool;

/// The extents of the wanted symbols that `file` defines.
pub(super) fn symbol_extents<'a, R: ReadRef<'a>>(
    file: &ElfFile<'a, R>,
    is_wanted: SymbolTest,
) -> Vec<Range<FileAddress>> {
    let wanted = file
        .symbols()
        .filter(|it| is_wanted(it.elf_symbol()) && it.is_definition());
    wanted
        .map(|it| FileAddress(it.address())..FileAddress(it.address()) + it.size().max(1))
        .collect()
}

/// The pointer that the loader writes for each dynamic relocation, by the address that it is
/// written to.
pub(super) fn relocations<'a, R: ReadRef<'a>>(
    file: &ElfFile<'a, R>,
) -> BTreeMap<FileAddress, ElfPointer<'a>> {
    let symbols = file.dynamic_symbol_table();
    let ifuncs = OnceCell::new();
    // The loader stores what the resolver of an ifunc returns. That is unknown here, so only the name
    // tells of the function.
    let ifunc = |resolver: i64| {
        let names = ifuncs.get_or_init(|| ifunc_names(file));
        ElfPointer::Import {
            name: names.get(&(resolver as u64)).copied().unwrap_or_default(),
            definition: None,
        }
    };
    let pointer = |relocation: object::Relocation| match relocation.target() {
        object::RelocationTarget::Symbol(index) => {
            let symbol = symbols
                .as_ref()?
                .symbol_by_index(index)
                .or_log("the symbol", "a dynamic relocation")?;
            let definition = symbol
                .is_definition()
                .then(|| FileAddress(symbol.address()));
            Some(ElfPointer::Import {
                name: symbol
                    .name()
                    .or_log("the name", format_args!("dynamic symbol {}", index.0))?,
                definition,
            })
        }
        _ if is_thread_local(&relocation) => None,
        _ if relocation.flags() == IFUNC => Some(ifunc(relocation.addend())),
        _ => Some(ElfPointer::Local(FileAddress(relocation.addend() as u64))),
    };
    let all = file.dynamic_relocations().into_iter().flatten();
    let mut pointers: BTreeMap<_, _> = all
        .filter_map(|(address, relocation)| Some((FileAddress(address), pointer(relocation)?)))
        .collect();
    // A static program has no dynamic relocations, and its start-up code resolves the ifuncs.
    for section in file
        .elf_section_table()
        .iter()
        .filter(|_| symbols.is_none())
    {
        let table = section
            .rela(LE, file.data())
            .or_log("the relocations", "a section");
        for entry in table.flatten().into_iter().flat_map(|(entries, _)| entries) {
            if entry.r_type(LE, false) == elf::R_X86_64_IRELATIVE {
                pointers.insert(
                    FileAddress(entry.r_offset.get(LE)),
                    ifunc(entry.r_addend.get(LE)),
                );
            }
        }
    }
    pointers
}

/// The name of each ifunc, by the address of its resolver. Of several names the shortest is taken,
/// which is the public one in the C library.
fn ifunc_names<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> BTreeMap<u64, &'a str> {
    let ifuncs = (file.symbols()).filter(|it| it.elf_symbol().st_type() == elf::STT_GNU_IFUNC);
    let mut named: Vec<(u64, &str)> = ifuncs
        .filter_map(|it| Some((it.address(), it.name().or_log("the name", "an ifunc")?)))
        .collect();
    // In the map, a later name replaces an earlier one.
    named.sort_by_key(|(_, name)| Reverse(name.len()));
    named.into_iter().collect()
}

/// Whether `relocation` is for thread-local storage. The loader then writes a module number or an
/// offset, and not an address.
fn is_thread_local(relocation: &object::Relocation) -> bool {
    matches!(
        relocation.flags(),
        object::RelocationFlags::Elf {
            r_type: elf::R_X86_64_DTPMOD64
                | elf::R_X86_64_DTPOFF64
                | elf::R_X86_64_TPOFF64
                | elf::R_X86_64_TLSDESC
        }
    )
}

/// The addresses of the symbols that have no type, in order. The linker makes such symbols to mark
/// where a section starts or ends.
///
/// The start of `.bss` is left out, because some linkers put one of the project's variables there.
pub(super) fn boundaries<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> Vec<FileAddress> {
    let symbols = file.symbols().filter(|symbol| {
        symbol.elf_symbol().st_type() == elf::STT_NOTYPE
            && !symbol.is_undefined()
            && !matches!(symbol.name(), Ok("__bss_start" | "_edata"))
    });
    let mut addresses: Vec<_> = symbols.map(|it| FileAddress(it.address())).collect();
    addresses.sort();
    addresses
}
