//! Proves that no run can cover a DUA, because a constant decides a branch on every path to its
//! use.
//!
//! Each guarded variable has a lane of bits, one for each value that it may hold, and lanes are
//! packed into words. The words flow from a definition to its uses. A lane that arrives empty is
//! the proof.

use std::collections::{BTreeMap, VecDeque};

use super::duas::{by_definition, by_variable};
use super::graph::{Dua, DuaId, FlowGraph, NodeId, Use, VariableId};
use super::region::{Region, Variables};

/// Regions up to this many nodes are always searched.
const SMALL_REGION: usize = 128;
/// How many nodes of larger regions are searched in one graph. Giving up only proves less.
const BUDGET: usize = 1 << 21;

/// What is known of the values of variables that nothing but the graph's own definitions can write.
#[derive(Clone, Debug, Default)]
pub(crate) struct Facts {
    /// The node's last definition of the variable stores this value. Any other definition stores an
    /// unknown one.
    pub constants: Vec<(NodeId, VariableId, u64)>,
    pub guards: Vec<Guard>,
}

/// An edge that is never taken while `variable` holds one of the `excluded` constants.
#[derive(Clone, Debug)]
pub(crate) struct Guard {
    pub from: NodeId,
    pub to: NodeId,
    pub variable: VariableId,
    pub excluded: Vec<u64>,
}

/// A constant in `variable` turns a path to the use away at the end of `decision`, and every other
/// path somewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Contradiction {
    pub variable: VariableId,
    pub decision: NodeId,
}

/// The DUAs that the values of some one variable rule out, in order.
pub(crate) fn infeasible(
    graph: &FlowGraph,
    duas: &[Dua],
    facts: &Facts,
) -> Vec<(DuaId, Contradiction)> {
    let words = Word::pack(graph, facts);
    if words.is_empty() {
        return Vec::new();
    }
    let whole = Region::whole(graph);
    let variables = Variables::new(graph);
    let from_entry: Vec<Vec<u64>> = words
        .iter()
        .map(|word| word.spread(word.start(graph.entry), &whole))
        .collect();
    let mut found = Vec::new();
    let mut budget = BUDGET;
    let mut first = 0;
    for own in by_variable(duas) {
        let liveness = variables.liveness(own[0].variable);
        for own in by_definition(own) {
            let region = liveness.region(own[0].def);
            let def = whole.arrival(own[0].def);
            let mut proofs = vec![None; own.len()];
            for (word, from_entry) in words.iter().zip(&from_entry) {
                if let Some(proof) =
                    word.contradiction(from_entry[def], def, &whole, from_entry, own[0].variable)
                {
                    proofs.fill(Some(proof));
                } else if word.guards_any(&region) && afford(&mut budget, &region) {
                    let values = word.spread(from_entry[def], &region);
                    for (dua, proof) in own
                        .iter()
                        .zip(&mut proofs)
                        .filter(|(_, proof)| proof.is_none())
                    {
                        let stop = region.stop_of(dua.used);
                        let at_use = match dua.used {
                            Use::Node(_) => values[stop],
                            Use::Edge(from, to) => word.take(values[stop], from, to),
                        };
                        *proof = word.contradiction(at_use, stop, &region, &values, dua.variable);
                    }
                }
            }
            found.extend(
                (first..)
                    .zip(proofs)
                    .filter_map(|(dua, proof)| Some((DuaId::new(dua), proof?))),
            );
            first += own.len();
        }
    }
    found
}

fn afford(budget: &mut usize, region: &Region) -> bool {
    let cost = if region.stops.len() <= SMALL_REGION {
        0
    } else {
        region.stops.len()
    };
    budget
        .checked_sub(cost)
        .map(|left| *budget = left)
        .is_some()
}

/// As many lanes as fit in 64 bits. A lane's lowest bit stands for any value that has no bit of its
/// own.
struct Word {
    lanes: Vec<(VariableId, u64)>,
    /// By `NodeId`: the lanes that it writes, each with the bit that it stores.
    stores: Vec<Vec<(u64, u64)>>,
    /// By `NodeId`: successors, each with the bits that cannot go there.
    guards: Vec<Vec<(NodeId, u64)>>,
}

