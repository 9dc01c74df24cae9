//! Finds a function's candidates: the maximal elements of the subsumption order among its
//! outstanding equivalence classes of DUAs.
//!
//! A test that covers a class covers every class below it, so only the topmost outstanding classes
//! need tests. But some classes are *doubtful*, which is a guess that their test will never be
//! written. A class above a waived or infeasible DUA, its *blocking DUA*, is probably impossible
//! too. A class for which the prover finds no feasible path, or only one with a caution, may be
//! impossible as well. A doubtful class hides only the doubtful classes below it, so that the
//! others below it become candidates themselves.

use std::collections::HashSet;

use duacov_analyzer::flow::{ClassId, DuaId, NodeId, Subsumption, Use};

use super::GapKind;
use super::checks::{Verdict, Verdicts};
use crate::coverage::view::{Function, Status, Variant};

/// An equivalence class that is worth a test, represented by one of its members. Requirements are
/// given by their index in [`Function::requirements`].
#[derive(Clone, Copy)]
pub struct Candidate {
    pub requirement: usize,
    pub kind: GapKind,
    /// The requirement may be covered already, because only breakpoints have observed it.
    pub undecided: bool,
    /// A waived or infeasible requirement that this class subsumes.
    pub blocking_dua: Option<usize>,
}

/// One function's outstanding requirements, by variant and then by class.
pub struct Outstanding<'a> {
    function: &'a Function,
    verdicts: &'a Verdicts,
    members: Vec<Vec<Vec<usize>>>,
}

/// Orders the members of a class by how much they ask of a test, comparing the fields in turn. The
/// member that asks most tells the user most, so it represents the class.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MemberRank {
    kind: GapKind,
    is_missed: bool,
    /// The position in reverse postorder of the definition or the use, whichever is later. Among
    /// otherwise equal members the last is best, because a path to it has passed the others.
    position: usize,
    requirement: usize,
}

impl<'a> Outstanding<'a> {
    pub fn of(function: &'a Function, verdicts: &'a Verdicts) -> Self {
        let mut members = Vec::new();
        for variant in &function.variants {
            let mut by_class = vec![Vec::new(); variant.subsumption().classes().len()];
            for (class, _, index) in classified(variant) {
                if function.requirements[index].status.is_outstanding()
                    && !verdicts.is_impossible(index)
                {
                    by_class[class.index()].push(index);
                }
            }
            members.push(by_class);
        }
        Self {
            function,
            verdicts,
            members,
        }
    }

    pub fn candidates(&self) -> Vec<Candidate> {
        (0..self.members.len())
            .flat_map(|variant| self.candidates_in(variant))
            .collect()
    }

    /// The outstanding requirements that a test of `requirement` covers, whichever compiled copy it
    /// runs.
    pub fn covered_with(&self, requirement: usize) -> Vec<usize> {
        let primary = &self.function.requirements[requirement];
        // Start from the first variant that has the requirement, and intersect with what the
        // requirement subsumes in each other copy.
        let mut covered = self.subsumed(primary.variant, primary.dua);
        for (index, variant) in self
            .function
            .variants
            .iter()
            .enumerate()
            .skip(primary.variant)
        {
            for (dua, other) in variant.requirements.iter().enumerate() {
                if *other == Some(requirement)
                    && (index, dua) != (primary.variant, primary.dua.index())
                {
                    let there = self.subsumed(index, DuaId::new(dua));
                    covered.retain(|other| there.binary_search(other).is_ok());
                }
            }
        }
        covered
    }

    /// The outstanding requirements that `dua` subsumes in one variant, in order.
    fn subsumed(&self, variant: usize, dua: DuaId) -> Vec<usize> {
        let subsumption = self.function.variants[variant].subsumption();
        let mut subsumed = Vec::new();
        for class in subsumption.subsumed_by(subsumption.class_of(dua)) {
            subsumed.extend(&self.members[variant][class.index()]);
        }
        subsumed.sort_unstable();
        subsumed.dedup();
        subsumed
    }

    /// How many decisions have p-uses among `requirements`.
    pub fn decisions(&self, requirements: &[usize]) -> usize {
        let mut decisions = HashSet::new();
        for &index in requirements {
            let requirement = &self.function.requirements[index];
            if requirement.branch.is_some() {
                let model = &self.function.variants[requirement.variant].model;
                let dua = model.requirements[requirement.dua.index()].dua;
                decisions.insert((requirement.variant, dua.used.node()));
            }
        }
        decisions.len()
    }

    fn candidates_in(&self, index: usize) -> Vec<Candidate> {
        let variant = &self.function.variants[index];
        let subsumption = variant.subsumption();
        let order = top_down(subsumption);
        let blocking_duas = self.blocking_duas(variant, &order);
        let positions = node_positions(variant);

        // For each class: whether any outstanding class is above it, and whether one that is not
        // doubtful is. Both flags are passed down in topological order.
        let mut below_outstanding = vec![false; order.len()];
        let mut below_reliable = vec![false; order.len()];
        let mut candidates = Vec::new();
        for class in order {
            let at = class.index();
            let members = &self.members[index][at];
            let blocking_dua = blocking_duas[at];
            let is_outstanding = !members.is_empty();
            let is_reliable =
                blocking_dua.is_none() && !members.iter().any(|member| self.is_doubtful(*member));
            for below in subsumption.directly_below(class) {
                below_outstanding[below.index()] |= below_outstanding[at] || is_outstanding;
                below_reliable[below.index()] |=
                    below_reliable[at] || (is_outstanding && is_reliable);
            }
            // A reliable class hides every class below it. A doubtful one hides only doubtful ones.
            if below_reliable[at] || (!is_reliable && below_outstanding[at]) {
                continue;
            }
            // A requirement that several variants share is a candidate only in the first of them.
            let own = members
                .iter()
                .filter(|member| self.function.requirements[**member].variant == index);
            if let Some(best) = own
                .map(|member| self.member_rank(*member, &positions))
                .max()
            {
                candidates.push(Candidate {
                    requirement: best.requirement,
                    kind: best.kind,
                    undecided: !best.is_missed,
                    blocking_dua,
                });
            }
        }
        candidates
    }

