//! The output of `report --format json`. The tests declare their own types for it, so that a change
//! to the format fails them.

use std::fmt;

use serde::Deserialize;

pub type Line = u32;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Report {
    pub schema: u32,
    pub totals: Totals,
    pub functions: Vec<Function>,
    pub skipped: Vec<Skipped>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Totals {
    pub duas: usize,
    pub covered: usize,
    pub missed: usize,
    pub undecided: usize,
    pub infeasible: usize,
    pub waived: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Function {
    pub name: String,
    pub qualified_name: String,
    pub file: String,
    pub line: Line,
    #[serde(default)]
    pub stale: bool,
    pub duas: Vec<Dua>,
    #[serde(default)]
    pub untracked: Vec<String>,
    #[serde(default)]
    pub unexplained: Vec<Unexplained>,
    #[serde(default)]
    pub lines: Vec<LineRun>,
    #[serde(default)]
    pub branches: Vec<Branch>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct LineRun {
    pub line: Line,
    pub ran: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Branch {
    pub line: Line,
    pub condition: String,
    pub outcome: String,
    pub taken: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Unexplained {
    pub variable: String,
    pub lines: Vec<Line>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Dua {
    pub id: String,
    pub variable: String,
    pub kind: Kind,
    pub def: Definition,
    #[serde(rename = "use")]
    pub usage: Use,
    pub status: Status,
    pub class: u32,
    pub unconstrained: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub struct Definition {
    pub line: Line,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Use {
    pub line: Line,
    pub to_line: Option<Line>,
    pub outcome: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub enum Kind {
    #[serde(rename = "c-use")]
    CUse,
    #[serde(rename = "p-use")]
    PUse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Covered,
    Missed,
    Undecided,
    Infeasible,
    Waived,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Skipped {
    pub name: String,
    pub file: String,
    pub reason: String,
}

impl Report {
    /// The one function with this name or qualified name.
    #[track_caller]
    pub fn function(&self, name: &str) -> &Function {
        let mut found = self
            .functions
            .iter()
            .filter(|f| f.name == name || f.qualified_name == name);
        let (Some(function), None) = (found.next(), found.next()) else {
            let names: Vec<_> = self
                .functions
                .iter()
                .map(|function| &function.qualified_name)
                .collect();
            panic!(
                "{name} is not in the report exactly once: {names:?}, skipped {:?}",
                self.skipped
            );
        };
        function
    }

    /// Why the function was skipped.
    #[track_caller]
    pub fn skip_reason(&self, name: &str) -> &str {
        let Some(skipped) = self.skipped.iter().find(|skipped| skipped.name == name) else {
            panic!(
                "{name} is not among the skipped functions: {:?}",
                self.skipped
            );
        };
        &skipped.reason
    }

    pub fn duas_in(&self, file: &str) -> impl Iterator<Item = &Dua> {
        self.functions
            .iter()
            .filter(move |function| function.file == file)
            .flat_map(|function| &function.duas)
    }
}

impl Function {
    pub fn count(&self, status: Status) -> usize {
        self.duas.iter().filter(|dua| dua.status == status).count()
    }
}

impl fmt::Display for Dua {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let edge = self
            .usage
            .to_line
            .map(|line| format!("->{line}"))
            .unwrap_or_default();
        write!(
            formatter,
            "{} from {} to {}{edge}: {:?}",
            self.variable, self.def.line, self.usage.line, self.status
        )
    }
}