impl Word {
    fn pack(graph: &FlowGraph, facts: &Facts) -> Vec<Self> {
        let stored: BTreeMap<_, _> = facts
            .constants
            .iter()
            .map(|&(node, name, value)| ((name, node), value))
            .collect();
        let mut guards = BTreeMap::<VariableId, Vec<&Guard>>::new();
        for guard in &facts.guards {
            guards.entry(guard.variable).or_default().push(guard);
        }

        let mut words = Vec::<Self>::new();
        let mut places = BTreeMap::new();
        let mut free = 0;
        for (variable, guards) in guards {
            let own = stored
                .range((variable, NodeId::new(0))..)
                .take_while(|((name, _), _)| *name == variable);
            let mut values: Vec<u64> = own.map(|(_, value)| *value).collect();
            values.sort_unstable();
            values.dedup();
            values.retain(|value| guards.iter().any(|guard| guard.excluded.contains(value)));
            values.truncate(63);
            if values.is_empty() {
                continue;
            }
            if free <= values.len() {
                let nodes = graph.nodes.len();
                words.push(Self {
                    lanes: Vec::new(),
                    stores: vec![Vec::new(); nodes],
                    guards: vec![Vec::new(); nodes],
                });
                free = 64;
            }
            free -= values.len() + 1;
            let word = words.len() - 1;
            let lane = (u64::MAX >> (63 - values.len())) << free;
            let bit = move |value: &u64| {
                values
                    .binary_search(value)
                    .ok()
                    .map(|at| 2_u64 << at << free)
            };
            words[word].lanes.push((variable, lane));
            for guard in guards {
                let bits = guard
                    .excluded
                    .iter()
                    .filter_map(&bit)
                    .fold(0, |all, bit| all | bit);
                if bits != 0 {
                    words[word].guards[guard.from.index()].push((guard.to, bits));
                }
            }
            places.insert(variable, (word, lane, bit));
        }
        for node in graph.node_ids() {
            for (&variable, (word, lane, bit)) in graph[node]
                .defs
                .iter()
                .filter_map(|def| places.get_key_value(def))
            {
                let bit = stored
                    .get(&(variable, node))
                    .and_then(bit)
                    .unwrap_or(unknown(*lane));
                words[*word].stores[node.index()].push((*lane, bit));
            }
        }
        words
    }

    /// The values at the end of the entry.
    fn start(&self, entry: NodeId) -> u64 {
        self.run(
            self.lanes.iter().map(|(_, lane)| unknown(*lane)).sum(),
            entry,
        )
    }

    fn take(&self, values: u64, from: NodeId, to: NodeId) -> u64 {
        self.guards[from.index()]
            .iter()
            .filter(|(next, _)| *next == to)
            .fold(values, |left, (_, bits)| left & !bits)
    }

    /// An empty lane stays empty: no path has come this far.
    fn run(&self, values: u64, node: NodeId) -> u64 {
        let stores = self.stores[node.index()]
            .iter()
            .filter(|(lane, _)| values & lane != 0);
        stores.fold(values, |values, (lane, bit)| values & !lane | bit)
    }

    fn guards_any(&self, region: &Region) -> bool {
        region
            .stops
            .iter()
            .any(|stop| !self.guards[stop.node.index()].is_empty())
    }

    /// By stop: the values at the end of its node, given those at the end of the source.
    fn spread(&self, seed: u64, region: &Region) -> Vec<u64> {
        let mut values = vec![0; region.stops.len()];
        let (mut pending, mut queued) = (VecDeque::from([0]), vec![false; values.len()]);
        values[0] = seed;
        while let Some(stop) = pending.pop_front() {
            queued[stop] = false;
            for next in region.next(stop) {
                let from = region.stops[stop].node;
                let to = region.stops[next].node;
                let new = self.run(self.take(values[stop], from, to), to) & !values[next];
                values[next] |= new;
                if new != 0 && !std::mem::replace(&mut queued[next], true) {
                    pending.push_back(next);
                }
            }
        }
        values
    }

    /// The proof, if `arriving` at or just after `stop` has an empty lane. It names `preferred`
    /// where it can.
    fn contradiction(
        &self,
        arriving: u64,
        stop: usize,
        region: &Region,
        values: &[u64],
        preferred: VariableId,
    ) -> Option<Contradiction> {
        let empty = self.lanes.iter().filter(|(_, lane)| arriving & lane == 0);
        let &(variable, lane) = empty.min_by_key(|(variable, _)| *variable != preferred)?;
        let last = region
            .way_back(stop)
            .find(|stop| values[*stop] & lane != 0)?;
        Some(Contradiction {
            variable,
            decision: region.stops[last].node,
        })
    }
}

fn unknown(lane: u64) -> u64 {
    1 << lane.trailing_zeros()
}
