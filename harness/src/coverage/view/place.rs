//! The source position of a definition or a use, and the outcome of a decision. Each is displayed
//! so that it differs from every other in its function.

use std::fmt;
use std::sync::Arc;

use duacov_analyzer::model::{Line, Outcome};

/// The position of a definition or a use. It is displayed as "line 7", with a column and a number
/// only where those are needed to tell it from others on that line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub line: Line,
    /// The column, in characters from 1.
    pub column: Option<u32>,
    /// The site's number from 1, if a macro has put several sites of the same variable and kind at
    /// one column.
    pub part: Option<u32>,
    /// The variable has another site of the same kind at another column of the line.
    pub shares_line: bool,
}

/// The edge of a p-use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    pub outcome: Outcome,
    pub to_line: Line,
    /// What the source calls the outcome, such as `true` or `case 3`.
    pub label: Option<Arc<str>>,
    /// The text of what the decision tests.
    pub condition: Option<Arc<str>>,
    /// The edge's number from 1, if the decision has other edges that would be displayed the same.
    pub edge_number: Option<u32>,
}

impl Place {
    /// A position on `line`, at no known column.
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
    /// The name of the outcome, such as `true`, `case 3` or `to line 9`. It can hold the user's
    /// source text, which is not escaped.
    pub fn name(&self) -> String {
        let name = match (&self.label, self.outcome) {
            (Some(label), _) => label.to_string(),
            (None, Outcome::True) => "true".to_owned(),
            (None, Outcome::False) => "false".to_owned(),
            (None, Outcome::Thrown) => format!("throws to line {}", self.to_line),
            (None, Outcome::Arm | Outcome::Next) => format!("to line {}", self.to_line),
        };
        match self.edge_number {
            Some(number) => format!("{name}, way {number}"),
            None => name,
        }
    }
}

/// Displays the outcome as it reads after a line number: "true", "(case 3)" or "(to line 9)".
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
