//! A minimal static linker. It links the objects of an rlib or a static library in memory, so that
//! later stages can read them like a binary that kept all its code.
//!
//! A first pass concatenates the sections and collects the symbols. A second pass applies the
//! relocations, and makes a global offset table (GOT) and a procedure linkage table (PLT) as they
//! need. The result is only analysed, and never run.

use std::collections::BTreeMap;
use std::ops::Range;

use gimli::{EndianSlice, LittleEndian};
use object::read::archive::ArchiveFile;
use object::read::elf::SectionHeader;
use object::{
    LittleEndian as LE, Object, ObjectSection, ObjectSymbol, ReadRef, RelocationFlags,
    RelocationTarget, SymbolFlags, elf,
};
use rustc_hash::FxHashMap;

use super::debug_files::{Buffers, SectionReader, contents};
use super::elf::{Elf, Section};
use super::elf_file::{ElfFile, ElfPointer, Symbol, parse};
use crate::base::failures::OrLog;
use crate::base::{Error, FileAddress};

/// The output sections that a loader would map. Each starts at its own multiple of [`SPACING`]. All
/// lie below 2 GiB, so a 32-bit relocation can reach any of them.
const LOADED: [&str; 7] = [TEXT, PLT, GOT, CONSTANTS, DATA, FRAMES, HANDLERS];
const TEXT: &str = ".text";
const PLT: &str = ".plt";
const GOT: &str = ".got";
const CONSTANTS: &str = ".rodata";
const DATA: &str = ".data";
const FRAMES: &str = ".eh_frame";
const HANDLERS: &str = ".gcc_except_table";
const SPACING: u64 = 256 << 20;

type ArchiveMember<'a> = ElfFile<'a, &'a [u8]>;
/// For each section of one object: the output section that it became a part of, and its address.
type SectionPlacements<'a> = FxHashMap<object::SectionIndex, (&'a str, u64)>;

#[derive(Default)]
struct Linker<'a> {
    /// The contents of each output section, by name.
    sections: FxHashMap<&'a str, Vec<u8>>,
    functions: Vec<Symbol<'a>>,
    /// The address ranges of the weak symbols.
    weak: Vec<Range<FileAddress>>,
    /// The address of each global symbol. The first definition wins.
    globals: FxHashMap<&'a str, u64>,
    /// For each target address, the address of the GOT entry that holds it.
    got_entries: FxHashMap<u64, u64>,
    /// The words that point to an import, and the read-only words that point to data in the
    /// archive.
    pointers: BTreeMap<FileAddress, ElfPointer<'a>>,
}

pub(crate) fn is_archive<'a>(data: impl ReadRef<'a>) -> bool {
    data.read_bytes_at(0, 8) == Ok(&object::archive::MAGIC)
}

/// Links the archive in `data`, and returns its ELF tables and its DWARF sections.
pub(crate) fn link<'a>(
    data: impl ReadRef<'a>,
    buffers: &'a Buffers,
) -> Result<(Elf<'a>, gimli::Dwarf<SectionReader<'a>>), Error> {
    let (mut linker, mut placed) = (Linker::default(), Vec::new());
    let mut has_bitcode = false;
    for member in ArchiveFile::parse(data)?.members() {
        let member = member?;
        // The split halves of the debug info are looked for when a unit asks for one.
        if member.name().ends_with(b".dwo") {
            continue;
        }
        let bytes = member.data(data)?;
        has_bitcode |= bytes.starts_with(b"BC\xc0\xde");
        match parse(bytes) {
            Ok(member) => placed.push((linker.place(&member)?, member)),
            // An archive may also hold members that are not objects, such as metadata or LLVM
            // bitcode.
            Err(Error::NotElf) => {}
            Err(error) => return Err(error),
        }
    }
    placed
        .iter()
        .try_for_each(|(places, member)| linker.relocate(member, places))?;

    let Linker {
        sections,
        functions,
        pointers,
        weak,
        ..
    } = linker;
    let sections: FxHashMap<_, _> = sections
        .into_iter()
        .map(|(name, bytes)| (name, buffers.keep(bytes)))
        .collect();
    let bytes_of = |name: &str| sections.get(name).copied().unwrap_or_default();
    // A library of types, generics or macros has no code to describe.
    if bytes_of(".debug_info").is_empty() && (has_bitcode || !bytes_of(TEXT).is_empty()) {
        return Err(Error::NoDebugInfo);
    }
    let loaded = LOADED.map(|name| Section {
        name: name.as_bytes(),
        address: FileAddress(start_of(name)),
        bytes: bytes_of(name),
        is_code: [TEXT, PLT].contains(&name),
    });
    let dwarf = gimli::Dwarf::load(|id| {
        Ok::<_, Error>(EndianSlice::new(bytes_of(id.name()), LittleEndian))
    })?;
    let elf = Elf::from_parts(loaded.into(), functions, pointers, weak);
    Ok((elf, dwarf))
}

