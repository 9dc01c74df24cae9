//! duacov.toml: the settings, the scope, the thresholds and the waivers.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::Path;

use duacov_analyzer::Follow;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::base::criterion::Criterion;
use crate::base::error::{Error, Result};
use crate::base::id::Id;
use crate::base::percent::Percent;
use crate::base::{files, terminal};
use crate::project::landmarks::DuaLandmarks;
use crate::project::rules::{self, ExclusionRules};
use crate::project::scope::{self, Patterns};

pub const FILE: &str = "duacov.toml";
const VERSION: u32 = 1;
/// The largest file that is read, in bytes.
const LARGEST: u64 = 64 << 20;

#[derive(Default)]
pub struct Config {
    pub scope: Patterns,
    pub rules: ExclusionRules,
    pub thresholds: Thresholds,
    /// Whether `report` and `next` count only the latest run of each test.
    pub current: bool,
    /// Whether `duacov run` is followed by `duacov prove`.
    pub prove: bool,
    /// The waivers, each with the number of its line in the file.
    pub waivers: Vec<(usize, Waiver)>,
    /// The file's text, with its byte order mark and its line ends as they are.
    text: String,
}

/// The table `[thresholds]`. Its own keys are for all-uses coverage.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Thresholds {
    total: Option<Percent>,
    changed: Option<Percent>,
    lines: Threshold,
    branches: Threshold,
    functions: Threshold,
}

/// The least coverage by one criterion.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Threshold {
    /// The least coverage of all the code.
    pub total: Option<Percent>,
    /// The least coverage of the code that `--since` selects.
    pub changed: Option<Percent>,
}

/// The user's statement that one DUA need not be covered. `id` names the DUA until its function is edited.
/// After that, `file`, `function` and `landmarks` do. `dua` is a description for people.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "a table with an id and a reason")]
pub struct Waiver {
    pub id: Id,
    pub file: Option<String>,
    pub function: Option<String>,
    pub dua: Option<String>,
    pub reason: Reason,
    pub landmarks: Option<DuaLandmarks>,
}

/// Why a DUA is waived. It is never blank.
#[derive(Clone, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct Reason(pub String);

/// The file's version alone, with every other key ignored.
#[derive(Deserialize)]
struct Versioned {
    #[serde(rename = "version")]
    _version: Option<Version>,
}

/// Deserializes only from a version that this duacov can read.
#[derive(Deserialize)]
#[serde(try_from = "i64")]
struct Version;

/// The file as it is written.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ConfigDocument {
    #[serde(rename = "version")]
    _version: Option<Version>,
    prove: bool,
    fields: bool,
    current: bool,
    paths: BTreeMap<String, String>,
    scope: ScopeTable,
    thresholds: Thresholds,
    waiver: Vec<Spanned<Waiver>>,
}

#[derive(Default, Deserialize)]
#[serde(
    default,
    deny_unknown_fields,
    expecting = "a table",
    rename_all = "kebab-case"
)]
struct ScopeTable {
    exclude_functions: Vec<Spanned<String>>,
    exclude_lines: Vec<Spanned<String>>,
    assertions: Vec<Spanned<String>>,
    include: Vec<Spanned<String>>,
    exclude: Vec<Spanned<String>>,
}

impl Thresholds {
    pub fn of(&self, criterion: Criterion) -> Threshold {
        match criterion {
            Criterion::AllUses => Threshold {
                total: self.total,
                changed: self.changed,
            },
            Criterion::Lines => self.lines,
            Criterion::Branches => self.branches,
            Criterion::Functions => self.functions,
        }
    }
}

