//! Loop unrolling: turns a part of a routine's control-flow graph into an unrolled graph.
//!
//! A vertex of the unrolled graph is a *visit*: a block, with an iteration number for each loop
//! around it. A back edge starts the next iteration of its loop. In the last iteration the back
//! edge stays a back edge, so that iteration can stand for all that follow.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::loops;
use crate::base::id::id;
use crate::base::order::reverse_postorder;
use crate::ir::{BlockId, End, Routine};

id!(pub(super) VisitId);

/// A routine's control-flow graph, with its natural loops.
pub(super) struct RoutineCfg {
    /// For each block, its successors. A landing pad that only cleans up never leads back into the
    /// routine, so no edge goes there.
    successors: Vec<SmallVec<[BlockId; 2]>>,
    predecessors: Vec<Vec<BlockId>>,
    /// For each block, its place in reverse postorder.
    ranks: Vec<usize>,
    /// For each block, the heads of the loops that hold it, outermost first.
    loops: Vec<SmallVec<[BlockId; 2]>>,
}

/// A control-flow graph with its loops unrolled. The visits are in reverse postorder.
pub(super) struct UnrolledGraph {
    pub visits: Vec<Visit>,
    /// For each of [`UnrollBounds::starts`]: its visit, or `None` if its block is out of bounds.
    pub starts: Vec<Option<VisitId>>,
}

/// One copy of a block in an unrolled graph.
pub(super) struct Visit {
    pub block: BlockId,
    /// For each successor of the block: its visit, or `None` if the unrolled graph does not go
    /// there.
    pub next: SmallVec<[Option<VisitId>; 2]>,
    pub kind: VisitKind,
}

/// How control can arrive at a visit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum VisitKind {
    /// Control arrives only from earlier visits.
    Plain,
    /// Control also arrives by a back edge: the visit heads the last iteration of a loop.
    LoopHead,
    /// Control also arrives in an irreducible loop or from a skipped visit, so nothing is known of
    /// the state there.
    Unknown,
    /// The visit is beyond the horizon, and a proof does not execute it.
    Skipped,
}

/// The part of a control-flow graph to unroll.
pub(super) struct UnrollBounds<'a> {
    /// The blocks to start at. If a start continues an earlier segment, it comes with the block
    /// that control has just left.
    pub starts: &'a [(Option<BlockId>, BlockId)],
    /// The blocks that may be visited.
    pub within: &'a FixedBitSet,
    /// The blocks whose outgoing edges are not followed.
    pub ends: &'a FixedBitSet,
    /// How many visits, in breadth-first order, are executed. The others are marked as skipped.
    pub horizon: usize,
}

/// The iteration number of each enclosing loop, outermost first. 0 is an iteration that the
/// unrolled graph starts in the middle of.
type Iterations = SmallVec<[u8; 4]>;

impl RoutineCfg {
    pub fn of(routine: &Routine) -> Self {
        let successors: Vec<_> = routine
            .blocks
            .iter()
            .map(|block| successors(&block.end))
            .collect();
        let count = successors.len();
        let order = reverse_postorder(Routine::ENTRY, count, |block| {
            successors[block.index()].iter().copied()
        });
        let mut ranks = vec![0; count];
        let mut predecessors = vec![Vec::new(); count];
        for (rank, block) in order.iter().enumerate() {
            ranks[block.index()] = rank;
            for next in &successors[block.index()] {
                predecessors[next.index()].push(*block);
            }
        }
        let by_rank: Vec<Vec<usize>> = order
            .iter()
            .map(|block| {
                predecessors[block.index()]
                    .iter()
                    .map(|from| ranks[from.index()])
                    .collect()
            })
            .collect();
        let mut loops = vec![SmallVec::new(); count];
        for found in loops::find(&by_rank) {
            for rank in found.body.iter().flat_map(FixedBitSet::ones) {
                loops[order[rank].index()].push(order[found.head]);
            }
        }
        Self {
            successors,
            predecessors,
            ranks,
            loops,
        }
    }

