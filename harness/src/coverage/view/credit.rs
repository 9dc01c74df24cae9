//! Marks what has run.

use std::sync::Arc;

use rayon::prelude::*;

use super::requirement::WaivedBy;
use super::{Function, StaleWaiver, Status, View};
use crate::coverage::records::{Aggregate, Record};
use crate::coverage::session::Witness;

impl View {
    /// Adds the coverage in `aggregate` to what the view has.
    pub fn credit(&mut self, aggregate: &Aggregate) {
        let records = aggregate.records(&self.identities);
        self.stale_waivers
            .par_extend(self.functions.par_iter_mut().flat_map_iter(|function| {
                let own: Vec<&Record> = function
                    .identities()
                    .filter_map(|it| records.get(it))
                    .flatten()
                    .copied()
                    .collect();
                own.into_iter()
                    .flat_map(|record| function.credit(record, &aggregate.witnesses))
            }));
        self.stale_waivers.sort_by_key(|waiver| waiver.line);
    }
}

impl Function {
    /// Returns the waivers whose DUAs prove to be covered.
    fn credit(&mut self, record: &Record, witnesses: &[Arc<Witness>]) -> Vec<StaleWaiver> {
        let earliest = |known: Option<&Witness>, test: usize| {
            known
                .is_none_or(|known| witnesses[test].session < known.session)
                .then(|| Arc::clone(&witnesses[test]))
        };
        let mut needless = Vec::new();
        for requirement in self
            .requirements
            .iter_mut()
            .filter(|requirement| !requirement.is_excluded())
        {
            match requirement
                .keys()
                .filter_map(|key| record.duas.get(&key))
                .min_by_key(|test| test.is_none())
            {
                Some(Some(test)) => {
                    let Some(witness) = earliest(requirement.status.witness(), *test) else {
                        continue;
                    };
                    let old = std::mem::replace(&mut requirement.status, Status::Covered(witness));
                    if let (Status::Waived(reason), Some(WaivedBy::Line(line))) =
                        (old, requirement.waived_by)
                    {
                        needless.push(StaleWaiver {
                            id: requirement.id,
                            line,
                            reason: reason.to_string(),
                            covered: true,
                        });
                    }
                }
                Some(None) if requirement.status == Status::Missed => {
                    requirement.status = Status::Undecided
                }
                _ => {}
            }
        }
        for node in &mut self.nodes {
            let earlier = record
                .nodes
                .get(&node.key)
                .and_then(|test| earliest(node.ran.as_deref(), *test));
            node.ran = earlier.or(node.ran.take());
        }
        self.fallback = self.fallback.take().or(record.fallback.clone());
        needless
    }
}
