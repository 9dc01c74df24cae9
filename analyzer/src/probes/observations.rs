//! What must be seen, and where, to know exactly which DUAs of a function ran.
//!
//! A use that only one definition reaches, on every path, is covered just when control gets there. Only the other
//! uses have to ask which definition came last, and only their definitions have to say.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::flow::{DuaId, FlowGraph, NodeId, Use, VariableId};
use crate::instance::Instance;
use crate::ir::{BlockId, End, InstructionId};
use crate::requirements::{Analysed, Site};
use crate::values::Value;
use crate::variables::Settles;

/// Something that ran, in the function with this number among those of one routine.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Claim {
    Node(u16, NodeId),
    Dua(u16, DuaId),
}

/// Bytes of the frame's shadow that hold the tag of a variable's last definition. 0 is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    /// How far below the top of the frame it starts.
    pub depth: u32,
    pub is_wide: bool,
}

/// A variable that can change unseen. The shadow holds a checksum of the value that its last definition gave it, or 0
/// if any value will do.
#[derive(Clone, Debug)]
pub(super) struct Watch {
    pub tag: Cell,
    /// Of four bytes.
    pub checksum: Cell,
    /// Each run of its bytes, as a place and a size.
    pub bytes: Vec<(Value, u64)>,
}

/// What a probe does with a [`Watch`].
#[derive(Clone, Copy, Debug)]
pub(super) enum Guard {
    /// Any value will do.
    Clear,
    /// Stores the checksum.
    Record,
    /// Clears the tag if the checksum has changed.
    Check,
}

#[derive(Clone)]
pub(super) enum Observation {
    /// With an index in [`Observations::watches`].
    Guard(Guard, usize),
    Reached(Claim),
    Define {
        cell: Cell,
        tag: u16,
    },
    /// The claim for each tag from `lowest` on.
    Use {
        cell: Cell,
        lowest: u16,
        claims: Vec<Option<Claim>>,
    },
}

#[derive(Default)]
pub(super) struct Observations {
    pub before: FxHashMap<InstructionId, SmallVec<[Observation; 2]>>,
    pub on_edge: FxHashMap<(BlockId, BlockId), SmallVec<[Observation; 2]>>,
    pub watches: Vec<Watch>,
    /// The bytes that the cells take.
    pub shadow_bytes: u32,
}

/// The definitions that reach one use, in order, each with its DUA.
type Reaching = SmallVec<[(NodeId, DuaId); 2]>;

/// The definitions of one variable that some use must tell apart. A definition's tag is its index plus 1.
#[derive(Default)]
struct Tags {
    defs: Vec<NodeId>,
    /// A use may come before any definition, when the cell still holds what an earlier frame left.
    needs_clearing: bool,
}

