//! The file that carries sessions from one store to another.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::base::error::{Error, Result};
use crate::coverage::baseline::Baseline;
use crate::coverage::catalogue::Catalogue;
use crate::coverage::records::{Aggregate, Duplicates, SessionCoverage};
use crate::coverage::session::Run;
use crate::coverage::view::View;
use crate::format::envelope::{self, DecodeError};
use crate::format::v3::ExportV3;
use crate::format::{self, list};
use crate::project::config::Waiver;
use crate::project::scope::Scope;

const KIND: &str = "export";
/// The largest size of an export, in bytes.
const LARGEST: u64 = 1 << 30;

pub struct Export {
    pub catalogue: Catalogue,
    pub duplicates: Duplicates,
    /// Each run, with the index of what it covered in `coverages`.
    pub runs: Vec<(Run, usize)>,
    pub coverages: Vec<SessionCoverage>,
    /// How each function stood when the export was made. `None` if an earlier release made it.
    pub baseline: Option<Baseline>,
}

impl Export {
    pub fn read(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(Error::io("read", path))?;
        let mut bytes = Vec::new();
        // The first line is checked alone, so that a large file of another kind is not read.
        (&file)
            .take(64)
            .read_to_end(&mut bytes)
            .map_err(Error::io("read", path))?;
        envelope::heading(KIND, &bytes).map_err(|fault| read_error(path, fault))?;
        // A pipe has no size to ask for, so the read itself is limited too.
        let fits = file.metadata().map_err(Error::io("read", path))?.len() <= LARGEST;
        if fits {
            file.take(LARGEST)
                .read_to_end(&mut bytes)
                .map_err(Error::io("read", path))?;
        }
        if !fits || bytes.len() as u64 > LARGEST {
            return Err(too_large(path));
        }
        let (format, contents) =
            envelope::unwrap(KIND, &bytes).map_err(|fault| read_error(path, fault))?;
        Self::decode(format, contents).map_err(|fault| read_error(path, fault))
    }

    /// The export as a baseline. That of an earlier release is worked out from its sessions and today's
    /// waivers, without the exclusion comments that its sources may have had.
    pub fn into_baseline(self, scope: &Scope, waivers: &[(usize, Waiver)]) -> Baseline {
        self.baseline.unwrap_or_else(|| {
            let mut aggregate = Aggregate::new(self.duplicates);
            for (number, (run, index)) in (1..).zip(self.runs) {
                aggregate.add(run.id, number, &self.coverages[index]);
            }
            let mut view = View::new(self.catalogue.as_built(&scope.root), scope, waivers);
            view.credit(&aggregate);
            Baseline::without_sources(&view)
        })
    }

    /// Encodes the export. `path` serves only to name the file in an error.
    pub fn to_bytes(&self, path: &Path) -> Result<Vec<u8>> {
        let stored = ExportV3 {
            catalogue: (&self.catalogue).into(),
            duplicates: (&self.duplicates).into(),
            runs: self
                .runs
                .iter()
                .map(|(run, index)| (run.clone().into(), *index))
                .collect(),
            coverages: list(&self.coverages),
            baseline: self.baseline.as_ref().map(Baseline::stored),
        };
        let bytes = envelope::wrap(KIND, &stored);
        if bytes.len() as u64 <= LARGEST {
            Ok(bytes)
        } else {
            Err(too_large(path))
        }
    }

    /// Decodes and validates the contents, which follow the first line and the checksum.
    pub fn decode(format: u32, contents: &[u8]) -> Result<Self, DecodeError> {
        let ExportV3 {
            catalogue,
            duplicates,
            runs,
            coverages,
            baseline,
        } = format::export(format, contents)?;
        let runs = runs
            .into_iter()
            .map(|(run, index)| (run.into(), index))
            .collect();
        Self {
            catalogue: catalogue.into(),
            duplicates: duplicates.into(),
            baseline: baseline.map(Baseline::from),
            runs,
            coverages: coverages
                .into_iter()
                .map(SessionCoverage::try_from)
                .collect::<Result<_, _>>()?,
        }
        .checked()
    }

    /// Validates every index and path, because a correct checksum does not show that duacov wrote
    /// the contents.
    fn checked(self) -> Result<Self, DecodeError> {
        let is_well_formed = self.catalogue.is_well_formed()
            && self.coverages.iter().all(SessionCoverage::is_well_formed)
            && self
                .runs
                .iter()
                .all(|(_, index)| *index < self.coverages.len());
        if is_well_formed {
            Ok(self)
        } else {
            Err(DecodeError::Corrupt)
        }
    }
}

fn too_large(path: &Path) -> Error {
    let limit = LARGEST >> 30;
    Error::input(
        path,
        format!(
            "an export holds at most {limit} GiB: export fewer sessions, after `duacov clean --keep N`"
        ),
    )
}

/// The error for a file that is not a usable export, with advice that fits the cause.
fn read_error(path: &Path, fault: DecodeError) -> Error {
    match fault {
        DecodeError::Foreign(_) => {
            Error::input(path, format!("{fault}: `duacov export` makes one"))
        }
        DecodeError::Corrupt => Error::input(path, format!("{fault}: copy or export it again")),
        DecodeError::Newer(_) => Error::input(path, fault),
    }
}
