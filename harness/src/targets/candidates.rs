//! A function's candidates: its outstanding classes that no other outstanding class subsumes.

use std::collections::HashSet;

use duacov_analyzer::flow::{ClassId, DuaId, NodeId, Subsumption, Use};

use super::Kind;
use crate::coverage::view::{Function, Requirement, Status, Variant};

/// A class, by the member that stands for it. Requirements are indices in [`Function::requirements`].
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
    members: Vec<Vec<Vec<usize>>>,
}

impl<'a> Outstanding<'a> {
    pub fn of(function: &'a Function) -> Self {
        let by_class = |variant: &Variant| {
            let mut members = vec![Vec::new(); variant.subsumption().classes().len()];
            for (class, _, index) in classified(variant) {
                members[class.index()].extend(
                    function.requirements[index]
                        .status
                        .is_outstanding()
                        .then_some(index),
                );
            }
            members
        };
        Self {
            function,
            members: function.variants.iter().map(by_class).collect(),
        }
    }

    pub fn candidates(&self) -> Vec<Candidate> {
        (0..self.members.len())
            .flat_map(|variant| self.candidates_in(variant))
            .collect()
    }

    /// The outstanding requirements that a test of `requirement` covers, whichever compiled copy it runs.
    pub fn settled_by(&self, requirement: usize) -> Vec<usize> {
        let below = |variant: usize, dua: DuaId| {
            let subsumption = self.function.variants[variant].subsumption();
            let classes = subsumption
                .subsumed_by(subsumption.class_of(dua))
                .into_iter();
            let mut below: Vec<_> = classes
                .flat_map(|class| &self.members[variant][class.index()])
                .copied()
                .collect();
            below.sort_unstable();
            below.dedup();
            below
        };
        let home = &self.function.requirements[requirement];
        let mut settled = below(home.variant, home.dua);
        for (index, variant) in self.function.variants.iter().enumerate().skip(home.variant) {
            for (dua, other) in variant.requirements.iter().enumerate() {
                if *other == Some(requirement) && (index, dua) != (home.variant, home.dua.index()) {
                    let there = below(index, DuaId::new(dua));
                    settled.retain(|other| there.binary_search(other).is_ok());
                }
            }
        }
        settled
    }

    /// How many decisions have p-uses among `requirements`.
    pub fn decisions(&self, requirements: &[usize]) -> usize {
        let decision = |index: &usize| {
            let Requirement {
                variant,
                dua,
                ref branch,
                ..
            } = self.function.requirements[*index];
            branch.as_ref().map(|_| {
                (
                    variant,
                    self.function.variants[variant].model.requirements[dua.index()]
                        .dua
                        .used
                        .node(),
                )
            })
        };
        requirements
            .iter()
            .filter_map(decision)
            .collect::<HashSet<_>>()
            .len()
    }

    fn candidates_in(&self, index: usize) -> Vec<Candidate> {
        let (variant, members) = (&self.function.variants[index], &self.members[index]);
        let (subsumption, order) = (variant.subsumption(), top_down(variant.subsumption()));
        let obstacles = self.obstacles(variant, &order);
        let mut places = vec![0; variant.nodes.len()];
        variant
            .model
            .graph
            .reverse_postorder()
            .iter()
            .zip(0..)
            .for_each(|(node, at)| places[node.index()] = at);

        // A class with an obstacle hides only others that have one, so that what lies beneath it gets its turn.
        let (mut under_open, mut under_any) = (vec![false; order.len()], vec![false; order.len()]);
        let mut candidates = Vec::new();
        for class in order {
            let (at, obstacle) = (class.index(), obstacles[class.index()]);
            let outstanding = !members[at].is_empty();
            for below in subsumption.directly_below(class) {
                under_open[below.index()] |= under_open[at] || (outstanding && obstacle.is_none());
                under_any[below.index()] |= under_any[at] || outstanding;
            }
            if under_open[at] || (obstacle.is_some() && under_any[at]) {
                continue;
            }
            // The member that asks for most tells most. Of equals, the last has the others behind it.
            let own = members[at]
                .iter()
                .filter(|member| self.function.requirements[**member].variant == index);
            let demands = own.map(|&member| {
                let requirement = &self.function.requirements[member];
                let dua = variant.model.requirements[requirement.dua.index()].dua;
                let place = |node: NodeId| places[node.index()];
                let missed = requirement.status == Status::Missed;
                (
                    self.kind(variant, dua.def, dua.used),
                    missed,
                    place(dua.def).max(place(dua.used.node())),
                    member,
                )
            });
            if let Some((kind, missed, _, requirement)) = demands.max() {
                candidates.push(Candidate {
                    requirement,
                    kind,
                    undecided: !missed,
                    obstacle,
                });
            }
        }
        candidates
    }

    /// By class: a waived or infeasible requirement in it or below it.
    fn obstacles(&self, variant: &Variant, top_down: &[ClassId]) -> Vec<Option<usize>> {
        let mut obstacles = vec![None; top_down.len()];
        for (class, dua, index) in classified(variant) {
            let requirement = &self.function.requirements[index];
            let dua = variant.model.requirements[dua.index()].dua;
            // A comment excludes code whether it runs or not, so it stands in the way only where the tests pass it by.
            let harmless =
                requirement.is_excluded() && self.kind(variant, dua.def, dua.used) != Kind::NewCode;
            if requirement.status.reason().is_some() && !harmless {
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
        let ran = |node| {
            self.function
                .node(variant, node)
                .is_none_or(|node| node.ran.is_some())
        };
        let arrived = match used {
            Use::Node(node) => ran(node),
            Use::Edge(from, to) => ran(from) && ran(to),
        };
        match (ran(variant.model.graph.entry), ran(def) && arrived) {
            (false, _) => Kind::NewFunction,
            (true, false) => Kind::NewCode,
            (true, true) => Kind::Hidden,
        }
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
    let mut above = vec![0; subsumption.classes().len()];
    subsumption
        .classes()
        .flat_map(|class| subsumption.directly_below(class))
        .for_each(|it| above[it.index()] += 1);
    let mut order: Vec<ClassId> = subsumption
        .classes()
        .filter(|class| above[class.index()] == 0)
        .collect();
    let mut at = 0;
    while let Some(&class) = order.get(at) {
        for below in subsumption.directly_below(class) {
            above[below.index()] -= 1;
            order.extend((above[below.index()] == 0).then_some(*below));
        }
        at += 1;
    }
    order
}
