//! Names a DUA by the statements of its definition and its use, so that it is still found after the rest of
//! its function has been edited.
//!
//! **Problem.** A function often has one statement several times, such as `return -1;`. A waiver for one of
//! them must not pass to another, whichever are added or removed.
//!
//! **Idea.** Such a statement is told from its copies by *landmarks*: the nearest statements before and
//! after it that the function has only once. It is the same statement if both landmarks are the same. The
//! one before, which is often its condition, will do if the number of copies has not changed.
//!
//! **Example.** In `a(); fail(); b(); fail();` the first `fail()` lies between `a()` and `b()`. If it is
//! deleted, the other has neither landmark. If `b()` is edited, `a()` still marks it.
//!
//! Users' waivers hold landmarks, so every release must derive the same ones.

use std::collections::HashMap;
use std::ops::Range;

use duacov_analyzer::model::Line;
use duacov_analyzer::source::{Digest, StatementIndex};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct DuaLandmarks {
    /// A hash of the variable, the two statements, the places within them and the outcome.
    pub terms: u64,
    /// The function among those of its name. See [`FunctionStatements::head`].
    pub function: StatementLandmarks,
    pub def: StatementLandmarks,
    pub used: StatementLandmarks,
}

/// What tells a statement from the others with its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StatementLandmarks {
    /// How many have that text, with the statement itself.
    pub copies: u32,
    /// The hashes of the two landmarks, each with the number of copies that lie between.
    pub around: [u16; 2],
}

/// The statements of one function.
pub struct FunctionStatements<'a> {
    index: &'a StatementIndex,
    numbers: Range<usize>,
    copies: HashMap<&'a [u8], u32>,
}

impl DuaLandmarks {
    /// Whether `now` is the DUA that these landmarks were made for.
    pub fn matches(&self, now: &Self) -> bool {
        self.terms == now.terms
            && self.function.matches(now.function)
            && self.def.matches(now.def)
            && self.used.matches(now.used)
    }
}

impl StatementLandmarks {
    fn matches(self, now: Self) -> bool {
        self.around == now.around
            || self.copies == now.copies && (self.copies == 1 || self.around[0] == now.around[0])
    }
}

impl<'a> FunctionStatements<'a> {
    pub fn new(index: &'a StatementIndex, numbers: Range<usize>) -> Self {
        let mut copies = HashMap::new();
        for number in numbers.clone() {
            *copies.entry(index.code(number)).or_default() += 1;
        }
        Self {
            index,
            numbers,
            copies,
        }
    }

    /// The landmarks of the function itself, of which there are `copies` with its name. Its first statement
    /// and the header of its block tell it from those. If another has the same two, as lambdas may, so do
    /// the landmarks of that statement in the whole file.
    pub fn head(&self, copies: u32) -> StatementLandmarks {
        let Some(first) = self.numbers.clone().next() else {
            return StatementLandmarks {
                copies,
                around: [0; 2],
            };
        };
        let head = |number| {
            [
                self.index.headers(number).next().unwrap_or_default(),
                self.index.code(number),
            ]
        };
        let file = self.index.on_lines(1..=Line::MAX);
        let has_twin = copies > 1
            && file
                .clone()
                .any(|it| it != first && head(it) == head(first));
        let around = if has_twin {
            Self::new(self.index, file).landmarks(first).around
        } else {
            [0; 2]
        };
        let [header, code] = head(first);
        StatementLandmarks {
            copies,
            around: around.map(|it| hash(&[header, code, &it.to_le_bytes()]) as u16),
        }
    }

    /// The landmarks of the statement with this number.
    pub fn landmarks(&self, number: usize) -> StatementLandmarks {
        let own = self.index.code(number);
        let landmark = |outwards: &mut dyn Iterator<Item = usize>| {
            let mut between = 0_u32;
            let mut others = outwards.map(|it| self.index.code(it));
            let unique = others.find(|code| {
                between += u32::from(*code == own);
                self.copies.get(code) == Some(&1)
            });
            hash(&[unique.unwrap_or_default(), &between.to_le_bytes()]) as u16
        };
        StatementLandmarks {
            copies: self.copies.get(own).copied().unwrap_or(0),
            around: [
                landmark(&mut (self.numbers.start..number).rev()),
                landmark(&mut (number + 1..self.numbers.end)),
            ],
        }
    }
}

/// A hash of `parts`, of 48 bits.
pub fn hash(parts: &[&[u8]]) -> u64 {
    u128::from_le_bytes(Digest::of(&parts.join(&0)).0) as u64 >> 16
}

impl From<DuaLandmarks> for String {
    fn from(
        DuaLandmarks {
            terms,
            function,
            def,
            used,
        }: DuaLandmarks,
    ) -> Self {
        let landmarks = [function, def, used].map(
            |StatementLandmarks {
                 copies,
                 around: [before, after],
             }| format!("{copies:x}{before:04x}{after:04x}"),
        );
        format!("{terms:012x}-{}", landmarks.join("-"))
    }
}

impl TryFrom<String> for DuaLandmarks {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let numbers: Result<Vec<u64>, _> = text
            .split('-')
            .map(|it| u64::from_str_radix(it, 16))
            .collect();
        let Ok(&[terms, function, def, used]) = numbers.as_deref() else {
            return Err("`duacov waive` did not write this value: restore it, or remove the line");
        };
        let [function, def, used] = [function, def, used].map(|bits| StatementLandmarks {
            copies: (bits >> 32) as u32,
            around: [(bits >> 16) as u16, bits as u16],
        });
        Ok(Self {
            terms,
            function,
            def,
            used,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The landmarks of each `fail()` in `code`.
    fn of_failures(code: &str) -> Vec<StatementLandmarks> {
        let index = StatementIndex::new("a.c", code.as_bytes());
        let all = index.on_lines(1..=1);
        let statements = FunctionStatements::new(&index, all.clone());
        all.filter(|it| index.code(*it) == b"fail()")
            .map(|it| statements.landmarks(it))
            .collect()
    }

    #[test]
    fn a_statement_is_told_from_its_copies_after_an_edit() {
        let first = of_failures("a(); fail(); b(); fail(); c();")[0];
        for (edited, expected) in [
            ("a(); fail(); x(); fail(); y();", &[true, false][..]),
            ("z(); fail(); y(); fail(); b();", &[false, false]),
            (
                "z(); fail(); a(); fail(); b(); fail(); c();",
                &[false, true, false],
            ),
            ("a(); b(); fail(); c();", &[false]),
            ("a(); fail(); c();", &[false]),
            ("a(); fail(); fail(); b(); fail(); c();", &[false; 3]),
        ] {
            let found = Vec::from_iter(of_failures(edited).into_iter().map(|it| first.matches(it)));
            assert_eq!(found, expected, "{edited}");
        }
    }

    #[test]
    fn landmarks_read_back_as_they_were_written() {
        let [def, used] = of_failures("a(); fail(); b(); fail();")[..] else {
            panic!()
        };
        let landmarks = DuaLandmarks {
            terms: hash(&[b"x"]),
            function: def,
            def,
            used,
        };
        assert_eq!(
            DuaLandmarks::try_from(String::from(landmarks)),
            Ok(landmarks)
        );
        assert!(DuaLandmarks::try_from("12-é".to_owned()).is_err());
    }
}