    pub fn successors(&self, block: BlockId) -> &[BlockId] {
        &self.successors[block.index()]
    }

    /// Whether the edge goes back to the head of a loop that holds `from`.
    pub fn is_back_edge(&self, from: BlockId, to: BlockId) -> bool {
        self.loops[from.index()].contains(&to)
    }

    /// Whether the edge goes back in reverse postorder. Every cycle has such an edge, even one with
    /// several entries (an irreducible loop).
    pub fn is_retreating(&self, from: BlockId, to: BlockId) -> bool {
        self.ranks[to.index()] <= self.ranks[from.index()]
    }

    pub fn set_of(&self, blocks: impl IntoIterator<Item = BlockId>) -> FixedBitSet {
        let mut set = FixedBitSet::with_capacity(self.successors.len());
        set.extend(blocks.into_iter().map(BlockId::index));
        set
    }

    /// `goals`, and the blocks that lead to one without passing any of `ends`.
    pub fn leading_to(
        &self,
        goals: impl IntoIterator<Item = BlockId>,
        ends: &FixedBitSet,
    ) -> FixedBitSet {
        let mut worklist: Vec<BlockId> = goals.into_iter().collect();
        let mut found = self.set_of(worklist.iter().copied());
        while let Some(block) = worklist.pop() {
            for from in &self.predecessors[block.index()] {
                if !ends.contains(from.index()) && !found.put(from.index()) {
                    worklist.push(*from);
                }
            }
        }
        found
    }

    /// The iteration numbers at `to`, after an edge from `from`, where they were `iterations`. No
    /// number grows past `last`.
    fn cross(&self, from: Option<BlockId>, iterations: &[u8], to: BlockId, last: u8) -> Iterations {
        let before = from.map_or(&[][..], |from| &self.loops[from.index()]);
        let mut after = Iterations::new();
        for (depth, head) in self.loops[to.index()].iter().enumerate() {
            let iteration = iterations.get(depth).copied().unwrap_or(0);
            after.push(match before.get(depth) {
                Some(same) if same == head && to == *head => last.min(iteration + 1),
                Some(same) if same == head => iteration,
                _ => 1,
            });
        }
        after
    }
}

fn successors(end: &End) -> SmallVec<[BlockId; 2]> {
    match end {
        End::Call {
            returns,
            catches: false,
            ..
        } => returns.iter().copied().collect(),
        _ => end.successors(),
    }
}

/// A breadth-first search for the visits. Visit 0 is an artificial root, whose successors are the
/// starts.
struct Unroller {
    found: Vec<(BlockId, Iterations)>,
    numbers: FxHashMap<(BlockId, Iterations), VisitId>,
    next: Vec<SmallVec<[Option<VisitId>; 2]>>,
}

impl UnrolledGraph {
    /// Unrolls all the paths from the entry that stay `within` those blocks.
    pub fn from_entry(cfg: &RoutineCfg, within: &FixedBitSet) -> Self {
        let bounds = UnrollBounds {
            starts: &[(None, Routine::ENTRY)],
            within,
            ends: &cfg.set_of([]),
            horizon: usize::MAX,
        };
        Self::within_limits(cfg, &bounds, &[])
    }

    /// Unrolls `cfg` within `bounds`. Each of `choices` is a number of iterations and the most
    /// visits that it may take. The first choice that fits is used, and if none fits, each loop
    /// gets one iteration.
    pub fn within_limits(cfg: &RoutineCfg, bounds: &UnrollBounds, choices: &[(u8, usize)]) -> Self {
        let mut choices = choices.iter().chain([&(1, usize::MAX)]);
        let unroller =
            choices.find_map(|(iterations, most)| Unroller::new(cfg, bounds, *iterations, *most));
        Self::in_order(
            unroller.expect("the last choice has no limit"),
            bounds.horizon,
        )
    }

    pub fn has_loops(&self) -> bool {
        self.visits
            .iter()
            .any(|visit| visit.kind != VisitKind::Plain)
    }

