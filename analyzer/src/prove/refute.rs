//! Looks for proofs: first that no run gets to a use at all, and then that none brings a definition
//! there.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::explain::Step;
use super::legs::{Goal, Ground, Leg, Unrolling};
use super::run::{Flow, Runner};
use crate::flow::{Dua, DuaId};
use crate::solver::{Answer, Circuit, Solver, Term};

/// The most steps of running and solving for one function. That is some seconds.
const BUDGET: u64 = 40_000_000;
const UNROLLING: Unrolling = &[(5, 60), (2, 150)];
/// How many blocks from a definition are followed.
const HORIZON: usize = 250;
/// Enough for a product of two 32-bit numbers.
const MOST_ADDERS: usize = 1100;
const MOST_VARIABLES: u32 = 12_000;
/// Each answer takes time for every variable, so a solver that has grown past so many is replaced.
const STALE_VARIABLES: u32 = 2_000;
/// The circuit starts again past so many gates, to bound its memory.
const MOST_GATES: usize = 1_500_000;

pub(super) struct Refuter<'a, 'b> {
    ground: Ground<'b>,
    runner: &'a mut Runner<'b>,
    circuit: Circuit,
    /// Those of the solvers that are done with.
    steps: u64,
}

/// The decisions that a proof rests on.
pub(super) type Clash = Vec<Step>;

impl<'a, 'b> Refuter<'a, 'b> {
    pub fn new(ground: Ground<'b>, runner: &'a mut Runner<'b>) -> Self {
        Self {
            ground,
            runner,
            circuit: Circuit::new(MOST_ADDERS),
            steps: 0,
        }
    }

    /// Those of `asked` that no run from `entry` can cover. It asks `goes_on` from time to time.
    pub fn refute(
        &mut self,
        entry: Flow,
        asked: &[DuaId],
        goes_on: &dyn Fn() -> bool,
    ) -> BTreeMap<DuaId, Clash> {
        let ground = self.ground;
        let goals: Vec<(DuaId, Goal)> = asked
            .iter()
            .filter_map(|id| Some((*id, ground.goal(*id)?)))
            .collect();
        let mut contested = self.contested(&goals);
        let blocks: Vec<_> = goals.iter().flat_map(|(_, goal)| goal.blocks()).collect();
        let sources: Vec<_> = contested.iter().map(|(id, _)| ground.source(*id)).collect();
        let approach = ground.approach(self.runner, entry, &blocks, &sources, UNROLLING);
        let mut proofs = self.check_all(&approach, &goals);

        contested.retain(|(id, _)| !proofs.contains_key(id));
        let requirements = &ground.analysed.function.requirements;
        let definition = |(id, _): &(DuaId, Goal)| {
            (
                requirements[id.index()].dua.variable,
                requirements[id.index()].dua.def,
            )
        };
        for own in contested.chunk_by(|one, other| definition(one) == definition(other)) {
            if self.is_spent() || !goes_on() {
                break;
            }
            let blocks: Vec<_> = own.iter().flat_map(|(_, goal)| goal.blocks()).collect();
            let onward = ground.onward(
                self.runner,
                &approach,
                own[0].0,
                &blocks,
                (UNROLLING, HORIZON),
            );
            proofs.append(&mut self.check_all(&onward, own));
        }
        proofs
    }

    fn dua(&self, id: DuaId) -> &'b Dua {
        self.ground.dua(id)
    }

    fn is_spent(&self) -> bool {
        self.steps + 4 * self.runner.steps > BUDGET
    }

    /// Those whose use more than one definition reaches, in order. To reach any other use is to
    /// cover its DUA.
    fn contested(&self, goals: &[(DuaId, Goal)]) -> Vec<(DuaId, Goal)> {
        let mut definitions: FxHashMap<_, usize> = FxHashMap::default();
        for requirement in &self.ground.analysed.function.requirements {
            *definitions
                .entry((requirement.dua.variable, requirement.dua.used))
                .or_default() += 1;
        }
        let mut contested = goals.to_vec();
        contested.retain(|(id, _)| definitions[&(self.dua(*id).variable, self.dua(*id).used)] > 1);
        contested.sort_by_key(|(id, _)| *id);
        contested
    }

    /// Those of `goals` that `leg` cannot reach.
    fn check_all(&mut self, leg: &Leg, goals: &[(DuaId, Goal)]) -> BTreeMap<DuaId, Clash> {
        let mut terms: FxHashMap<&Goal, Option<Term>> = FxHashMap::default();
        let mut open: BTreeMap<Term, Vec<DuaId>> = BTreeMap::new();
        for (id, goal) in goals {
            let formulas = &mut self.runner.world.formulas;
            if let Some(term) = terms
                .entry(goal)
                .or_insert_with(|| leg.reaches(goal, self.ground.subject, formulas))
            {
                open.entry(*term).or_default().push(*id);
            }
        }
        // A leg with no way at all to a use that the graph leads to would prove only that the two
        // disagree.
        open.remove(&Term::FALSE);

        let mut proofs = BTreeMap::new();
        let mut solver = Solver::new(MOST_VARIABLES);
        // The last goal comes first, because a way there passes many of the others.
        while let Some((goal, duas)) = open.pop_last() {
            if solver.variables() > STALE_VARIABLES {
                self.renew(&mut solver);
            }
            if self.is_spent() {
                break;
            }
            match solver.check(&self.runner.world.formulas, &mut self.circuit, goal) {
                Answer::Possible => {
                    open.retain(|other, _| !solver.has_shown(&self.circuit, *other))
                }
                Answer::Impossible => {
                    let clash = self.clash(&mut solver, goal);
                    proofs.extend(duas.into_iter().map(|dua| (dua, clash.clone())));
                }
                Answer::Unknown => self.renew(&mut solver),
            }
        }
        self.renew(&mut solver);
        proofs
    }

    fn renew(&mut self, solver: &mut Solver) {
        self.steps += solver.steps();
        *solver = Solver::new(MOST_VARIABLES);
        if self.circuit.size() > MOST_GATES {
            self.circuit = Circuit::new(MOST_ADDERS);
        }
    }

    fn clash(&mut self, solver: &mut Solver, goal: Term) -> Clash {
        let mut steps = Vec::new();
        for (decision, is_taken) in
            solver.clash(&self.runner.world.formulas, &mut self.circuit, goal)
        {
            if let Some(&(block, to)) = self.runner.decisions.get(&decision) {
                steps.push(Step {
                    block,
                    to,
                    is_taken,
                });
            }
        }
        steps
    }
}