impl Observations {
    /// Adds those of one more function of the routine.
    pub fn add(&mut self, number: u16, instance: &Instance, analysed: &Analysed) {
        let Analysed {
            function,
            node_codes,
            accesses,
            variables,
            ..
        } = analysed;
        let mut uses: FxHashMap<(VariableId, Use), Reaching> = FxHashMap::default();
        for (id, requirement) in function.requirements.iter().enumerate() {
            uses.entry((requirement.dua.variable, requirement.dua.used))
                .or_default()
                .push((requirement.dua.def, DuaId::new(id)));
        }
        let assigned = always_assigned(&function.graph, function.variables.len());
        let is_assigned = |variable: VariableId, used: Use| {
            let here = matches!(used, Use::Edge(..))
                && function.graph.nodes[used.node().index()]
                    .defs
                    .contains(&variable);
            here || assigned[used.node().index()].contains(variable.index())
        };
        let is_watched = |variable: VariableId| !variables[variable.index()].watched.is_empty();
        let is_open = |variable, used, defs: &[_]| {
            defs.len() > 1
                || !is_assigned(variable, used)
                || instance.paths.has_hidden_jumps
                || is_watched(variable)
        };

        let mut tags: Vec<Tags> = function.variables.iter().map(|_| Tags::default()).collect();
        for (&(variable, used), defs) in uses
            .iter()
            .filter(|((variable, used), defs)| is_open(*variable, *used, defs))
        {
            tags[variable.index()]
                .defs
                .extend(defs.iter().map(|(def, _)| *def));
            tags[variable.index()].needs_clearing |= !is_assigned(variable, used)
                || instance.paths.has_hidden_jumps
                || instance.is_async()
                || is_watched(variable);
        }
        let cell = |Tags { defs, .. }: &mut Tags| {
            defs.sort();
            defs.dedup();
            let is_wide = defs.len() > usize::from(u8::MAX);
            self.shadow_bytes += u32::from(!defs.is_empty()) + u32::from(is_wide);
            Cell {
                depth: self.shadow_bytes,
                is_wide,
            }
        };
        let cells: Vec<Cell> = tags.iter_mut().map(cell).collect();
        let mut watches: FxHashMap<VariableId, usize> = FxHashMap::default();
        for (index, variable) in variables.iter().enumerate() {
            if !variable.watched.is_empty() && !tags[index].defs.is_empty() {
                self.shadow_bytes += 4;
                let checksum = Cell {
                    depth: self.shadow_bytes,
                    is_wide: false,
                };
                watches.insert(VariableId::new(index), self.watches.len());
                self.watches.push(Watch {
                    tag: cells[index],
                    checksum,
                    bytes: variable.watched.clone(),
                });
            }
        }
        let guard =
            |guard, site: &Site| Some(Observation::Guard(guard, *watches.get(&site.variable)?));
        let tag = |variable: VariableId, def: NodeId| {
            tags[variable.index()]
                .defs
                .binary_search(&def)
                .ok()
                .map(|at| at as u16 + 1)
        };
        let observe_use = |variable: VariableId, used: Use| {
            let (defs, own) = (uses.get(&(variable, used))?, &tags[variable.index()]);
            if !is_open(variable, used, defs) {
                return Some(Observation::Reached(Claim::Dua(number, defs[0].1)));
            }
            let lowest = if own.needs_clearing {
                0
            } else {
                tag(variable, defs.first()?.0)?
            };
            let highest = if instance.paths.has_hidden_jumps {
                own.defs.len() as u16
            } else {
                tag(variable, defs.last()?.0)?
            };
            let mut claims = vec![None; usize::from(highest - lowest) + 1];
            for (def, dua) in defs {
                claims[usize::from(tag(variable, *def)? - lowest)] = Some(Claim::Dua(number, *dua));
            }
            Some(Observation::Use {
                cell: cells[variable.index()],
                lowest,
                claims,
            })
        };

        let body = first_after_prologue(instance, analysed);
        let to_clear = tags
            .iter()
            .zip(&cells)
            .filter(|(tags, _)| tags.needs_clearing);
        self.before
            .entry(body)
            .or_default()
            .extend(to_clear.map(|(_, cell)| Observation::Define {
                cell: *cell,
                tag: 0,
            }));
        for (index, (node_code, accesses)) in node_codes.iter().zip(accesses).enumerate() {
            let node = NodeId::new(index);
            let define = |variable: VariableId, tag| Observation::Define {
                cell: cells[variable.index()],
                tag,
            };
            let reads = accesses.c_uses.iter().chain(&accesses.p_uses);
            let mut steps: Vec<_> = reads
                .filter_map(|site| Some((site, guard(Guard::Check, site)?)))
                .collect();
            steps.extend(
                accesses
                    .c_uses
                    .iter()
                    .filter_map(|site| Some((site, observe_use(site.variable, Use::Node(node))?))),
            );
            for site in &accesses.defs {
                steps.extend(guard(Guard::Clear, site).map(|clear| (site, clear)));
                if let Some(record) =
                    guard(Guard::Record, site).filter(|_| site.assignment.settles == Settles::After)
                {
                    self.add_after(instance, site.at, record);
                }
            }
            steps.extend(
                accesses.defs.iter().filter_map(|site| {
                    Some((site, define(site.variable, tag(site.variable, node)?)))
                }),
            );
            // Control may leave between two definitions in one node, and the first of them has no DUA.
            let passing = accesses.replaced.iter().filter(|site| {
                instance.paths.has_hidden_jumps && !tags[site.variable.index()].defs.is_empty()
            });
            let untagged = accesses.defs.iter().filter(|site| {
                instance.paths.has_hidden_jumps && tag(site.variable, node).is_none()
            });
            let untagged = untagged.filter(|site| !tags[site.variable.index()].defs.is_empty());
            steps.extend(
                passing
                    .chain(untagged)
                    .map(|site| (site, define(site.variable, 0))),
            );
            steps.sort_by_key(|(site, _)| site.turn);

            self.before
                .entry(node_code.start(instance))
                .or_default()
                .push(Observation::Reached(Claim::Node(number, node)));
            for (site, observation) in steps {
                self.before
                    .entry(if site.at == instance.paths.start {
                        body
                    } else {
                        site.at
                    })
                    .or_default()
                    .push(observation);
            }
            for way in &node_code.ways {
                let used = accesses
                    .p_uses
                    .iter()
                    .filter_map(|site| observe_use(site.variable, Use::Edge(node, way.to)));
                for (observation, edge) in used.flat_map(|observation| {
                    way.edges
                        .iter()
                        .map(move |edge| (observation.clone(), *edge))
                }) {
                    self.on_edge.entry(edge).or_default().push(observation);
                }
            }
        }
    }

