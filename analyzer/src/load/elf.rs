//! What the ELF tables say: the bytes at an address, the function symbols, and where pointers lead.

use std::collections::BTreeMap;
use std::ops::Range;

use object::read::elf::{ElfFile64, ProgramHeader, SectionHeader};
use object::{
    LittleEndian as LE, Object, ObjectSection, ObjectSymbol, ObjectSymbolTable, ReadRef,
    SymbolKind, elf,
};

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

pub(crate) struct Elf<'a> {
    sections: Vec<Section<'a>>,
    /// In order of address.
    symbols: Vec<Symbol<'a>>,
    relocated: BTreeMap<FileAddress, Pointer<'a>>,
    /// The imports that ask for a version of a system library. `None` if none does, as in a static
    /// program.
    pub system_imports: Option<Vec<&'a [u8]>>,
    /// The functions and the data that have weak symbols, in order of address.
    weak: Vec<Range<FileAddress>>,
    /// The data that any unit can name, and so define, in order of address.
    external_data: Vec<Range<FileAddress>>,
    /// All data that has a symbol, in order of address.
    data: Vec<Range<FileAddress>>,
    /// The addresses of the symbols that have no type, in order.
    boundaries: Vec<FileAddress>,
    /// The sources that the symbols name.
    pub files: Vec<&'a str>,
    /// Linked for one address, so that constants in code can be addresses.
    pub fixed: bool,
    /// It was linked in memory from an archive, and its variables have no addresses of their own.
    pub is_archive: bool,
    /// From the first byte that is loaded to the last.
    pub extent: Range<FileAddress>,
    /// How far below the thread pointer a program's thread-local storage starts.
    pub thread_bytes: u64,
}

pub(super) struct Section<'a> {
    pub name: &'a [u8],
    pub address: FileAddress,
    pub bytes: &'a [u8],
    pub is_code: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Symbol<'a> {
    pub address: FileAddress,
    pub size: u64,
    pub name: &'a str,
}

/// What a word of data points to once the binary is loaded.
#[derive(Clone, Copy)]
pub(crate) enum Pointer<'a> {
    Local(FileAddress),
    /// A symbol that the loader looks up. Another binary may take the place of this one's own
    /// `definition`.
    Import {
        name: &'a str,
        definition: Option<FileAddress>,
    },
}

impl Pointer<'_> {
    /// Where it leads, unless another binary has that.
    pub fn address(self) -> Option<FileAddress> {
        match self {
            Self::Local(address) => Some(address),
            Self::Import { definition, .. } => definition,
        }
    }
}

