//! Finds a function's fields and globals, and all that happens to each.

use rustc_hash::FxHashMap;

use super::Ground;
use super::ground::Receiver;
use super::handovers::Judge;
use super::members::overlap;
use super::objects::{ObjectId, Way};
use super::paths::{self, Path};
use super::pointers::{Pointers, opens_smart_pointer};
use super::sources::Trails;
use super::summaries::Summaries;
use super::threats::{Assessor, Deed, Link, Threat, Threats};
use super::touches::{How, Touch};
use super::uses::Use;
use super::variable::{Happening, Variable};
use super::waits::waits;
use crate::base::Language;
use crate::flow::VariableId;
use crate::instance::{Instance, Provenance};
use crate::ir::InstructionId;
use crate::source::{Position, c};
use crate::variables::{Action, Variables};

/// How many checks rustc may put between the read of a pointer and that of a field.
const MAX_CHECKS: usize = 8;

pub(super) struct Placer<'a> {
    pub ground: Ground<'a>,
    pub instance: &'a Instance<'a>,
    pub pointers: &'a Pointers<'a>,
    pub touches: &'a [Touch],
    pub locals: &'a Variables,
}

/// What gives the first pointer on a variable's way its values.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Beginning {
    /// The way starts at a global or at `this`.
    Entry,
    Local(VariableId),
}

