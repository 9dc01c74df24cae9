//! duacov.toml: the scope, the thresholds and the waivers.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::base::error::{Error, Result};
use crate::base::id::Id;
use crate::base::percent::Percent;
use crate::base::{files, terminal};
use crate::project::scope::{self, Patterns};

pub const FILE: &str = "duacov.toml";
const VERSION: u32 = 1;
const LARGEST: u64 = 64 << 20;

#[derive(Default)]
pub struct Config {
    pub scope: Patterns,
    pub thresholds: Thresholds,
    /// Each with its line.
    pub waivers: Vec<(usize, Waiver)>,
    /// Decoded, with its BOM and its line ends.
    text: String,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Thresholds {
    pub total: Option<Percent>,
    /// For `--since`.
    pub changed: Option<Percent>,
}

/// `file` and `function` only tell duplicates apart, and `dua` is for people.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "a table with an id and a reason")]
pub struct Waiver {
    pub id: Id,
    pub file: Option<String>,
    pub function: Option<String>,
    pub dua: Option<String>,
    pub reason: Reason,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct Reason(pub String);

#[derive(Deserialize)]
struct Versioned {
    #[serde(rename = "version")]
    _version: Option<Version>,
}

#[derive(Deserialize)]
#[serde(try_from = "i64")]
struct Version;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Document {
    #[serde(rename = "version")]
    _version: Option<Version>,
    scope: Scope,
    thresholds: Thresholds,
    waiver: Vec<Spanned<Waiver>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
struct Scope {
    include: Vec<Spanned<String>>,
    exclude: Vec<Spanned<String>>,
}

impl Config {
    /// A project need not have the file.
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Self::default()),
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

    /// Appends a waiver to the file, so that the user's comments and layout stay.
    pub fn add(self, waiver: &Waiver, path: &Path) -> Result<()> {
        let table = toml::to_string(waiver).map_err(|cause| Error::input(path, cause))?;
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
        let text = self.text + &format!("{gap}\n[[waiver]]\n{table}").replace('\n', line_end);
        let inline = |_| {
            Error::input(
                path,
                "its waivers are an inline array: write each as a [[waiver]] table",
            )
        };
        let text = Self::parse(text).map_err(inline)?.text;
        let target = fs::canonicalize(path).unwrap_or(path.to_owned());
        files::replace_durably(&target, text.as_bytes()).map_err(Error::io("write", path))
    }

    fn parse(text: String) -> Result<Self, String> {
        let ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let line = |at: usize| 1 + ends.partition_point(|end| *end < at);
        let at = |offset: usize, message: &str| {
            let quoted = text
                .lines()
                .nth(line(offset) - 1)
                .unwrap_or_default()
                .trim();
            format!(
                "line {}: {}\n{}",
                line(offset),
                in_users_terms(message),
                terminal::shorten(quoted, 100)
            )
        };
        let located =
            |error: toml::de::Error| at(error.span().map_or(0, |span| span.start), error.message());
        // A newer file may have newer keys, and then its version is the thing to name.
        toml::from_str::<Versioned>(&text).map_err(located)?;
        let Document {
            scope,
            thresholds,
            waiver,
            ..
        } = toml::from_str(&text).map_err(located)?;
        for pattern in scope.include.iter().chain(&scope.exclude) {
            scope::glob(pattern.get_ref())
                .map_err(|error| at(pattern.span().start, &error.kind().to_string()))?;
        }
        let plain = |patterns: Vec<Spanned<String>>| {
            patterns.into_iter().map(Spanned::into_inner).collect()
        };
        let scope = Patterns {
            include: plain(scope.include),
            exclude: plain(scope.exclude),
        };
        let waivers = waiver
            .into_iter()
            .map(|waiver| (line(waiver.span().start), waiver.into_inner()))
            .collect();
        Ok(Self {
            scope,
            thresholds,
            waivers,
            text,
        })
    }
}

/// serde speaks of Rust's types.
fn in_users_terms(message: &str) -> String {
    let terms = [
        (" field `", " key `"),
        ("expected i64", "expected a whole number"),
        ("expected f64", "expected a number"),
    ];
    terms
        .iter()
        .fold(message.to_owned(), |message, (theirs, ours)| {
            message.replace(theirs, ours)
        })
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
