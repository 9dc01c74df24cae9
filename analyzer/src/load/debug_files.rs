//! Finds the DWARF sections, in the binary or in the files that it refers to: a separate debug
//! file, a supplementary file made by `dwz`, or the `.dwo` and `.dwp` files of split DWARF.
//!
//! A separate debug file is sought in the places that GDB uses. See the GDB manual, "Debugging
//! Information in Separate Files".

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use gimli::{EndianSlice, LittleEndian, SectionId};
use object::elf::{EM_X86_64, FileHeader64};
use object::read::archive::ArchiveFile;
use object::read::elf::{FileHeader, SectionHeader, SectionTable};
use object::{LittleEndian as LE, Object, ObjectSection, ReadCache, ReadRef};

use super::elf_file::{ElfFile, parse};
use crate::base::Error;
use crate::base::failures::OrLog;

/// The largest size that a compressed section may have once it is decompressed.
const MAX_SECTION_BYTES: u64 = 4 << 30;
/// The highest compression ratio that is accepted. A section that claims more counts as corrupt.
const MAX_COMPRESSION: u64 = 2000;
const SYSTEM_DEBUG_DIRECTORY: &str = "/usr/lib/debug";

/// The bytes of a section, in the form that gimli parses.
pub(crate) type SectionReader<'a> = EndianSlice<'a, LittleEndian>;

/// Owns the bytes of decompressed sections and of further files, for as long as DWARF borrows them.
#[derive(Default)]
pub(crate) struct Buffers(typed_arena::Arena<Vec<u8>>);

/// Whether `file` is an x86-64 ELF file with DWARF of its own. Only the section headers are read.
pub(crate) fn has_debug_info(file: &File) -> bool {
    // To parse the whole file would also load its symbols, which can take megabytes.
    let data = &ReadCache::new(file);
    let header = FileHeader64::<LE>::parse(data).ok();
    let header = header.filter(|it| it.is_little_endian() && it.e_machine(LE) == EM_X86_64);
    header
        .and_then(|header| {
            header
                .sections(LE, data)
                .or_log("the section headers", "a binary")
        })
        .is_some_and(|sections| holds_dwarf(&sections))
}

/// Whether there is a `.debug_info` section with contents, under its plain name or under the name
/// that GNU-style compression gives it.
fn holds_dwarf<'a, R: ReadRef<'a>>(sections: &SectionTable<'a, FileHeader64<LE>, R>) -> bool {
    [".debug_info", ".zdebug_info"]
        .into_iter()
        .find_map(|name| sections.section_by_name(LE, name.as_bytes()))
        .and_then(|(_, section)| section.file_range(LE))
        .is_some_and(|(_, size)| size > 0)
}

impl Buffers {
    /// The separate file that holds the debug info of `binary`, or `None` if `binary` has its own.
    pub fn debug_file<'a, R: ReadRef<'a>>(
        &'a self,
        binary: &ElfFile<'a, R>,
        path: &Path,
    ) -> Result<Option<ElfFile<'a, &'a [u8]>>, Error> {
        if holds_dwarf(binary.elf_section_table()) {
            return Ok(None);
        }
        let directory = path.parent().unwrap_or(Path::new(""));
        let link = binary
            .gnu_debuglink()?
            .map(|(name, _)| Path::new(OsStr::from_bytes(name)));
        let build_id = binary.build_id()?;
        let mut candidates = Vec::new();
        if let Some(name) = link {
            let mirror = system_directory().join(directory.strip_prefix("/").unwrap_or(directory));
            candidates.extend([
                directory.join(name),
                directory.join(".debug").join(name),
                mirror.join(name),
            ]);
        }
        candidates.extend(build_id.and_then(by_build_id));
        for candidate in candidates {
            match self.open(&candidate)? {
                Some(file)
                    if holds_dwarf(file.elf_section_table()) && file.build_id()? == build_id =>
                {
                    return Ok(Some(file));
                }
                Some(_) => log::debug!("{candidate:?} has no DWARF, or is from another build"),
                None => {}
            }
        }
        Err(link.map_or(Error::NoDebugInfo, |name| {
            Error::MissingDebugFile(directory.join(name))
        }))
    }

