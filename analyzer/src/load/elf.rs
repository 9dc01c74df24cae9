//! Answers questions about addresses from the ELF tables: the bytes there, the symbol there, and
//! where a pointer stored there leads.

use std::collections::BTreeMap;
use std::ops::Range;

use object::read::elf::{ProgramHeader, SectionHeader};
use object::{LittleEndian as LE, Object, ObjectSection, ReadRef, SymbolKind, elf};

use super::elf_file::{
    ElfFile, ElfPointer, Symbol, SymbolTest, boundaries, named_symbols, relocations,
    symbol_extents, system_imports, tls_size,
};
use crate::base::{Error, FileAddress};

/// The sections, the symbols and the dynamic relocations of one binary.
pub(crate) struct Elf<'a> {
    sections: Vec<Section<'a>>,
    /// The function symbols, in order of address.
    symbols: Vec<Symbol<'a>>,
    /// What each relocated word points to, keyed by the word's address.
    relocated: BTreeMap<FileAddress, ElfPointer<'a>>,
    /// The names of the imports that ask for a symbol version of `libc.so`. `None` if there are
    /// none, as in a static program.
    pub system_imports: Option<Vec<&'a [u8]>>,
    /// The ranges of the functions and the data that have weak symbols, in order of address.
    weak: Vec<Range<FileAddress>>,
    /// The ranges of the data with global symbols, in order of address. Any unit can name such
    /// data, and so may be the one that defines it.
    external_data: Vec<Range<FileAddress>>,
    /// The ranges of all data that has a symbol, in order of address.
    data: Vec<Range<FileAddress>>,
    /// The symbols of that data, in order of address.
    data_symbols: Vec<Symbol<'a>>,
    /// The addresses of the symbols that have no type, in order. The linker makes such symbols to
    /// mark where a section starts or ends.
    boundaries: Vec<FileAddress>,
    /// The source files that the `STT_FILE` symbols name.
    pub files: Vec<&'a str>,
    /// The binary is not position-independent (`ET_EXEC`), so a constant in its code can be an
    /// address.
    pub is_position_dependent: bool,
    /// The binary was linked in memory from an archive, so the addresses of its variables are not
    /// those of any real program.
    pub is_archive: bool,
    /// The addresses from the first byte that is loaded to the last.
    pub extent: Range<FileAddress>,
    /// The aligned size of the thread-local storage. In a program, that storage starts this far
    /// below the thread pointer.
    pub tls_size: u64,
}

pub(super) struct Section<'a> {
    pub name: &'a [u8],
    pub address: FileAddress,
    pub bytes: &'a [u8],
    pub is_code: bool,
}

