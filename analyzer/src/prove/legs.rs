//! The two legs of a DUA in blocks: from the entry to its definition, and from there to its use.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use super::basis::Premise;
use super::library::Subject;
use super::run::{Flow, Mode, Runner, Trace, Wanted};
use super::walk::{Arrival, Bounds, Visit, VisitId, Walk};
use crate::flow::{Dua, DuaId, Use};
use crate::ir::{BlockId, InstructionId, Routine};
use crate::requirements::Analysed;
use crate::solver::{Formulas, Term};

/// Where a use happens.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Goal {
    Instruction(BlockId, InstructionId),
    /// On any of these.
    Edges(SmallVec<[(BlockId, BlockId); 1]>),
}

/// A walk, and what running it has shown.
pub(super) struct Leg {
    pub walk: Walk,
    pub trace: Trace,
    /// If it goes on from another leg: that one's visit, the block that it leaves for, and whether
    /// it is the one.
    pub starts: Vec<(VisitId, BlockId, Term)>,
    /// The block that those visits are of.
    source: Option<BlockId>,
}

/// How far a leg spells out its loops: some numbers of rounds, each with the most visits that it
/// may take.
pub(super) type Unrolling<'a> = &'a [(u8, usize)];

/// Where a function's definitions and uses stand in its routine.
#[derive(Hash)]
pub(super) struct Sites {
    /// By DUA. `None` for an edge of the graph that the machine code does not have.
    goals: Vec<Option<Goal>>,
    /// By DUA: the block of the definition.
    sources: Vec<BlockId>,
    /// By variable: the blocks that define it.
    definitions: Vec<Vec<BlockId>>,
}

/// A function's routine, with its nodes.
#[derive(Clone, Copy)]
pub(super) struct Ground<'a> {
    pub subject: &'a Subject<'a>,
    pub sites: &'a Premise<Sites>,
    pub analysed: &'a Analysed,
}

impl Goal {
    pub fn blocks(&self) -> SmallVec<[BlockId; 2]> {
        match self {
            Self::Instruction(block, _) => [*block].into_iter().collect(),
            Self::Edges(edges) => edges.iter().map(|(from, _)| *from).collect(),
        }
    }
}

impl Sites {
    pub fn of(subject: &Subject, analysed: &Analysed) -> Self {
        let routine = &subject.routine;
        let duas = analysed.function.requirements.iter().map(|it| &it.dua);
        let source = |dua: &Dua| analysed.accesses[dua.def.index()].def(dua.variable).at;
        let mut definitions = vec![Vec::new(); analysed.function.variables.len()];
        for site in analysed.accesses.iter().flat_map(|node| &node.defs) {
            definitions[site.variable.index()].push(routine.block_of(site.at));
        }
        Self {
            goals: duas.clone().map(|it| goal(subject, analysed, it)).collect(),
            sources: duas.map(|dua| routine.block_of(source(dua))).collect(),
            definitions,
        }
    }
}

fn goal(subject: &Subject, analysed: &Analysed, dua: &Dua) -> Option<Goal> {
    let node = dua.used.node().index();
    let Use::Edge(_, to) = dua.used else {
        let at = analysed.accesses[node].used(dua).at;
        return Some(Goal::Instruction(subject.routine.block_of(at), at));
    };
    let mut ways = analysed.node_codes[node].ways.iter();
    let way = ways.find(|way| way.to == to)?;
    let are_real = way
        .edges
        .iter()
        .all(|(from, to)| subject.shape.successors(*from).contains(to));
    (are_real && !way.edges.is_empty()).then(|| Goal::Edges(way.edges.clone()))
}

impl<'a> Ground<'a> {
    pub fn dua(self, id: DuaId) -> &'a Dua {
        &self.analysed.function.requirements[id.index()].dua
    }

    /// `None` for an edge of the graph that the machine code does not have.
    pub fn goal(self, dua: DuaId) -> Option<Goal> {
        self.sites.goals[dua.index()].clone()
    }

    /// The block of the definition.
    pub fn source(self, dua: DuaId) -> BlockId {
        self.sites.sources[dua.index()]
    }

    /// From `entry` to `goals`. It keeps the flows out of `sources`.
    pub fn approach(
        self,
        runner: &mut Runner<'a>,
        entry: Flow,
        goals: &[BlockId],
        sources: &[BlockId],
        unrolling: Unrolling,
    ) -> Leg {
        let shape = &self.subject.shape;
        let ends = shape.set_of([]);
        let within = shape.leading_to(goals.iter().chain(sources).copied(), &ends);
        let bounds = Bounds {
            starts: &[(None, Routine::ENTRY)],
            within: &within,
            ends: &ends,
            horizon: usize::MAX,
        };
        let walk = Walk::within_limits(shape, &bounds, unrolling);
        let wanted = Wanted {
            exits: shape.set_of(sources.iter().copied()),
            ..Wanted::default()
        };
        let trace = runner.run(self.subject, &walk, &[entry], &wanted);
        Leg {
            walk,
            trace,
            starts: Vec::new(),
            source: None,
        }
    }

    /// From the definition of `dua` at the end of `approach` to `goals`, past no other definition
    /// of its variable.
    pub fn onward(
        self,
        runner: &mut Runner<'a>,
        approach: &Leg,
        dua: DuaId,
        goals: &[BlockId],
        (unrolling, horizon): (Unrolling, usize),
    ) -> Leg {
        let source = self.source(dua);
        let (starts, flows) = approach.exits_from(source, runner);
        let ends = self.defining_blocks(dua);
        let within = self.subject.shape.leading_to(goals.iter().copied(), &ends);
        let blocks: Vec<_> = starts
            .iter()
            .map(|(_, to, _)| (Some(source), *to))
            .collect();
        let bounds = Bounds {
            starts: &blocks,
            within: &within,
            ends: &ends,
            horizon,
        };
        let walk = Walk::within_limits(&self.subject.shape, &bounds, unrolling);
        let trace = runner.run(self.subject, &walk, &flows, &Wanted::default());
        Leg {
            walk,
            trace,
            starts,
            source: Some(source),
        }
    }

    fn defining_blocks(self, dua: DuaId) -> FixedBitSet {
        let blocks = &self.sites.definitions[self.dua(dua).variable.index()];
        self.subject.shape.set_of(blocks.iter().copied())
    }
}

