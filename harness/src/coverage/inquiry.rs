//! Takes the questions about a variant to each binary that holds it.
//!
//! A proof counts only if every binary has it. So once a binary leaves no DUA refuted, the others
//! need not be asked.

use std::collections::{BTreeMap, HashMap, HashSet};

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::prove::{Refutation, Solution};

use super::catalogue::{Catalogue, Holding, Origin, Proofs, UnsettledFunction};
use super::examiner::{Answer, Examiner, Progress, Question};
use super::view::Variant;

pub struct Inquiry<'a> {
    variant: &'a Variant,
    refute: Vec<DuaId>,
    solve: Vec<DuaId>,
    /// Those that all the answers so far agree on. `None` until there is one.
    pub refuted: Option<Vec<Refutation>>,
    /// Some binary could not answer, so `refuted` may not hold for it.
    pub is_partial: bool,
    /// Those that every program refutes, and an archive does not. It lacks the code of some
    /// callees.
    pub suspected: Vec<Refutation>,
    pub solutions: HashMap<DuaId, Solution>,
    /// What each binary that has answered proves.
    pub proofs: Vec<(&'a Holding, Proofs)>,
}

impl<'a> Inquiry<'a> {
    /// `refute` are the DUAs to find proofs for, in order, and `solve` those to find a way to.
    pub fn new(variant: &'a Variant, refute: Vec<DuaId>, solve: Vec<DuaId>) -> Self {
        Self {
            variant,
            refute,
            solve,
            refuted: None,
            is_partial: false,
            suspected: Vec::new(),
            solutions: HashMap::new(),
            proofs: Vec::new(),
        }
    }

    pub fn refutation(&self, dua: DuaId) -> Option<&Refutation> {
        self.refuted
            .iter()
            .flatten()
            .find(|refutation| refutation.dua == dua)
    }

    /// Whether a proof may have been missed for want of an answer.
    pub fn is_unanswered(&self) -> bool {
        self.refuted.is_none() || self.is_partial && self.is_open()
    }

    /// No binary could answer.
    pub fn is_out_of_reach(&self) -> bool {
        self.refuted.is_none() && (self.is_partial || self.variant.holdings.is_empty())
    }

    fn is_open(&self) -> bool {
        match &self.refuted {
            Some(refuted) => !refuted.is_empty(),
            None => !self.refute.is_empty() || !self.solve.is_empty(),
        }
    }

    fn question<'b>(&'b self, holding: &'b Holding) -> Question<'b> {
        let mut solve = self.solve.clone();
        if holding.origin.is_archive {
            solve.retain(|dua| self.refutation(*dua).is_none());
        }
        Question {
            holding,
            refute: &self.refute,
            solve,
        }
    }

    fn take(&mut self, holding: &'a Holding, answer: Option<Answer>) {
        let recorded = holding.proofs.as_deref();
        let proofs = match (answer, recorded) {
            (
                Some(Answer {
                    mut proofs,
                    solutions,
                }),
                _,
            ) => {
                self.solutions.extend(solutions);
                // The other binaries hold the same function, so a search there would fail too.
                self.solve.retain(|dua| proofs.of(*dua).is_some());
                if let Some(recorded) = recorded {
                    proofs.absorb(recorded);
                }
                proofs
            }
            (None, Some(recorded)) => recorded.clone(),
            (None, None) => {
                self.is_partial = true;
                return;
            }
        };
        if holding.origin.is_archive {
            let earlier = self.refuted.iter().flatten();
            let lost = earlier.filter(|it| proofs.of(it.dua).is_none());
            self.suspected.extend(lost.cloned());
        }
        let refuted = self
            .refuted
            .get_or_insert_with(|| proofs.refutations.clone());
        refuted
            .retain(|it| proofs.of(it.dua).is_some() && self.refute.binary_search(&it.dua).is_ok());
        self.proofs.push((holding, proofs));
    }
}

/// `progress` is told the index of an inquiry whenever some routine has answered it.
pub fn pursue(examiner: &Examiner, inquiries: &mut [Inquiry], progress: Progress) {
    let mut by_origin = BTreeMap::<&Origin, Vec<(usize, &Holding)>>::new();
    for (index, inquiry) in inquiries.iter().enumerate() {
        let variant = inquiry.variant;
        for holding in &variant.holdings {
            let own = by_origin.entry(&holding.origin).or_default();
            // Two copies of one variant can be one function in the catalogue.
            let mut earlier = own.iter().rev().take_while(|(other, _)| *other == index);
            if !earlier.any(|(_, other)| other.as_built == holding.as_built) {
                own.push((index, holding));
            }
        }
    }
    for (origin, mut asked) in by_origin {
        asked.retain(|(index, _)| inquiries[*index].is_open());
        let questions: Vec<_> = asked
            .iter()
            .map(|(index, holding)| inquiries[*index].question(holding))
            .collect();
        let answers = examiner.ask(origin, &questions, &|question| progress(asked[question].0));
        for ((index, holding), answer) in asked.into_iter().zip(answers) {
            inquiries[index].take(holding, answer);
        }
    }
}

/// Gives each newly recorded binary the proofs that were made for the same source. One that has
/// another basis there, or that an earlier release made, is made again.
///
/// Returns how many proofs of an earlier release are lost because their code cannot be examined.
pub fn carry_over_proofs(examiner: &Examiner, catalogue: &mut Catalogue) -> usize {
    let unsettled = catalogue.take_unsettled();
    let mut by_origin = BTreeMap::<&Origin, Vec<&UnsettledFunction>>::new();
    for function in &unsettled {
        let own = by_origin.entry(&function.holding.origin).or_default();
        own.push(function);
    }
    let mut lost = HashSet::new();
    for (origin, functions) in by_origin {
        // The first question asks only for the basis, which costs no search.
        let questions: Vec<_> = functions.iter().map(|it| refuting(it, &[])).collect();
        let answers = examiner.ask(origin, &questions, &|_| ());
        let mut lacking = Vec::new();
        for (function, answer) in functions.into_iter().zip(answers) {
            let Some(Answer { mut proofs, .. }) = answer else {
                let Holding {
                    as_built, outdated, ..
                } = &function.holding;
                let outdated = outdated.iter().flat_map(|it| &it.refutations);
                lost.extend(outdated.map(|it| (as_built.model.text.digest, it.dua)));
                continue;
            };
            function.hand_over(&mut proofs);
            lacking.push((function, function.lacking_from(&proofs)));
            file_any(catalogue, function, proofs);
        }
        lacking.retain(|(_, duas)| !duas.is_empty());

        log::debug!(
            "proving {} functions again in {:?}",
            lacking.len(),
            origin.name
        );
        let questions: Vec<_> = lacking
            .iter()
            .map(|(it, duas)| refuting(it, duas))
            .collect();
        let answers = examiner.ask(origin, &questions, &|_| ());
        for ((function, _), answer) in lacking.iter().zip(answers) {
            if let Some(Answer { proofs, .. }) = answer {
                file_any(catalogue, function, proofs);
            }
        }
    }
    lost.len()
}

fn refuting<'a>(function: &'a UnsettledFunction, duas: &'a [DuaId]) -> Question<'a> {
    Question {
        holding: &function.holding,
        refute: duas,
        solve: Vec::new(),
    }
}

fn file_any(catalogue: &mut Catalogue, function: &UnsettledFunction, proofs: Proofs) {
    if !proofs.refutations.is_empty() {
        catalogue.add_proofs(&function.holding, proofs);
    }
}
