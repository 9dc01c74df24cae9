//! Decides what must be observed, and where, to know exactly which DUAs of a function ran.
//!
//! **Problem.** A DUA is covered when its use runs while its definition is the variable's most
//! recent one. Recording every definition and use would tell, but most of that work is needless.
//!
//! **Idea.** A use that has a single reaching definition, which runs on every path, is covered
//! exactly when control reaches the use. Only the other uses need to look up which definition ran
//! last. Only the definitions that reach those uses need to record that they ran, by writing a
//! [tag](super::tags) to the variable's [`ShadowCell`].
//!
//! **Invariant.** When a use reads a shadow cell, the cell holds the tag of the last definition in
//! this call, or 0 if that definition is not known.
//!
//! **Example.** In `x = 0; y = 0; if (c) x = 1; f(x, y);`, the use of `y` is only
//! [`Observation::Reached`]. The definitions of `x` are [`Observation::Define`] with the tags 1
//! and 2, and its use is an [`Observation::Use`] with a claim for each tag.
//!
//! Where something else may write a variable between its definition and a use, the observations
//! also include the [checks](super::checks) that record and verify its value. [`super::placement`]
//! turns the observations into probes.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::checks::{Check, Checker, Point, Schedule};
use super::futures::{ParkedTag, Suspensions};
use super::items;
use super::shadow_cell::{CellAllocator, ShadowCell};
use super::tags::{ReachingDefs, Tags};
use crate::flow::{DuaId, NodeId, Use, VariableId};
use crate::instance::{Instance, RoutineContext};
use crate::ir::{BlockId, End, InstructionId};
use crate::nodes::NodeCode;
use crate::requirements::{AccessSite, Accesses, Analysed};

/// A statement that something ran. The `u16` is the function's index among those of its routine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Claim {
    Node(u16, NodeId),
    Dua(u16, DuaId),
    /// The line or the branch with this index in [`crate::terms::Items::all`].
    Item(u16, u32),
    /// The DUA's use has run after its definition, but no probe could verify that the variable
    /// still had the value from that definition.
    Unchecked(u16, DuaId),
    /// The DUA's use has found a value that no definition left. Or an access that the analysis took
    /// for the DUA's definition or use has turned out to touch other memory.
    Changed(u16, DuaId),
}

/// Something to do or to note at one program point.
#[derive(Clone)]
pub(super) enum Observation {
    /// Reaching this point proves the claim.
    Reached(Claim),
    /// The definition with this tag becomes the variable's most recent one.
    Define { cell: ShadowCell, tag: u16 },
    /// A use that must read the tag to tell which DUA it covers. `claims[i]` is what the tag
    /// `lowest + i` proves.
    Use {
        cell: ShadowCell,
        lowest: u16,
        claims: Vec<Option<Claim>>,
        /// The verification of a large variable, which may run only a
        /// [limited](super::checks::budget) number of times. After that it runs only if the use
        /// would set a slot that is not set yet.
        verification: Option<Verification>,
    },
    /// Runs the check with this index in [`Observations::checks`].
    Check(usize),
    /// Runs a check that can find a hidden write, or an access that did not touch its variable.
    Verify(Verification),
    /// Saves a tag before an `async` body is suspended and loses its frame. The number is an index
    /// in [`Observations::parked_tags`].
    Park(usize),
    /// Restores a tag when an `async` body is resumed. The number is an index in
    /// [`Observations::parked_tags`].
    Resume(usize),
}

#[derive(Clone, Copy)]
pub(super) struct Verification {
    /// An index in [`Observations::checks`].
    pub check: usize,
    /// The claim that holds if the check fails.
    pub change: Claim,
}

/// The observations of one routine, by the instruction that they precede or the edge that they are
/// on.
#[derive(Default)]
pub(super) struct Observations {
    pub before: FxHashMap<InstructionId, SmallVec<[Observation; 2]>>,
    pub on_edge: FxHashMap<(BlockId, BlockId), SmallVec<[Observation; 2]>>,
    pub checks: Vec<Check>,
    pub parked_tags: Vec<ParkedTag>,
    /// How many [planes](super::shadow_cell), or copies of the frame in shadow memory, the cells
    /// take. It is `None` if the tags do not fit, and there are then no observations.
    pub planes: Option<u32>,
}

