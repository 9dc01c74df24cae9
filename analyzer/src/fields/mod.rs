//! Fields behind pointers, and globals, as variables of a function.
//!
//! A variable is a *path* from a parameter, a local, `this` or a global, such as
//! `s->strm->avail_in`. It is defined where the path starts to mean something, by a write to it, by
//! a change to a pointer on it, and by a call that may do either.
//!
//! | Step | Finds |
//! |---|---|
//! | `pointers`, `touches` | the object and the bits that each instruction is about |
//! | `uses`, `paths` | the paths that the source names, which become the variables |
//! | `summaries` | the fields that each function of the binary may write |
//! | `definitions`, `placer` | the instructions that define each variable |
//! | `storage` | where the probes find each variable, to check it |
//!
//! The flow graph is drawn before any of this, so the DUAs of locals are the same with and without.

mod arguments;
mod bit_fields;
mod definitions;
mod ground;
mod handovers;
mod members;
mod objects;
mod paths;
mod placer;
mod pointers;
mod sources;
mod storage;
mod summaries;
mod touches;
mod uses;
mod variable;

pub(crate) use arguments::Arguments;
use ground::Ground;
pub(crate) use ground::Tables;
use handovers::Judge;
use placer::Placer;
use pointers::Pointers;
use storage::Locator;
pub(crate) use summaries::{Deeds, Summaries};

use crate::base::FileAddress;
use crate::flow::VariableId;
use crate::instance::{Code, Instance};
use crate::load::Subprogram;
use crate::source::Files;
use crate::variables::{Event, Tracked, Variables};

/// What is known of the fields and globals of a whole binary.
pub(crate) struct Program<'a> {
    pub tables: Tables<'a>,
    pub summaries: Summaries,
}

/// A routine, with the binary that it is in.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub program: &'a Program<'a>,
    pub subprogram: &'a Subprogram<'a>,
    pub arguments: &'a Arguments,
}

/// The fields of one function. Their ids go on from those of its locals.
#[derive(Default)]
pub(crate) struct Fields {
    pub tracked: Vec<Tracked>,
    /// Those of one variable and instruction are in the order that they happen.
    pub events: Vec<Event>,
    /// Those for whose tags the frame has no room.
    pub untracked: Vec<String>,
}

impl Deeds {
    /// `has_summary` tells the functions whose deeds are read too, by their addresses.
    pub fn read(
        tables: &Tables,
        code: Code,
        subprogram: &Subprogram,
        files: &Files,
        has_summary: &dyn Fn(FileAddress) -> bool,
    ) -> Self {
        let mut lines = Vec::with_capacity(code.routine.instructions.len());
        for instruction in &code.routine.instructions {
            let mut calls = subprogram.descriptions[0].calls.iter();
            let inlined = calls.find(|call| call.ranges.contains(instruction.address));
            let location = inlined.map_or(code.lines.at(instruction.address), |call| call.location);
            lines.push(match location.file {
                Some(file) => files.contents(file).text.line(location.position.line),
                None => &[],
            });
        }
        let ground = Ground {
            tables,
            routine: code.routine,
            values: code.values,
            fates: code.fates,
            arguments: &Arguments::of(code, subprogram),
            subprogram,
            description: &subprogram.descriptions[0],
            language: code.language,
            order: &code.routine.order,
            lines: &lines,
        };
        Self::of(ground, has_summary)
    }
}

impl Fields {
    /// `room` is how many variables the frame's shadow can take beside the `locals`.
    pub fn of(instance: &Instance, setting: Setting, locals: &Variables, room: usize) -> Self {
        let Program { tables, summaries } = setting.program;
        let all = instance.routine.instruction_ids();
        let lines: Vec<&[u8]> = all
            .map(|at| instance.text.line(instance.line(at)))
            .collect();
        // An inlined copy gets its pointers from the code around it.
        let order = if instance.description.inlined {
            &instance.routine.order
        } else {
            &instance.paths.order
        };
        let ground = Ground {
            tables,
            routine: instance.routine,
            values: instance.values,
            fates: instance.fates,
            arguments: setting.arguments,
            subprogram: setting.subprogram,
            description: instance.description,
            language: instance.language,
            order,
            lines: &lines,
        };
        let mut pointers = Pointers::of(ground);
        let touches = touches::touches(ground, &mut pointers);
        let mut uses = match instance.body {
            Some(body) => uses::by_mentions(ground, body, &mut pointers, locals),
            None => Vec::new(),
        };
        let pointers = &pointers;
        let judge = Judge {
            ground,
            objects: &pointers.objects,
            has_summary: &|start| summaries.at(start).is_some(),
        };
        uses.extend(uses::by_touches(&judge, instance, pointers, &touches));
        let placer = Placer {
            ground,
            instance,
            pointers,
            touches: &touches,
            locals,
        };
        let locator = Locator::new(ground, instance, pointers, &touches);
        let mut fields = Self::default();
        for variable in placer.variables(&uses, &judge, summaries) {
            if fields.tracked.len() == room {
                fields.untracked.push(variable.name);
                continue;
            }
            let id = VariableId::new(locals.tracked.len() + fields.tracked.len());
            placer.add_events(&variable, id, &mut fields.events);
            fields.tracked.push(Tracked {
                storage: Some(locator.storage(&variable)),
                completions: variable.completions,
                ..Tracked::new(variable.name)
            });
        }
        fields
    }
}