impl Leg {
    /// A run can pass `source` several times, and the leg that follows starts at one of them.
    fn exits_from(
        &self,
        source: BlockId,
        runner: &mut Runner,
    ) -> (Vec<(VisitId, BlockId, Term)>, Vec<Flow>) {
        let exits: Vec<_> = self
            .trace
            .exits
            .iter()
            .filter(|(visit, ..)| self.walk[*visit].block == source)
            .collect();
        let has_several = exits.iter().any(|(visit, ..)| *visit != exits[0].0);
        let chosen = runner.world.formulas.unknown(16, 0);
        let mut starts = Vec::new();
        let mut flows = Vec::new();
        for (visit, to, flow) in exits {
            let mut is_chosen = Term::TRUE;
            if has_several {
                is_chosen = runner.world.formulas.equals(chosen, visit.index() as u64);
            }
            let flow = runner.narrow(flow.clone(), is_chosen);
            starts.push((*visit, *to, flow.guard));
            flows.push(flow);
        }
        if runner.mode == Mode::Solve {
            runner.choices.push(chosen);
        }
        (starts, flows)
    }

    /// Each way to `goal`, as the visit that it ends in and its condition. `None` stands for a
    /// start.
    ///
    /// There is no answer if the walk has not followed them all.
    pub fn ways_to(
        &self,
        goal: &Goal,
        subject: &Subject,
        formulas: &mut Formulas,
    ) -> Option<Vec<(Option<VisitId>, Term)>> {
        let mut ways = Vec::new();
        let blocks = goal.blocks();
        for visit in self
            .walk
            .ids()
            .filter(|visit| blocks.contains(&self.walk[*visit].block))
        {
            let block = self.walk[visit].block;
            if self.walk[visit].arrival == Arrival::Skipped {
                return None;
            }
            match goal {
                Goal::Instruction(_, at) => {
                    let faults = self
                        .trace
                        .faults
                        .iter()
                        .filter(|(other, earlier, _)| *other == visit && earlier < at);
                    let needs = faults
                        .map(|(.., needs)| *needs)
                        .chain([self.trace.guards[visit.index()]]);
                    ways.push((Some(visit), formulas.all(needs)));
                }
                Goal::Edges(edges) => {
                    let taken = subject
                        .shape
                        .successors(block)
                        .iter()
                        .zip(&self.trace.edges[visit.index()]);
                    let own = taken.filter(|(to, _)| edges.contains(&(block, **to)));
                    ways.extend(own.map(|(_, guard)| (Some(visit), *guard)));
                }
            }
        }
        if let (Goal::Edges(edges), Some(source)) = (goal, self.source) {
            let own = self
                .starts
                .iter()
                .filter(|(_, to, _)| edges.contains(&(source, *to)));
            ways.extend(own.map(|(.., guard)| (None, *guard)));
        }
        Some(ways)
    }

    /// For each time that the leg can go round a loop: that it does so, and the leg has not ended.
    pub fn repeats(&self, subject: &Subject, formulas: &mut Formulas) -> Vec<Term> {
        let mut by_head = BTreeMap::<VisitId, Term>::new();
        for visit in self.walk.ids() {
            let Visit { block, next, .. } = &self.walk[visit];
            for (head, guard) in next.iter().zip(&self.trace.edges[visit.index()]) {
                if let Some(head) = *head
                    && subject.shape.is_back_edge(*block, self.walk[head].block)
                {
                    let known = by_head.entry(head).or_insert(Term::FALSE);
                    *known = formulas.or(*known, *guard);
                }
            }
        }
        by_head.into_values().collect()
    }

    /// Whether a run gets to `goal`.
    pub fn reaches(&self, goal: &Goal, subject: &Subject, formulas: &mut Formulas) -> Option<Term> {
        let ways = self.ways_to(goal, subject, formulas)?;
        Some(formulas.any(ways.into_iter().map(|(_, guard)| guard)))
    }
}