/// Works out the observations of one function.
struct Observer<'a> {
    /// The function's index among the functions of its routine.
    number: u16,
    instance: &'a Instance<'a>,
    tags: &'a Tags,
    /// The tag's cell for each variable, indexed by `VariableId`. A variable without tags has a
    /// cell of no bytes.
    cells: &'a [ShadowCell],
    checker: Checker<'a>,
    suspensions: Option<Suspensions>,
    after_prologue: InstructionId,
}

impl Observations {
    /// The observations of a routine. `schedules` has one entry for each of `functions`.
    pub fn of(
        code: RoutineContext,
        functions: &[(Instance, Analysed)],
        schedules: &[Schedule],
    ) -> Self {
        let mut all = Self::default();
        let (_, frame_bytes) = code.values.frame(code.routine);
        let mut allocator = CellAllocator::new(frame_bytes);
        // All tags are allocated before any checksum, because a variable can do without a checksum.
        let mut tagged = Vec::new();
        for ((instance, analysed), schedule) in functions.iter().zip(schedules) {
            let tags = Tags::of(instance, analysed, schedule);
            let cells = tags.variables().iter().map(|it| allocator.take(it.bytes()));
            let Some(cells) = cells.collect::<Option<Vec<ShadowCell>>>() else {
                return all;
            };
            tagged.push((tags, cells));
        }
        for (number, (instance, analysed)) in functions.iter().enumerate() {
            let (tags, cells) = &tagged[number];
            let schedule = &schedules[number];
            let observer = Observer {
                number: number as u16,
                instance,
                tags,
                cells,
                checker: Checker::new(instance, analysed, tags, cells, &mut allocator),
                suspensions: Suspensions::of(instance),
                after_prologue: first_after_prologue(instance, analysed, schedule),
            };
            observer.observe(analysed, schedule, &mut all);
            items::observe(number as u16, instance, analysed, &mut allocator, &mut all);
        }
        all.planes = Some(allocator.planes());
        all
    }

    /// Adds `check`, and returns its index.
    fn add_check(&mut self, check: Check) -> usize {
        self.checks.push(check);
        self.checks.len() - 1
    }

    /// Adds `observation` just before the instruction `at`, after the observations already there.
    pub fn add_before(&mut self, at: InstructionId, observation: Observation) {
        self.before.entry(at).or_default().push(observation);
    }

    /// Adds `observation` at `point`, which also says whether it goes ahead of the observations
    /// already there.
    fn add_at(&mut self, instance: &Instance, point: Point, observation: Observation) {
        let routine = instance.routine;
        let (list, is_first) = match point {
            Point::Before(at) => (self.before.entry(at).or_default(), false),
            Point::Ahead(at) => (self.before.entry(at).or_default(), true),
            Point::Edge(from, to) => (self.on_edge.entry((from, to)).or_default(), false),
            Point::Start(block) => (self.before.entry(routine[block].first()).or_default(), true),
            Point::After(at) => {
                let block = routine.block_of(at);
                let list = match routine[block].end {
                    End::Goto(next) if at == routine[block].last() => {
                        self.on_edge.entry((block, next)).or_default()
                    }
                    _ => {
                        debug_assert_ne!(at, routine[block].last(), "only a store is followed");
                        let next = InstructionId::new(at.index() + 1);
                        self.before.entry(next).or_default()
                    }
                };
                (list, true)
            }
        };
        list.insert(if is_first { 0 } else { list.len() }, observation);
    }
}

