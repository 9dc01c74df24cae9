//! The phrases that describe a target, which are the same in every format. Text from the user's
//! project is not escaped here: each format must do that.

use std::fmt;

use duacov_analyzer::prove::{ArgumentValue, PathCaution};

use crate::coverage::view::{Place, Status};
use crate::targets::{
    BlockingDua, Decision, GapKind, NearestTest, Proximity, Route, RouteDecision, Target,
};

/// The most lines to avoid that are listed. A longer list ends in a count of the rest.
const MAX_AVOIDED: usize = 6;

impl GapKind {
    /// The name of the kind in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hidden => "hidden",
            Self::NewCode => "new-code",
            Self::NewFunction => "new-function",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Hidden => "hidden gap",
            Self::NewCode => "new code",
            Self::NewFunction => "new function",
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Hidden => {
                "its definition, use and outcome have all run, so line and branch coverage show nothing"
            }
            Self::NewCode => "the function has run, but line or branch coverage shows this gap too",
            Self::NewFunction => "no test enters the function",
        }
    }
}

impl Route {
    /// The decisions that lead to the definition. Joined by spaces, the phrases make a sentence.
    pub fn to_def_phrases(&self) -> Vec<String> {
        punctuate(decisions(&self.to_def))
    }

    /// The decisions from the definition to the use, and what to avoid.
    pub fn to_use_phrases(&self) -> Vec<String> {
        let mut phrases = decisions(&self.to_use);
        phrases.extend(avoidance(&self.avoid));
        punctuate(phrases)
    }
}

/// A phrase for each line that has needed decisions. A phrase that repeats, as in a loop, is given
/// once with a count.
fn decisions(steps: &[RouteDecision]) -> Vec<String> {
    let needed: Vec<&Decision> = steps
        .iter()
        .filter(|step| step.needed)
        .map(|step| &step.decision)
        .collect();
    let lines = needed.chunk_by(|one, next| {
        one.line == next.line && one.condition.is_some() && one.condition < next.condition
    });
    let lines: Vec<String> = lines.map(on_line).collect();
    let mut phrases = Vec::new();
    for run in lines.chunk_by(|one, next| one == next) {
        let then = if phrases.is_empty() { "" } else { "then " };
        phrases.push(match run.len() {
            1 => format!("{then}{}", run[0]),
            2 => format!("{then}{} twice", run[0]),
            times => format!("{then}{} {times} times", run[0]),
        });
    }
    phrases
}

/// The phrase for `decisions` on one line, such as "line 7 true" or "line 7 (condition 1 true, 2
/// false)".
fn on_line(decisions: &[&Decision]) -> String {
    let numbered: Vec<_> = decisions
        .iter()
        .filter_map(|it| Some(format!("{} {}", it.condition?, it.branch)))
        .collect();
    if numbered.is_empty() {
        format!("line {} {}", decisions[0].line, decisions[0].branch)
    } else {
        format!(
            "line {} (condition {})",
            decisions[0].line,
            numbered.join(", ")
        )
    }
}

fn avoidance(places: &[Place]) -> Option<String> {
    let mut named = Vec::new();
    for place in places {
        named.push(place.to_string().replace("line ", ""));
    }
    if places.len() > MAX_AVOIDED {
        named.splice(
            MAX_AVOIDED - 1..,
            [format!(
                "{} other definitions",
                places.len() + 1 - MAX_AVOIDED
            )],
        );
    }
    Some(match named.split_last()? {
        (only, []) => format!("without passing line {only}"),
        (last, others) => format!("without passing line {} or {last}", others.join(", ")),
    })
}

fn punctuate(mut phrases: Vec<String>) -> Vec<String> {
    if let Some((_, all_but_last)) = phrases.split_last_mut() {
        for phrase in all_but_last {
            phrase.push(',');
        }
    }
    phrases
}

impl fmt::Display for NearestTest<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{} (session {}) ",
            self.test.test, self.test.number
        )?;
        match self.proximity {
            Proximity::OtherBranch(line) => {
                write!(
                    formatter,
                    "brings this value to line {line}, but branches otherwise"
                )
            }
            Proximity::OtherDefinition(line) => {
                write!(formatter, "reaches the use with the value from line {line}")
            }
            Proximity::Runs(line) => write!(formatter, "gets to line {line}"),
        }
    }
}

impl Target<'_> {
    /// A call that covers the target, such as `price(weight: 11, member: true)`. `_` stands for any
    /// value but null.
    pub fn call(&self) -> Option<String> {
        let mut arguments = Vec::new();
        for ArgumentValue { name, value } in self.inputs.as_ref()? {
            arguments.push(format!("{name}: {}", value.as_deref().unwrap_or("_")));
        }
        Some(format!("{}({})", self.function.name, arguments.join(", ")))
    }

    /// Why writing the test may be in vain.
    pub fn caution(&self) -> Option<String> {
        if let Some(BlockingDua {
            requirement,
            status,
            reason,
        }) = &self.blocking_dua
        {
            let id = requirement.id;
            return Some(if id == self.requirement.id {
                format!(
                    "likely impossible: {reason}, in each copy of the function that can be examined"
                )
            } else {
                format!(
                    "likely impossible: its test would also cover {id}, which is {status} ({reason})"
                )
            });
        }
        if let Some(caution) = self.path_caution {
            let text = match caution {
                PathCaution::FailedAllocation => "it needs an allocation to fail",
                PathCaution::NoCaller => {
                    "the function is private, and no call of it in the project can lead there"
                }
                _ => "a test that gets there aborts the process",
            };
            return Some(text.to_owned());
        }
        if self.requirement.status == Status::Undecided {
            return Some(
                "may be covered already: the nodes engine cannot tell, and the exact engine can"
                    .to_owned(),
            );
        }
        if !self.is_solved {
            return Some(
                "this path is not checked: its decisions may contradict each other".to_owned(),
            );
        }
        None
    }
}