    /// The DWARF sections in `file`, which is the binary at `path` or its separate debug file.
    pub fn dwarf<'a, R: ReadRef<'a>>(
        &'a self,
        file: &ElfFile<'a, R>,
        path: &Path,
    ) -> Result<gimli::Dwarf<SectionReader<'a>>, Error> {
        let mut dwarf = gimli::Dwarf::load(|id| self.section(file, name_if_needed(id)))?;
        if let Some(shared) = self.supplement(file, path)? {
            dwarf.load_sup(|id| self.section(&shared, name_if_needed(id)))?;
        }
        Ok(dwarf)
    }

    /// The supplementary file of `file`, if it names one. `dwz` moves the DWARF that several
    /// binaries share into such a file.
    fn supplement<'a, R: ReadRef<'a>>(
        &'a self,
        file: &ElfFile<'a, R>,
        path: &Path,
    ) -> Result<Option<ElfFile<'a, &'a [u8]>>, Error> {
        // In DWARF 5 the name is in `.debug_sup`, after a two-byte version and a one-byte flag. The
        // GNU extension has it in `.gnu_debugaltlink`.
        let standard = self
            .section(file, Some(".debug_sup"))?
            .slice()
            .get(3..)
            .and_then(|rest| rest.split(|byte| *byte == 0).next());
        let link = file.gnu_debugaltlink()?;
        let Some(name) = link.map(|(name, _)| name).or(standard) else {
            return Ok(None);
        };
        let expected = path.with_file_name("").join(OsStr::from_bytes(name));
        let build_id = link.map(|(_, id)| id);
        for candidate in [Some(expected.clone()), build_id.and_then(by_build_id)]
            .into_iter()
            .flatten()
        {
            match self.open(&candidate)? {
                Some(shared) if build_id.is_none() || shared.build_id()? == build_id => {
                    return Ok(Some(shared));
                }
                Some(_) => log::debug!("{candidate:?} is from another build"),
                None => {}
            }
        }
        Err(Error::MissingDebugFile(expected))
    }

    /// The `.dwp` package beside the binary at `path`.
    pub(super) fn dwp_package<'a>(
        &'a self,
        path: &Path,
    ) -> Result<Option<gimli::DwarfPackage<SectionReader<'a>>>, Error> {
        let empty = EndianSlice::new(&[], LittleEndian);
        let file = self.open(&PathBuf::from(
            [path.as_os_str(), ".dwp".as_ref()].join(OsStr::new("")),
        ))?;
        file.map(|file| gimli::DwarfPackage::load(|id| self.section(&file, id.dwo_name()), empty))
            .transpose()
    }

    /// The `.dwo` file at `path`.
    pub(super) fn dwo_file<'a>(
        &'a self,
        path: &Path,
    ) -> Result<Option<gimli::Dwarf<SectionReader<'a>>>, Error> {
        let file = match self.open(path)? {
            Some(file) => Some(file),
            None => self.member_of_rlib(path)?,
        };
        file.map(|file| gimli::Dwarf::load(|id| self.joined_sections(&file, id.dwo_name())))
            .transpose()
    }

    /// The `.dwo` file that would be at `path`, if rustc has packed it into the rlib beside that. It does so
    /// under `split-debuginfo = "packed"`, and names the file `CRATE-HASH.PART.dwo`.
    fn member_of_rlib<'a>(&'a self, path: &Path) -> Result<Option<ElfFile<'a, &'a [u8]>>, Error> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let rlib = path.with_file_name(format!(
            "lib{}.rlib",
            name.split('.').next().unwrap_or_default()
        ));
        if !rlib.is_file() {
            return Ok(None);
        }
        let data = ReadCache::new(File::open(rlib)?);
        for member in ArchiveFile::parse(&data)?.members() {
            let member = member?;
            if member.name() == name.as_bytes() {
                return parse(self.keep(member.data(&data)?.to_vec())).map(Some);
            }
        }
        Ok(None)
    }

    /// Concatenates all sections called `name`. gcc gives each type unit of a `.dwo` file a section
    /// of its own, and all those sections have the same name.
    fn joined_sections<'a>(
        &'a self,
        file: &ElfFile<'a, &'a [u8]>,
        name: Option<&str>,
    ) -> Result<SectionReader<'a>, Error> {
        let sections: Vec<_> = file
            .sections()
            .filter(|section| {
                name.is_some() && section.name().or_log("a section's name", "a .dwo file") == name
            })
            .collect();
        if sections.len() < 2 {
            return self.section(file, name);
        }
        let parts = sections
            .iter()
            .map(contents)
            .collect::<Result<Vec<_>, _>>()?;
        Ok(EndianSlice::new(self.keep(parts.concat()), LittleEndian))
    }

    /// Reads and parses the ELF file at `path`. Returns `None` if there is no such file.
    fn open<'a>(&'a self, path: &Path) -> Result<Option<ElfFile<'a, &'a [u8]>>, Error> {
        if !path.is_file() {
            return Ok(None);
        }
        let bytes = self.keep(fs::read(path)?);
        parse(bytes)
            .or_log("the ELF headers", format_args!("{path:?}"))
            .map(Some)
            .ok_or_else(|| Error::Corrupt(format!("{} is not a sound debug file", path.display())))
    }

    /// The decompressed section called `name`. A section that is absent reads as empty.
    fn section<'a, R: ReadRef<'a>>(
        &'a self,
        file: &ElfFile<'a, R>,
        name: Option<&str>,
    ) -> Result<SectionReader<'a>, Error> {
        let Some(section) = name.and_then(|name| file.section_by_name(name)) else {
            return Ok(EndianSlice::new(&[], LittleEndian));
        };
        let bytes = match contents(&section)? {
            Cow::Borrowed(bytes) => bytes,
            Cow::Owned(bytes) => self.keep(bytes),
        };
        Ok(EndianSlice::new(bytes, LittleEndian))
    }

    pub(super) fn keep(&self, bytes: Vec<u8>) -> &[u8] {
        self.0.alloc(bytes)
    }
}