impl Placer<'_> {
    pub fn variables(&self, uses: &[Use], judge: &Judge, summaries: &Summaries) -> Vec<Variable> {
        let mut named = Vec::new();
        for used in uses.iter().filter(|used| used.is_named) {
            if used.path.can_be_followed(self.pointers) && self.beginning(&used.path).is_some() {
                named.push(used.path.clone());
            }
        }
        let mut variables = Vec::new();
        let mut by_object: FxHashMap<ObjectId, Vec<usize>> = FxHashMap::default();
        let mut starts = FxHashMap::default();
        for path in paths::innermost(named) {
            let Some(beginning) = self.beginning(&path) else {
                continue;
            };
            by_object
                .entry(path.object)
                .or_default()
                .push(variables.len());
            variables.push(Variable {
                name: path.name(self.ground, self.instance, self.pointers),
                happenings: starts
                    .entry(beginning)
                    .or_insert_with(|| self.starts(beginning))
                    .clone(),
                path,
            });
        }
        if variables.is_empty() {
            return variables;
        }

        for touch in self.touches {
            for &index in by_object.get(&touch.object).into_iter().flatten() {
                add_access(&mut variables[index], touch);
            }
        }
        for used in uses {
            for &index in by_object.get(&used.path.object).into_iter().flatten() {
                self.add_use(&mut variables[index], used);
            }
        }
        self.add_threats(&mut variables, judge, summaries);
        variables.iter_mut().for_each(Variable::sort);
        variables
    }

    /// `None` if the way starts at a local that is not tracked.
    fn beginning(&self, path: &Path) -> Option<Beginning> {
        let objects = &self.pointers.objects;
        let Way::Local(root) = objects.start(path.object) else {
            return Some(Beginning::Entry);
        };
        if root == self.ground.description.variables.len() {
            return Some(Beginning::Entry);
        }
        let (_, bits) = objects.pointers_to(path.object).last()?;
        self.locals
            .holding(root, bits.start / 8)
            .map(Beginning::Local)
    }

    fn starts(&self, beginning: Beginning) -> Vec<(InstructionId, Happening)> {
        let Beginning::Local(local) = beginning else {
            let position = Position::on(*self.instance.lines.start());
            return vec![(self.instance.paths.start, Happening::Start(position))];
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
                Action::Use(_) => used = Some(event.at),
                // A write through `p->` counts as a definition of a smart pointer, and moves
                // nothing.
                Action::Define(_)
                    if self
                        .ground
                        .routine
                        .callee(event.at)
                        .is_some_and(opens_smart_pointer) => {}
                Action::Define(_) if used == Some(event.at) => {
                    starts.push((event.at, Happening::Restart(event.position)));
                }
                Action::Define(_) => starts.push((event.at, Happening::Start(event.position))),
            }
        }
        starts
    }

    fn add_use(&self, variable: &mut Variable, used: &Use) {
        if !overlap(&variable.path.bits, &used.path.bits) {
            return;
        }
        let (at, position) = match used.position {
            Some(position) => (self.read_for(variable, used.at), position),
            None => (
                used.at,
                position(self.instance, self.locals, variable, used.at, false),
            ),
        };
        variable
            .happenings
            .push((at, Happening::Use(position, used.feeds)));
    }

    /// A Rust mention is placed where its pointer is read or checked. The read of the field may
    /// follow that.
    fn read_for(&self, variable: &Variable, placed: InstructionId) -> InstructionId {
        let Instance { routine, paths, .. } = self.instance;
        let mut block = routine.block_of(placed);
        let mut first = placed;
        for _ in 0..MAX_CHECKS {
            let span = first..=routine[block].last();
            let accesses = variable.happenings.iter().filter(|(at, happening)| {
                span.contains(at) && matches!(happening, Happening::Read(_) | Happening::Write(_))
            });
            match (accesses.min_by_key(|(at, _)| *at), paths.successors(block)) {
                (Some((at, Happening::Read(_))), _)
                    if self.instance.line(*at).abs_diff(self.instance.line(placed)) <= 1
                        && !self.pointers.objects[variable.path.object].is_borrowed() =>
                {
                    return *at;
                }
                (None, [only]) if routine[routine[block].last()].condition().is_some() => {
                    block = only.to;
                    first = routine[block].first();
                }
                _ => break,
            }
        }
        placed
    }

    fn add_threats(&self, variables: &mut [Variable], judge: &Judge, summaries: &Summaries) {
        let mut lent_locals = Vec::new();
        for touch in self.touches {
            if let How::Address(handover) = touch.how
                && self.pointers.objects[touch.object].is_local()
            {
                lent_locals.push((touch.object, handover.to == Receiver::Memory));
            }
        }
        lent_locals.sort();
        lent_locals.dedup();
        let assessor = Assessor {
            judge,
            pointers: self.pointers,
            summaries,
            trails: Trails::of(self.ground, self.pointers),
            waits: waits(self.ground, self.pointers, self.touches),
            lent_locals,
        };
        let links: Vec<Vec<Link>> = variables
            .iter()
            .map(|it| assessor.links(&it.path))
            .collect();
        let mut rest = self.touches;
        for at in self.ground.instructions() {
            let (own, later) = rest.split_at(rest.iter().take_while(|it| it.at == at).count());
            rest = later;
            let stores_outside = self.ground.values[at]
                .access
                .is_some_and(|access| access.writes && !access.place.is_in_frame());
            let deed = assessor.deed(at, own);
            if self.instance[at].provenance == Provenance::Caller
                || !(stores_outside || deed.is_active())
            {
                continue;
            }
            for (variable, links) in variables.iter_mut().zip(&links) {
                let is_exposed = stores_outside || deed.is_call();
                let threats = self.threats(&assessor, &deed, variable, links, is_exposed);
                let happenings = threats.into_iter().map(|it| (at, Happening::Threat(it)));
                variable.happenings.extend(happenings);
            }
        }
    }

    /// `is_exposed` says that the deed can write a local whose address has escaped.
    fn threats(
        &self,
        assessor: &Assessor,
        deed: &Deed,
        variable: &Variable,
        links: &[Link],
        is_exposed: bool,
    ) -> Threats {
        let mut threats = Threats::new();
        if deed.writes(&variable.path) {
            return threats;
        }
        assessor.assess(deed, &links[0], &mut threats);
        for link in &links[1..] {
            let mut on_the_way = Threats::new();
            assessor.assess(deed, link, &mut on_the_way);
            for threat in on_the_way {
                match threat {
                    Threat::Alias {
                        is_likely: false, ..
                    } => {}
                    Threat::Alias { .. } => threats.push(Threat::Hidden),
                    other => threats.push(other),
                }
            }
        }
        if let Some(Beginning::Local(local)) = self.beginning(&variable.path)
            && is_exposed
            && self.locals.is_kept_elsewhere(local)
        {
            threats.push(Threat::Hidden);
        }
        if threats.iter().any(|it| matches!(it, Threat::Definition)) {
            threats = Threats::from_elem(Threat::Definition, 1);
        }
        threats
    }
}

fn add_access(variable: &mut Variable, touch: &Touch) {
    if !overlap(&variable.path.bits, &touch.bits) {
        return;
    }
    match &touch.how {
        How::Read(operand) => variable
            .happenings
            .push((touch.at, Happening::Read(operand.clone()))),
        How::Write(operand) => variable
            .happenings
            .push((touch.at, Happening::Write(operand.clone()))),
        How::Address(_) => {}
    }
}

/// Where the instruction `at` names the variable, or else where it stands.
pub(super) fn position(
    instance: &Instance,
    locals: &Variables,
    variable: &Variable,
    at: InstructionId,
    is_definition: bool,
) -> Position {
    let position = locals
        .expanded
        .get(&at)
        .copied()
        .unwrap_or(instance[at].position);
    if instance.language == Language::Rust {
        return position;
    }
    let last = variable.name.rsplit(['.', '>']).next().unwrap_or_default();
    c::member_mention(instance.text, position, last, is_definition).unwrap_or(position)
}
