//! Where a definition or a use stands, and which way a decision goes, each in words that tell it
//! from every other.

use std::fmt;
use std::sync::Arc;

use duacov_analyzer::model::{Line, Outcome};

/// Of a definition or a use. It shows as "line 7", with no more than is needed to tell it from
/// others there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub line: Line,
    /// In characters from 1.
    pub column: Option<u32>,
    /// Its number from 1, if a macro has put several of its kind at the same column.
    pub part: Option<u32>,
    /// The variable has another of its kind at another column of the line.
    pub shares_line: bool,
}

/// The edge of a p-use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    pub outcome: Outcome,
    pub to_line: Line,
    /// What the source calls it.
    pub label: Option<Arc<str>>,
    /// Its number from 1, if the decision has other ways that would read the same.
    pub way: Option<u32>,
}

impl Place {
    /// Somewhere on `line`.
    pub fn on(line: Line) -> Self {
        Self {
            line,
            column: None,
            part: None,
            shares_line: false,
        }
    }
}

impl Branch {
    /// Such as `true`, `case 3` or `to line 9`. It can hold the user's text.
    pub fn name(&self) -> String {
        let name = match (&self.label, self.outcome) {
            (Some(label), _) => label.to_string(),
            (None, Outcome::True) => "true".to_owned(),
            (None, Outcome::False) => "false".to_owned(),
            (None, Outcome::Thrown) => format!("throws to line {}", self.to_line),
            (None, Outcome::Arm | Outcome::Next) => format!("to line {}", self.to_line),
        };
        match self.way {
            Some(way) => format!("{name}, way {way}"),
            None => name,
        }
    }
}

/// As it reads after a line's number: "true", "(case 3)" or "(to line 9)".
impl fmt::Display for Branch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name().as_str() {
            plain @ ("true" | "false") => formatter.write_str(plain),
            other => write!(formatter, "({other})"),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}", self.line)?;
        if let Some(column) = self.column
            && self.shares_line
        {
            write!(formatter, ":{column}")?;
        }
        self.part
            .map_or(Ok(()), |part| write!(formatter, " #{part}"))
    }
}