fn system_directory() -> PathBuf {
    std::env::var_os("DUACOV_DEBUG_DIR")
        .unwrap_or_else(|| SYSTEM_DEBUG_DIRECTORY.into())
        .into()
}

/// The path at which the system keeps the debug file for the build ID `id`.
fn by_build_id(id: &[u8]) -> Option<PathBuf> {
    let (first, rest) = id.split_first()?;
    let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
    Some(system_directory().join(format!(".build-id/{first:02x}/{rest}.debug")))
}

/// The section's bytes, decompressed.
pub(super) fn contents<'a>(section: &impl ObjectSection<'a>) -> Result<Cow<'a, [u8]>, Error> {
    let stored = section.compressed_data()?;
    if stored.uncompressed_size > MAX_SECTION_BYTES.min(stored.data.len() as u64 * MAX_COMPRESSION)
    {
        return Err(Error::Corrupt(format!(
            "a debug section claims {} bytes",
            stored.uncompressed_size
        )));
    }
    Ok(stored.decompress()?)
}

/// Whether to load `section`. The analysis never reads the address index or the macro tables, so
/// they need not be decompressed.
fn is_needed(section: SectionId) -> bool {
    !matches!(
        section,
        SectionId::DebugAranges | SectionId::DebugMacinfo | SectionId::DebugMacro
    )
}

fn name_if_needed(id: SectionId) -> Option<&'static str> {
    is_needed(id).then(|| id.name())
}
