//! Decodes the evidence about one routine into verdicts on the nodes and DUAs of its functions.
//!
//! **Problem.** A run leaves only the slots that were set, the breakpoints that were hit and the
//! addresses of faults. Each DUA needs a verdict, and a covered DUA also needs the first process
//! that covered it.
//!
//! **Idea.** Every DUA starts as missed. A slot or a fault names one claim in the routine's
//! [`ClaimForest`], and credits the claims from there up to the root. Breakpoints then decide what
//! the probes have not covered, as far as [they can](Breakpoints::verdicts).
//!
//! **Invariant.** A DUA is covered only if the evidence proves that it ran, and missed only if the
//! evidence would have shown it. So lost evidence makes the missed DUAs undecided. If control
//! arrives where the graph has no edge, all the routine's DUAs become undecided.
//!
//! **Example.** Slot 0 stands for the claim B and slot 1 for C, and both have the parent A. If
//! process 2 set slot 0 and process 1 set slot 1, then B is credited to 2, and A and C to 1.

use std::cmp::Reverse;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Plan;
use super::breakpoints::Breakpoints;
use super::claim_forest::{ClaimForest, PointClaimId};
use super::evidence::{Change, Coverage, Evidence, ItemCoverage, ProcessId, Verdict};
use super::observations::Claim;
use crate::base::FileAddress;
use crate::model::Function;

/// What is needed to decode the evidence about one routine.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct EvidenceDecoder {
    pub(super) code: Range<FileAddress>,
    /// The index of the routine's first function in the list that the methods are given. It is 0
    /// for a packed routine, whose list holds only its own functions.
    pub(super) first_function: usize,
    /// The breakpoints of each of the routine's functions.
    pub(super) breakpoints: Vec<Breakpoints>,
    pub(super) first_slot: usize,
    /// What the routine's slots and faults prove, or the reason why the routine has no probes.
    pub(super) forest: Result<ClaimForest, String>,
}

impl EvidenceDecoder {
    /// Adapts the decoder to a list in which the routine's functions start at `first_function`.
    pub fn counting_from(self, first_function: usize) -> Self {
        Self {
            first_function,
            ..self
        }
    }

    pub fn code(&self) -> Range<FileAddress> {
        self.code.clone()
    }

    pub fn slots(&self) -> Range<usize> {
        let count = self.forest.as_ref().map_or(0, |forest| forest.slots.len());
        self.first_slot..self.first_slot + count
    }

    /// What `evidence` shows of each of the routine's functions that ran.
    pub fn coverage(
        &self,
        functions: &[Function],
        plan: &Plan,
        evidence: &Evidence,
    ) -> Vec<(Coverage, ItemCoverage)> {
        let functions = &functions[self.first_function..][..self.breakpoints.len()];
        let mut all = Vec::with_capacity(functions.len());
        for (number, function) in functions.iter().enumerate() {
            let coverage = Coverage {
                function: self.first_function + number,
                nodes: vec![None; function.nodes.len()],
                duas: vec![Verdict::Missed; function.requirements.len()],
                fallback: None,
            };
            all.push((coverage, ItemCoverage::new()));
        }
        if let Ok(forest) = &self.forest {
            let proven = proven_claims(forest, self.first_slot, evidence);
            credit_with_ancestors(forest, proven, &mut all);
        }

        let has_unexpected_arrival = evidence
            .strays
            .iter()
            .any(|address| self.code.contains(address));
        for (number, (coverage, items)) in all.iter_mut().enumerate() {
            if has_unexpected_arrival {
                coverage.duas.fill(Verdict::Undecided);
                coverage.fallback =
                    Some("control arrived where its flow graph has no edge".to_owned());
            } else {
                self.read_breakpoints(number, &functions[number], plan, evidence, coverage, items);
            }
            if evidence.is_incomplete {
                make_misses_undecided(coverage);
            }
        }
        all.retain(|(coverage, _)| coverage.nodes.iter().any(Option::is_some));
        all
    }

