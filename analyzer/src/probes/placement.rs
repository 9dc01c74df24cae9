//! Turns observations into as few probes as will do.
//!
//! Where a block has one predecessor, getting there proves all that lay on the way. So claims form a forest of
//! *forest*, and a probe is needed only where control could leave that forest unseen: before a call, a return or a
//! join. A fault needs no probe, because the tracer sees where it happens.

use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::observations::{Cell, Claim, Guard, Observation, Observations, Watch};
use crate::base::FileAddress;
use crate::base::id::id;
use crate::ir::{BlockId, End, InstructionId, Kind, Operation, Routine};
use crate::values::Values;

id!(pub(super) LinkId);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Link {
    pub claim: Claim,
    /// What must have happened before.
    pub parent: Option<LinkId>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct ClaimForest {
    pub links: Vec<Link>,
    /// What each slot of the routine's part of the table proves.
    pub slots: Vec<Option<LinkId>>,
    /// What a fault in each instruction proves, in order of address.
    pub faults: Vec<(FileAddress, LinkId)>,
}

#[derive(Clone, Copy)]
pub(super) enum Probe {
    /// Sets a slot.
    Hit {
        slot: u32,
    },
    /// Sets the slot that is the cell's tag past `row`.
    Read {
        cell: Cell,
        row: u32,
    },
    Write {
        cell: Cell,
        tag: u16,
    },
    /// With an index in [`Probes::watches`].
    Guard(Guard, usize),
}

#[derive(Default)]
pub(super) struct Probes {
    pub before: FxHashMap<InstructionId, SmallVec<[Probe; 3]>>,
    pub on_edge: FxHashMap<(BlockId, BlockId), SmallVec<[Probe; 3]>>,
    pub watches: Vec<Watch>,
}

/// The latest link on this path that no probe has recorded yet.
type Pending = Option<LinkId>;

pub(super) fn place(
    routine: &Routine,
    values: &Values,
    observations: &Observations,
) -> (Probes, ClaimForest) {
    let (mut probes, mut forest) = (
        Probes {
            watches: observations.watches.clone(),
            ..Probes::default()
        },
        ClaimForest::default(),
    );
    let mut arriving: Vec<(Pending, &[Observation])> =
        vec![Default::default(); routine.blocks.len()];
    for &block in &routine.order {
        let (mut pending, mut on_arrival) = arriving[block.index()];
        let stays = matches!(
            routine[block].end,
            End::Goto(_) | End::Branch { .. } | End::Indirect(_)
        );
        for at in routine[block].instructions() {
            let own = observations.before.get(&at).into_iter().flatten();
            let mut here = forest.observe(
                std::mem::take(&mut on_arrival).iter().chain(own),
                &mut pending,
            );
            let enters_kernel = routine[at].kind() == Some(Kind::System);
            if at == routine[block].last() && !stays || enters_kernel {
                forest.record(&mut pending, &mut here);
            }
            forest.faults.extend(
                pending
                    .filter(|_| may_fault(routine, values, at))
                    .map(|link| (routine.address(at), link)),
            );
            if !here.is_empty() {
                probes.before.insert(at, here);
            }
        }
        for next in routine[block]
            .end
            .successors()
            .into_iter()
            .filter(|_| stays)
        {
            let (mut pending, on_edge) = (
                pending,
                observations
                    .on_edge
                    .get(&(block, next))
                    .map_or(&[][..], |list| list),
            );
            if routine[next].predecessors.len() == 1 && next != Routine::ENTRY {
                arriving[next.index()] = (pending, on_edge);
                continue;
            }
            let mut on_edge = forest.observe(on_edge.iter(), &mut pending);
            forest.record(&mut pending, &mut on_edge);
            if !on_edge.is_empty() {
                probes.on_edge.insert((block, next), on_edge);
            }
        }
    }
    forest.faults.sort_by_key(|(address, _)| *address);
    (probes, forest)
}

/// Whether the instruction can raise a signal while the stack has room.
pub(super) fn may_fault(routine: &Routine, values: &Values, at: InstructionId) -> bool {
    let reaches_out = values[at]
        .access
        .is_some_and(|access| !access.place.is_in_frame() || access.place.indexed);
    reaches_out
        || matches!(routine[at].kind(), Some(Kind::Bulk(_)))
        || matches!(routine[at].operation, Operation::WideDivide { .. })
}

impl ClaimForest {
    fn link(&mut self, claim: Claim, parent: Pending) -> Pending {
        self.links.push(Link { claim, parent });
        Some(LinkId::new(self.links.len() - 1))
    }

    /// The probes for `observations`, which all happen at one point.
    fn observe<'a>(
        &mut self,
        observations: impl Iterator<Item = &'a Observation> + Clone,
        pending: &mut Pending,
    ) -> SmallVec<[Probe; 3]> {
        // A probe that sets a slot anyway can record these too.
        for observation in observations.clone() {
            if let Observation::Reached(claim) = observation {
                *pending = self.link(*claim, *pending);
            }
        }
        let mut probes = SmallVec::new();
        // The cells that have been read and not written since: each with its row, and the tags that have slots there.
        let mut read: SmallVec<[(Cell, usize, Range<usize>); 3]> = SmallVec::new();
        for observation in observations {
            match observation {
                Observation::Reached(_) => {}
                &Observation::Guard(guard, watch) => {
                    read.clear();
                    probes.push(Probe::Guard(guard, watch));
                }
                &Observation::Define { cell, tag } => {
                    read.retain(|(other, ..)| *other != cell);
                    probes.push(Probe::Write { cell, tag });
                }
                Observation::Use {
                    cell,
                    lowest,
                    claims,
                } => {
                    let tags = usize::from(*lowest)..usize::from(*lowest) + claims.len();
                    let earlier = read
                        .iter()
                        .find(|(other, _, known)| other == cell && *known == tags);
                    let row = earlier.map(|(_, row, _)| *row).unwrap_or_else(|| {
                        let row = self.add_row(tags.clone(), pending.take());
                        probes.push(Probe::Read {
                            cell: *cell,
                            row: row as u32,
                        });
                        read.push((*cell, row, tags.clone()));
                        row
                    });
                    for (slot, claim) in tags
                        .zip(claims)
                        .filter_map(|(tag, claim)| Some((row + tag, (*claim)?)))
                    {
                        self.slots[slot] = self.link(claim, self.slots[slot]);
                    }
                }
            }
        }
        probes
    }

    /// Adds a slot that proves `link` for each of `tags`, and tells where that of tag 0 would be.
    fn add_row(&mut self, tags: Range<usize>, link: Pending) -> usize {
        self.slots.resize(self.slots.len().max(tags.start), None);
        let row = self.slots.len() - tags.start;
        self.slots.resize(row + tags.end, link);
        row
    }

    fn record(&mut self, pending: &mut Pending, probes: &mut SmallVec<[Probe; 3]>) {
        if let Some(link) = pending.take() {
            probes.push(Probe::Hit {
                slot: self.slots.len() as u32,
            });
            self.slots.push(Some(link));
        }
    }
}