impl<'a> Elf<'a> {
    /// `debug` is the file that holds the debug info. It may have the symbols that `file` was
    /// stripped of.
    pub fn read<R: ReadRef<'a>>(
        file: &ElfFile<'a, R>,
        debug: Option<&ElfFile<'a, &'a [u8]>>,
    ) -> Result<Self, Error> {
        let loaded = || {
            file.elf_program_headers()
                .iter()
                .filter(|segment| segment.p_type(LE) == elf::PT_LOAD)
        };
        let start = loaded()
            .map(|segment| segment.p_vaddr(LE))
            .min()
            .ok_or(Error::Foreign)?;
        let end = loaded()
            .map(|segment| segment.p_vaddr(LE).saturating_add(segment.p_memsz(LE)))
            .max()
            .unwrap_or(0);

        let mut sections = Vec::new();
        for section in file.sections() {
            let flags = section.elf_section_header().sh_flags(LE);
            if flags & u64::from(elf::SHF_ALLOC) != 0
                && section.address().checked_add(section.size()).is_some()
            {
                let (name, address) = (section.name_bytes()?, FileAddress(section.address()));
                let is_code = flags & u64::from(elf::SHF_EXECINSTR) != 0;
                sections.push(Section {
                    name,
                    address,
                    bytes: section.data()?,
                    is_code,
                });
            }
        }
        let mut symbols = named_symbols(file, SymbolKind::Text);
        symbols.extend(
            debug
                .map(|debug| named_symbols(debug, SymbolKind::Text))
                .unwrap_or_default(),
        );
        symbols.sort_by_key(|symbol| symbol.address);
        let extents = |is_wanted: SymbolTest| {
            let mut all = symbol_extents(file, is_wanted);
            all.extend(
                debug
                    .into_iter()
                    .flat_map(|it| symbol_extents(it, is_wanted)),
            );
            all.sort_by_key(|range| (range.start, range.end));
            all
        };
        let weak = extents(|symbol| symbol.st_bind() == elf::STB_WEAK);
        let external_data = extents(|symbol| {
            symbol.st_bind() == elf::STB_GLOBAL && symbol.st_type() == elf::STT_OBJECT
        });
        Ok(Self {
            weak,
            external_data,
            data: extents(|symbol| symbol.st_type() == elf::STT_OBJECT),
            boundaries: boundaries(file),
            sections,
            symbols,
            files: named_symbols(file, SymbolKind::File)
                .into_iter()
                .map(|symbol| symbol.name)
                .collect(),
            relocated: relocations(file),
            system_imports: system_imports(file),
            fixed: file.elf_header().e_type.get(LE) == elf::ET_EXEC,
            is_archive: false,
            extent: FileAddress(start)..FileAddress(end),
            thread_bytes: thread_bytes(file).unwrap_or(0),
        })
    }

    /// Position-independent code that is in no file. `sections` are in order of address.
    pub(super) fn from_parts(
        sections: Vec<Section<'a>>,
        mut symbols: Vec<Symbol<'a>>,
        relocated: BTreeMap<FileAddress, Pointer<'a>>,
        mut weak: Vec<Range<FileAddress>>,
    ) -> Self {
        weak.sort_by_key(|range| (range.start, range.end));
        symbols.sort_by_key(|symbol| symbol.address);
        let end = sections.last().map_or(FileAddress(0), |last| {
            last.address + last.bytes.len() as u64
        });
        Self {
            sections,
            symbols,
            weak,
            external_data: Vec::new(),
            data: Vec::new(),
            boundaries: Vec::new(),
            files: Vec::new(),
            system_imports: None,
            relocated,
            fixed: false,
            is_archive: true,
            extent: FileAddress(0)..end,
            thread_bytes: 0,
        }
    }

    /// The bytes from `address` to the end of its section.
    pub fn bytes_from(&self, address: FileAddress) -> Option<&'a [u8]> {
        self.section_at(address)
            .map(|section| &section.bytes[(address - section.address) as usize..])
    }

    /// The bytes in `range`, if they are code.
    pub fn code(&self, range: &Range<FileAddress>) -> Option<&'a [u8]> {
        self.section_at(range.start)
            .filter(|section| section.is_code)?;
        self.bytes_from(range.start)?
            .get(..(range.end - range.start) as usize)
    }

    pub fn section(&self, name: &str) -> Option<(FileAddress, &'a [u8])> {
        let section = self
            .sections
            .iter()
            .find(|section| section.name == name.as_bytes())?;
        Some((section.address, section.bytes))
    }

    /// Whether `address` is in the section called `name`.
    pub fn is_in(&self, name: &str, address: FileAddress) -> bool {
        self.section_at(address)
            .is_some_and(|section| section.name == name.as_bytes())
    }

    /// Whether it is sure to be no library.
    pub fn is_program(&self) -> bool {
        self.fixed || self.section(".interp").is_some()
    }

    /// Whether `address` is in data that the program can write. Zeroed data has no bytes in the
    /// file.
    pub fn is_variable(&self, address: FileAddress) -> bool {
        self.section_at(address)
            .is_none_or(|section| section.name == b".data")
    }

    /// The bytes from `address` on, if they are constants that no program can change.
    pub fn constants_from(&self, address: FileAddress) -> Option<&'a [u8]> {
        self.is_in(".rodata", address)
            .then(|| self.bytes_from(address))?
    }

    /// Whether `address` holds an address in the binary, which only the loader can write.
    pub fn is_constant_pointer(&self, address: FileAddress) -> bool {
        matches!(self.relocated.get(&address), Some(Pointer::Local(_)))
            && (self.is_archive
                || self.is_in(".got", address)
                || self.is_in(".data.rel.ro", address))
    }

    /// Whether `address` is in a function or in data with a weak symbol. Another program may be
    /// linked with another definition of that.
    pub fn is_weak(&self, address: FileAddress) -> bool {
        holder(&self.weak, address).is_some()
    }

    /// Whether `address` is in data with a global symbol. That of an archive does not count.
    pub fn is_external_data(&self, address: FileAddress) -> bool {
        holder(&self.external_data, address).is_some()
    }

    /// How far `address` lies from the start and from the end of the variable that holds it.
    pub fn place_in_data(&self, address: FileAddress) -> Option<(u64, u64)> {
        let variable = holder(&self.data, address)?;
        Some((address - variable.start, variable.end - address))
    }

    /// Whether the linker has given `address` a name of its own, such as `__stop_commands`. How far
    /// that is from another depends on all that is linked in.
    pub fn is_boundary(&self, address: FileAddress) -> bool {
        self.boundaries.binary_search(&address).is_ok()
    }

    /// The function symbols that start in `range`.
    pub fn symbols_in(&self, range: Range<FileAddress>) -> impl Iterator<Item = Symbol<'a>> {
        let first = self
            .symbols
            .partition_point(|symbol| symbol.address < range.start);
        self.symbols[first..]
            .iter()
            .copied()
            .take_while(move |symbol| symbol.address < range.end)
    }

    pub fn symbol_at(&self, address: FileAddress) -> Option<Symbol<'a>> {
        self.symbols_in(address..address + 1).next()
    }

    /// Whether `address` is in the procedure linkage table.
    pub fn is_stub(&self, address: FileAddress) -> bool {
        self.section_at(address)
            .is_some_and(|section| section.name.starts_with(b".plt") || section.name == b".iplt")
    }

    pub fn pointer_at(&self, address: FileAddress) -> Option<Pointer<'a>> {
        let stored = || {
            Some(Pointer::Local(FileAddress(u64::from_le_bytes(
                *self.bytes_from(address)?.first_chunk()?,
            ))))
        };
        self.relocated.get(&address).copied().or_else(stored)
    }

    /// Whether the loader rewrites any byte in `range`.
    pub fn is_relocated(&self, range: Range<FileAddress>) -> bool {
        self.relocated.range(range).next().is_some()
    }

    /// Each word of data that points into `range`, as its address and its target.
    pub fn pointers_into(&self, range: &Range<FileAddress>) -> Vec<(FileAddress, FileAddress)> {
        let relocated = self
            .relocated
            .iter()
            .filter_map(|(address, pointer)| match pointer {
                Pointer::Local(target) => Some((*address, *target)),
                Pointer::Import { .. } => None,
            });
        let is_data = |section: &&Section| {
            section.name.starts_with(b".data") || self.fixed && section.name == b".rodata"
        };
        let stored = self.sections.iter().filter(is_data).flat_map(|section| {
            let words = section.bytes.as_chunks().0.iter().zip(0..);
            words.map(|(word, index)| {
                (
                    section.address + 8 * index,
                    FileAddress(u64::from_le_bytes(*word)),
                )
            })
        });
        relocated
            .chain(stored)
            .filter(|(_, target)| range.contains(target))
            .collect()
    }

    fn section_at(&self, address: FileAddress) -> Option<&Section<'a>> {
        self.sections
            .iter()
            .find(|section| address - section.address < section.bytes.len() as u64)
    }
}

