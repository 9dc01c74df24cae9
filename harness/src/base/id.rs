//! The id of a DUA (definition-use association).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The name by which users refer to a DUA: twelve hex digits, which stay the same as long as the
/// code of the DUA's function does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Id(u64);

impl Id {
    const DIGITS: usize = 12;

    /// The number that the digits spell.
    pub fn number(self) -> u64 {
        self.0
    }

    /// Keeps the leading digits of `hash`.
    pub fn from_hash(hash: u64) -> Self {
        Self(hash >> (64 - 4 * Self::DIGITS))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:01$x}", self.0, Self::DIGITS)
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for Id {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl FromStr for Id {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let well_formed =
            text.len() == Self::DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        match u64::from_str_radix(text, 16) {
            Ok(bits) if well_formed => Ok(Self(bits)),
            _ => Err(format!(
                "`{text}` is no DUA's id: give the 12 hex digits that `duacov next` shows"
            )),
        }
    }
}