    fn is_doubtful(&self, requirement: usize) -> bool {
        self.verdicts
            .get(requirement)
            .is_some_and(Verdict::is_doubtful)
    }

    /// The rank of the requirement at `index`. `positions` is [`node_positions`] of the
    /// requirement's own variant.
    fn member_rank(&self, index: usize, positions: &[usize]) -> MemberRank {
        let requirement = &self.function.requirements[index];
        let variant = &self.function.variants[requirement.variant];
        let dua = variant.model.requirements[requirement.dua.index()].dua;
        MemberRank {
            kind: self.kind(variant, requirement.dua),
            is_missed: requirement.status == Status::Missed,
            position: positions[dua.def.index()].max(positions[dua.used.node().index()]),
            requirement: index,
        }
    }

    /// For each class, a waived or infeasible requirement in that class or below it, if there is
    /// one.
    fn blocking_duas(&self, variant: &Variant, top_down: &[ClassId]) -> Vec<Option<usize>> {
        let mut blocking_duas = vec![None; top_down.len()];
        for (class, dua, index) in classified(variant) {
            let requirement = &self.function.requirements[index];
            // An exclusion comment says nothing about whether its code can run. So an excluded DUA
            // blocks only if the tests enter its function and still miss its code.
            let harmless = requirement.is_excluded() && self.kind(variant, dua) != GapKind::NewCode;
            let is_proven_infeasible = self.verdicts.get(index).and_then(Verdict::proof).is_some();
            if is_proven_infeasible || requirement.status.reason().is_some() && !harmless {
                blocking_duas[class.index()] = Some(index);
            }
        }
        // Pass each blocking DUA up to the classes that subsume it.
        for class in top_down.iter().rev() {
            let mut below = variant.subsumption().directly_below(*class).iter();
            blocking_duas[class.index()] = blocking_duas[class.index()]
                .or_else(|| below.find_map(|it| blocking_duas[it.index()]));
        }
        blocking_duas
    }

    fn kind(&self, variant: &Variant, dua: DuaId) -> GapKind {
        if !self.has_run(variant, variant.model.graph.entry) {
            return GapKind::NewFunction;
        }
        let own = &variant.model.requirements[dua.index()];
        let use_has_run = match own.dua.used {
            Use::Node(node) => self.has_run(variant, node),
            Use::Edge(from, to) => {
                self.has_run(variant, from)
                    && self.has_run(variant, to)
                    && !self.function.has_missed_edge(variant, from, to)
            }
        };
        let has_new_line = [own.def_line, own.use_line]
            .iter()
            .any(|line| self.function.has_missed_line(*line));
        if use_has_run && self.has_run(variant, own.dua.def) && !has_new_line {
            GapKind::Hidden
        } else {
            GapKind::NewCode
        }
    }

    /// Whether a test has run `node`. The exit node holds no code, and counts as run.
    fn has_run(&self, variant: &Variant, node: NodeId) -> bool {
        self.function
            .node(variant, node)
            .is_none_or(|node| node.ran.is_some())
    }
}

/// The variant's DUAs that are requirements, each with its class and its index in the function.
fn classified(variant: &Variant) -> impl Iterator<Item = (ClassId, DuaId, usize)> {
    let subsumption = variant.subsumption();
    let requirements = (0..).map(DuaId::new).zip(&variant.requirements);
    requirements.filter_map(|(dua, index)| Some((subsumption.class_of(dua), dua, (*index)?)))
}

/// The classes in topological order (Kahn's algorithm): each comes after all that subsume it.
fn top_down(subsumption: &Subsumption) -> Vec<ClassId> {
    // For each class, how many of the classes directly above it are yet to be listed.
    let mut above = vec![0; subsumption.classes().len()];
    for class in subsumption.classes() {
        for below in subsumption.directly_below(class) {
            above[below.index()] += 1;
        }
    }
    let mut order: Vec<ClassId> = subsumption
        .classes()
        .filter(|class| above[class.index()] == 0)
        .collect();
    let mut at = 0;
    while let Some(&class) = order.get(at) {
        for below in subsumption.directly_below(class) {
            above[below.index()] -= 1;
            if above[below.index()] == 0 {
                order.push(*below);
            }
        }
        at += 1;
    }
    order
}

/// The position of each node in reverse postorder.
fn node_positions(variant: &Variant) -> Vec<usize> {
    let mut positions = vec![0; variant.nodes.len()];
    for (position, node) in variant.model.graph.reverse_postorder().iter().enumerate() {
        positions[node.index()] = position;
    }
    positions
}