    /// Observes just after the instruction `at`, ahead of all else there.
    fn add_after(&mut self, instance: &Instance, at: InstructionId, observation: Observation) {
        let (routine, block) = (instance.routine, instance.routine.block_of(at));
        let list = match routine[block].end {
            _ if at != routine[block].last() => self
                .before
                .entry(InstructionId::new(at.index() + 1))
                .or_default(),
            End::Goto(next) => self.on_edge.entry((block, next)).or_default(),
            End::Call {
                returns: Some(next),
                ..
            } if routine[next].predecessors.len() == 1 => {
                self.before.entry(routine[next].first()).or_default()
            }
            _ => return,
        };
        list.insert(0, observation);
    }
}

/// Where to do what belongs on entry: as late in the first block as can be, when the frame is in place.
fn first_after_prologue(instance: &Instance, analysed: &Analysed) -> InstructionId {
    let (start, routine) = (instance.paths.start, instance.routine);
    let block = routine.block_of(start);
    let node = analysed
        .node_codes
        .iter()
        .position(|node_code| node_code.chain.first() == Some(&block))
        .unwrap_or(0);
    let accesses = &analysed.accesses[node];
    let sites = accesses
        .c_uses
        .iter()
        .chain(&accesses.defs)
        .chain(&accesses.replaced);
    let later = sites
        .map(|site| site.at)
        .filter(|at| *at > start && routine.block_of(*at) == block);
    later.min().unwrap_or(routine[block].last())
}

/// By node: the variables that every path has defined on arrival.
fn always_assigned(graph: &FlowGraph, variables: usize) -> Vec<FixedBitSet> {
    let none = FixedBitSet::with_capacity(variables);
    let mut all = none.clone();
    all.insert_range(..);
    let mut assigned = vec![all; graph.nodes.len()];
    assigned[graph.entry.index()] = none.clone();
    let (mut leaving, mut changed) = (none, true);
    while std::mem::take(&mut changed) {
        for (index, node) in graph.nodes.iter().enumerate() {
            leaving.clone_from(&assigned[index]);
            leaving.extend(node.defs.iter().map(|variable| variable.index()));
            for next in &node.successors {
                changed |= !assigned[next.index()].is_subset(&leaving);
                assigned[next.index()].intersect_with(&leaving);
            }
        }
    }
    assigned
}
