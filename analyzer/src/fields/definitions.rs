//! Which instructions count as definitions of a field, beyond the stores to it under its own name.
//!
//! This only chooses the requirements. Whatever it misses, the probes see.

use smallvec::SmallVec;

use super::paths::Path;
use crate::effects::mod_ref::handovers::{Judge, Outcome};
use crate::effects::mod_ref::summaries::{Summaries, Summary};
use crate::effects::points_to::members::{Bits, Classes, encloses, overlap};
use crate::effects::points_to::objects::{Object, ObjectId};
use crate::effects::points_to::pointers::Pointers;
use crate::effects::points_to::sources::{Sources, Trails};
use crate::effects::points_to::touches::{How, Touch};
use crate::ir::InstructionId;

/// A variable's own bits, or those of a pointer on the way to it.
pub(super) struct Link {
    pub object: ObjectId,
    pub bits: Bits,
    classes: Classes,
}

/// What one instruction may write, whichever variable is asked about.
pub(super) struct Writer<'a> {
    /// Each with what comes of it.
    touches: SmallVec<[(&'a Touch, Outcome); 2]>,
    /// That of its callee.
    summary: Option<&'a Summary>,
    /// The callee's arguments that lead on to the caller's objects.
    leading_arguments: Sources,
    /// Those of them that are in the caller's frame, as a helper that holds a reference is.
    holders: Sources,
}

pub(super) struct Assessor<'a> {
    pub judge: &'a Judge<'a>,
    pub pointers: &'a Pointers<'a>,
    pub summaries: &'a Summaries,
    pub trails: Trails<'a>,
}

impl Writer<'_> {
    /// Whether it is a store to `path` under that name.
    pub fn stores_to(&self, path: &Path) -> bool {
        self.touches.iter().any(|(touch, _)| {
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
        let own = (path.object, path.bits.clone());
        let all = [own].into_iter().chain(objects.pointers_to(path.object));
        all.filter(|(object, _)| !objects[*object].is_local())
            .map(|(object, bits)| Link {
                object,
                classes: objects[object].classes(&bits),
                bits,
            })
            .collect()
    }

    /// `touches` are those of the instruction `at`. `None` if it is not seen to write anything.
    pub fn writer(&self, at: InstructionId, touches: &'a [Touch]) -> Option<Writer<'a>> {
        let ground = self.judge.ground;
        let callee = ground.routine.callee(at);
        let mut writer = Writer {
            touches: SmallVec::new(),
            summary: callee.and_then(|callee| self.summaries.of(callee)),
            leading_arguments: Sources::NONE,
            holders: Sources::NONE,
        };
        for touch in touches {
            let outcome = match touch.how {
                How::Read(_) => continue,
                How::Write(_) => Outcome::Filled,
                How::Address(handover) => self.judge.outcome(touch, handover),
            };
            writer.touches.push((touch, outcome));
        }
        for (number, input) in ground.arguments(at) {
            if !input.value.is_in_frame() {
                writer.leading_arguments |= Sources::beyond(number);
            } else if self.trails.given(input).beyond != Sources::NONE {
                writer.leading_arguments |= Sources::beyond(number);
                writer.holders |= Sources::beyond(number);
            }
        }
        (writer.summary.is_some() || !writer.touches.is_empty()).then_some(writer)
    }

    pub fn defines(&self, writer: &Writer, link: &Link) -> bool {
        let mut touches = writer.touches.iter();
        touches.any(|(touch, outcome)| self.writes_by_name(touch, *outcome, link))
            || self.writes_beyond_arguments(writer, link)
    }

    /// Whether the touch writes the link under its own name.
    fn writes_by_name(&self, touch: &Touch, outcome: Outcome, link: &Link) -> bool {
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
                let written = summary.writes.meeting(&link.classes);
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

    /// Whether the callee writes a member like the link, through a pointer that it finds by itself.
    fn writes_beyond_arguments(&self, writer: &Writer, link: &Link) -> bool {
        let Some(summary) = writer.summary else {
            return false;
        };
        let object = self.object(link);
        let sources = match (object.is_borrowed(), object.is_constant()) {
            (true, true) => Sources::GLOBAL,
            (true, false) => Sources::GLOBAL | writer.holders,
            (false, _) => Sources::GLOBAL | Sources::UNKNOWN | writer.leading_arguments,
        };
        // A record in a global can be reached by a pointer, but seldom is.
        let classes = if object.is_global() {
            &link.classes[..1]
        } else {
            &link.classes[..]
        };
        summary.writes.meeting(classes).has(sources)
    }

    fn object(&self, link: &Link) -> &'a Object {
        &self.pointers.objects[link.object]
    }
}
