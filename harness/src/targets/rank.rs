//! Puts the candidates in order: by how near the tests are to them, then greedily by gain.
//!
//! A candidate's gain is what its test would cover beyond the tests of those before it. That is
//! costly to work out, and it only ever falls. So each waits in a queue at its best possible place,
//! and is weighed when it comes first. If it is still as good as its place, it is chosen, and
//! otherwise it goes back at the place that it deserves.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use rayon::prelude::*;

use super::candidates::{Candidate, Outstanding};
use super::checks::{Verdict, Verdicts};
use super::{Kind, Wanted};
use crate::coverage::view::Function;

pub struct Choice {
    /// The index among the functions that were ranked.
    pub function: usize,
    pub candidate: Candidate,
    pub gain: usize,
    pub compound: bool,
    tier: Tier,
}

/// Every candidate of one tier comes before any of the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Tier {
    obstructed: bool,
    hindered: bool,
    undecided: bool,
    unsolved: bool,
    kind: Kind,
    compound: bool,
}

impl Choice {
    /// `verdicts` go by function.
    pub fn verdict<'a>(&self, verdicts: &'a [Verdicts]) -> Option<&'a Verdict> {
        verdicts[self.function].get(self.candidate.requirement)
    }

    pub fn beats_new_functions(&self) -> bool {
        self.tier < Tier::NEW_FUNCTION
    }
}

impl Tier {
    /// The best that a function can have if no test enters it.
    const NEW_FUNCTION: Self = Self {
        obstructed: false,
        hindered: false,
        undecided: false,
        unsolved: false,
        kind: Kind::NewFunction,
        compound: false,
    };
}

/// A candidate's place in the queue. The greatest comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Priority {
    tier: Reverse<Tier>,
    /// Its gain is no more than this.
    bound: usize,
    /// Among the candidates, which are in the order of the source.
    index: Reverse<usize>,
}

impl Priority {
    /// One that has no verdict yet may prove to be solved, unless its function is hard.
    fn at_best(index: usize, candidate: &Candidate, verdicts: &Verdicts) -> Self {
        let verdict = verdicts.get(candidate.requirement);
        let tier = Tier {
            obstructed: candidate.obstacle.is_some(),
            hindered: verdict.is_some_and(Verdict::is_hindered),
            undecided: candidate.undecided,
            unsolved: verdict.map_or(verdicts.is_hard(), |it| it.solution().is_none()),
            kind: candidate.kind,
            compound: false,
        };
        Self {
            tier: Reverse(tier),
            bound: usize::MAX,
            index: Reverse(index),
        }
    }
}

pub fn best(functions: &[(&Function, &Verdicts)], limit: usize, wanted: Wanted) -> Vec<Choice> {
    let outstanding: Vec<Outstanding> = functions
        .par_iter()
        .map(|(function, verdicts)| Outstanding::of(function, verdicts))
        .collect();
    let mut candidates = candidates(&outstanding);
    candidates.retain(|(_, candidate)| wanted(candidate));
    let mut queue: BinaryHeap<Priority> = candidates
        .iter()
        .enumerate()
        .map(|(index, (function, candidate))| {
            Priority::at_best(index, candidate, functions[*function].1)
        })
        .collect();

    let mut chosen = Vec::new();
    // By function: the requirements that the tests of the chosen would cover.
    let mut settled = vec![HashSet::new(); functions.len()];
    while chosen.len() < limit
        && let Some(mut priority) = queue.pop()
    {
        let (function, candidate) = candidates[priority.index.0];
        if settled[function].contains(&candidate.requirement) {
            continue;
        }
        let mut gained = outstanding[function].settled_by(candidate.requirement);
        let compound =
            candidate.kind == Kind::Hidden && outstanding[function].decisions(&gained) > 1;
        gained.retain(|requirement| !settled[function].contains(requirement));
        if gained.len() < priority.bound {
            priority.tier.0.compound = compound;
            priority.bound = gained.len();
            queue.push(priority);
        } else {
            chosen.push(Choice {
                function,
                candidate,
                gain: gained.len(),
                compound,
                tier: priority.tier.0,
            });
            settled[function].extend(gained);
        }
    }
    chosen
}

/// Each with the index of its function.
fn candidates(functions: &[Outstanding]) -> Vec<(usize, Candidate)> {
    functions
        .par_iter()
        .enumerate()
        .flat_map_iter(|(function, outstanding)| {
            let mut candidates = outstanding.candidates();
            candidates.sort_by_key(|candidate| candidate.requirement);
            candidates.into_iter().map(move |it| (function, it))
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use crate::coverage::sample;
    use crate::coverage::view::{Function, Status};

    /// Each target in words, with its gain.
    fn ranked(function: &Function, limit: usize) -> Vec<String> {
        let mut ranked = Vec::new();
        for choice in super::best(&[(function, &super::Verdicts::default())], limit, |_| true) {
            let requirement = &function.requirements[choice.candidate.requirement];
            ranked.push(format!("{}: {}", requirement.describe(), choice.gain));
        }
        ranked
    }

    #[test]
    fn duas_that_one_test_covers_are_one_target() {
        let view = sample::view();
        let expected = [
            "`x` from line 1 to line 3: 2",
            "`x` from line 2 to line 3: 2",
        ];
        assert_eq!(ranked(&view.functions[0], 10), expected);
        assert_eq!(ranked(&view.functions[0], 1), expected[..1]);
    }

    #[test]
    fn a_target_that_needs_a_waived_dua_comes_last() {
        let mut function = sample::view().functions.remove(0);
        assert_eq!(function.requirements[1].destination(), "line 1 false");
        function.requirements[1].status = Status::Waived("never".into());
        assert_eq!(
            ranked(&function, 10),
            [
                "`x` from line 2 to line 3: 2",
                "`x` from line 1 to line 3: 1"
            ]
        );
    }
}
