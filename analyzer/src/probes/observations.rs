//! What must be seen, and where, to know exactly which DUAs of a function ran.
//!
//! **Problem.** A DUA is covered when its use runs while its definition is the variable's last.
//! Recording every definition and use would tell, but most of that work is needless.
//!
//! **Idea.** A use that only one definition reaches, on every path, is covered just when control
//! gets there. Only the other uses have to ask which definition came last, and only their
//! definitions have to say, by leaving a [tag](super::tags) in the variable's [`Cell`].
//!
//! **Invariant.** When a use reads a cell, it holds the tag of the last definition in this call,
//! or 0 if that definition is not known.
//!
//! **Example.** In `x = 0; y = 0; if (c) x = 1; f(x, y);`, the use of `y` is only
//! [`Observation::Reached`]. The definitions of `x` are [`Observation::Define`] with the tags 1
//! and 2, and its use is an [`Observation::Use`] with a claim for each tag.
//!
//! [`super::placement`] turns the observations into probes.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::cell::Cell;
use super::fields::{self, Compared, FieldProbe};
use super::futures::Suspensions;
use super::tags::Tags;
use crate::flow::{DuaId, NodeId, Use, VariableId};
use crate::instance::Instance;
use crate::ir::{BlockId, End, InstructionId};
use crate::nodes::NodeCode;
use crate::requirements::{Accesses, Analysed, Site};
use crate::values::Value;
use crate::variables::{CHECKSUM_BYTES, Settles};

/// Something that ran, in the function with this number among those of one routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Claim {
    Node(u16, NodeId),
    Dua(u16, DuaId),
}

/// A variable that can change unseen. The shadow holds a checksum of the value that its last
/// definition gave it, or 0 if any value will do.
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
pub(super) enum WatchAction {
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
    Watch(WatchAction, usize),
    /// With an index in [`Observations::fields`].
    Field(usize),
    /// Getting here proves the claim.
    Reached(Claim),
    /// The definition with this tag is now the last.
    Define { cell: Cell, tag: u16 },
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
    pub fields: Vec<FieldProbe>,
    /// The bytes that the cells take.
    pub shadow_bytes: u32,
}

/// Works out the observations of one function.
struct Observer<'a> {
    /// Of the function, among those of its routine.
    number: u16,
    instance: &'a Instance<'a>,
    tags: Tags,
    /// By variable. That of a variable without tags takes no bytes.
    cells: Vec<Cell>,
    /// Each watched variable's index in [`Observations::watches`].
    watches: FxHashMap<VariableId, usize>,
    compared: FxHashMap<VariableId, Compared<'a>>,
    suspensions: Option<Suspensions>,
    after_prologue: InstructionId,
}

impl Observations {
    /// Adds those of one more function of the routine.
    pub fn add(&mut self, number: u16, instance: &Instance, analysed: &Analysed) {
        let tags = Tags::of(instance, analysed);
        let cells = self.add_cells(&tags);
        let watches = self.add_watches(analysed, &tags, &cells);
        let compared = self.add_comparisons(analysed, &tags, &cells);
        let observer = Observer {
            number,
            instance,
            tags,
            cells,
            watches,
            compared,
            suspensions: Suspensions::of(instance),
            after_prologue: first_after_prologue(instance, analysed),
        };
        observer.clear_cells(self);
        let nodes = analysed.node_codes.iter().zip(&analysed.accesses);
        for (index, (code, accesses)) in nodes.enumerate() {
            let node = NodeId::new(index);
            observer.record_checksums(accesses, self);
            observer.observe_node(node, code, accesses, self);
            observer.observe_p_uses(node, code, accesses, self);
        }
        observer.protect_fields(analysed, self);
        observer.park_tags(analysed, self);
    }

    /// Makes room in the shadow for each variable's tag.
    fn add_cells(&mut self, tags: &Tags) -> Vec<Cell> {
        let mut cells = Vec::new();
        for variable in tags.variables() {
            let bytes = match variable.count() {
                0 => 0,
                1..=255 => 1,
                _ => 2,
            };
            self.shadow_bytes += bytes;
            cells.push(Cell {
                depth: self.shadow_bytes,
                is_wide: bytes == 2,
            });
        }
        cells
    }

    /// Makes room in the shadow for each watched variable's checksum.
    fn add_watches(
        &mut self,
        analysed: &Analysed,
        tags: &Tags,
        cells: &[Cell],
    ) -> FxHashMap<VariableId, usize> {
        let mut indices = FxHashMap::default();
        for (index, tracked) in analysed.variables.iter().enumerate() {
            let variable = VariableId::new(index);
            if tracked.watched.is_empty() || tags[variable].count() == 0 {
                continue;
            }
            self.shadow_bytes += CHECKSUM_BYTES;
            indices.insert(variable, self.watches.len());
            self.watches.push(Watch {
                tag: cells[index],
                checksum: Cell {
                    depth: self.shadow_bytes,
                    is_wide: false,
                },
                bytes: tracked.watched.clone(),
            });
        }
        indices
    }