    /// The hidden writes that the run detected: uses that found a value that no definition left.
    /// The list is sorted.
    pub fn changes(&self, evidence: &Evidence) -> Vec<Change> {
        let Ok(forest) = &self.forest else {
            return Vec::new();
        };
        let mut changes = Vec::new();
        for (_, point_claim) in proven_claims(forest, self.first_slot, evidence) {
            if let Claim::Changed(number, dua) = forest.point_claims[point_claim.index()].claim {
                let function = usize::from(number);
                changes.push(Change { function, dua });
            }
        }
        changes.sort();
        changes
    }

    /// Adds to `coverage` and `items` what the breakpoints of the function with this number show.
    fn read_breakpoints(
        &self,
        number: usize,
        function: &Function,
        plan: &Plan,
        evidence: &Evidence,
        coverage: &mut Coverage,
        items: &mut ItemCoverage,
    ) {
        let breakpoints = &self.breakpoints[number];
        let hit = |address| first_to_hit(address, plan, evidence);
        let Some((nodes, duas)) = breakpoints.verdicts(function, hit) else {
            return;
        };
        for (item, process) in breakpoints.items(function, &nodes, &hit) {
            items.entry(item).or_insert(process);
        }
        for (known, process) in coverage.nodes.iter_mut().zip(nodes) {
            *known = known.or(process);
        }
        // Some processes may have run with probes and others with breakpoints. Covered outranks
        // undecided, and undecided outranks missed.
        for (known, verdict) in coverage.duas.iter_mut().zip(duas) {
            if *known == Verdict::Missed
                || matches!((*known, verdict), (Verdict::Undecided, Verdict::Covered(_)))
            {
                *known = verdict;
            }
        }
        let run_took_probes = !evidence.slots.is_empty();
        // Breakpoints tell all there is to know about a function without DUAs.
        if let Err(reason) = &self.forest
            && run_took_probes
            && !function.requirements.is_empty()
        {
            coverage.fallback = Some(reason.clone());
        }
    }
}

/// The claims that the routine's set slots and faults prove directly, each with its process.
fn proven_claims(
    forest: &ClaimForest,
    first_slot: usize,
    evidence: &Evidence,
) -> Vec<(ProcessId, PointClaimId)> {
    let mut proven = Vec::new();
    let setters = evidence.slots.get(first_slot..).unwrap_or_default();
    for (setter, point_claim) in setters.iter().zip(&forest.slots) {
        if let (Some(process), Some(point_claim)) = (*setter, *point_claim) {
            proven.push((process, point_claim));
        }
    }
    for &(address, process) in &evidence.faults {
        if let Some(point_claim) = forest.at_fault(address) {
            proven.push((process, point_claim));
        }
    }
    proven
}

/// Credits the `proven` claims and their ancestors. `all` has one entry for each function of the
/// routine.
fn credit_with_ancestors(
    forest: &ClaimForest,
    mut proven: Vec<(ProcessId, PointClaimId)>,
    all: &mut [(Coverage, ItemCoverage)],
) {
    if proven.is_empty() {
        return;
    }
    // The latest process goes first, so that the credit of the earliest process overwrites it.
    proven.sort_by_key(|(process, _)| Reverse(*process));
    let mut credited_to = vec![None; forest.point_claims.len()];
    for (process, leaf) in proven {
        let mut next = Some(leaf);
        while let Some(id) = next
            && credited_to[id.index()] != Some(process)
        {
            credited_to[id.index()] = Some(process);
            let point_claim = forest.point_claims[id.index()];
            credit(point_claim.claim, process, all);
            next = point_claim.parent;
        }
    }
}

fn credit(claim: Claim, process: ProcessId, all: &mut [(Coverage, ItemCoverage)]) {
    match claim {
        Claim::Node(number, node) => {
            all[usize::from(number)].0.nodes[node.index()] = Some(process);
        }
        Claim::Dua(number, dua) => {
            all[usize::from(number)].0.duas[dua.index()] = Verdict::Covered(process);
        }
        Claim::Item(number, item) => {
            all[usize::from(number)].1.insert(item as usize, process);
        }
        Claim::Unchecked(number, dua) => {
            let verdict = &mut all[usize::from(number)].0.duas[dua.index()];
            if *verdict == Verdict::Missed {
                *verdict = Verdict::Undecided;
            }
        }
        Claim::Changed(..) => {}
    }
}