fn system_imports<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> Option<Vec<&'a [u8]>> {
    let imports = file.imports().ok()?.into_iter();
    let from_system = imports.filter(|import| import.library().starts_with(b"libc.so"));
    let names: Vec<_> = from_system.map(|import| import.name()).collect();
    (!names.is_empty()).then_some(names)
}

fn thread_bytes<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> Option<u64> {
    let mut segments = file.elf_program_headers().iter();
    let storage = segments.find(|segment| segment.p_type(LE) == elf::PT_TLS)?;
    let alignment = storage.p_align(LE).max(1);
    storage.p_memsz(LE).checked_next_multiple_of(alignment)
}

fn named_symbols<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>, kind: SymbolKind) -> Vec<Symbol<'a>> {
    // One read of the whole string table, where asking each symbol for its name would read the file
    // each time.
    let table = file
        .section_by_index(file.elf_symbol_table().string_section())
        .and_then(|section| section.data());
    let defined = file.symbols().filter(|symbol| {
        symbol.kind() == kind && (symbol.is_definition() || kind == SymbolKind::File)
    });
    let named = defined.filter_map(|symbol| {
        let name = table
            .ok()?
            .get(symbol.elf_symbol().st_name.get(LE) as usize..)?;
        let name = std::ffi::CStr::from_bytes_until_nul(name)
            .ok()?
            .to_str()
            .ok()?;
        Some(Symbol {
            address: FileAddress(symbol.address()),
            size: symbol.size(),
            name,
        })
    });
    named.collect()
}

type SymbolTest = fn(&elf::Sym64<LE>) -> bool;

/// The extents of the wanted symbols that `file` defines.
fn symbol_extents<'a, R: ReadRef<'a>>(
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

/// `extents` are in order.
fn holder(extents: &[Range<FileAddress>], address: FileAddress) -> Option<&Range<FileAddress>> {
    let after = extents.partition_point(|range| range.start <= address);
    extents[..after]
        .last()
        .filter(|range| range.contains(&address))
}

fn relocations<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> BTreeMap<FileAddress, Pointer<'a>> {
    let symbols = file.dynamic_symbol_table();
    let pointer = |relocation: object::Relocation| match relocation.target() {
        object::RelocationTarget::Symbol(index) => {
            let symbol = symbols.as_ref()?.symbol_by_index(index).ok()?;
            let definition = symbol
                .is_definition()
                .then(|| FileAddress(symbol.address()));
            Some(Pointer::Import {
                name: symbol.name().ok()?,
                definition,
            })
        }
        _ if is_thread_local(&relocation) => None,
        // The addend is the resolver of an ifunc, and the loader stores what that returns.
        _ if relocation.flags() == IFUNC => Some(Pointer::Import {
            name: "",
            definition: None,
        }),
        _ => Some(Pointer::Local(FileAddress(relocation.addend() as u64))),
    };
    let all = file.dynamic_relocations().into_iter().flatten();
    all.filter_map(|(address, relocation)| Some((FileAddress(address), pointer(relocation)?)))
        .collect()
}

/// What the loader writes for such a one is a number or an offset, and no address.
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

/// The addresses of the symbols that have no type, in order. The linker makes those.
///
/// The start of `.bss` is left out, because some linkers put one of the project's variables there.
fn boundaries<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> Vec<FileAddress> {
    let symbols = file.symbols().filter(|symbol| {
        symbol.elf_symbol().st_type() == elf::STT_NOTYPE
            && !symbol.is_undefined()
            && !matches!(symbol.name(), Ok("__bss_start" | "_edata"))
    });
    let mut addresses: Vec<_> = symbols.map(|it| FileAddress(it.address())).collect();
    addresses.sort();
    addresses
}