    /// Makes room in the shadow for the checksum of each field whose value is compared.
    fn add_comparisons<'a>(
        &mut self,
        analysed: &'a Analysed,
        tags: &Tags,
        cells: &[Cell],
    ) -> FxHashMap<VariableId, Compared<'a>> {
        let mut all = FxHashMap::default();
        for (index, tracked) in analysed.variables.iter().enumerate() {
            let variable = VariableId::new(index);
            if let Some(comparison) = &tracked.protection.comparison
                && tags[variable].count() > 0
            {
                self.shadow_bytes += CHECKSUM_BYTES;
                let compared = Compared {
                    comparison,
                    checksum: Cell {
                        depth: self.shadow_bytes,
                        is_wide: false,
                    },
                    tag: cells[index],
                };
                all.insert(variable, compared);
            }
        }
        all
    }

    fn field(&mut self, probe: FieldProbe) -> Observation {
        self.fields.push(probe);
        Observation::Field(self.fields.len() - 1)
    }

    /// Observes just before the instruction `at`, after all else there.
    fn add_before(&mut self, at: InstructionId, observation: Observation) {
        self.before.entry(at).or_default().push(observation);
    }

    /// Observes just after the instruction `at`, ahead of all else there.
    fn add_after(&mut self, instance: &Instance, at: InstructionId, observation: Observation) {
        let routine = instance.routine;
        let block = routine.block_of(at);
        let list = if at != routine[block].last() {
            self.before
                .entry(InstructionId::new(at.index() + 1))
                .or_default()
        } else {
            match routine[block].end {
                End::Goto(next) => self.on_edge.entry((block, next)).or_default(),
                End::Call {
                    returns: Some(next),
                    ..
                } if routine[next].predecessors.len() == 1 => {
                    self.before.entry(routine[next].first()).or_default()
                }
                _ => return,
            }
        };
        list.insert(0, observation);
    }
}

