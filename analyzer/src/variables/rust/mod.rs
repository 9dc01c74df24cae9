//! The variables of Rust: the bindings of the source, placed on the instructions that define and use them.

mod arms;
mod code_map;
mod evidence;
mod expansions;
mod subjects;

use std::ops::Range;

use code_map::CodeMap;
use rustc_hash::FxHashMap;
use subjects::Subject;

use super::escapes::{self, Escape};
use super::parts::{self, Field, MAX_DEPTH, Part};
use super::touches::{How, Touch, Touches};
use super::{Action, Assignment, Event, Feeds, Settles, Variables};
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::load::{Passing, Shape, Type};
use crate::source::rust::{Binding, Body, Mention, Start, Usage};
use crate::source::{Extent, Position};
use crate::values::Purpose;

/// A line with one of these may make a raw pointer, through which a variable can change while it is not borrowed.
const RAW_POINTER_MARKS: [&str; 6] = [
    "*mut",
    "raw mut",
    "addr_of_mut",
    "as_mut_ptr",
    "from_mut",
    "NonNull",
];

/// The order of the events of one instruction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    /// What the source did before the instruction, with no code of its own.
    Earlier(Position),
    Read,
    Write,
}

struct Placer<'a> {
    instance: &'a Instance<'a>,
    map: CodeMap<'a>,
    touches: Touches,
    events: Vec<(Turn, Event)>,
    /// Of the binding in hand.
    parts: Vec<(Part, VariableId)>,
}

const WHOLE: Range<u64> = 0..u64::MAX;

pub(super) fn variables(instance: &Instance, body: &Body) -> Variables {
    let touches = Touches::of(instance);
    let subjects = subjects::subjects(body, &instance.description.variables);
    let mut evidence = evidence::by_subject(instance, &touches, &subjects);
    let mut touched: FxHashMap<InstructionId, Vec<usize>> = FxHashMap::default();
    for (subject, touches) in subjects.iter().zip(&evidence) {
        touches
            .iter()
            .for_each(|touch| touched.entry(touch.at).or_default().push(subject.index));
    }
    let map = CodeMap::new(instance, body, &touched);
    evidence
        .iter_mut()
        .for_each(|touches| touches.sort_by_key(|touch| map.rank(touch.at)));
    let mut found = Variables {
        expanded: map.expanded(),
        ..Variables::default()
    };
    let mut placer = Placer {
        instance,
        map,
        touches,
        events: Vec::new(),
        parts: Vec::new(),
    };
    let mut escaping = Vec::new();
    for (
        Subject {
            name,
            binding,
            variables,
            mentions,
            ..
        },
        evidence,
    ) in subjects.into_iter().zip(evidence)
    {
        let ty = variables
            .last()
            .and_then(|variable| instance.description.variables[*variable].ty);
        if ty.and_then(Type::size) == Some(0) {
            continue;
        }
        let homes = || {
            variables
                .iter()
                .filter_map(|variable| placer.touches.homes[*variable])
        };
        // An `async` body keeps what lives across an `.await` in its future, where no one frame sees every write.
        let is_followed = homes().next().is_some()
            && !(instance.is_async() && homes().any(|(place, _)| !place.is_in_frame()));
        let changes = mentions
            .iter()
            .any(|(mention, _)| matches!(mention.usage, Usage::Mutable | Usage::Receiver));
        if binding.assignable && changes && !is_followed {
            let has_code = !matches!(binding.start, Start::Before(rest) if placer.map.entries(rest).is_empty());
            found.untracked.extend(has_code.then_some(name));
            continue;
        }
        let home = homes().next();
        let fields: Vec<Field> = mentions.iter().map(|(_, names)| field(ty, names)).collect();
        let private = if let [only] = variables[..] {
            placer.touches.private(only)
        } else {
            None
        };
        let track = |part: Part| {
            let id = found.track(part.name.clone(), private);
            (part, id)
        };
        placer.parts = parts::split(&name, ty, &fields)
            .into_iter()
            .map(track)
            .collect();
        let known = placer.events.len();
        placer.definitions(binding, &evidence);
        let named: Vec<_> = mentions
            .iter()
            .zip(&fields)
            .map(|((mention, _), field)| (*mention, field.bytes.clone()))
            .collect();
        let claims = evidence::claim(&placer.map, &named, &evidence);
        for (((mention, names), field), claim) in mentions.iter().zip(&fields).zip(claims) {
            // Beyond a pointer or an index, an assignment uses the variable and does not replace it.
            let is_inside = field.depth == names.len() && mention.usage == Usage::Mutable;
            placer.mention(binding, mention, &field.bytes, is_inside, &claim);
            if is_inside {
                placer.split_assignment(mention, &field.bytes, &claim);
            }
        }
        // A use on the line of the definition is in the same node, and so in no DUA.
        let has_use = placer
            .events
            .iter()
            .skip(known)
            .any(|(_, event)| matches!(event.action, Action::Use(_)));
        if !has_use
            && mentions.iter().any(|(mention, _)| {
                mention.position.line != binding.line && placer.is_read_in_code(mention)
            })
        {
            found.untracked.push(name);
        }
        if let Some(home) = home.filter(|_| binding.assignable) {
            let raw = evidence
                .iter()
                .filter(|touch| placer.makes_raw_pointer(touch));
            let kept: Vec<InstructionId> = raw.map(|touch| touch.at).collect();
            for (part, variable) in &placer.parts {
                escaping.push(Escape {
                    variable: *variable,
                    bytes: part.bytes(home),
                    kept: kept.clone(),
                    lent: Vec::new(),
                });
            }
        }
    }
    placer.events.sort_by_key(|(turn, event)| (event.at, *turn));
    found.events = placer.events.into_iter().map(|(_, event)| event).collect();
    escaping
        .into_iter()
        .for_each(|escape| escapes::guard(instance, &mut found, escape));
    found
}