impl Config {
    /// Reads the file at `path`. A project that has no such file gets the defaults. A link to a
    /// missing file is an error.
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => {
                Ok(Self::default())
            }
            Err(cause) => Err(Error::io("read", path)(cause)),
            Ok(size) if size as u64 > LARGEST => Err(Error::input(
                path,
                format!("it is over {} MiB", LARGEST >> 20),
            )),
            Ok(_) => decode(bytes)
                .and_then(Self::parse)
                .map_err(|reason| Error::input(path, reason)),
        }
    }

    /// The id and the reason of each waiver.
    pub fn reasons(&self) -> Vec<(Id, String)> {
        self.waivers
            .iter()
            .map(|(_, it)| (it.id, it.reason.0.clone()))
            .collect()
    }

    /// Appends waivers to the file, so that the user's comments and layout stay.
    pub fn add(self, waivers: &[Waiver], path: &Path) -> Result<()> {
        let mut tables = String::new();
        for waiver in waivers {
            tables += "\n[[waiver]]\n";
            tables += &toml::to_string(waiver).map_err(|cause| Error::input(path, cause))?;
        }
        let gap = match self.text.as_str() {
            "" => &format!("version = {VERSION}\n"),
            text if text.ends_with('\n') => "",
            _ => "\n",
        };
        let line_end = if self.text.contains("\r\n") {
            "\r\n"
        } else {
            "\n"
        };
        let text = self.text + &format!("{gap}{tables}").replace('\n', line_end);
        let Ok(Self { text, .. }) = Self::parse(text) else {
            return Err(Error::input(
                path,
                "its waivers are an inline array: write each as a [[waiver]] table",
            ));
        };
        let target = fs::canonicalize(path).unwrap_or(path.to_owned());
        files::replace_durably(&target, text.as_bytes()).map_err(Error::io("write", path))
    }

    pub fn parse(text: String) -> Result<Self, String> {
        let lines = ConfigText::new(&text);
        // Check the version first. A newer file may have unknown keys, and the error should then
        // name the version and not a key.
        lines.parse::<Versioned>()?;
        let document: ConfigDocument = lines.parse()?;
        let table = document.scope;
        let check = |patterns: &[Spanned<String>], fault: fn(&str) -> Option<String>| {
            let mut faults = patterns
                .iter()
                .filter_map(|it| Some(lines.error_at(it.span().start, &fault(it.get_ref())?)));
            faults.next().map_or(Ok(()), Err)
        };
        for globs in [&table.include, &table.exclude] {
            check(globs, |it| Some(scope::glob(it).err()?.kind().to_string()))?;
        }
        for names in [&table.exclude_functions, &table.assertions] {
            check(names, |it| rules::name_glob(it).err())?;
        }
        check(&table.exclude_lines, |it| rules::line_pattern(it).err())?;
        let rules = ExclusionRules::new(
            without_spans(table.exclude_functions),
            without_spans(table.exclude_lines),
            without_spans(table.assertions),
        )?;
        let scope = Patterns {
            include: without_spans(table.include),
            exclude: without_spans(table.exclude),
            // In this order a folder comes before those around it.
            paths: document.paths.into_iter().rev().collect(),
            follow: if document.fields {
                Follow::Fields
            } else {
                Follow::Locals
            },
        };
        let waivers = document
            .waiver
            .into_iter()
            .map(|waiver| (lines.number_at(waiver.span().start), waiver.into_inner()))
            .collect();
        Ok(Self {
            scope,
            rules,
            current: document.current,
            thresholds: document.thresholds,
            prove: document.prove,
            waivers,
            text,
        })
    }
}

/// The file's text with an index of its lines, so that an error can name its line.
struct ConfigText<'a> {
    text: &'a str,
    /// The offset of each line's end.
    ends: Vec<usize>,
}

impl<'a> ConfigText<'a> {
    fn new(text: &'a str) -> Self {
        let ends = text.match_indices('\n').map(|(at, _)| at).collect();
        Self { text, ends }
    }

    fn parse<T: DeserializeOwned>(&self) -> Result<T, String> {
        toml::from_str(self.text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            self.error_at(offset, error.message())
        })
    }

    fn number_at(&self, offset: usize) -> usize {
        1 + self.ends.partition_point(|end| *end < offset)
    }

    /// `message`, with the number and the text of the line at `offset`.
    fn error_at(&self, offset: usize, message: &str) -> String {
        let number = self.number_at(offset);
        let line = self.text.lines().nth(number - 1).unwrap_or_default();
        format!(
            "line {number}: {}\n{}",
            in_users_terms(message),
            terminal::shorten(line.trim(), 100)
        )
    }
}

fn without_spans(patterns: Vec<Spanned<String>>) -> Vec<String> {
    patterns.into_iter().map(Spanned::into_inner).collect()
}

/// Rewords a message of serde, which speaks of Rust's types, in the terms of TOML.
fn in_users_terms(message: &str) -> String {
    message
        .replace(" field `", " key `")
        .replace("expected i64", "expected a whole number")
        .replace("expected f64", "expected a number")
}

fn decode(bytes: Vec<u8>) -> Result<String, String> {
    if bytes.starts_with(b"\xff\xfe")
        || bytes.starts_with(b"\xfe\xff")
        || bytes.iter().take(2).any(|byte| *byte == 0)
    {
        return Err("it is UTF-16 or UTF-32: save it as UTF-8, as TOML requires".to_owned());
    }
    String::from_utf8(bytes).map_err(|error| {
        let before = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        format!(
            "line {}: it is not UTF-8: save it as UTF-8, as TOML requires",
            before.split(|byte| *byte == b'\n').count()
        )
    })
}

impl TryFrom<i64> for Version {
    type Error = String;

    fn try_from(version: i64) -> Result<Self, String> {
        match version.cmp(&VERSION.into()) {
            std::cmp::Ordering::Equal => Ok(Self),
            std::cmp::Ordering::Less => {
                Err(format!("there is no version {version}: write {VERSION}"))
            }
            _ => Err(format!(
                "version {version} is for a newer duacov, and this one reads up to {VERSION}: upgrade duacov"
            )),
        }
    }
}

impl TryFrom<String> for Reason {
    type Error = &'static str;

    fn try_from(reason: String) -> Result<Self, Self::Error> {
        if reason.trim().is_empty() {
            Err("a waiver needs a reason")
        } else {
            Ok(Self(reason.replace("\r\n", "\n")))
        }
    }
}
