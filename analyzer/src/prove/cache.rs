//! Prepares the routines of a binary for symbolic execution, and chooses which callees to follow.
//!
//! A followed callee is executed as if it were inlined, so it must be small and free of loops. Each
//! is prepared once for each call depth, and shared by all queries and threads.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock, RwLock};

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::basis::Basis;
use super::call_sites::CallSiteIndex;
use super::data::NamedData;
use super::escapes::{FrameEscapes, taken_addresses};
use super::inputs::{ProverInputs, routine_at};
use super::prepared::{CallModel, FollowedCallee, PreparedRoutine};
use super::sharing::{DescribedRoutine, Sharing, SharingAnalysis};
use super::trust::{can_follow, may_lack_paths};
use super::unroll::{RoutineCfg, UnrolledGraph};
use crate::base::failures::OrLog;
use crate::base::{FileAddress, Language};
use crate::ir::{BlockId, Callee, End, InstructionId, MemoryEffect, Operation, Role, Routine};
use crate::load::{CompilationUnit, MemoryTypes, Signature};
use crate::values::Values;

/// How many calls deep to follow. `next` on a Rust range takes four.
const MAX_DEPTH: u8 = 7;
/// The most bytes of code in a callee that is followed.
const MAX_BYTES: u64 = 1500;
/// The most instructions in a followed callee, including those of the callees that it follows. C
/// has a lower limit, because Rust and C++ need many calls for what C writes out.
const MAX_COST: usize = 1000;
const MAX_COST_IN_C: usize = 250;

/// Prepares routines for the prover, and caches what the queries about one binary share.
pub(crate) struct RoutineCache<'a> {
    pub(super) inputs: ProverInputs<'a>,
    types: MemoryTypes<'a>,
    /// The callees that have been looked at, by address and call depth. The depth is part of the
    /// key so that the order of queries changes no answer.
    followed: RwLock<FxHashMap<(FileAddress, u8), IfFollowed<'a>>>,
    /// The call sites of the project's code, which are found on first use.
    call_sites: OnceLock<CallSiteIndex>,
}

/// `None` for a callee that is not followed.
type IfFollowed<'a> = Option<Arc<FollowedCallee<'a>>>;

/// A routine with the results of its intraprocedural analyses, before its calls are modelled.
struct RoutineFacts<'a> {
    routine: Routine<'a>,
    values: Values,
    cfg: RoutineCfg,
    escapes: FrameEscapes,
    sharing: Sharing,
}

impl<'a> RoutineCache<'a> {
    pub fn new(inputs: ProverInputs<'a>) -> Self {
        Self {
            types: MemoryTypes::read(inputs.dwarf, inputs.callees.elf),
            inputs,
            followed: RwLock::default(),
            call_sites: OnceLock::new(),
        }
    }

    /// The index of all call sites, which is built on first use. It is built outside the
    /// `OnceLock`, because a Rayon thread may take up other work while it waits, and that work may
    /// need the index too.
    pub(super) fn call_sites(&self) -> &CallSiteIndex {
        if let Some(known) = self.call_sites.get() {
            return known;
        }
        let all = CallSiteIndex::of(&self.inputs);
        self.call_sites.get_or_init(|| all)
    }

    /// Prepares `routine`. `None` if it is not one of the project's own, or if it may have control
    /// flow that its code does not show.
    pub(super) fn prepare(&self, routine: Routine<'a>) -> Option<PreparedRoutine<'a>> {
        let signature = self
            .inputs
            .project_routine_at(routine.range.start)?
            .die
            .signature();
        let facts = self.analyse(routine, signature)?;
        let all = facts.cfg.set_of(facts.routine.order.iter().copied());
        Some(self.admit(facts, &all, 0))
    }

    /// Runs the intraprocedural analyses. `None` if the routine may have control flow that its code
    /// does not show, or if its values cannot be analysed.
    fn analyse(&self, routine: Routine<'a>, signature: Signature<'a>) -> Option<RoutineFacts<'a>> {
        let own = self.inputs.project_routine_at(routine.range.start);
        let language = match own {
            Some(own) => own.unit.language,
            None if signature.is_rust() => Language::Rust,
            None => Language::Cpp,
        };
        if routine.has_outside_entries
            || signature.has_non_call_exceptions()
            || routine
                .callees()
                .any(|callee| callee.role == Role::ReturnsTwice)
            || may_lack_paths(&routine, language, self.inputs.callees.elf)
        {
            log::debug!(
                "the code of {:?} does not show all its paths",
                signature.name()
            );
            return None;
        }
        let locals = signature.locals();
        let values = Values::of(&routine, &[], language);
        let values = values.or_log("the frame", routine_at(routine.range.start))?;
        // A library may be optimised, and then reuses the stack slots of its variables.
        let in_slots = if own.is_some() { &locals[..] } else { &[] };
        let escapes = FrameEscapes::of(&routine, &values, in_slots, language);
        let analysis = SharingAnalysis {
            inputs: &self.inputs,
            types: &self.types,
        };
        let sharing = analysis.sharing(DescribedRoutine {
            routine: &routine,
            signature,
            language,
            values: &values,
            locals: &locals,
            escapes: &escapes,
        });
        Some(RoutineFacts {
            cfg: RoutineCfg::of(&routine),
            routine,
            values,
            escapes,
            sharing,
        })
    }