impl<'a> Elf<'a> {
    /// Reads the tables of `file`. `debug` is its separate debug file, which may have the symbols
    /// that `file` was stripped of.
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
        let symbols = |kind| {
            let mut all = named_symbols(file, kind);
            all.extend(
                debug
                    .into_iter()
                    .flat_map(|debug| named_symbols(debug, kind)),
            );
            all.sort_by_key(|symbol| symbol.address);
            all
        };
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
            symbols: symbols(SymbolKind::Text),
            data_symbols: symbols(SymbolKind::Data),
            files: named_symbols(file, SymbolKind::File)
                .into_iter()
                .map(|symbol| symbol.name)
                .collect(),
            relocated: relocations(file),
            system_imports: system_imports(file),
            is_position_dependent: file.elf_header().e_type.get(LE) == elf::ET_EXEC,
            is_archive: false,
            extent: FileAddress(start)..FileAddress(end),
            tls_size: tls_size(file).unwrap_or(0),
        })
    }

    /// Makes the tables for position-independent code that was linked in memory. `sections` must be
    /// in order of address.
    pub(super) fn from_parts(
        sections: Vec<Section<'a>>,
        mut symbols: Vec<Symbol<'a>>,
        relocated: BTreeMap<FileAddress, ElfPointer<'a>>,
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
            data_symbols: Vec::new(),
            boundaries: Vec::new(),
            files: Vec::new(),
            system_imports: None,
            relocated,
            is_position_dependent: false,
            is_archive: true,
            extent: FileAddress(0)..end,
            tls_size: 0,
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

    /// Whether the binary is certainly a program, and not a shared library.
    pub fn is_program(&self) -> bool {
        self.is_position_dependent || self.section(".interp").is_some()
    }

    /// Whether `address` is in `.data`, or outside the bytes of every section. The second case
    /// stands for `.bss`, which has no bytes in the file.
    pub fn is_in_data_or_bss(&self, address: FileAddress) -> bool {
        self.section_at(address)
            .is_none_or(|section| section.name == b".data")
    }

    /// The bytes from `address` to the end of `.rodata`, if `address` is in that section.
    pub fn constants_from(&self, address: FileAddress) -> Option<&'a [u8]> {
        self.is_in(".rodata", address)
            .then(|| self.bytes_from(address))?
    }

    /// Whether the word at `address` points into the binary, and only the loader can write that
    /// word.
    pub fn is_constant_pointer(&self, address: FileAddress) -> bool {
        matches!(self.relocated.get(&address), Some(ElfPointer::Local(_)))
            && (self.is_archive
                || self.is_in(".got", address)
                || self.is_in(".data.rel.ro", address))
    }

    /// Whether `address` is in a function or in data with a weak symbol. Another program may be
    /// linked with a different definition of that symbol.
    pub fn is_weak(&self, address: FileAddress) -> bool {
        range_containing(&self.weak, address).is_some()
    }

    /// Whether `address` is in data with a global symbol. This is never so in an archive.
    pub fn is_external_data(&self, address: FileAddress) -> bool {
        range_containing(&self.external_data, address).is_some()
    }

    /// How far `address` lies from the start and from the end of the variable that holds it.
    pub fn distances_in_variable(&self, address: FileAddress) -> Option<(u64, u64)> {
        let variable = range_containing(&self.data, address)?;
        Some((address - variable.start, variable.end - address))
    }

    /// Whether the linker has given `address` a name of its own, such as `__stop_commands`. The
    /// distance between two such addresses depends on everything that is linked in.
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

    /// The symbol of the data that holds `address`.
    pub fn data_symbol_around(&self, address: FileAddress) -> Option<Symbol<'a>> {
        let after = self
            .data_symbols
            .partition_point(|it| it.address <= address);
        let last = self.data_symbols[..after].last().copied();
        last.filter(|symbol| address - symbol.address < symbol.size)
    }

    /// Whether `address` is in the procedure linkage table.
    pub fn is_stub(&self, address: FileAddress) -> bool {
        self.section_at(address)
            .is_some_and(|section| section.name.starts_with(b".plt") || section.name == b".iplt")
    }

    /// What the word at `address` points to, by its dynamic relocation or else by its bytes in the
    /// file.
    pub fn pointer_at(&self, address: FileAddress) -> Option<ElfPointer<'a>> {
        let stored = || {
            Some(ElfPointer::Local(FileAddress(u64::from_le_bytes(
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
                ElfPointer::Local(target) => Some((*address, *target)),
                ElfPointer::Import { .. } => None,
            });
        let is_data = |section: &&Section| {
            section.name.starts_with(b".data")
                || self.is_position_dependent && section.name == b".rodata"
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

    /// The section whose bytes hold `address`. For an address below a section, the subtraction
    /// wraps and so fails the test too.
    fn section_at(&self, address: FileAddress) -> Option<&Section<'a>> {
        self.sections
            .iter()
            .find(|section| address - section.address < section.bytes.len() as u64)
    }
}

/// The range that contains `address`, among `extents` that are sorted by their start. Only the last
/// range that starts at or before `address` is tried.
fn range_containing(
    extents: &[Range<FileAddress>],
    address: FileAddress,
) -> Option<&Range<FileAddress>> {
    let after = extents.partition_point(|range| range.start <= address);
    extents[..after]
        .last()
        .filter(|range| range.contains(&address))
}
