//! Finds the DWARF sections, in the binary or in the files that it refers to.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use gimli::{EndianSlice, LittleEndian, SectionId};
use object::{Object, ObjectSection, ReadCache, ReadRef};

use super::dwarf::Reader;
use super::elf::{ElfFile, parse};
use crate::Error;

/// The most that a compressed section may grow to.
const MAX_SECTION_BYTES: u64 = 4 << 30;
/// No honest section compresses better.
const MAX_COMPRESSION: u64 = 2000;
const SYSTEM_DEBUG_DIRECTORY: &str = "/usr/lib/debug";

/// Owns the bytes of decompressed sections and of further files, for as long as DWARF borrows them.
#[derive(Default)]
pub(crate) struct Buffers(typed_arena::Arena<Vec<u8>>);

pub(crate) fn has_debug_info(file: &File) -> bool {
    parse(&ReadCache::new(file)).is_ok_and(|file| holds_dwarf(&file))
}

pub(super) fn holds_dwarf<'a, R: ReadRef<'a>>(file: &ElfFile<'a, R>) -> bool {
    file.section_by_name(".debug_info").is_some_and(|section| section.file_range().is_some_and(|(_, size)| size > 0))
}

impl Buffers {
    /// The file that holds the debug info of `binary`, or `None` if it holds that itself.
    pub fn debug_file<'a, R: ReadRef<'a>>(
        &'a self,
        binary: &ElfFile<'a, R>,
        path: &Path,
    ) -> Result<Option<ElfFile<'a, &'a [u8]>>, Error> {
        if holds_dwarf(binary) {
            return Ok(None);
        }
        let directory = path.parent().unwrap_or(Path::new(""));
        let system =
            PathBuf::from(std::env::var_os("DUACOV_DEBUG_DIR").unwrap_or_else(|| SYSTEM_DEBUG_DIRECTORY.into()));
        let link = binary.gnu_debuglink()?.map(|(name, _)| Path::new(OsStr::from_bytes(name)));
        let build_id = binary.build_id()?;
        let mut candidates = Vec::new();
        if let Some(name) = link {
            let mirror = system.join(directory.strip_prefix("/").unwrap_or(directory));
            candidates.extend([directory.join(name), directory.join(".debug").join(name), mirror.join(name)]);
        }
        if let Some([first, rest @ ..]) = build_id {
            let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
            candidates.push(system.join(format!(".build-id/{first:02x}/{rest}.debug")));
        }
        for candidate in candidates {
            match self.open(&candidate)? {
                Some(file) if holds_dwarf(&file) && file.build_id()? == build_id => return Ok(Some(file)),
                _ => {}
            }
        }
        Err(link.map_or(Error::NoDebugInfo, |name| Error::MissingDebugFile(directory.join(name))))
    }

    pub fn dwarf<'a, R: ReadRef<'a>>(&'a self, file: &ElfFile<'a, R>) -> Result<gimli::Dwarf<Reader<'a>>, Error> {
        gimli::Dwarf::load(|id| self.section(file, Some(id.name()).filter(|_| is_needed(id))))
    }

    /// The `.dwp` package beside the binary at `path`.
    pub(super) fn package<'a>(&'a self, path: &Path) -> Result<Option<gimli::DwarfPackage<Reader<'a>>>, Error> {
        let empty = EndianSlice::new(&[], LittleEndian);
        let file = self.open(&PathBuf::from([path.as_os_str(), ".dwp".as_ref()].join(OsStr::new(""))))?;
        file.map(|file| gimli::DwarfPackage::load(|id| self.section(&file, id.dwo_name()), empty)).transpose()
    }

    /// The `.dwo` file at `path`.
    pub(super) fn split<'a>(&'a self, path: &Path) -> Result<Option<gimli::Dwarf<Reader<'a>>>, Error> {
        self.open(path)?.map(|file| gimli::Dwarf::load(|id| self.section(&file, id.dwo_name()))).transpose()
    }

    fn open<'a>(&'a self, path: &Path) -> Result<Option<ElfFile<'a, &'a [u8]>>, Error> {
        if !path.is_file() {
            return Ok(None);
        }
        let bytes = self.keep(fs::read(path)?);
        parse(bytes).map(Some).map_err(|_| Error::Corrupt(format!("{} is not a sound debug file", path.display())))
    }

    fn section<'a, R: ReadRef<'a>>(&'a self, file: &ElfFile<'a, R>, name: Option<&str>) -> Result<Reader<'a>, Error> {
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

/// The section's bytes, decompressed.
pub(super) fn contents<'a>(section: &impl ObjectSection<'a>) -> Result<Cow<'a, [u8]>, Error> {
    let stored = section.compressed_data()?;
    if stored.uncompressed_size > MAX_SECTION_BYTES.min(stored.data.len() as u64 * MAX_COMPRESSION) {
        return Err(Error::Corrupt(format!("a debug section claims {} bytes", stored.uncompressed_size)));
    }
    Ok(stored.decompress()?)
}

fn is_needed(section: SectionId) -> bool {
    !matches!(section, SectionId::DebugAranges | SectionId::DebugMacinfo | SectionId::DebugMacro)
}