    /// Models the calls that end `blocks`, and makes premises of all that is known. `depth` is the
    /// number of followed calls that lead to this routine.
    fn admit(
        &self,
        facts: RoutineFacts<'a>,
        blocks: &FixedBitSet,
        depth: u8,
    ) -> PreparedRoutine<'a> {
        let RoutineFacts {
            routine,
            values,
            cfg,
            escapes,
            sharing,
        } = facts;
        let mut basis = Basis::default();
        let mut calls = BTreeMap::new();
        for block in blocks.ones().map(BlockId::new) {
            if let End::Call {
                callee,
                returns: Some(_),
                ..
            } = &routine[block].end
                && let Some(call) = self.call(&routine, callee, depth)
            {
                if let CallModel::Followed(followed) = &call {
                    basis.include(&followed.prepared.basis);
                }
                calls.insert(block, call);
            }
        }
        let in_c = self
            .inputs
            .project_routine_at(routine.range.start)
            .map(|own| own.unit)
            .filter(|unit| unit.language != Language::Rust);
        let allocating = routine
            .ids()
            .filter(|block| self.allocates(&routine, routine[*block].last(), in_c));
        let starts = routine.blocks.iter().map(|block| block.first());
        PreparedRoutine {
            allocating: cfg.set_of(allocating),
            frames: starts.map(|at| values[at].frame).collect(),
            cfg,
            data: NamedData::admit(&mut basis, &routine, self.inputs.callees.elf, &self.types),
            routine: basis.admit_code(routine),
            escapes: basis.admit(Arc::new(escapes)),
            sharing: basis.admit(sharing),
            calls: basis.admit(calls),
            basis,
        }
    }

    /// Whether `at` calls an allocator. Beyond the table of external functions this is a guess: the
    /// project's own allocators are known by their names, and an allocator behind a pointer by the
    /// words on the line of the call. `in_c` is the compilation unit of a C or C++ routine of the
    /// project.
    fn allocates(
        &self,
        routine: &Routine,
        at: InstructionId,
        in_c: Option<&CompilationUnit>,
    ) -> bool {
        let Some(callee) = routine.callee(at) else {
            return false;
        };
        if callee.memory == MemoryEffect::Allocates {
            return true;
        }
        let mut name = callee.symbol.to_lowercase();
        if name.is_empty()
            && let Some(location) = in_c.map(|unit| unit.lines.at(routine.address(at)))
            && let Some(file) = location.file
        {
            let line = self
                .inputs
                .files
                .contents(file)
                .text
                .line(location.position.line);
            name = String::from_utf8_lossy(line).to_lowercase();
        }
        (name.contains("alloc") || name.contains("strdup"))
            && callee.signature.is_none_or(Signature::returns_pointer)
    }

    fn call(&self, caller: &Routine, callee: &Callee<'a>, depth: u8) -> Option<CallModel<'a>> {
        if callee.only_checks() {
            Some(CallModel::Checks)
        } else if callee.memory == MemoryEffect::Copies {
            Some(CallModel::Copies)
        } else {
            self.follow(caller, callee, depth).map(CallModel::Followed)
        }
    }

    fn follow(&self, caller: &Routine, callee: &Callee<'a>, depth: u8) -> IfFollowed<'a> {
        let (start, size) = callee.code?;
        if size > MAX_BYTES
            || depth == MAX_DEPTH
            || !can_follow(&self.inputs, caller, callee, start)
        {
            return None;
        }
        if let Some(known) = self.followed.read().ok()?.get(&(start, depth)) {
            return known.clone();
        }
        let followed = self
            .prepare_callee(start..start + size, callee.signature?, depth)
            .map(Arc::new);
        self.followed
            .write()
            .ok()?
            .insert((start, depth), followed.clone());
        followed
    }

    /// Prepares the callee in `range`, if it is simple enough to follow.
    fn prepare_callee(
        &self,
        range: Range<FileAddress>,
        signature: Signature<'a>,
        depth: u8,
    ) -> Option<FollowedCallee<'a>> {
        let facts = self.analyse(self.inputs.lift(range)?, signature)?;
        let RoutineFacts {
            routine,
            cfg,
            values,
            ..
        } = &facts;
        let returns: Vec<BlockId> = routine
            .ids()
            .filter(|block| matches!(routine[*block].end, End::Return))
            .collect();
        let has_tail_call = returns
            .iter()
            .any(|block| routine[routine[*block].last()].operation != Operation::Return);
        // A tail call leaves for code that is not at hand. An argument on the stack lies in the
        // caller's frame, whose escape analysis does not know that the callee takes its address.
        if has_tail_call
            || taken_addresses(routine, values)
                .iter()
                .any(|(address, _)| address.offset >= 0)
        {
            return None;
        }
        let within = cfg.leading_to(returns, &cfg.set_of([]));
        let unrolled = UnrolledGraph::from_entry(cfg, &within);
        if unrolled.has_loops() {
            return None;
        }
        let own_cost: usize = unrolled
            .visits
            .iter()
            .map(|visit| routine[visit.block].span.len())
            .sum();
        let is_c = self
            .inputs
            .project_routine_at(routine.range.start)
            .is_some_and(|own| own.unit.language == Language::C);
        let prepared = self.admit(facts, &within, depth + 1);
        let costs = prepared.calls.values().map(|call| match call {
            CallModel::Followed(followed) => followed.cost,
            CallModel::Checks | CallModel::Copies => 0,
        });
        let cost = own_cost + costs.sum::<usize>();
        (cost <= if is_c { MAX_COST_IN_C } else { MAX_COST }).then_some(FollowedCallee {
            prepared,
            unrolled,
            cost,
        })
    }
}