fn first_to_hit(address: FileAddress, plan: &Plan, evidence: &Evidence) -> Option<ProcessId> {
    let index = plan
        .breakpoints
        .binary_search_by_key(&address, |breakpoint| breakpoint.address)
        .ok()?;
    *evidence.breakpoints.get(index)?
}

fn make_misses_undecided(coverage: &mut Coverage) {
    for verdict in &mut coverage.duas {
        if *verdict == Verdict::Missed {
            *verdict = Verdict::Undecided;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flow::DuaId;
    use crate::probes::claim_forest::PointClaim;

    const FIRST_SLOT: usize = 1;
    const FAULT: FileAddress = FileAddress(0x1000);
    const EARLY: ProcessId = ProcessId::new(1);
    const LATE: ProcessId = ProcessId::new(2);

    fn point_claim(dua: usize, parent: Option<usize>) -> PointClaim {
        PointClaim {
            claim: Claim::Dua(0, DuaId::new(dua)),
            parent: parent.map(PointClaimId::new),
        }
    }

    /// DUA 0 comes before a branch and a possible fault. DUAs 1 and 2 are in the arms, with a slot
    /// each.
    fn coverage(evidence: &Evidence) -> Coverage {
        let forest = ClaimForest {
            point_claims: vec![
                point_claim(0, None),
                point_claim(1, Some(0)),
                point_claim(2, Some(0)),
            ],
            slots: vec![Some(PointClaimId::new(1)), Some(PointClaimId::new(2))],
            faults: vec![(FAULT, PointClaimId::new(0))],
        };
        let missed = Coverage {
            function: 0,
            nodes: Vec::new(),
            duas: vec![Verdict::Missed; 3],
            fallback: None,
        };
        let mut all = [(missed, ItemCoverage::new())];
        credit_with_ancestors(
            &forest,
            proven_claims(&forest, FIRST_SLOT, evidence),
            &mut all,
        );
        let [(only, _)] = all;
        only
    }

    fn with_slots(slots: [Option<ProcessId>; 3]) -> Evidence {
        Evidence {
            slots: slots.to_vec(),
            ..Evidence::default()
        }
    }

    #[test]
    fn a_slot_covers_its_claim_and_those_before_it() {
        let duas = coverage(&with_slots([None, None, Some(LATE)])).duas;
        assert_eq!(
            duas,
            [
                Verdict::Covered(LATE),
                Verdict::Missed,
                Verdict::Covered(LATE)
            ]
        );
    }

    #[test]
    fn the_slot_of_another_routine_covers_nothing() {
        let duas = coverage(&with_slots([Some(EARLY), None, None])).duas;
        assert_eq!(duas, [Verdict::Missed; 3]);
    }

    #[test]
    fn the_earliest_process_is_credited_with_what_several_covered() {
        let duas = coverage(&with_slots([None, Some(EARLY), Some(LATE)])).duas;
        assert_eq!(duas, [EARLY, EARLY, LATE].map(Verdict::Covered));
    }

    #[test]
    fn a_fault_covers_what_no_probe_had_recorded() {
        let evidence = Evidence {
            faults: vec![(FAULT, EARLY)],
            ..Evidence::default()
        };
        assert_eq!(
            coverage(&evidence).duas,
            [Verdict::Covered(EARLY), Verdict::Missed, Verdict::Missed]
        );
    }

    #[test]
    fn lost_evidence_leaves_covered_duas_covered() {
        let mut coverage = coverage(&with_slots([None, Some(LATE), None]));
        make_misses_undecided(&mut coverage);
        assert_eq!(
            coverage.duas,
            [
                Verdict::Covered(LATE),
                Verdict::Covered(LATE),
                Verdict::Undecided
            ]
        );
    }
}