impl Observer<'_> {
    fn clear_cells(&self, all: &mut Observations) {
        for (tags, &cell) in self.tags.variables().iter().zip(&self.cells) {
            if tags.needs_clearing {
                all.add_before(self.after_prologue, Observation::Define { cell, tag: 0 });
            }
        }
    }

    /// A watched variable's checksum can be taken only once the definition has stored the value.
    fn record_checksums(&self, accesses: &Accesses, all: &mut Observations) {
        for def in &accesses.defs {
            if def.assignment.settles == Settles::After
                && let Some(record) = self.watch(WatchAction::Record, def)
            {
                all.add_after(self.instance, def.at, record);
            }
        }
    }

    fn observe_node(
        &self,
        node: NodeId,
        code: &NodeCode,
        accesses: &Accesses,
        all: &mut Observations,
    ) {
        let reached = Observation::Reached(Claim::Node(self.number, node));
        all.add_before(code.start(self.instance), reached);
        for (site, observation) in self.at_sites(node, accesses, all) {
            if site.at != self.instance.paths.start {
                all.add_before(site.at, observation);
            } else if let Some(suspensions) = &self.suspensions {
                all.on_edge
                    .entry(suspensions.start)
                    .or_default()
                    .push(observation);
            } else {
                all.add_before(self.after_prologue, observation);
            }
        }
    }

    /// What to observe at the node's definitions and uses, in the order that they happen.
    fn at_sites<'s>(
        &self,
        node: NodeId,
        accesses: &'s Accesses,
        all: &mut Observations,
    ) -> Vec<(&'s Site, Observation)> {
        let mut found = Vec::new();
        for read in accesses.c_uses.iter().chain(&accesses.p_uses) {
            if let Some(check) = self.watch(WatchAction::Check, read) {
                found.push((read, check));
            }
            if let Some(compared) = self.compared.get(&read.variable)
                && let Some(reading) = compared.reading(self.instance.routine, read.at)
            {
                found.push((read, all.field(FieldProbe::Check(reading))));
            }
        }
        for read in &accesses.c_uses {
            if let Some(observation) = self.at_use(read.variable, Use::Node(node)) {
                found.push((read, observation));
            }
        }
        for def in &accesses.defs {
            if let Some(clear) = self.watch(WatchAction::Clear, def) {
                found.push((def, clear));
            }
            if let Some(compared) = self.compared.get(&def.variable)
                && def.assignment.settles == Settles::Never
            {
                found.push((def, all.field(FieldProbe::Forget(compared.checksum))));
            }
            match self.tags[def.variable].tag_of(node) {
                Some(tag) => found.push((def, self.define(def, tag))),
                None if self.may_be_read_after_jump(def) => found.push((def, self.define(def, 0))),
                None => {}
            }
        }
        for def in &accesses.replaced {
            if self.may_be_read_after_jump(def) {
                found.push((def, self.define(def, 0)));
            }
        }
        // The sort is stable, so the observations of one site keep the order above.
        found.sort_by_key(|(site, _)| site.turn);
        found
    }

    /// Adds the probes of fields that stand at no definition or use that counts.
    fn protect_fields(&self, analysed: &Analysed, all: &mut Observations) {
        let routine = self.instance.routine;
        let nodes = analysed.accesses.iter();
        let uses = nodes.flat_map(|node| node.c_uses.iter().chain(&node.p_uses));
        let checked: FxHashSet<_> = uses.map(|site| (site.variable, site.at)).collect();
        for (variable, compared) in &self.compared {
            for &at in compared.comparison.operands.keys() {
                let Some(reading) = compared.reading(routine, at) else {
                    continue;
                };
                if self.instance.values[at].access.is_some_and(|it| it.writes) {
                    let record = all.field(FieldProbe::Record(reading));
                    all.add_after(self.instance, at, record);
                } else if compared.comparison.first_reads.contains(&at)
                    && !checked.contains(&(*variable, at))
                {
                    let check = all.field(FieldProbe::Check(reading));
                    all.add_before(at, check);
                }
            }
        }
        let mut aliases = Vec::new();
        for (index, tracked) in analysed.variables.iter().enumerate() {
            if self.tags[VariableId::new(index)].count() > 0 {
                let own = tracked.protection.aliases.iter();
                aliases.extend(own.map(|alias| (alias, self.cells[index])));
            }
        }
        for (at, overlaps) in fields::overlaps(aliases) {
            let compare = all.field(FieldProbe::Compare(overlaps));
            all.add_before(at, compare);
        }
    }

    fn park_tags(&self, analysed: &Analysed, all: &mut Observations) {
        let Some(suspensions) = &self.suspensions else {
            return;
        };
        for (index, tracked) in analysed.variables.iter().enumerate() {
            if self.tags[VariableId::new(index)].count() == 0 {
                continue;
            }
            let parking = suspensions.parking(self.instance, tracked, self.cells[index]);
            let park = all.field(FieldProbe::Park(parking.clone()));
            for exit in &suspensions.exits {
                all.add_before(*exit, park.clone());
            }
            let resume = all.field(FieldProbe::Resume(parking));
            all.add_before(suspensions.resumption, resume);
        }
    }

    /// Whether a jump that the graph does not show can take `def` to a use that reads the cell.
    /// Such a pair is no DUA, and must not be credited to the definition before.
    fn may_be_read_after_jump(&self, def: &Site) -> bool {
        self.instance.paths.has_hidden_jumps && self.tags[def.variable].count() > 0
    }

    fn observe_p_uses(
        &self,
        node: NodeId,
        code: &NodeCode,
        accesses: &Accesses,
        all: &mut Observations,
    ) {
        for way in &code.ways {
            for read in &accesses.p_uses {
                let Some(observation) = self.at_use(read.variable, Use::Edge(node, way.to)) else {
                    continue;
                };
                for edge in &way.edges {
                    all.on_edge
                        .entry(*edge)
                        .or_default()
                        .push(observation.clone());
                }
            }
        }
    }

    /// `None` if the use is in no DUA.
    fn at_use(&self, variable: VariableId, used: Use) -> Option<Observation> {
        let reaching = self.tags.reaching(variable, used)?;
        let &(first_def, first_dua) = reaching.defs.first()?;
        let &(last_def, _) = reaching.defs.last()?;
        if !reaching.is_ambiguous {
            return Some(Observation::Reached(Claim::Dua(self.number, first_dua)));
        }

        // Each tag that the cell can hold here needs a slot, even one that proves no DUA.
        let tags = &self.tags[variable];
        let lowest = if tags.needs_clearing {
            0
        } else {
            tags.tag_of(first_def)?
        };
        let highest = if self.instance.paths.has_hidden_jumps {
            tags.count() as u16
        } else {
            tags.tag_of(last_def)?
        };
        let mut claims = vec![None; usize::from(highest - lowest) + 1];
        for &(def, dua) in &reaching.defs {
            claims[usize::from(tags.tag_of(def)? - lowest)] = Some(Claim::Dua(self.number, dua));
        }
        Some(Observation::Use {
            cell: self.cells[variable.index()],
            lowest,
            claims,
        })
    }

    fn define(&self, def: &Site, tag: u16) -> Observation {
        let cell = self.cells[def.variable.index()];
        Observation::Define { cell, tag }
    }

    /// `None` if the site's variable is not watched.
    fn watch(&self, action: WatchAction, site: &Site) -> Option<Observation> {
        let index = self.watches.get(&site.variable)?;
        Some(Observation::Watch(action, *index))
    }
}

/// Where to do what belongs on entry: as late in the first block as can be, when the frame is in
/// place.
fn first_after_prologue(instance: &Instance, analysed: &Analysed) -> InstructionId {
    let routine = instance.routine;
    let start = instance.paths.start;
    let block = routine.block_of(start);
    let node = analysed
        .node_codes
        .iter()
        .position(|code| code.chain.first() == Some(&block))
        .unwrap_or(0);
    let accesses = &analysed.accesses[node];
    let sites = accesses
        .c_uses
        .iter()
        .chain(&accesses.defs)
        .chain(&accesses.replaced);
    let protected = analysed
        .variables
        .iter()
        .flat_map(|it| it.protection.instructions());
    let later = sites
        .map(|site| site.at)
        .chain(protected)
        .filter(|at| *at > start && routine.block_of(*at) == block);
    later.min().unwrap_or(routine[block].last())
}
