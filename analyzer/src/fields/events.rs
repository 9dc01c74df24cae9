//! Chooses the fields and globals that are variables of a function, and finds the events that
//! define and use each.

use rustc_hash::FxHashMap;

use super::definitions::{FieldAliasQuery, PathLink};
use super::paths::{self, Path};
use super::uses::FieldUse;
use super::variable::{FieldEvent, FieldVariable};
use crate::base::Language;
use crate::effects::mod_ref::query::ModRefQuery;
use crate::effects::mod_ref::summaries::Summaries;
use crate::effects::points_to::FunctionContext;
use crate::effects::points_to::accesses::{ObjectAccess, ObjectAccessKind};
use crate::effects::points_to::members::overlap;
use crate::effects::points_to::objects::{AccessPath, ObjectId};
use crate::effects::points_to::pointers::Pointers;
use crate::effects::points_to::provenance::ProvenanceAnalysis;
use crate::flow::VariableId;
use crate::instance::{CodeOrigin, Instance};
use crate::ir::{InstructionId, MemoryEffect, Operand};
use crate::source::{Position, c};
use crate::variables::{Assignment, DefOrUse, Event, FunctionVariables, ValueReady};

/// Finds the events of the fields and globals of one function.
pub(super) struct FieldEventFinder<'a> {
    pub context: FunctionContext<'a>,
    pub instance: &'a Instance<'a>,
    pub pointers: &'a Pointers<'a>,
    pub accesses: &'a [ObjectAccess],
    /// Where Rust source assigns a field.
    pub assignments: &'a [(Path, Position)],
    pub locals: &'a FunctionVariables,
}

/// The root of a variable's access path. Each definition of the root defines the variable too.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum PathRoot {
    Global,
    This,
    Local(VariableId),
}

