//! What the prover says of the candidates that are about to be shown.

use std::collections::{BTreeMap, HashMap, HashSet};

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::prove::Solution;

use crate::coverage::examiner::Examiner;
use crate::coverage::inquiry::{self, Inquiry};
use crate::coverage::view::Function;

/// In a function with no more outstanding DUAs than this, it is quicker to try them all at once
/// than one round after another.
const FEW_DUAS: usize = 400;
/// So many searches tell whether the prover can find its way in a function. One that fails can take
/// a second.
const SAMPLE: usize = 10;

pub enum Verdict {
    /// With the proof in words.
    Impossible(String),
    /// That proof holds for each copy that could be examined, but some could not.
    Suspect(String),
    Solved(Solution),
    /// The prover has found neither a proof nor a way.
    Unsolved,
    /// The prover could not look at the code.
    Unexamined,
}

/// The verdicts on the requirements of one function, by their index.
#[derive(Default)]
pub struct Verdicts {
    by_requirement: HashMap<usize, Verdict>,
    /// A proof has been sought for every outstanding DUA.
    has_tried_all: bool,
    /// How many of its searches for a way have succeeded, and how many have not.
    solved: usize,
    unsolved: usize,
    /// No more verdicts will come, so the other requirements stay unexamined.
    is_closed: bool,
}

/// What the copies of one requirement say.
#[derive(Default)]
struct Tally {
    proof: Option<String>,
    is_unrefuted: bool,
    is_partial: bool,
    solution: Option<Solution>,
}

impl Verdict {
    pub fn proof(&self) -> Option<&str> {
        match self {
            Self::Impossible(proof) | Self::Suspect(proof) => Some(proof),
            _ => None,
        }
    }

    pub fn solution(&self) -> Option<&Solution> {
        match self {
            Self::Solved(solution) => Some(solution),
            _ => None,
        }
    }

    /// It needs what a test can hardly bring about.
    pub fn is_hindered(&self) -> bool {
        self.solution()
            .is_some_and(|solution| solution.hindrance.is_some())
    }

    /// A test of it may never be written, so those that it subsumes need tests of their own.
    pub fn is_doubtful(&self) -> bool {
        matches!(self, Self::Unsolved) || self.is_hindered()
    }
}

impl Verdicts {
    pub fn get(&self, requirement: usize) -> Option<&Verdict> {
        match self.by_requirement.get(&requirement) {
            None if self.is_closed => Some(&Verdict::Unexamined),
            verdict => verdict,
        }
    }

    /// Without this, a requirement that was never checked would rank as if it were solved.
    pub fn close(&mut self) {
        self.is_closed = true;
    }

    pub fn is_impossible(&self, requirement: usize) -> bool {
        matches!(self.get(requirement), Some(Verdict::Impossible(_)))
    }

    /// Whether a requirement that has no verdict is likely to stay unsolved.
    pub fn is_hard(&self) -> bool {
        self.solved + self.unsolved >= SAMPLE && self.unsolved > self.solved
    }

    /// How many requirements of a large function one round may check. It grows with success.
    pub fn allowance(&self, function: &Function) -> usize {
        if function.requirements.len() <= FEW_DUAS {
            usize::MAX
        } else {
            SAMPLE + 2 * self.solved
        }
    }

    /// The requirements to seek proofs for, now that the `chosen` are to be checked.
    fn widen(&mut self, function: &Function, chosen: &[usize]) -> HashSet<usize> {
        let all = 0..function.requirements.len();
        let outstanding: HashSet<usize> = all
            .filter(|index| function.requirements[*index].status.is_outstanding())
            .collect();
        if self.has_tried_all {
            HashSet::new()
        } else if outstanding.len() <= FEW_DUAS {
            self.has_tried_all = true;
            outstanding
        } else {
            chosen.iter().copied().collect()
        }
    }

