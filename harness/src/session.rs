//! One run of a command, as `history` shows it.

use std::fmt;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// A moment, in nanoseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(pub i64);

/// Names a session in every store that holds it. Sessions are ordered by when they started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SessionId {
    pub started: Time,
    pub random: u64,
}

/// What is true of a run in any store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub id: SessionId,
    pub command: Vec<String>,
    pub label: Option<String>,
    pub commit: Option<String>,
    pub engine: String,
    /// The command's exit code, or 128 + its signal.
    pub status: u8,
    pub interrupted: bool,
    pub duration: Duration,
}

/// A run, and what it meant to this store when it arrived.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    /// Counts from 1, in the order of arrival.
    pub number: u32,
    pub run: Run,
    pub imported: bool,
    /// The DUAs that no earlier session had covered.
    pub added: usize,
    /// The DUAs covered by this session and the earlier ones.
    pub covered: usize,
    /// The DUAs that were neither infeasible nor waived.
    pub required: usize,
}

/// The test process that first covered a DUA, or ran a node.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Witness {
    pub session: SessionId,
    /// The session's number in this store.
    pub number: u32,
    /// The process's command line, shortened.
    pub test: String,
}

impl Time {
    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_nanos() as i64))
    }

    pub fn timestamp(self) -> jiff::Timestamp {
        jiff::Timestamp::from_nanosecond(self.0.into()).unwrap_or_default()
    }
}

/// Local time, to the minute.
impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M").fmt(formatter)
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016x}", self.random)
    }
}
