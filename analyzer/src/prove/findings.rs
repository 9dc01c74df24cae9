//! What the prover tells of a DUA. Nothing here holds an address, so it outlives its binary.

use serde::{Deserialize, Serialize};

use crate::base::Line;
use crate::flow::{DuaId, NodeId};
use crate::model::Function;

/// A proof that no run can cover a DUA.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Refutation {
    pub dua: DuaId,
    /// What a run would have to do, in order. No run can do it all.
    pub needs: Vec<Need>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Need {
    /// How many of the function's lines of code come before its line. That holds when the function
    /// moves.
    pub rank: u32,
    /// It reads on from "needs".
    pub what: String,
}

/// A way to cover a DUA on which no decision contradicts another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Solution {
    /// The nodes from the entry to the definition, and those from there to the use.
    pub legs: [Vec<NodeId>; 2],
    /// One for each parameter, if they alone decide that a call goes this way.
    pub inputs: Option<Vec<Input>>,
    pub hindrance: Option<Hindrance>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Input {
    pub name: String,
    /// As the source would spell it. `None` if any will do, other than null.
    pub value: Option<String>,
}

/// Why a test that is possible may still not be worth writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Hindrance {
    FailedAllocation,
    /// The function is private, and no call of it in the project can lead there.
    NoCaller,
    /// The code after the use can only abort the process.
    Aborts,
}

impl Refutation {
    /// The proof in a line, for `function` as it stands now. It can hold the user's text.
    pub fn explain(&self, function: &Function) -> String {
        let Some((last, earlier)) = self.needs.split_last() else {
            return "the code on the way to the use never gets there".to_owned();
        };
        let earlier: Vec<String> = earlier.iter().map(|need| need.words(function)).collect();
        if earlier.is_empty() {
            let line = function.requirements[self.dua.index()].def_line;
            return format!(
                "{}, which is never so on the way from line {line}",
                last.words(function)
            );
        }
        format!("{}, but {}", last.words(function), earlier.join(" and "))
    }
}

impl Need {
    fn words(&self, function: &Function) -> String {
        let line: Line = function
            .text
            .line_at(self.rank as usize)
            .unwrap_or(function.line);
        format!("line {line} needs {}", self.what)
    }
}
