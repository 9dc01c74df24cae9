//! A routine's probes in words, for `duacov analyze --stage probes`.

use super::fields::FieldProbe;
use super::observations::Observations;
use super::placement::{self, Probe};
use crate::instance::{Code, Instance};
use crate::ir::InstructionId;
use crate::requirements::Analysed;

/// Each with the instruction that it runs before, or that ends the block whose edge it is on.
pub(crate) fn describe(
    code: Code,
    functions: &[(Instance, Analysed)],
) -> Vec<(InstructionId, String)> {
    let mut observations = Observations::default();
    for ((instance, analysed), number) in functions.iter().zip(0..) {
        observations.add(number, instance, analysed);
    }
    let (probes, _) = placement::place(code.routine, code.values, &observations);
    let mut notes = Vec::new();
    for (at, before) in &probes.before {
        notes.extend(
            before
                .iter()
                .map(|probe| (*at, words(*probe, &probes.fields))),
        );
    }
    let mut edges: Vec<_> = probes.on_edge.iter().collect();
    edges.sort_by_key(|(edge, _)| **edge);
    for ((from, to), on_edge) in edges {
        for probe in on_edge {
            notes.push((
                code.routine[*from].last(),
                format!("on the way to {to}: {}", words(*probe, &probes.fields)),
            ));
        }
    }
    notes
}

fn words(probe: Probe, fields: &[FieldProbe]) -> String {
    match probe {
        Probe::Hit { slot } => format!("set slot {slot}"),
        Probe::Read { cell, row } => format!("set slot {row} + the tag in cell {}", cell.depth),
        Probe::Write { cell, tag } => format!("put tag {tag} in cell {}", cell.depth),
        Probe::Watch(action, watch) => format!("{action:?} watch {watch}"),
        Probe::Field(index) => match &fields[index] {
            FieldProbe::Forget(cell) => format!("forget checksum {}", cell.depth),
            FieldProbe::Record(it) => format!("record checksum {}", it.checksum.depth),
            FieldProbe::Check(it) => format!("check checksum {}", it.checksum.depth),
            FieldProbe::Compare(it) => {
                format!("compare the address with {} fields", it.fields.len())
            }
            FieldProbe::Park(it) => format!("park the tag in cell {}", it.tag.depth),
            FieldProbe::Resume(it) => format!("take back the tag in cell {}", it.tag.depth),
        },
    }
}
