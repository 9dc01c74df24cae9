//! What each instruction can do to a variable: define it, or overwrite it under another name.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::ground::Receiver;
use super::handovers::{Judge, Outcome};
use super::members::{Bits, Classes, encloses, overlap};
use super::objects::{Object, ObjectId, Way};
use super::paths::Path;
use super::pointers::Pointers;
use super::sources::{Sources, Trails};
use super::strangers::{self, Reach};
use super::summaries::{self, Summaries, Summary};
use super::touches::{How, Touch};
use crate::base::Language;
use crate::ir::{Address, Callee, InstructionId, Register, Start};
use crate::load::Form;
use crate::values::Input;
use crate::variables::{Length, Span};

/// A variable's own bits, or those of a pointer on the way to it.
pub(super) struct Link {
    pub object: ObjectId,
    pub bits: Bits,
    classes: Classes,
    /// A pointer to a number or the like can reach it.
    is_addressed: bool,
    /// The way to it starts at a parameter or a global.
    is_from_outside: bool,
}

/// From the weakest to the strongest.
#[derive(Clone, Debug)]
pub(super) enum Threat {
    /// It writes this memory through another pointer, which may be an alias.
    Alias {
        span: Span,
        /// The types allow that. Otherwise it would take a cast.
        is_likely: bool,
    },
    /// It may overwrite the variable, and no address tells whether it does.
    Hidden,
    Definition,
}

pub(super) type Threats = SmallVec<[Threat; 1]>;