/// As much of the path of `names` as stays inside the variable.
fn field(mut ty: Option<Type>, names: &[String]) -> Field {
    let mut field = Field {
        bytes: WHOLE,
        depth: 0,
    };
    for name in names.iter().take(MAX_DEPTH) {
        let members = ty
            .filter(|ty| ty.shape() == Shape::Record)
            .map(|ty| parts::placed(ty, field.bytes.start, 0));
        let is_it = |own: &str| own == name || own.strip_prefix("__") == Some(name);
        let Some((member, bytes)) = members
            .into_iter()
            .flatten()
            .find(|(member, _)| member.name.is_some_and(is_it))
        else {
            break;
        };
        (ty, field) = (
            Some(member.ty),
            Field {
                bytes,
                depth: field.depth + 1,
            },
        );
    }
    field
}

impl Placer<'_> {
    fn add(
        &mut self,
        turn: Turn,
        at: InstructionId,
        bytes: &Range<u64>,
        position: Position,
        action: Action,
    ) {
        let parts = self.parts.iter().filter(|(part, _)| part.overlaps(bytes));
        self.events.extend(parts.map(|(_, variable)| {
            (
                turn,
                Event {
                    at,
                    variable: *variable,
                    position,
                    action,
                },
            )
        }));
    }

    /// The binding's first value, and each later write. A write counts even where no mention explains it.
    fn definitions(&mut self, binding: &Binding, touches: &[Touch]) {
        let writes = touches.iter().filter(|touch| touch.how == How::Write);
        let is_first = |write: &&Touch| {
            self.map
                .position(write.at)
                .is_some_and(|at| binding.declaration.contains(at))
        };
        let (first, later): (Vec<_>, Vec<_>) = writes.partition(is_first);
        let is_plain = first.len() == 1 && (binding.assignable || later.is_empty());
        let constant = first
            .first()
            .filter(|_| is_plain)
            .and_then(|only| self.touches.constant(self.instance, only));
        let (places, turn) = match binding.start {
            Start::OnEntry => (
                vec![self.instance.paths.start],
                Turn::Earlier(Position::default()),
            ),
            Start::Before(rest) => (self.map.entries(rest), Turn::Earlier(rest.start)),
            Start::Unassigned => (Vec::new(), Turn::Write),
        };
        // Code that the compiler has moved up can make the rest seem to start before the variable has its value.
        let is_overtaken = |write: &&Touch| {
            places
                .iter()
                .all(|at| self.map.rank(*at) < self.map.rank(write.at))
        };
        let overtaken: Vec<_> = first
            .iter()
            .copied()
            .filter(is_overtaken)
            .filter(|_| matches!(binding.start, Start::Before(_)))
            .collect();
        let in_arms = arms::last_in_arms(
            self.instance,
            &self.map,
            binding.declaration.start,
            &binding.arms,
            &places,
        );
        for &(at, arm) in in_arms.iter().flatten() {
            let own: Vec<_> = first
                .iter()
                .filter(|it| self.map.position(it.at).is_some_and(|at| arm.contains(at)))
                .collect();
            let is_plain = own.len() == 1 && (binding.assignable || later.is_empty());
            let constant = if is_plain {
                self.touches.constant(self.instance, own[0])
            } else {
                None
            };
            let action = Action::Define(Assignment {
                constant,
                settles: Settles::Never,
                is_arm: true,
            });
            self.add(Turn::Write, at, &WHOLE, arm.start, action);
        }
        for at in places.into_iter().filter(|_| in_arms.is_none()) {
            let is_local = matches!(binding.start, Start::Before(_));
            let is_last = later
                .iter()
                .all(|write| self.map.rank(write.at) >= self.map.rank(at));
            let constant = if is_local && is_last { constant } else { None };
            // A captured variable is declared outside the closure.
            let position = if binding.line == binding.position.line {
                binding.position
            } else {
                Position::on(binding.line)
            };
            self.add(
                turn,
                at,
                &WHOLE,
                position,
                Action::Define(Assignment {
                    constant,
                    ..Assignment::default()
                }),
            );
        }
        for write in later
            .into_iter()
            .chain(overtaken)
            .filter(|_| binding.assignable)
        {
            let position = self
                .map
                .sure_position(write.at)
                .unwrap_or(self.instance[write.at].position);
            let constant = self.touches.constant(self.instance, write);
            let action = Action::Define(Assignment {
                constant,
                settles: Settles::After,
                is_arm: false,
            });
            self.add(Turn::Write, write.at, &write.bytes, position, action);
        }
    }

    /// Replaces the definition in `x = if …` with one for each arm.
    fn split_assignment(
        &mut self,
        mention: &Mention,
        bytes: &Range<u64>,
        claim: &[(&Touch, Position)],
    ) {
        let writes = claim.iter().filter(|(touch, _)| touch.how == How::Write);
        let writes: Vec<InstructionId> = writes.map(|(touch, _)| touch.at).collect();
        let Some(in_arms) = arms::last_in_arms(
            self.instance,
            &self.map,
            mention.position,
            &mention.arms,
            &writes,
        ) else {
            return;
        };
        let own: Vec<VariableId> = self.parts.iter().map(|(_, variable)| *variable).collect();
        self.events.retain(|(turn, event)| {
            *turn != Turn::Write || !writes.contains(&event.at) || !own.contains(&event.variable)
        });
        for (at, arm) in in_arms {
            self.add(
                Turn::Write,
                at,
                bytes,
                arm.start,
                Action::Define(Assignment {
                    is_arm: true,
                    ..Assignment::default()
                }),
            );
        }
    }

    /// Whether the mention reads its variable in a statement that has code. A macro may drop its arguments.
    fn is_read_in_code(&self, mention: &Mention) -> bool {
        let line = mention.position.line;
        let whole_line = Extent {
            start: Position::on(line),
            end: Position {
                line,
                column: u32::MAX,
            },
        };
        !mention.is_assigned
            && mention.context.in_macro.is_none()
            && !self.map.entries(whole_line).is_empty()
    }

    fn makes_raw_pointer(&self, touch: &Touch) -> bool {
        let How::Address { formed, .. } = touch.how else {
            return false;
        };
        [touch.at, formed].iter().any(|at| {
            let line = String::from_utf8_lossy(self.instance.text.line(self.instance.line(*at)));
            RAW_POINTER_MARKS.iter().any(|mark| line.contains(mark))
        })
    }

    /// `is_inside` says that the mention assigns or mutably borrows the variable's own `bytes`.
    fn mention(
        &mut self,
        binding: &Binding,
        mention: &Mention,
        bytes: &Range<u64>,
        is_inside: bool,
        claim: &[(&Touch, Position)],
    ) {
        let is_used = !(mention.is_assigned && is_inside);
        let decides = mention
            .context
            .decides
            .map_or(Feeds::Nothing, Feeds::Decision);
        let first = claim
            .iter()
            .map(|(touch, _)| touch.at)
            .min_by_key(|at| self.map.rank(*at));
        for &(touch, position) in claim.iter().filter(|(touch, _)| touch.how != How::Write) {
            let is_later = first.is_some_and(|first| {
                self.instance.routine.block_of(first) != self.instance.routine.block_of(touch.at)
            });
            let feeds = match decides {
                _ if self.map.expansion(touch.at).is_some() => Feeds::Flow,
                Feeds::Decision(extent) if is_later => Feeds::Retest(extent),
                _ => decides,
            };
            if is_used {
                self.add(Turn::Read, touch.at, bytes, position, Action::Use(feeds));
            }
            if binding.assignable && self.may_write(mention, touch) {
                self.add(
                    Turn::Write,
                    touch.at,
                    bytes,
                    position,
                    Action::Define(Assignment::default()),
                );
            }
        }
        if claim.is_empty() {
            let defines = binding.assignable
                && is_inside
                && self
                    .parts
                    .iter()
                    .all(|(_, id)| !self.is_written(*id, mention));
            for (turn, at) in self.without_evidence(mention) {
                if is_used {
                    self.add(turn, at, bytes, mention.position, Action::Use(decides));
                }
                if defines {
                    self.add(
                        turn.max(Turn::Write),
                        at,
                        bytes,
                        mention.position,
                        Action::Define(Assignment::default()),
                    );
                }
            }
        }
    }

    /// Whether a write of `variable` is known on the mention's line.
    fn is_written(&self, variable: VariableId, mention: &Mention) -> bool {
        let is_it = |event: &Event| {
            event.variable == variable && event.position.line == mention.position.line
        };
        self.events
            .iter()
            .any(|(turn, event)| *turn == Turn::Write && is_it(event))
    }

    /// Whether the address that `touch` hands on may be written through.
    fn may_write(&self, mention: &Mention, touch: &Touch) -> bool {
        let How::Address { purpose, .. } = touch.how else {
            return false;
        };
        let callee = self.instance.routine.callee(touch.at);
        let receiver = callee.and_then(|callee| callee.signature?.receiver());
        match mention.usage {
            Usage::Shared => false,
            Usage::Mutable => true,
            Usage::Receiver => {
                receiver != Some(Passing::Reads)
                    && callee.is_none_or(|callee| callee.symbol != "memcpy")
            }
            // As in `write!(text, …)`.
            Usage::Value => {
                purpose == Purpose::Argument(0) && receiver == Some(Passing::ReadsAndWrites)
            }
        }
    }

    /// Where a mention happens that no instruction reads the variable for: a constant is folded into the code that
    /// uses it, and `let b = a` has no code at all.
    fn without_evidence(&self, mention: &Mention) -> Vec<(Turn, InstructionId)> {
        let context = &mention.context;
        if let Some(at) = context
            .anchors
            .iter()
            .rev()
            .find_map(|anchor| self.map.at_anchor(*anchor, mention.position))
        {
            return vec![(Turn::Read, at)];
        }
        let later = context
            .followed_by
            .filter(|_| context.in_macro.is_none())
            .map(|rest| self.map.entries(rest));
        later
            .into_iter()
            .flatten()
            .map(|at| (Turn::Earlier(mention.position), at))
            .collect()
    }
}