impl Observer<'_> {
    fn observe(&self, analysed: &Analysed, schedule: &Schedule, all: &mut Observations) {
        self.clear_cells(all);
        let nodes = analysed.node_codes.iter().zip(&analysed.accesses);
        for (index, (code, accesses)) in nodes.enumerate() {
            let node = NodeId::new(index);
            self.observe_node(node, code, accesses, all);
            self.observe_p_uses(node, code, accesses, all);
        }
        for (point, check, variable) in self.checker.checks_for(schedule) {
            let observation = match (&check, point) {
                (Check::Confirm(..), Point::Ahead(at) | Point::Before(at)) => {
                    Observation::Verify(Verification {
                        check: all.add_check(check),
                        change: Claim::Changed(self.number, dua_at(analysed, variable, at)),
                    })
                }
                _ => Observation::Check(all.add_check(check)),
            };
            all.add_at(self.instance, point, observation);
        }
        self.park_cells(analysed, all);
    }

    /// Clears on entry each cell that a use could read before any definition has written it.
    fn clear_cells(&self, all: &mut Observations) {
        for (tags, &cell) in self.tags.variables().iter().zip(self.cells) {
            if tags.needs_clearing {
                all.add_before(self.after_prologue, Observation::Define { cell, tag: 0 });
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
        for (site, observation) in self.at_sites(node, code, accesses, all) {
            // A site at the function's start, such as the definition of a parameter, must wait
            // until the frame exists. In an `async` body it must also run on the first poll only.
            if site.at != self.instance.cfg.start {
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
        code: &NodeCode,
        accesses: &'s Accesses,
        all: &mut Observations,
    ) -> Vec<(&'s AccessSite, Observation)> {
        let mut found = Vec::new();
        for read in &accesses.c_uses {
            let used = Use::Node(node);
            found.extend(self.at_read(read, used, false, all).map(|it| (read, it)));
            found.extend(self.at_use(read, used, all).map(|it| (read, it)));
        }
        for read in &accesses.p_uses {
            let mut edges = code.edges.iter().map(|outcome| Use::Edge(node, outcome.to));
            let used = edges.find(|used| self.tags.reaching(read.variable, *used).is_some());
            let may_change = self.may_write_after(code, read.at);
            found.extend(
                used.and_then(|used| self.at_read(read, used, may_change, all))
                    .map(|it| (read, it)),
            );
        }
        for def in &accesses.defs {
            match self.tags[def.variable].tag_of(node) {
                Some(tag) => found.push((def, self.define(def, tag))),
                None if self.may_be_read_after_jump(def) => found.push((def, self.define(def, 0))),
                None => {}
            }
        }
        // A definition that its own node kills is in no DUA, but a jump may leave the node between
        // the two definitions.
        for def in &accesses.replaced {
            if self.may_be_read_after_jump(def) {
                found.push((def, self.define(def, 0)));
            }
        }
        // The sort is stable, so the observations of one site keep the order above.
        found.sort_by_key(|(site, _)| site.event_index);
        found
    }

    /// Whether a call or a store through a pointer comes between `read` and the end of its node.
    fn may_write_after(&self, code: &NodeCode, read: InstructionId) -> bool {
        let Instance {
            routine, values, ..
        } = self.instance;
        let all = code
            .chain
            .iter()
            .flat_map(|block| routine[*block].instructions());
        all.skip_while(|at| *at != read).any(|at| {
            let store = values[at].access.filter(|access| access.writes);
            routine.callee(at).is_some() || store.is_some_and(|it| !it.place.is_in_frame())
        })
    }

    /// Saves and restores the tags and the checksums of an `async` body around each suspension.
    fn park_cells(&self, analysed: &Analysed, all: &mut Observations) {
        let Some(suspensions) = &self.suspensions else {
            return;
        };
        for (index, tracked) in analysed.variables.iter().enumerate() {
            let variable = VariableId::new(index);
            if self.tags[variable].count() == 0 {
                continue;
            }
            let checksum = self.checker.checksum_of(variable);
            let halves = checksum.into_iter().flat_map(ShadowCell::halves);
            for cell in halves.chain([self.cells[index]]) {
                let parked_tag = all.parked_tags.len();
                all.parked_tags
                    .push(suspensions.parked_tag(self.instance, tracked, cell));
                for exit in &suspensions.exits {
                    all.add_before(*exit, Observation::Park(parked_tag));
                }
                all.add_before(suspensions.resumption, Observation::Resume(parked_tag));
            }
        }
    }

    /// Whether a jump that the graph does not show, such as a `longjmp` from a signal handler, can
    /// lead from `def` to a use that reads the cell. Such a pair is not a DUA, so `def` must clear
    /// the tag. Otherwise the use would be credited to an earlier definition.
    fn may_be_read_after_jump(&self, def: &AccessSite) -> bool {
        self.instance.cfg.has_hidden_jumps && self.tags[def.variable].count() > 0
    }

    fn observe_p_uses(
        &self,
        node: NodeId,
        code: &NodeCode,
        accesses: &Accesses,
        all: &mut Observations,
    ) {
        for outcome in &code.edges {
            for read in &accesses.p_uses {
                let Some(observation) = self.at_use(read, Use::Edge(node, outcome.to), all) else {
                    continue;
                };
                for edge in &outcome.block_edges {
                    all.on_edge
                        .entry(*edge)
                        .or_default()
                        .push(observation.clone());
                }
            }
        }
    }

    /// The check of a variable's value at the instruction where the program reads it, if one is
    /// needed.
    fn at_read(
        &self,
        read: &AccessSite,
        used: Use,
        may_change_before_use: bool,
        all: &mut Observations,
    ) -> Option<Observation> {
        let reaching = self.tags.reaching(read.variable, used)?;
        let check = self
            .checker
            .at_read(read, reaching.need?, may_change_before_use)?;
        Some(match check {
            Check::Verify(_) => Observation::Verify(self.verification(check, reaching, all)),
            _ => Observation::Check(all.add_check(check)),
        })
    }

    fn verification(
        &self,
        check: Check,
        reaching: &ReachingDefs,
        all: &mut Observations,
    ) -> Verification {
        let (_, dua) = reaching.defs[0];
        Verification {
            check: all.add_check(check),
            change: Claim::Changed(self.number, dua),
        }
    }

    /// The observation that credits the DUAs of a use. Returns `None` if the use is in no DUA.
    fn at_use(&self, read: &AccessSite, used: Use, all: &mut Observations) -> Option<Observation> {
        let variable = read.variable;
        let reaching = self.tags.reaching(variable, used)?;
        let &(first_def, first_dua) = reaching.defs.first()?;
        let &(last_def, _) = reaching.defs.last()?;
        if !reaching.is_ambiguous {
            return Some(Observation::Reached(Claim::Dua(self.number, first_dua)));
        }

        // Each tag that the cell can hold here needs a slot, even a tag that proves no DUA, because
        // the probe indexes the table by the tag without a bounds check.
        let tags = &self.tags[variable];
        let lowest = if tags.needs_clearing || tags.is_checked {
            0
        } else {
            tags.tag_of(first_def)?
        };
        let highest = if self.instance.cfg.has_hidden_jumps {
            tags.count() as u16
        } else {
            tags.tag_of(last_def)?
        };
        // A probe that cannot record the value sets the bit `unchecked` in the tag. Each tag then
        // has a second claim, at the index that has this bit.
        let unchecked = self.checker.unchecked_bit(variable);
        let mut claims = vec![None; usize::from((highest | unchecked) - lowest) + 1];
        for &(def, dua) in &reaching.defs {
            let tag = tags.tag_of(def)? - lowest;
            claims[usize::from(tag)] = Some(Claim::Dua(self.number, dua));
            if unchecked != 0 {
                claims[usize::from(tag | unchecked)] = Some(match reaching.need {
                    Some(_) => Claim::Unchecked(self.number, dua),
                    None => Claim::Dua(self.number, dua),
                });
            }
        }
        let check = reaching
            .need
            .and_then(|need| self.checker.at_use(read, need));
        Some(Observation::Use {
            cell: self.cells[variable.index()],
            lowest,
            claims,
            verification: check.map(|check| self.verification(check, reaching, all)),
        })
    }

    fn define(&self, def: &AccessSite, tag: u16) -> Observation {
        let cell = self.cells[def.variable.index()];
        Observation::Define { cell, tag }
    }
}

/// A DUA of `variable`, preferably one whose use or definition is the instruction `at`.
fn dua_at(analysed: &Analysed, variable: VariableId, at: InstructionId) -> DuaId {
    let accesses = &analysed.accesses;
    let duas = analysed.function.requirements.iter().map(|it| it.dua);
    let own = duas.enumerate().filter(|(_, dua)| dua.variable == variable);
    let best = own.min_by_key(|(_, dua)| {
        let is_use = accesses[dua.used.node().index()].used(dua).at == at;
        let mut defs = accesses[dua.def.index()].defs.iter();
        (!is_use, !defs.any(|def| def.at == at))
    });
    let (index, _) = best.expect("only a variable with a DUA is checked");
    DuaId::new(index)
}

/// The instruction before which the function's entry observations go. It is as late in the first
/// block as possible, so that the prologue has set up the frame.
fn first_after_prologue(
    instance: &Instance,
    analysed: &Analysed,
    schedule: &Schedule,
) -> InstructionId {
    let routine = instance.routine;
    let start = instance.cfg.start;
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
    let later = sites.map(|site| site.at).filter(|at| *at > start);
    // A probe that records a value may clear a tag or mark it, so the tags must be written first.
    let records = schedule.tasks.iter().filter_map(|(point, ..)| match point {
        Point::Ahead(at) | Point::Before(at) | Point::After(at) => {
            Some(*at).filter(|at| *at >= start)
        }
        Point::Start(_) | Point::Edge(..) => None,
    });
    let all = later
        .chain(records)
        .filter(|at| routine.block_of(*at) == block);
    all.min().unwrap_or(routine[block].last())
}