    pub fn ids(&self) -> impl Iterator<Item = VisitId> + use<> {
        (0..self.visits.len()).map(VisitId::new)
    }

    /// Sorts the visits into reverse postorder, works out their kinds, and drops the artificial
    /// root.
    fn in_order(unroller: Unroller, horizon: usize) -> Self {
        let count = unroller.found.len();
        let order = reverse_postorder(VisitId::new(0), count, |visit| {
            unroller.next[visit.index()].iter().flatten().copied()
        });
        let mut ranks = vec![0; count];
        for (rank, visit) in order.iter().enumerate() {
            ranks[visit.index()] = rank;
        }
        let mut predecessors = vec![Vec::new(); count];
        let mut visits = Vec::with_capacity(count);
        for (rank, visit) in order.iter().enumerate() {
            let next = &unroller.next[visit.index()];
            for to in next.iter().flatten() {
                predecessors[ranks[to.index()]].push(rank);
            }
            visits.push(Visit {
                block: unroller.found[visit.index()].0,
                next: next
                    .iter()
                    .map(|to| to.map(|to| VisitId::new(ranks[to.index()] - 1)))
                    .collect(),
                kind: if visit.index() > horizon {
                    VisitKind::Skipped
                } else {
                    VisitKind::Plain
                },
            });
        }
        // The cycles that remain after unrolling are the last iterations of loops, and irreducible
        // loops.
        for found in loops::find(&predecessors) {
            let kind = &mut visits[found.head].kind;
            if *kind == VisitKind::Plain {
                *kind = if found.body.is_some() {
                    VisitKind::LoopHead
                } else {
                    VisitKind::Unknown
                };
            }
        }
        // A skipped visit yields no state, so a visit that it leads to must assume any state.
        for (rank, before) in predecessors.iter().enumerate() {
            let follows_skipped = before
                .iter()
                .any(|from| visits[*from].kind == VisitKind::Skipped);
            if follows_skipped && visits[rank].kind != VisitKind::Skipped {
                visits[rank].kind = VisitKind::Unknown;
            }
        }
        let starts = visits.remove(0).next.into_vec();
        Self { visits, starts }
    }
}

impl Unroller {
    /// Finds the visits for loops that are unrolled to `iterations`. `None` if there are more than
    /// `most` visits.
    fn new(cfg: &RoutineCfg, bounds: &UnrollBounds, iterations: u8, most: usize) -> Option<Self> {
        let mut unroller = Self {
            found: vec![(Routine::ENTRY, Iterations::new())],
            numbers: FxHashMap::default(),
            next: Vec::new(),
        };
        let mut starts = SmallVec::new();
        for (from, to) in bounds.starts {
            starts.push(unroller.visit(bounds, *to, cfg.cross(*from, &[], *to, iterations)));
        }
        unroller.next.push(starts);
        while let Some((block, own)) = unroller.found.get(unroller.next.len()).cloned() {
            if unroller.found.len() > most {
                return None;
            }
            let mut next = SmallVec::new();
            for to in cfg.successors(block) {
                next.push(if bounds.ends.contains(block.index()) {
                    None
                } else {
                    unroller.visit(bounds, *to, cfg.cross(Some(block), &own, *to, iterations))
                });
            }
            unroller.next.push(next);
        }
        Some(unroller)
    }

    fn visit(
        &mut self,
        bounds: &UnrollBounds,
        block: BlockId,
        iterations: Iterations,
    ) -> Option<VisitId> {
        if !bounds.within.contains(block.index()) {
            return None;
        }
        let number = self
            .numbers
            .entry((block, iterations))
            .or_insert_with_key(|key| {
                self.found.push(key.clone());
                VisitId::new(self.found.len() - 1)
            });
        Some(*number)
    }
}

impl std::ops::Index<VisitId> for UnrolledGraph {
    type Output = Visit;

    fn index(&self, visit: VisitId) -> &Visit {
        &self.visits[visit.index()]
    }
}
