//! The visits that a question makes to a routine's blocks, with the first rounds of each loop spelt
//! out.
//!
//! A visit is a block, and a round for each loop around it. An edge back to a loop's head starts
//! the next round, until the last, which stands for all that follow.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::loops;
use crate::base::id::id;
use crate::base::order::reverse_postorder;
use crate::ir::{BlockId, End, Routine};

id!(pub(super) VisitId);

/// A routine's edges and loops.
pub(super) struct Shape {
    /// By block. A pad that only cleans up never leads back into the routine, so no edge goes
    /// there.
    successors: Vec<SmallVec<[BlockId; 2]>>,
    predecessors: Vec<Vec<BlockId>>,
    /// By block: its place in reverse postorder.
    ranks: Vec<usize>,
    /// By block: the heads of the loops that hold it, outermost first.
    loops: Vec<SmallVec<[BlockId; 2]>>,
}

/// In reverse postorder.
pub(super) struct Walk {
    pub visits: Vec<Visit>,
    /// One for each block that it was asked to start at.
    pub starts: Vec<Option<VisitId>>,
}

pub(super) struct Visit {
    pub block: BlockId,
    /// For each successor of the block: its visit, if the walk goes there.
    pub next: SmallVec<[Option<VisitId>; 2]>,
    pub arrival: Arrival,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arrival {
    /// From earlier visits alone.
    Plain,
    /// Also from later ones, which it leads to.
    LoopHead,
    /// Also in ways that are not followed, so nothing is known there.
    Unknown,
    /// It is too far from the start to be worth following.
    Skipped,
}

/// Where a walk goes.
pub(super) struct Bounds<'a> {
    /// With the block before each, if the walk goes on from there.
    pub starts: &'a [(Option<BlockId>, BlockId)],
    /// The blocks that it may visit, and those that it does not go on from.
    pub within: &'a FixedBitSet,
    pub ends: &'a FixedBitSet,
    /// It follows only so many visits, the nearest to the start.
    pub horizon: usize,
}

/// By loop, outermost first. 0 is the round that a walk starts in the middle of.
type Rounds = SmallVec<[u8; 4]>;

impl Shape {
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
    /// several ways in.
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
        let mut waiting: Vec<BlockId> = goals.into_iter().collect();
        let mut found = self.set_of(waiting.iter().copied());
        while let Some(block) = waiting.pop() {
            for from in &self.predecessors[block.index()] {
                if !ends.contains(from.index()) && !found.put(from.index()) {
                    waiting.push(*from);
                }
            }
        }
        found
    }

    /// The rounds at `to`, for a walk that is in `rounds` at `from`.
    fn cross(&self, from: Option<BlockId>, rounds: &[u8], to: BlockId, last: u8) -> Rounds {
        let before = from.map_or(&[][..], |from| &self.loops[from.index()]);
        let mut after = Rounds::new();
        for (depth, head) in self.loops[to.index()].iter().enumerate() {
            let round = rounds.get(depth).copied().unwrap_or(0);
            after.push(match before.get(depth) {
                Some(same) if same == head && to == *head => last.min(round + 1),
                Some(same) if same == head => round,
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

/// The visits in the order that a search by breadth finds them, after one that only leads to the
/// starts.
struct Search {
    found: Vec<(BlockId, Rounds)>,
    numbers: FxHashMap<(BlockId, Rounds), VisitId>,
    next: Vec<SmallVec<[Option<VisitId>; 2]>>,
}

impl Walk {
    /// With as many rounds as keep it within so many visits: the first of `choices` that does, or
    /// else one.
    pub fn within_limits(shape: &Shape, bounds: &Bounds, choices: &[(u8, usize)]) -> Self {
        let mut choices = choices.iter().chain([&(1, usize::MAX)]);
        let search = choices.find_map(|(rounds, most)| Search::new(shape, bounds, *rounds, *most));
        Self::in_order(
            search.expect("the last choice has no limit"),
            bounds.horizon,
        )
    }

    pub fn has_loops(&self) -> bool {
        self.visits
            .iter()
            .any(|visit| visit.arrival != Arrival::Plain)
    }

    pub fn ids(&self) -> impl Iterator<Item = VisitId> + use<> {
        (0..self.visits.len()).map(VisitId::new)
    }

    fn in_order(search: Search, horizon: usize) -> Self {
        let count = search.found.len();
        let order = reverse_postorder(VisitId::new(0), count, |visit| {
            search.next[visit.index()].iter().flatten().copied()
        });
        let mut ranks = vec![0; count];
        for (rank, visit) in order.iter().enumerate() {
            ranks[visit.index()] = rank;
        }
        let mut predecessors = vec![Vec::new(); count];
        let mut visits = Vec::with_capacity(count);
        for (rank, visit) in order.iter().enumerate() {
            let next = &search.next[visit.index()];
            for to in next.iter().flatten() {
                predecessors[ranks[to.index()]].push(rank);
            }
            visits.push(Visit {
                block: search.found[visit.index()].0,
                next: next
                    .iter()
                    .map(|to| to.map(|to| VisitId::new(ranks[to.index()] - 1)))
                    .collect(),
                arrival: if visit.index() > horizon {
                    Arrival::Skipped
                } else {
                    Arrival::Plain
                },
            });
        }
        for found in loops::find(&predecessors) {
            let arrival = &mut visits[found.head].arrival;
            if *arrival == Arrival::Plain {
                *arrival = if found.body.is_some() {
                    Arrival::LoopHead
                } else {
                    Arrival::Unknown
                };
            }
        }
        for (rank, before) in predecessors.iter().enumerate() {
            let follows_skipped = before
                .iter()
                .any(|from| visits[*from].arrival == Arrival::Skipped);
            if follows_skipped && visits[rank].arrival != Arrival::Skipped {
                visits[rank].arrival = Arrival::Unknown;
            }
        }
        let starts = visits.remove(0).next.into_vec();
        Self { visits, starts }
    }
}

impl Search {
    /// `None` if it would take more than `most` visits.
    fn new(shape: &Shape, bounds: &Bounds, rounds: u8, most: usize) -> Option<Self> {
        let mut search = Self {
            found: vec![(Routine::ENTRY, Rounds::new())],
            numbers: FxHashMap::default(),
            next: Vec::new(),
        };
        let mut starts = SmallVec::new();
        for (from, to) in bounds.starts {
            starts.push(search.visit(bounds, *to, shape.cross(*from, &[], *to, rounds)));
        }
        search.next.push(starts);
        while let Some((block, own)) = search.found.get(search.next.len()).cloned() {
            if search.found.len() > most {
                return None;
            }
            let mut next = SmallVec::new();
            for to in shape.successors(block) {
                next.push(if bounds.ends.contains(block.index()) {
                    None
                } else {
                    search.visit(bounds, *to, shape.cross(Some(block), &own, *to, rounds))
                });
            }
            search.next.push(next);
        }
        Some(search)
    }

    fn visit(&mut self, bounds: &Bounds, block: BlockId, rounds: Rounds) -> Option<VisitId> {
        if !bounds.within.contains(block.index()) {
            return None;
        }
        let number = self
            .numbers
            .entry((block, rounds))
            .or_insert_with_key(|key| {
                self.found.push(key.clone());
                VisitId::new(self.found.len() - 1)
            });
        Some(*number)
    }
}

impl std::ops::Index<VisitId> for Walk {
    type Output = Visit;

    fn index(&self, visit: VisitId) -> &Visit {
        &self.visits[visit.index()]
    }
}
