//! Puts the candidates in order: by how near the tests are to them, then greedily by gain.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use rayon::prelude::*;

use super::Kind;
use super::candidates::{Candidate, Outstanding};
use crate::coverage::view::Function;

pub struct Choice {
    /// The index among the functions that were ranked.
    pub function: usize,
    pub candidate: Candidate,
    pub gain: usize,
    pub compound: bool,
}

/// Every candidate of one tier comes before any of the next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Tier {
    obstructed: bool,
    undecided: bool,
    kind: Kind,
    compound: bool,
}

impl Choice {
    pub fn beats_new_functions(&self) -> bool {
        let Candidate {
            obstacle,
            undecided,
            kind,
            ..
        } = self.candidate;
        obstacle.is_none() && !undecided && kind < Kind::NewFunction
    }
}

pub fn best(functions: &[&Function], limit: usize) -> Vec<Choice> {
    let outstanding: Vec<Outstanding> = functions
        .par_iter()
        .map(|function| Outstanding::of(function))
        .collect();
    let of_function = |(function, outstanding): (usize, &Outstanding)| {
        let mut candidates = outstanding.candidates();
        candidates.sort_by_key(|candidate| candidate.requirement);
        candidates
            .into_iter()
            .map(move |candidate| (function, candidate))
    };
    let candidates: Vec<_> = outstanding
        .par_iter()
        .enumerate()
        .flat_map_iter(of_function)
        .collect();

    // A candidate's place only gets worse, so it starts at its best, and is weighed again whenever it comes first.
    let entry = |(index, (_, it)): (usize, &(usize, Candidate))| {
        let tier = Tier {
            obstructed: it.obstacle.is_some(),
            undecided: it.undecided,
            kind: it.kind,
            compound: false,
        };
        (Reverse(tier), usize::MAX, Reverse(index))
    };
    let mut queue: BinaryHeap<_> = candidates.iter().enumerate().map(entry).collect();
    let (mut chosen, mut settled) = (Vec::new(), vec![HashSet::new(); functions.len()]);
    while let Some((Reverse(tier), bound, Reverse(index))) =
        queue.pop().filter(|_| chosen.len() < limit)
    {
        let (function, candidate) = candidates[index];
        if settled[function].contains(&candidate.requirement) {
            continue;
        }
        let mut gained = outstanding[function].settled_by(candidate.requirement);
        let compound =
            candidate.kind == Kind::Hidden && outstanding[function].decisions(&gained) > 1;
        gained.retain(|requirement| !settled[function].contains(requirement));
        if gained.len() < bound {
            queue.push((
                Reverse(Tier { compound, ..tier }),
                gained.len(),
                Reverse(index),
            ));
        } else {
            chosen.push(Choice {
                function,
                candidate,
                gain: gained.len(),
                compound,
            });
            settled[function].extend(gained);
        }
    }
    chosen
}