/// One instruction, with all that is the same for every variable.
pub(super) struct Deed<'a> {
    pub at: InstructionId,
    /// Each with what comes of it, if it hands on an address.
    touches: SmallVec<[(&'a Touch, Outcome, Classes); 2]>,
    call: Option<(&'a Callee<'a>, Option<&'a Summary>)>,
    arguments: SmallVec<[(usize, &'a Input); 4]>,
    reach: Reach,
}

pub(super) struct Assessor<'a> {
    pub judge: &'a Judge<'a>,
    pub pointers: &'a Pointers<'a>,
    pub summaries: &'a Summaries,
    pub trails: Trails<'a>,
    pub waits: FxHashSet<InstructionId>,
    /// The locals whose addresses are handed on, each with whether it is stored.
    pub lent_locals: Vec<(ObjectId, bool)>,
}

impl Deed<'_> {
    /// Whether it can change any object, or see that something has.
    pub fn is_active(&self) -> bool {
        self.is_call() || self.reach != Reach::Arguments || !self.touches.is_empty()
    }

    pub fn is_call(&self) -> bool {
        self.call.is_some()
    }

    /// Whether it is a store to `path` under that name.
    pub fn writes(&self, path: &Path) -> bool {
        self.touches.iter().any(|(touch, ..)| {
            matches!(touch.how, How::Write(_))
                && touch.object == path.object
                && overlap(&touch.bits, &path.bits)
        })
    }
}

impl<'a> Assessor<'a> {
    /// The variable's own link comes first. A pointer in a local is left to that local's
    /// definitions.
    pub fn links(&self, path: &Path) -> Vec<Link> {
        let objects = &self.pointers.objects;
        let is_from_outside = match objects.start(path.object) {
            Way::Local(root) => self.pointers.roots[root].variable.is_parameter,
            _ => true,
        };
        let own = (path.object, path.bits.clone());
        let mut links = Vec::new();
        for (object, bits) in [own].into_iter().chain(objects.pointers_to(path.object)) {
            if !objects[object].is_local() {
                let classes = objects[object].classes(&bits);
                links.push(Link {
                    object,
                    bits,
                    is_addressed: self.summaries.is_addressed(&classes),
                    classes,
                    is_from_outside,
                });
            }
        }
        links
    }

    /// `touches` are those of the instruction `at`.
    pub fn deed(&self, at: InstructionId, touches: &'a [Touch]) -> Deed<'a> {
        let mut deed = Deed {
            at,
            touches: SmallVec::new(),
            call: None,
            arguments: self.judge.ground.arguments(at).collect(),
            reach: Reach::Arguments,
        };
        for touch in touches {
            let outcome = match touch.how {
                How::Read(_) => continue,
                How::Write(_) => Outcome::Filled,
                How::Address(handover) => self.judge.outcome(touch, handover),
            };
            let classes = self.pointers.objects[touch.object].classes(&touch.bits);
            deed.touches.push((touch, outcome, classes));
        }
        if let Some(callee) = self.judge.ground.routine.callee(at) {
            let summary = self.summaries.of(callee);
            let by_name = strangers::reach(callee);
            let is_own = callee.signature.is_some_and(|it| it.is_in_scope());
            deed.call = Some((callee, summary));
            deed.reach = match summary {
                Some(summary) if is_own || by_name != Reach::Threads => summary.reach,
                _ => by_name,
            };
        } else if self.waits.contains(&at) {
            deed.reach = Reach::Threads;
        }
        deed
    }

    pub fn assess(&self, deed: &Deed, link: &Link, threats: &mut Threats) {
        for (touch, outcome, _) in &deed.touches {
            if self.defines(touch, *outcome, link) {
                return threats.push(Threat::Definition);
            }
        }
        if let Some((callee, summary)) = deed.call {
            if let Some(summary) = summary {
                self.assess_beyond_arguments(deed, summary, link, threats);
            }
            for &(number, input) in &deed.arguments {
                threats.extend(self.through_argument(deed, (callee, summary), input, number, link));
            }
        } else {
            threats.extend(self.by_store(deed, link));
        }
        if self.is_in_reach(deed, link) {
            threats.push(Threat::Hidden);
        }
    }

    /// Whether the touch writes the link under its own name.
    fn defines(&self, touch: &Touch, outcome: Outcome, link: &Link) -> bool {
        let is_same = touch.object == link.object && overlap(&touch.bits, &link.bits);
        match outcome {
            Outcome::Nothing | Outcome::Read => false,
            Outcome::Filled => is_same,
            Outcome::Written | Outcome::Escapes => {
                // Whoever has a mutable Rust reference can write all that lies behind it.
                is_same
                    || self.object(link).is_borrowed()
                        && self.leads_to(touch, link)
                        && !self.object(link).is_constant()
            }
            Outcome::AsSummarised(callee, number) => {
                let Some(summary) = self.summaries.at(callee) else {
                    return is_same;
                };
                let written = summary.writes.meeting(&link.classes, false);
                if !is_same {
                    return self.leads_to(touch, link) && written.has(Sources::beyond(number));
                }
                let is_taken = matches!(touch.how, How::Address(handover) if handover.is_taken);
                let all = Sources::within(number) | Sources::beyond(number);
                is_taken && encloses(&link.bits, &touch.bits) && summary.written.has(all)
                    || written.has(Sources::within(number))
                    || summary.untyped.has(Sources::itself(number))
            }
        }
    }

    /// Whether a pointer on the way to the link is among the bits that are touched.
    fn leads_to(&self, touch: &Touch, link: &Link) -> bool {
        let mut way = self.pointers.objects.pointers_to(link.object);
        way.any(|(holder, bits)| holder == touch.object && overlap(&bits, &touch.bits))
    }

    /// The callee's writes through pointers that it finds by itself.
    fn assess_beyond_arguments(
        &self,
        deed: &Deed,
        summary: &Summary,
        link: &Link,
        threats: &mut Threats,
    ) {
        let object = self.object(link);
        let mut found = Sources::GLOBAL;
        if !object.is_borrowed() {
            found |= Sources::UNKNOWN;
            for &(number, input) in &deed.arguments {
                if !input.value.is_in_frame() || self.trails.given(input).beyond != Sources::NONE {
                    found |= Sources::beyond(number);
                }
            }
        }
        // A record in a global can be reached by a pointer, but seldom is.
        let sure = if object.is_global() {
            &link.classes[..1]
        } else {
            &link.classes[..]
        };
        if summary.writes.meeting(sure, false).has(found) {
            threats.push(Threat::Definition);
        } else if summary
            .writes
            .meeting(&link.classes, link.is_addressed)
            .has(found)
        {
            threats.push(Threat::Hidden);
        }
    }

    /// The callee's writes to what `input` points to, if that has another name than the link's
    /// object.
    fn through_argument(
        &self,
        deed: &Deed,
        (callee, summary): (&Callee, Option<&Summary>),
        input: &Input,
        number: usize,
        link: &Link,
    ) -> Option<Threat> {
        let ground = self.judge.ground;
        let passed = deed.touches.iter().find(|(touch, ..)| {
            matches!(touch.how, How::Address(handover) if handover.to == Receiver::Argument(number))
        });
        let mut span = Span {
            start: Address {
                start: Start::Register(Register::ARGUMENTS[number]),
                index: None,
                displacement: 0,
            },
            length: Length::Bytes(self.object(link).layout.bits / 8),
        };
        if callee.fills_a_length() {
            span.length = Length::Register(Register::ARGUMENTS[2]);
        }
        let Some((touch, outcome, classes)) = passed else {
            let is_foreign = !self.object(link).is_borrowed()
                && self.trails.given(input).itself != Sources::NONE;
            let is_likely = summary.is_some_and(|summary| {
                summary
                    .writes
                    .meeting(&link.classes, false)
                    .has(Sources::within(number))
            });
            let is_untyped = match summary {
                Some(summary) => summary.untyped.has(Sources::itself(number)),
                None => summaries::may_write(ground, callee, number),
            };
            return (is_foreign && (is_likely || is_untyped))
                .then_some(Threat::Alias { span, is_likely });
        };
        if !self.may_alias(touch, link) {
            return None;
        }
        if matches!(span.length, Length::Bytes(_)) {
            span.length = Length::Bytes((touch.bits.end - touch.bits.start).div_ceil(8));
        }
        let is_written = match (*outcome, summary) {
            (Outcome::AsSummarised(..), Some(summary)) => {
                summary
                    .writes
                    .meeting(&link.classes, true)
                    .has(Sources::within(number))
                    || summary.untyped.has(Sources::itself(number))
            }
            (outcome, _) => matches!(
                outcome,
                Outcome::Filled | Outcome::Written | Outcome::Escapes
            ),
        };
        if !is_written {
            return None;
        }
        self.alias(touch, classes, link, span)
    }

    fn by_store(&self, deed: &Deed, link: &Link) -> Option<Threat> {
        let ground = self.judge.ground;
        let mut written = deed.touches.iter().filter(|(touch, outcome, _)| {
            *outcome == Outcome::Filled && self.may_alias(touch, link)
        });
        let Some(memory) = ground.routine[deed.at].memory() else {
            // A string instruction.
            let meets = written.any(|(_, _, classes)| meeting(classes, link).is_some());
            return meets.then_some(Threat::Hidden);
        };
        let access = ground.values[deed.at]
            .access
            .filter(|access| access.writes)?;
        let span = Span {
            start: memory.address,
            length: Length::Bytes(access.size),
        };
        if deed
            .touches
            .iter()
            .any(|(touch, ..)| matches!(touch.how, How::Write(_)))
        {
            return written.find_map(|(touch, _, classes)| self.alias(touch, classes, link, span));
        }
        let is_foreign = !self.object(link).is_borrowed()
            && self.trails.of_access(deed.at) != Sources::NONE
            && matches!(memory.address.start, Start::Register(_));
        is_foreign.then_some(Threat::Alias {
            span,
            is_likely: false,
        })
    }

    /// Whether the touch can be of the link's object under another name.
    fn may_alias(&self, touch: &Touch, link: &Link) -> bool {
        let other = &self.pointers.objects[touch.object];
        let own = self.object(link);
        if other.is_local() {
            let mut lent = self.lent_locals.iter();
            return !own.is_global()
                && !own.is_borrowed()
                && lent.any(|(local, is_stored)| {
                    *local == touch.object && (*is_stored || !link.is_from_outside)
                });
        }
        touch.object != link.object
            && !(own.is_global() && other.is_global())
            && !(own.is_borrowed() && other.is_borrowed())
    }

    /// A write with these classes to `span`, as far as its type lets it reach the link.
    fn alias(&self, touch: &Touch, classes: &Classes, link: &Link, span: Span) -> Option<Threat> {
        let layout = &self.pointers.objects[touch.object].layout;
        let is_bytes = matches!(layout.form, Form::Scalar)
            && layout.bits == 8
            && self.judge.ground.language != Language::Rust;
        // An index on a pointer to the record may count bytes, as a pointer to a member does.
        let is_offset = touch.how == How::Write(None) && layout.id == self.object(link).layout.id;
        let is_likely = meeting(classes, link).or((is_bytes || is_offset).then_some(false))?;
        Some(Threat::Alias { span, is_likely })
    }

    /// Whether code that no summary describes may write the link.
    fn is_in_reach(&self, deed: &Deed, link: &Link) -> bool {
        let object = self.object(link);
        let written = || {
            self.summaries
                .callbacks
                .meeting(&link.classes, link.is_addressed)
        };
        match deed.reach {
            Reach::Arguments => false,
            _ if object.is_borrowed() => written().has(Sources::GLOBAL),
            Reach::Threads => true,
            Reach::Callbacks => {
                let is_indirect = deed
                    .call
                    .is_some_and(|(callee, _)| callee.symbol.is_empty());
                is_indirect && self.is_public(link) || written() != Sources::NONE
            }
        }
    }

    /// Whether a function behind a pointer, which may be in another binary, is likely to know the
    /// link's object. It does what the caller has passed, and a library's globals.
    fn is_public(&self, link: &Link) -> bool {
        let ground = self.judge.ground;
        let object = self.object(link);
        let is_program = ground.tables.elf.is_program();
        if object.is_global() {
            return !is_program;
        }
        // A program's virtual methods are its own.
        let is_closed = is_program && ground.language == Language::Cpp;
        link.is_from_outside && object.depth == 1 && !object.is_constant() && !is_closed
    }

    fn object(&self, link: &Link) -> &'a Object {
        &self.pointers.objects[link.object]
    }
}

/// If a write with these classes can reach the link: whether that is likely.
fn meeting(classes: &Classes, link: &Link) -> Option<bool> {
    let met = classes
        .iter()
        .find(|class| link.classes.iter().any(|own| own.meets(class)))?;
    Some(!met.is_loose || link.is_addressed)
}