impl FieldEventFinder<'_> {
    /// The variables that `uses` name, each with its events in order.
    pub fn variables(
        &self,
        uses: &[FieldUse],
        mod_ref: &ModRefQuery,
        summaries: &Summaries,
    ) -> Vec<FieldVariable> {
        let mut named = Vec::new();
        for used in uses.iter().filter(|used| used.is_named) {
            if used.path.can_be_followed(self.pointers) && self.root(&used.path).is_some() {
                named.push(used.path.clone());
            }
        }
        let mut variables = Vec::new();
        let mut by_object: FxHashMap<ObjectId, Vec<usize>> = FxHashMap::default();
        let mut starts = FxHashMap::default();
        for path in paths::innermost(named) {
            let Some(root) = self.root(&path) else {
                continue;
            };
            by_object
                .entry(path.object)
                .or_default()
                .push(variables.len());
            variables.push(FieldVariable {
                name: path.name(self.context, self.instance, self.pointers),
                events: starts
                    .entry(root)
                    .or_insert_with(|| self.root_definitions(root))
                    .clone(),
                completing_writes: self.completing_writes(root),
                guessed_accesses: Vec::new(),
                path,
            });
        }
        if variables.is_empty() {
            return variables;
        }

        for access in self.accesses {
            for &index in by_object.get(&access.object).into_iter().flatten() {
                add_access(&mut variables[index], access);
            }
        }
        for used in uses {
            for &index in by_object.get(&used.path.object).into_iter().flatten() {
                self.add_use(&mut variables[index], used);
            }
        }
        self.add_may_writes(&mut variables, mod_ref, summaries);
        for (path, position) in self.assignments {
            for &index in by_object.get(&path.object).into_iter().flatten() {
                self.add_assignment(&mut variables[index], path, *position);
            }
        }
        variables.iter_mut().for_each(FieldVariable::sort);
        variables
    }

    /// The root of `path`. `None` if that is a local which is not tracked.
    fn root(&self, path: &Path) -> Option<PathRoot> {
        let objects = &self.pointers.objects;
        let AccessPath::Local(index) = objects.start(path.object) else {
            return Some(PathRoot::Global);
        };
        // `this` has the index after that of the last declared variable.
        if index == self.context.description.variables.len() {
            return Some(PathRoot::This);
        }
        let (_, bits) = objects.pointers_to(path.object).last()?;
        self.locals
            .variable_at_byte(index, bits.start / 8)
            .map(PathRoot::Local)
    }

    /// The definitions that every access path from `root` has. A global and `this` are defined at
    /// the function's entry, and a local has its own definitions.
    fn root_definitions(&self, root: PathRoot) -> Vec<(InstructionId, FieldEvent)> {
        let PathRoot::Local(local) = root else {
            let position = Position::on(*self.instance.lines.start());
            let start = FieldEvent::RootDefinition(position, ValueReady::Before);
            return vec![(self.instance.cfg.start, start)];
        };
        let mut starts = Vec::new();
        let mut used = None;
        for event in self
            .locals
            .all_events()
            .iter()
            .filter(|it| it.variable == local)
        {
            match event.action {
                DefOrUse::Use(_) => used = Some(event.at),
                // A write through `p->` counts as a definition of the smart pointer `p`, but does
                // not make `p` point to another object.
                DefOrUse::Define(_)
                    if self
                        .context
                        .routine
                        .callee(event.at)
                        .is_some_and(|it| it.memory == MemoryEffect::OpensSmartPointer) => {}
                DefOrUse::Define(_) if used == Some(event.at) => {
                    starts.push((event.at, FieldEvent::RootUpdate(event.position)));
                }
                DefOrUse::Define(assignment) => {
                    let start = FieldEvent::RootDefinition(event.position, assignment.value_ready);
                    starts.push((event.at, start));
                }
            }
        }
        starts
    }

    /// The instructions that store the pointer in `root` after the definition of that root.
    fn completing_writes(&self, root: PathRoot) -> Vec<InstructionId> {
        let Instance {
            routine, values, ..
        } = self.instance;
        match root {
            PathRoot::Global => Vec::new(),
            PathRoot::Local(local) => self.locals.tracked[local.index()].completing_writes.clone(),
            PathRoot::This => {
                let this = self.context.description.this.as_ref();
                let slot = this.and_then(|this| values.place_of(&this.location));
                let stores = routine.instruction_ids().filter(|at| {
                    let access = values[*at].access;
                    access.is_some_and(|access| access.writes && Some(access.place) == slot)
                });
                stores.collect()
            }
        }
    }

    /// Adds `used` to the events of `variable`, if their bits overlap.
    fn add_use(&self, variable: &mut FieldVariable, used: &FieldUse) {
        if !overlap(&variable.path.bits, &used.read) {
            return;
        }
        let (at, position) = match used.position {
            Some(position) => (self.instruction_of_use(variable, used.at), position),
            None => (
                used.at,
                mention_position(self.instance, self.locals, variable, used.at, false),
            ),
        };
        variable
            .events
            .push((at, FieldEvent::Use(position, used.p_use_rule)));
    }

    /// Adds a definition for a Rust assignment to `path` whose store the points-to analysis has not
    /// attributed to `variable`.
    ///
    /// After `let inner = &mut outer.inner`, rustc stores `inner.count` through `outer`. A guess:
    /// that store is the last one at the `position` of the assignment.
    fn add_assignment(&self, variable: &mut FieldVariable, path: &Path, position: Position) {
        let instance = self.instance;
        let is_there = |at: &InstructionId| instance.position(*at) == Some(position);
        let mut known = variable.events.iter();
        if !overlap(&variable.path.bits, &path.bits)
            || known.any(|(at, it)| {
                matches!(it, FieldEvent::Write(_) | FieldEvent::MayWrite) && is_there(at)
            })
        {
            return;
        }
        let stores = instance.instructions().filter(is_there).filter(|at| {
            let callee = instance.routine.callee(*at);
            callee.is_some_and(|it| it.fills_first_argument())
                || instance.values[*at].access.is_some_and(|it| it.writes)
        });
        variable
            .events
            .extend(stores.last().map(|at| (at, FieldEvent::MayWrite)));
    }

    /// The instruction that a use of a Rust field belongs on.
    ///
    /// `placed` is the instruction that reads or checks the pointer through which the source names
    /// the field. If the load of the field follows, with only the compiler's checks in between, the
    /// use moves to that load. The use stays at `placed` if Rust's borrowing rules keep other
    /// references from writing the field.
    fn instruction_of_use(&self, variable: &FieldVariable, placed: InstructionId) -> InstructionId {
        let first_access = self.instance.straight_code_from(placed).find_map(|span| {
            let accesses = variable.events.iter().filter(|(at, event)| {
                span.contains(at) && matches!(event, FieldEvent::Read(_) | FieldEvent::Write(_))
            });
            accesses.min_by_key(|(at, _)| *at)
        });
        match first_access {
            Some((at, FieldEvent::Read(_)))
                if self.instance.line(*at).abs_diff(self.instance.line(placed)) <= 1
                    && !self.pointers.objects[variable.path.object].is_borrowed() =>
            {
                *at
            }
            _ => placed,
        }
    }

    /// Adds the definitions other than the stores to each variable through its own access path.
    fn add_may_writes(
        &self,
        variables: &mut [FieldVariable],
        mod_ref: &ModRefQuery,
        summaries: &Summaries,
    ) {
        let aliases = FieldAliasQuery {
            mod_ref,
            pointers: self.pointers,
            summaries,
            provenances: ProvenanceAnalysis::of(self.context, self.pointers),
        };
        let links: Vec<Vec<PathLink>> =
            variables.iter().map(|it| aliases.links(&it.path)).collect();
        let mut rest = self.accesses;
        for at in self.context.instructions() {
            let (own, later) = rest.split_at(rest.iter().take_while(|it| it.at == at).count());
            rest = later;
            if self.instance[at].code_origin == CodeOrigin::Caller {
                continue;
            }
            let Some(writer) = aliases.writer(at, own) else {
                continue;
            };
            for (variable, links) in variables.iter_mut().zip(&links) {
                if !writer.stores_to(&variable.path)
                    && links.iter().any(|link| aliases.defines(&writer, link))
                {
                    variable.events.push((at, FieldEvent::MayWrite));
                }
            }
        }
        debug_assert!(rest.is_empty(), "accesses are in order of instruction");
        self.add_indirect_writes(variables, &links, mod_ref);
    }

    /// Adds the definitions and uses of `variable`, whose id is `id`.
    pub fn add_events(&self, variable: &FieldVariable, id: VariableId, events: &mut Vec<Event>) {
        let is_accessed_whole = variable.is_accessed_only_as(&variable.path.bits);
        for &(at, ref event) in &variable.events {
            let own = || mention_position(self.instance, self.locals, variable, at, true);
            let define = |constant, value_ready| {
                DefOrUse::Define(Assignment {
                    constant,
                    value_ready,
                    is_arm: false,
                })
            };
            let (position, action) = match *event {
                FieldEvent::Read(_) => continue,
                FieldEvent::RootDefinition(position, value_ready) => {
                    (position, define(None, value_ready))
                }
                FieldEvent::RootUpdate(position) => (position, define(None, ValueReady::After)),
                FieldEvent::Use(position, p_use_rule) => (position, DefOrUse::Use(p_use_rule)),
                FieldEvent::MayWrite => (own(), define(None, ValueReady::After)),
                FieldEvent::Write(_) => {
                    let stored = self.context.routine[at]
                        .copied()
                        .filter(|_| is_accessed_whole);
                    let constant = stored.and_then(Operand::constant);
                    (own(), define(constant, ValueReady::After))
                }
            };
            events.push(Event {
                at,
                variable: id,
                position,
                action,
            });
        }
    }
}

fn add_access(variable: &mut FieldVariable, access: &ObjectAccess) {
    if !overlap(&variable.path.bits, &access.bits) {
        return;
    }
    match &access.kind {
        ObjectAccessKind::Read(operand) => variable
            .events
            .push((access.at, FieldEvent::Read(operand.clone()))),
        ObjectAccessKind::Write(operand) => variable
            .events
            .push((access.at, FieldEvent::Write(operand.clone()))),
        ObjectAccessKind::Address(_) => {}
    }
}

/// The position at which the source of the instruction `at` names the variable, or else the
/// position of the instruction.
fn mention_position(
    instance: &Instance,
    locals: &FunctionVariables,
    variable: &FieldVariable,
    at: InstructionId,
    is_definition: bool,
) -> Position {
    let position = locals
        .macro_positions
        .get(&at)
        .copied()
        .unwrap_or(instance[at].position);
    if instance.language == Language::Rust {
        return position;
    }
    let last = variable.name.rsplit(['.', '>']).next().unwrap_or_default();
    let position = if is_definition {
        position
    } else {
        instance.position_of_read(at, last)
    };
    c::member_mention(instance.text, position, last, is_definition).unwrap_or(position)
}
