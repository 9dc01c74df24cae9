//! Finds the DUAs that each DUA subsumes, with one solve per definition.
//!
//! A path that covers A has three parts: to A's definition, clear of redefinitions to A's use, and
//! on to the exit. SA sums up the first and [`future`] the last, so only the middle is solved for
//! each definition. That solve is small: A can subsume only DUAs that one sample path through A
//! covers, and it follows no others.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::duas::{by_definition, by_variable};
use super::future::{self, Future};
use super::graph::{Dua, DuaId, FlowGraph, NodeId, Use};
use super::region::{Region, Variables};
use super::sa::{self, Solution};
use super::samples::Samples;
use super::sets::{Definitions, DuaSet, Universe, narrow};

/// Nodes times DUAs. Four tables of this many bits take 512 MiB.
const MOST_BITS: usize = 1 << 30;
/// The DUAs on all sample paths together. They take four bytes each.
const MOST_SAMPLED: usize = 1 << 26;
/// Edges times DUAs followed, over all solves.
const MOST_WORK: usize = 1 << 37;
/// To visit an edge at all costs about as much as to follow this many DUAs along it.
const VISIT: usize = 4096;

/// By `DuaId`: the DUAs that every complete path through that DUA covers, itself among them.
///
/// `None` if that would take too much time or memory.
pub(super) fn subsumed(graph: &FlowGraph, duas: &[Dua]) -> Option<Vec<Vec<DuaId>>> {
    if graph.nodes.len().saturating_mul(duas.len()) > MOST_BITS {
        return None;
    }
    let variables = Variables::new(graph);
    let graph = &graph.with_ways_out();
    let universe = Universe::new(duas);
    let (past, futures) = rayon::join(
        || sa::solve(graph, &universe),
        || future::solve(graph, &universe),
    );
    let mut ranks = vec![0; graph.nodes.len()];
    for (rank, node) in graph.reverse_postorder().iter().enumerate() {
        ranks[node.index()] = rank;
    }
    let samples = Samples::new(graph, duas, &universe, variables.count());
    let sampled = Budget::new(MOST_SAMPLED);
    let work = Budget::new(MOST_WORK);
    let solver = Solver {
        graph,
        duas,
        past,
        futures,
        ranks,
        samples,
        sampled,
        work,
    };

    let of_variable = |own: &[Dua]| -> Option<Vec<_>> {
        let liveness = variables.liveness(own[0].variable);
        let definitions: Vec<&[Dua]> = by_definition(own).collect();
        definitions
            .into_par_iter()
            .map(|own| solver.definition(own, &liveness.region(own[0].def)))
            .collect()
    };
    let found: Option<Vec<_>> = by_variable(duas)
        .collect::<Vec<_>>()
        .into_par_iter()
        .map(of_variable)
        .collect();
    Some(found?.into_iter().flatten().flatten().collect())
}

/// An allowance that threads share. Whether it lasts depends only on the total.
struct Budget(AtomicUsize);

impl Budget {
    fn new(allowance: usize) -> Self {
        Self(AtomicUsize::new(allowance))
    }

    fn spend(&self, amount: usize) -> Option<()> {
        self.0
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
                left.checked_sub(amount)
            })
            .ok()
            .map(drop)
    }
}

struct Solver<'a> {
    graph: &'a FlowGraph,
    duas: &'a [Dua],
    past: Solution,
    futures: Vec<Future>,
    /// By `NodeId`: the place in reverse postorder.
    ranks: Vec<usize>,
    samples: Samples<'a>,
    sampled: Budget,
    work: Budget,
}

/// SA's two sets, at one point.
#[derive(Clone)]
struct State {
    out: DuaSet,
    covered: DuaSet,
}

impl Solver<'_> {
    /// What each of one definition's DUAs subsumes.
    fn definition(&self, own: &[Dua], region: &Region) -> Option<Vec<Vec<DuaId>>> {
        let samples = self
            .samples
            .covered(own, region)
            .map(|sample| self.sampled.spend(sample.len()).map(|()| sample));
        let mut samples = samples.collect::<Option<Vec<_>>>()?;
        let mut candidates = DuaSet::with_capacity(self.duas.len());
        candidates.extend(samples.iter().flatten().map(|dua| dua.index()));
        let candidates: Vec<usize> = candidates.ones().collect();
        self.work
            .spend(region.edges() * (VISIT + candidates.len()))?;
        let followed: Vec<Dua> = candidates.iter().map(|dua| self.duas[*dua]).collect();
        let universe = Universe::new(&followed);

        let seed = State {
            out: project(&self.past.out[own[0].def.index()], &candidates, &universe),
            covered: project(
                &self.past.covered[own[0].def.index()],
                &candidates,
                &universe,
            ),
        };
        let ends = self.spread(seed, region, &universe);

        for (dua, sample) in own.iter().zip(&mut samples) {
            let mut state = ends[region.stop_of(dua.used)].clone();
            let mut last = dua.used.node();
            if let Use::Edge(_, to) = dua.used {
                state.read(dua.used, &universe);
                state.run(to, &universe.definitions(self.graph, to), &universe);
                last = to;
            }
            let Future { if_alive, anyway } = &self.futures[last.index()];
            sample.retain(|other| {
                let at = candidates.partition_point(|candidate| *candidate < other.index());
                state.covered[at]
                    || anyway[other.index()]
                    || (state.out[at] && if_alive[other.index()])
            });
            sample.shrink_to_fit();
        }
        Some(samples)
    }

    /// By stop: what holds at the end of its node, on every path through `region`.
    fn spread(&self, seed: State, region: &Region, universe: &Universe) -> Vec<State> {
        let node = |stop: usize| region.stops[stop].node;
        let mut order: Vec<usize> = (0..region.stops.len()).collect();
        order[1..].sort_unstable_by_key(|stop| {
            self.ranks[node(*stop).index()].wrapping_sub(self.ranks[node(0).index()] + 1)
        });
        let definitions: Vec<_> = region
            .stops
            .iter()
            .map(|stop| universe.definitions(self.graph, stop.node))
            .collect();
        let mut ends = vec![
            State {
                out: universe.all(),
                covered: universe.all()
            };
            order.len()
        ];
        let mut stale = vec![true; order.len()];
        let mut state = seed.clone();
        ends[0] = seed;
        while stale.contains(&true) {
            for &stop in &order {
                if !std::mem::take(&mut stale[stop]) {
                    continue;
                }
                for next in region.next(stop) {
                    state.out.clone_from(&ends[stop].out);
                    state.covered.clone_from(&ends[stop].covered);
                    state.read(Use::Edge(node(stop), node(next)), universe);
                    state.run(node(next), &definitions[next], universe);
                    let end = &mut ends[next];
                    stale[next] |=
                        narrow(&mut end.out, &state.out) | narrow(&mut end.covered, &state.covered);
                }
            }
        }
        ends
    }
}

impl State {
    fn read(&mut self, used: Use, universe: &Universe) {
        self.covered
            .extend(universe.used(used).filter(|dua| self.out[*dua]));
    }

    fn run(&mut self, node: NodeId, definitions: &Definitions, universe: &Universe) {
        self.read(Use::Node(node), universe);
        definitions.apply(&mut self.out);
        if !definitions.disabled.is_empty() {
            self.out.union_with(&self.covered);
        }
    }
}

/// `set` in the smaller `universe` that has only the DUAs with the indices `candidates`.
fn project(set: &DuaSet, candidates: &[usize], universe: &Universe) -> DuaSet {
    let mut projected = universe.none();
    projected.extend((0..candidates.len()).filter(|at| set[candidates[*at]]));
    projected
}