    /// `inquiries` has one for each variant.
    fn settle(&mut self, function: &Function, chosen: &[usize], inquiries: &mut [Inquiry]) {
        if inquiries.iter().all(Inquiry::is_out_of_reach) {
            self.close();
        }
        let mut tallies = HashMap::<usize, Tally>::new();
        for (variant, inquiry) in function.variants.iter().zip(inquiries) {
            for (dua, index) in function.outstanding_in(variant) {
                let tally = tallies.entry(index).or_default();
                tally.is_partial |= inquiry.is_partial || inquiry.refuted.is_none();
                if let Some(solution) = inquiry.solutions.remove(&dua) {
                    tally.solution = Some(solution);
                }
                let suspicion = inquiry.suspected.iter().find(|it| it.dua == dua);
                tally.is_partial |= suspicion.is_some();
                match inquiry.refutation(dua).or(suspicion) {
                    Some(refutation) => {
                        _ = tally
                            .proof
                            .get_or_insert(refutation.explain(&variant.model))
                    }
                    None => tally.is_unrefuted |= inquiry.refuted.is_some(),
                }
            }
        }
        for (index, tally) in tallies {
            let verdict = tally.verdict();
            if verdict.proof().is_some() || chosen.contains(&index) {
                self.solved += usize::from(verdict.solution().is_some());
                self.unsolved += usize::from(matches!(verdict, Verdict::Unsolved));
                self.by_requirement.insert(index, verdict);
            }
        }
    }
}

impl Tally {
    fn verdict(self) -> Verdict {
        match (self.solution, self.proof) {
            (Some(solution), _) => Verdict::Solved(solution),
            (None, _) if self.is_unrefuted => Verdict::Unsolved,
            (None, Some(proof)) if self.is_partial => Verdict::Suspect(proof),
            (None, Some(proof)) => Verdict::Impossible(proof),
            (None, None) => Verdict::Unexamined,
        }
    }
}

/// Gives a verdict to each `chosen` requirement. Those and `verdicts` go by the function's index.
pub fn check(
    examiner: &Examiner,
    functions: &[&Function],
    chosen: &BTreeMap<usize, Vec<usize>>,
    verdicts: &mut [Verdicts],
) {
    let mut inquiries = Vec::new();
    for (&index, chosen) in chosen {
        let function = functions[index];
        let contested = verdicts[index].widen(function, chosen);
        for (number, variant) in function.variants.iter().enumerate() {
            let mut refute: Vec<DuaId> = Vec::new();
            let mut solve = Vec::new();
            for (dua, requirement) in function.outstanding_in(variant) {
                if contested.contains(&requirement) {
                    refute.push(dua);
                }
                let home = &function.requirements[requirement];
                if (home.variant, home.dua) == (number, dua) && chosen.contains(&requirement) {
                    solve.push(dua);
                }
            }
            inquiries.push(Inquiry::new(variant, refute, solve));
        }
    }
    inquiry::pursue(examiner, &mut inquiries, &|_| ());

    let mut rest = &mut inquiries[..];
    for (&index, chosen) in chosen {
        let (own, later) = rest.split_at_mut(functions[index].variants.len());
        verdicts[index].settle(functions[index], chosen, own);
        rest = later;
    }
}

#[cfg(test)]
mod tests {
    use super::{SAMPLE, Verdicts};
    use crate::coverage::sample;
    use crate::targets::rank;

    /// Which of two equal functions has the best target, after so many searches in the first.
    fn first_after(solved: usize, unsolved: usize) -> usize {
        let view = sample::view();
        let tried = Verdicts {
            solved,
            unsolved,
            ..Verdicts::default()
        };
        let function = &view.functions[0];
        let functions = [(function, &tried), (function, &Verdicts::default())];
        rank::best(&functions, 1, |_| true)[0].function
    }

    #[test]
    fn a_function_in_which_most_searches_fail_gives_way() {
        assert_eq!(first_after(0, SAMPLE - 1), 0);
        assert_eq!(first_after(SAMPLE, SAMPLE), 0);
        assert_eq!(first_after(1, SAMPLE - 1), 1);
    }
}
