//! Plans each routine by itself, and then joins them into the plan of a binary.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::breakpoints::Breakpoints;
use super::observations::Observations;
use super::placement::{self, ClaimForest};
use super::x86::{self, Copy, INT3, Obstacle};
use super::{Breakpoint, Legend, Plan, Span, Step, add_to_each};
use crate::base::FileAddress;
use crate::instance::{Code, Instance};
use crate::load::Elf;
use crate::requirements::Analysed;

/// Routines this close share one write to the process.
const MAX_GAP: u64 = 512;
const ROUTINE_ALIGNMENT: usize = 16;

pub(crate) struct RoutinePlan {
    code: Range<FileAddress>,
    breakpoints: Vec<Breakpoints>,
    probed: Result<(ClaimForest, Copy), Obstacle>,
}

impl RoutinePlan {
    pub fn new(code: Code, functions: &[(Instance, Analysed)], elf: &Elf) -> Self {
        let mut observations = Observations::default();
        for ((instance, analysed), number) in functions.iter().zip(0..) {
            observations.add(number, instance, analysed);
        }
        let (probes, forest) = placement::place(code.routine, code.values, &observations);
        let copy = x86::copy(
            code.routine,
            code.values,
            &probes,
            observations.shadow_bytes,
            elf,
        );
        Self {
            code: code.routine.range.clone(),
            breakpoints: functions
                .iter()
                .map(|(instance, analysed)| Breakpoints::place(instance, analysed))
                .collect(),
            probed: copy.map(|copy| (forest, copy)),
        }
    }
}

/// `routines` are in order of address, and their functions are numbered in that order.
pub(crate) fn link(mut routines: Vec<RoutinePlan>, elf: &Elf) -> (Plan, Vec<Legend>) {
    if routines
        .iter()
        .any(|routine| matches!(routine.probed, Err(Obstacle::UsesGs)))
    {
        routines
            .iter_mut()
            .for_each(|routine| routine.probed = Err(Obstacle::UsesGs));
    }
    let (mut entries, mut image_bytes) = (FxHashMap::default(), 0);
    for (routine, (_, copy)) in routines
        .iter()
        .filter_map(|routine| Some((routine, routine.probed.as_ref().ok()?)))
    {
        entries.insert(routine.code.start, image_bytes as u32);
        image_bytes = (image_bytes + copy.code.len()).next_multiple_of(ROUTINE_ALIGNMENT);
    }
    let image = Vec::with_capacity(image_bytes);
    let mut plan = Plan {
        extent: elf.extent.clone(),
        slots: 1,
        image,
        ..Plan::default()
    };
    let (mut legends, mut first_function) = (Vec::new(), 0);
    for RoutinePlan {
        code,
        breakpoints,
        probed,
    } in routines
    {
        let end = probed.as_ref().map_or(code.end, |(_, copy)| {
            code.start + copy.diverted.len() as u64
        });
        plan.cover(code.start..end, elf);
        let is_fallback = probed.is_err();
        // The program's own `int3` must reach the program.
        let is_free = |address: &FileAddress| {
            elf.bytes_from(*address)
                .is_some_and(|bytes| bytes[0] != INT3)
        };
        let addresses = breakpoints
            .iter()
            .flat_map(Breakpoints::addresses)
            .filter(is_free);
        plan.breakpoints.extend(addresses.map(|address| Breakpoint {
            address,
            is_fallback,
        }));
        let first_slot = plan.slots;
        let forest = probed
            .map_err(|obstacle| obstacle.to_string())
            .map(|(forest, copy)| {
                plan.add_copy(code.start, copy, &entries);
                plan.slots += forest.slots.len();
                forest
            });
        let functions = breakpoints.len();
        legends.push(Legend {
            code,
            first_function,
            breakpoints,
            first_slot,
            forest,
        });
        first_function += functions;
    }
    plan.breakpoints
        .sort_by_key(|breakpoint| breakpoint.address);
    plan.breakpoints
        .dedup_by_key(|breakpoint| breakpoint.address);
    (plan, legends)
}

impl Plan {
    /// Makes the last span end with `code`.
    fn cover(&mut self, code: Range<FileAddress>, elf: &Elf) {
        let end_of = |span: &Span| span.address + span.original.len() as u64;
        let near = self
            .spans
            .last()
            .map(end_of)
            .filter(|end| code.start - *end <= MAX_GAP);
        let joined = near.and_then(|end| elf.code(&(end..code.end)));
        if joined.is_none() {
            self.spans.push(Span {
                address: code.start,
                original: Vec::new(),
                diverted: Vec::new(),
                image_references: Vec::new(),
            });
        }
        if let (Some(span), Some(bytes)) =
            (self.spans.last_mut(), joined.or_else(|| elf.code(&code)))
        {
            span.original.extend(bytes);
            span.diverted.extend(bytes);
        }
    }

    /// Appends the copy of the routine at `address`, which ends the last span.
    fn add_copy(
        &mut self,
        address: FileAddress,
        mut copy: Copy,
        entries: &FxHashMap<FileAddress, u32>,
    ) {
        let start = self.image.len() as u32;
        add_to_each(
            &mut copy.code,
            &copy.binary_references,
            start.wrapping_neg(),
        );
        add_to_each(&mut copy.code, &copy.table_references, self.slots as u32);
        add_to_each(&mut copy.diverted, &copy.image_references, start);
        // A call to another probed function goes straight to its copy.
        for (place, callee) in copy.direct_calls {
            if let Some(entry) = entries.get(&callee) {
                add_to_each(
                    &mut copy.diverted,
                    &[place],
                    entry.wrapping_sub(callee.0 as u32),
                );
                copy.image_references.push(place);
            }
        }
        self.image.extend(&copy.code);
        self.image
            .resize(self.image.len().next_multiple_of(ROUTINE_ALIGNMENT), INT3);
        self.binary_references
            .extend(copy.binary_references.iter().map(|place| place + start));
        self.table_references.extend(
            copy.table_references
                .iter()
                .chain(&copy.alarm)
                .map(|place| place + start),
        );
        let origin = (address - self.extent.start) as u32;
        self.steps.extend(copy.steps.iter().map(|step| Step {
            copy: step.copy + start,
            original: step.original + origin,
            ..*step
        }));
        if let Some(span) = self.spans.last_mut() {
            let offset = span.diverted.len() - copy.diverted.len();
            span.diverted[offset..].copy_from_slice(&copy.diverted);
            span.image_references.extend(
                copy.image_references
                    .iter()
                    .map(|place| place + offset as u32),
            );
        }
    }
}