/// The address of an output section. A debug section starts at 0, because references into it are
/// offsets.
fn start_of(section: &str) -> u64 {
    LOADED
        .iter()
        .zip(1..)
        .find(|(name, _)| **name == section)
        .map_or(0, |(_, number)| number * SPACING)
}

impl<'a> Linker<'a> {
    /// Adds `bytes` to the output section `name`, and returns their address.
    fn append(&mut self, name: &'a str, bytes: &[u8]) -> u64 {
        let section = self.sections.entry(name).or_default();
        if name == DATA || name == CONSTANTS {
            section.resize(section.len().next_multiple_of(8), 0);
        }
        section.extend(bytes);
        start_of(name) + (section.len() - bytes.len()) as u64
    }

    /// Copies the sections of `member` to the output sections, and records its symbols.
    fn place(&mut self, member: &ArchiveMember<'a>) -> Result<SectionPlacements<'a>, Error> {
        let mut places = SectionPlacements::default();
        for section in member.sections() {
            let has = |flag: u32| section.elf_section_header().sh_flags(LE) & u64::from(flag) != 0;
            let output = match section.name()? {
                name if name.starts_with(".debug_") => name,
                _ if !has(elf::SHF_ALLOC) => continue,
                _ if has(elf::SHF_EXECINSTR) => TEXT,
                FRAMES => FRAMES,
                name if name.starts_with(HANDLERS) => HANDLERS,
                name if name.starts_with(CONSTANTS) => CONSTANTS,
                _ => DATA,
            };
            places.insert(
                section.index(),
                (output, self.append(output, &contents(&section)?)),
            );
            if self.sections[output].len() as u64
                >= if LOADED.contains(&output) {
                    SPACING
                } else {
                    1 << 32
                }
            {
                return Err(Error::LargeArchive);
            }
        }
        for symbol in member.symbols() {
            let name = symbol.name().or_log("a symbol's name", "an archive member");
            let Some((address, name)) = address_of(&symbol, &places).zip(name) else {
                continue;
            };
            if symbol.is_weak() {
                let start = FileAddress(address);
                self.weak.push(start..start + symbol.size().max(1));
            }
            if symbol.is_global() {
                self.globals.entry(name).or_insert(address);
            }
            if symbol.kind() == object::SymbolKind::Text {
                self.functions.push(Symbol {
                    address: FileAddress(address),
                    size: symbol.size(),
                    name,
                });
            }
        }
        Ok(places)
    }

    /// Applies the relocations of `member`, whose sections have been copied to `places`.
    fn relocate(
        &mut self,
        member: &ArchiveMember<'a>,
        places: &SectionPlacements<'a>,
    ) -> Result<(), Error> {
        for section in member.sections() {
            let Some(&(output, start)) = places.get(&section.index()) else {
                continue;
            };
            let is_constant = section.name()?.starts_with(".data.rel.ro");
            for (offset, relocation) in section.relocations() {
                let (RelocationTarget::Symbol(index), RelocationFlags::Elf { r_type }) =
                    (relocation.target(), relocation.flags())
                else {
                    continue;
                };
                let symbol = member.symbol_by_index(index)?;
                let target = address_of(&symbol, places)
                    .map_or_else(|| symbol.name().map(|it| self.global(it)), Ok)?;
                let here = start.wrapping_add(offset);
                if is_constant && r_type == elf::R_X86_64_64 {
                    self.note_constant(here, target.wrapping_add_signed(relocation.addend()));
                }
                let (value, width) = match r_type {
                    elf::R_X86_64_64 => (target, 8),
                    elf::R_X86_64_32 | elf::R_X86_64_32S => (target, 4),
                    elf::R_X86_64_PC64 => (target.wrapping_sub(here), 8),
                    elf::R_X86_64_PC32 | elf::R_X86_64_PLT32 => (target.wrapping_sub(here), 4),
                    elf::R_X86_64_GOTPCREL
                    | elf::R_X86_64_GOTPCRELX
                    | elf::R_X86_64_REX_GOTPCRELX => (self.got_entry(target).wrapping_sub(here), 4),
                    // The other relocations lead to thread-local data, which no analysis follows.
                    _ => continue,
                };
                let bytes = self.sections.entry(output).or_default();
                let field = bytes
                    .get_mut(here.wrapping_sub(start_of(output)) as usize..)
                    .and_then(|it| it.get_mut(..width));
                field
                    .ok_or_else(|| {
                        Error::Corrupt("a relocation lies outside its section".to_owned())
                    })?
                    .copy_from_slice(
                        &value.wrapping_add_signed(relocation.addend()).to_le_bytes()[..width],
                    );
            }
        }
        Ok(())
    }

    /// The address at which some member defines `name`. If none does, this makes a PLT stub that
    /// imports the symbol.
    fn global(&mut self, name: &'a str) -> u64 {
        // The opcode of `jmp [rip + disp32]`, which is 6 bytes long with its displacement.
        const JUMP_THROUGH: [u8; 2] = [0xff, 0x25];
        if let Some(address) = self.globals.get(name) {
            return *address;
        }
        let stub = self.append(PLT, &JUMP_THROUGH);
        let got_entry = self.got_entry(stub);
        self.append(
            PLT,
            &(got_entry.wrapping_sub(stub + 6) as u32).to_le_bytes(),
        );
        self.pointers.insert(
            FileAddress(got_entry),
            ElfPointer::Import {
                name,
                definition: None,
            },
        );
        self.globals.insert(name, stub);
        stub
    }

    /// The address of the GOT entry that holds `target`. The entry is made on first use.
    fn got_entry(&mut self, target: u64) -> u64 {
        let got_entry = self
            .got_entries
            .get(&target)
            .copied()
            .unwrap_or_else(|| self.append(GOT, &target.to_le_bytes()));
        self.got_entries.insert(target, got_entry);
        self.note_constant(got_entry, target);
        got_entry
    }

    /// Records that the read-only word at `holder` points to `target`, if `target` is data of the
    /// archive. An import does not count, because it may be a weak symbol that nothing defines.
    fn note_constant(&mut self, holder: u64, target: u64) {
        if (start_of(CONSTANTS)..start_of(DATA) + SPACING).contains(&target) {
            let pointer = ElfPointer::Local(FileAddress(target));
            self.pointers.insert(FileAddress(holder), pointer);
        }
    }
}

/// The linked address of `symbol`. Returns `None` if its object does not define it, and for an
/// ifunc, whose address is only that of its resolver.
fn address_of<'a>(symbol: &impl ObjectSymbol<'a>, places: &SectionPlacements) -> Option<u64> {
    if let SymbolFlags::Elf { st_info, .. } = symbol.flags()
        && st_info & 0xf == elf::STT_GNU_IFUNC
    {
        return None;
    }
    Some(
        places
            .get(&symbol.section_index()?)?
            .1
            .wrapping_add(symbol.address()),
    )
}
