//! A function's candidates: its outstanding classes that no other outstanding class subsumes.
//!
//! A test of a class covers every class below it, so only the topmost need tests. But a class above
//! a waived or infeasible DUA, its *obstacle*, is likely impossible too. So may be one that the
//! prover finds no easy way to. Such a class hides only others of its kind, so that what lies
//! beneath it gets its turn.

use std::collections::HashSet;

use duacov_analyzer::flow::{ClassId, DuaId, NodeId, Subsumption, Use};

use super::Kind;
use super::checks::{Verdict, Verdicts};
use crate::coverage::view::{Function, Status, Variant};

/// A class, by the member that stands for it. Requirements are indices in
/// [`Function::requirements`].
#[derive(Clone, Copy)]
pub struct Candidate {
    pub requirement: usize,
    pub kind: Kind,
    /// It may have run: only breakpoints have watched it.
    pub undecided: bool,
    /// A waived or infeasible requirement that it subsumes.
    pub obstacle: Option<usize>,
}

/// One function's outstanding requirements, by variant and then by class.
pub struct Outstanding<'a> {
    function: &'a Function,
    verdicts: &'a Verdicts,
    members: Vec<Vec<Vec<usize>>>,
}

/// How much a member of a class asks of a test. The one that asks most tells most, and stands for
/// its class.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Demand {
    kind: Kind,
    is_missed: bool,
    /// That of its later node. Of equals, the last has the others behind it.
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
    pub fn settled_by(&self, requirement: usize) -> Vec<usize> {
        let home = &self.function.requirements[requirement];
        let mut settled = self.subsumed(home.variant, home.dua);
        for (index, variant) in self.function.variants.iter().enumerate().skip(home.variant) {
            for (dua, other) in variant.requirements.iter().enumerate() {
                if *other == Some(requirement) && (index, dua) != (home.variant, home.dua.index()) {
                    let there = self.subsumed(index, DuaId::new(dua));
                    settled.retain(|other| there.binary_search(other).is_ok());
                }
            }
        }
        settled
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
        let obstacles = self.obstacles(variant, &order);
        let positions = node_positions(variant);

        // By class: whether an outstanding one is above it, and whether one beyond doubt is.
        let mut under_any = vec![false; order.len()];
        let mut under_open = vec![false; order.len()];
        let mut candidates = Vec::new();
        for class in order {
            let at = class.index();
            let members = &self.members[index][at];
            let obstacle = obstacles[at];
            let is_outstanding = !members.is_empty();
            let is_open =
                obstacle.is_none() && !members.iter().any(|member| self.is_doubtful(*member));
            for below in subsumption.directly_below(class) {
                under_any[below.index()] |= under_any[at] || is_outstanding;
                under_open[below.index()] |= under_open[at] || (is_outstanding && is_open);
            }
            if under_open[at] || (!is_open && under_any[at]) {
                continue;
            }
            let own = members
                .iter()
                .filter(|member| self.function.requirements[**member].variant == index);
            if let Some(most) = own.map(|member| self.demand(*member, &positions)).max() {
                candidates.push(Candidate {
                    requirement: most.requirement,
                    kind: most.kind,
                    undecided: !most.is_missed,
                    obstacle,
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

    /// `positions` are those of the nodes of the requirement's own variant.
    fn demand(&self, index: usize, positions: &[usize]) -> Demand {
        let requirement = &self.function.requirements[index];
        let variant = &self.function.variants[requirement.variant];
        let dua = variant.model.requirements[requirement.dua.index()].dua;
        Demand {
            kind: self.kind(variant, dua.def, dua.used),
            is_missed: requirement.status == Status::Missed,
            position: positions[dua.def.index()].max(positions[dua.used.node().index()]),
            requirement: index,
        }
    }

    /// By class: a waived or infeasible requirement in it or below it.
    fn obstacles(&self, variant: &Variant, top_down: &[ClassId]) -> Vec<Option<usize>> {
        let mut obstacles = vec![None; top_down.len()];
        for (class, dua, index) in classified(variant) {
            let requirement = &self.function.requirements[index];
            let dua = variant.model.requirements[dua.index()].dua;
            // A comment excludes code whether it runs or not, so it stands in the way only where
            // the tests pass it by.
            let harmless =
                requirement.is_excluded() && self.kind(variant, dua.def, dua.used) != Kind::NewCode;
            let is_refuted = self.verdicts.get(index).and_then(Verdict::proof).is_some();
            if is_refuted || requirement.status.reason().is_some() && !harmless {
                obstacles[class.index()] = Some(index);
            }
        }
        for class in top_down.iter().rev() {
            let mut below = variant.subsumption().directly_below(*class).iter();
            obstacles[class.index()] =
                obstacles[class.index()].or_else(|| below.find_map(|it| obstacles[it.index()]));
        }
        obstacles
    }

    fn kind(&self, variant: &Variant, def: NodeId, used: Use) -> Kind {
        if !self.has_run(variant, variant.model.graph.entry) {
            return Kind::NewFunction;
        }
        let use_has_run = match used {
            Use::Node(node) => self.has_run(variant, node),
            Use::Edge(from, to) => self.has_run(variant, from) && self.has_run(variant, to),
        };
        if use_has_run && self.has_run(variant, def) {
            Kind::Hidden
        } else {
            Kind::NewCode
        }
    }

    /// The exit holds no code, and counts as run.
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

/// Every class, after all those that subsume it.
fn top_down(subsumption: &Subsumption) -> Vec<ClassId> {
    // By class: how many of those directly above it are yet to be listed.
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

/// By node: its position in reverse postorder.
fn node_positions(variant: &Variant) -> Vec<usize> {
    let mut positions = vec![0; variant.nodes.len()];
    for (position, node) in variant.model.graph.reverse_postorder().iter().enumerate() {
        positions[node.index()] = position;
    }
    positions
}
