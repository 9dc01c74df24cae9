//! Applies the coverage records of an aggregate to a view.
//!
//! **Problem.** One function can have several coverage records: one under each name that a macro
//! gave it, and others from before it moved. Within a record, one DUA can be filed under several
//! keys, because format 1 used the keys of compiled copies. These entries may disagree.
//!
//! **Idea.** The statuses form a chain, missed < undecided < covered. Each record is applied in
//! turn, and the DUA takes the maximum. Of two witnesses, the one from the earlier session wins.
//!
//! **Invariant.** A status only rises, so a view can be credited again after each new session.
//! Coverage overrides an infeasibility proof and a waiver, both of which claim that no test can
//! cover the DUA. It does not override an exclusion comment, which makes no such claim.
//!
//! **Example.** Session 1, under breakpoints, leaves a DUA undecided. Its file is renamed, and
//! sessions 2 and 3 cover it. It is covered by session 2, and a waiver for it is reported as stale.

use std::sync::Arc;

use rayon::prelude::*;

use super::requirement::WaivedBy;
use super::{Function, Requirement, StaleWaiver, Status, View, items};
use crate::coverage::records::{Aggregate, CoverageRecord};
use crate::coverage::session::Witness;

impl View {
    /// Adds the coverage in `aggregate` to what the view has.
    pub fn credit(&mut self, aggregate: &Aggregate) {
        let records = aggregate.records(&self.identities);
        let needless = self.functions.par_iter_mut().flat_map_iter(|function| {
            let own = function.identities().filter_map(|it| records.get(it));
            let own: Vec<&CoverageRecord> = own.flatten().copied().collect();
            function.credit(&own, &aggregate.witnesses)
        });
        self.stale_waivers.par_extend(needless);
        self.stale_waivers.sort_by_key(|waiver| waiver.line);
    }
}

impl Function {
    /// Applies `records`, and returns the waivers whose DUAs turn out to be covered.
    fn credit(
        &mut self,
        records: &[&CoverageRecord],
        witnesses: &[Arc<Witness>],
    ) -> Vec<StaleWaiver> {
        let mut needless = Vec::new();
        for record in records {
            for requirement in &mut self.requirements {
                if let Some(waiver) = requirement.credit(record, witnesses) {
                    needless.push(waiver);
                }
            }
            for node in &mut self.nodes {
                if let Some(&test) = record.nodes.get(&node.key)
                    && precedes(&witnesses[test], node.ran.as_deref())
                {
                    node.ran = Some(Arc::clone(&witnesses[test]));
                }
            }
            for (variable, dua) in &record.hidden_writes {
                let mut requirements = self.requirements.iter();
                let found = requirements.find(|it| it.keys().any(|key| key == *dua));
                let lines = self.unexplained.entry(variable.clone()).or_default();
                lines.extend(found.map(|requirement| requirement.used.line));
            }
            if self.fallback.is_none() {
                self.fallback = record.fallback.clone();
            }
        }
        let have_run = items::have_run(self.items.iter().map(|item| &item.keys), records);
        for (item, has_run) in self.items.iter_mut().zip(have_run) {
            item.ran = has_run;
        }
        needless
    }
}

impl Requirement {
    /// Applies `record`, and returns the DUA's waiver if the record shows that the DUA is covered
    /// after all.
    fn credit(
        &mut self,
        record: &CoverageRecord,
        witnesses: &[Arc<Witness>],
    ) -> Option<StaleWaiver> {
        if self.is_excluded() {
            return None;
        }
        let mut is_undecided = false;
        let mut covered_by = None;
        for key in self.keys() {
            match record.duas.get(&key) {
                Some(Some(test)) => {
                    covered_by = Some(&witnesses[*test]);
                    break;
                }
                Some(None) => is_undecided = true,
                None => {}
            }
        }
        if let Some(witness) = covered_by {
            return self.cover(witness);
        }
        if is_undecided && self.status == Status::Missed {
            self.status = Status::Undecided;
        }
        None
    }

    fn cover(&mut self, witness: &Arc<Witness>) -> Option<StaleWaiver> {
        if !precedes(witness, self.status.witness()) {
            return None;
        }
        let old = std::mem::replace(&mut self.status, Status::Covered(Arc::clone(witness)));
        match (old, self.waived_by) {
            (Status::Waived(reason), Some(WaivedBy::Line(line))) => Some(StaleWaiver {
                id: self.id,
                line,
                reason: reason.to_string(),
                covered: true,
            }),
            _ => None,
        }
    }
}

/// Whether `witness` comes from an earlier session than `known`, or no witness is known.
fn precedes(witness: &Witness, known: Option<&Witness>) -> bool {
    known.is_none_or(|known| witness.session < known.session)
}
