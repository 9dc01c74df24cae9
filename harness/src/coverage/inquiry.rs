//! Takes the questions about a variant to each binary that holds it.
//!
//! A proof counts only if every binary has it. So once a binary leaves no DUA refuted, the others
//! need not be asked.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::prove::{Refutation, Solution};

use super::catalogue::{Catalogue, Holding, Origin, Proofs};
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

/// Gives each newly recorded binary the proofs that were made for the very same code.
pub fn carry_over_proofs(examiner: &Examiner, catalogue: &mut Catalogue) {
    let unsettled = catalogue.take_unsettled();
    let mut by_origin = BTreeMap::<&Origin, Vec<&(Holding, Vec<Arc<Proofs>>)>>::new();
    for function in &unsettled {
        by_origin
            .entry(&function.0.origin)
            .or_default()
            .push(function);
    }
    for (origin, functions) in by_origin {
        let mut questions = Vec::new();
        for (holding, _) in &functions {
            questions.push(Question {
                holding,
                refute: &[],
                solve: Vec::new(),
            });
        }
        let answers = examiner.ask(origin, &questions, &|_| ());
        for ((holding, known), answer) in functions.into_iter().zip(answers) {
            let Some(Answer { mut proofs, .. }) = answer else {
                continue;
            };
            for other in known {
                proofs.absorb(other);
            }
            if !proofs.refutations.is_empty() {
                catalogue.add_proofs(holding, proofs);
            }
        }
    }
}
