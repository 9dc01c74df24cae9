//! Reads the evidence about one routine back into the nodes and DUAs of its functions.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Plan;
use super::breakpoints::Breakpoints;
use super::evidence::{Coverage, Evidence, Verdict};
use super::observations::Claim;
use super::placement::{ClaimForest, LinkId};
use crate::base::FileAddress;
use crate::model::Function;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Legend {
    pub(super) code: Range<FileAddress>,
    /// The index in `Analysis::functions` of the first of its functions.
    pub(super) first_function: usize,
    /// One for each of its functions.
    pub(super) breakpoints: Vec<Breakpoints>,
    pub(super) first_slot: usize,
    /// Or why it takes no probes.
    pub(super) forest: Result<ClaimForest, String>,
}

impl Legend {
    pub fn coverage(
        &self,
        functions: &[Function],
        plan: &Plan,
        evidence: &Evidence,
    ) -> Vec<Coverage> {
        let functions = &functions[self.first_function..][..self.breakpoints.len()];
        let blank = |(number, function): (usize, &Function)| Coverage {
            function: self.first_function + number,
            nodes: vec![None; function.nodes.len()],
            duas: vec![Verdict::Missed; function.requirements.len()],
            fallback: None,
        };
        let mut all: Vec<Coverage> = functions.iter().enumerate().map(blank).collect();
        if let Ok(forest) = &self.forest {
            self.read_probes(forest, evidence, &mut all);
        }
        let hit = |address| {
            let index = plan
                .breakpoints
                .binary_search_by_key(&address, |breakpoint| breakpoint.address)
                .ok()?;
            *evidence.breakpoints.get(index)?
        };
        let has_strayed = evidence
            .strays
            .iter()
            .any(|address| self.code.contains(address));
        for ((coverage, function), breakpoints) in
            all.iter_mut().zip(functions).zip(&self.breakpoints)
        {
            if has_strayed {
                coverage.duas.fill(Verdict::Undecided);
                coverage.fallback =
                    Some("control arrived where its flow graph has no edge".to_owned());
            } else if let Some((nodes, duas)) = breakpoints.verdicts(function, hit) {
                coverage
                    .nodes
                    .iter_mut()
                    .zip(nodes)
                    .for_each(|(known, more)| *known = known.or(more));
                let open = coverage
                    .duas
                    .iter_mut()
                    .zip(duas)
                    .filter(|(known, _)| !matches!(known, Verdict::Covered(_)));
                open.for_each(|(known, more)| *known = more);
                // Breakpoints tell all there is to know about a function without DUAs.
                let is_loss = !evidence.slots.is_empty() && !function.requirements.is_empty();
                coverage.fallback = self.forest.as_ref().err().filter(|_| is_loss).cloned();
            }
        }
        let open = all
            .iter_mut()
            .flat_map(|coverage| &mut coverage.duas)
            .filter(|verdict| **verdict == Verdict::Missed);
        open.filter(|_| evidence.is_incomplete)
            .for_each(|verdict| *verdict = Verdict::Undecided);
        all.retain(|coverage| coverage.nodes.iter().any(Option::is_some));
        all
    }

    fn read_probes(&self, forest: &ClaimForest, evidence: &Evidence, all: &mut [Coverage]) {
        let slots = forest
            .slots
            .iter()
            .zip(evidence.slots.get(self.first_slot..).unwrap_or_default());
        let faults = evidence.faults.iter().filter_map(|(address, process)| {
            let index = forest
                .faults
                .binary_search_by_key(address, |(address, _)| *address)
                .ok()?;
            Some((*process, forest.faults[index].1))
        });
        let mut proven: Vec<_> = slots
            .filter_map(|(link, process)| process.zip(*link))
            .chain(faults)
            .collect();
        // The latest process goes first, so that the earliest has the last word.
        proven.sort_by_key(|(process, _)| std::cmp::Reverse(*process));
        let mut visited = vec![
            None;
            if proven.is_empty() {
                0
            } else {
                forest.links.len()
            }
        ];
        for (process, leaf) in proven {
            let chain = std::iter::successors(Some(leaf), |link: &LinkId| {
                forest.links[link.index()].parent
            });
            for link in
                chain.take_while(|link| visited[link.index()].replace(process) != Some(process))
            {
                match forest.links[link.index()].claim {
                    Claim::Node(number, node) => {
                        all[usize::from(number)].nodes[node.index()] = Some(process)
                    }
                    Claim::Dua(number, dua) => {
                        all[usize::from(number)].duas[dua.index()] = Verdict::Covered(process)
                    }
                }
            }
        }
    }
}
