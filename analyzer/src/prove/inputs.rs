//! The parts of a loaded binary that the prover reads, and the lifting of its routines on demand.

use std::ops::Range;

use crate::base::FileAddress;
use crate::base::failures::OrLog;
use crate::ir::{End, Routine};
use crate::lift::{Callees, lift};
use crate::load::{CompilationUnit, Die, Dwarf, ExceptionTables, Subprogram};
use crate::source::Files;

/// A routine of the project's own, with its compilation unit and its entry in the debug info.
pub(crate) struct ProjectRoutine<'a> {
    pub range: Range<FileAddress>,
    pub unit: &'a CompilationUnit<'a>,
    pub die: Die<'a>,
}

/// What the prover needs of a binary.
pub(crate) struct ProverInputs<'a> {
    pub dwarf: &'a Dwarf<'a>,
    pub files: &'a Files<'a>,
    pub callees: &'a Callees<'a>,
    pub exceptions: &'a ExceptionTables,
    /// The project's own routines, in order of address.
    pub project_routines: Vec<ProjectRoutine<'a>>,
}

impl<'a> ProverInputs<'a> {
    /// The project's routine that holds `address`, if there is one.
    pub(super) fn project_routine_at(&self, address: FileAddress) -> Option<&ProjectRoutine<'a>> {
        let own = &self.project_routines;
        let after = own.partition_point(|own| own.range.start <= address);
        own[..after]
            .last()
            .filter(|own| own.range.contains(&address))
    }

    /// Lifts the code in `range` to the IR. `None` if it cannot be lifted.
    pub(super) fn lift(&self, range: Range<FileAddress>) -> Option<Routine<'a>> {
        let routine = self.lift_with(range.clone(), &[])?;
        let mut indirect = routine
            .blocks
            .iter()
            .filter(|block| matches!(block.end, End::Indirect(_)));
        if indirect.nth(routine.jump_tables.len()).is_none() {
            return Some(routine);
        }
        // Some indirect jump has no jump table, so it may be a computed `goto`. Only DWARF knows
        // all the labels that such a jump can reach.
        let own = self.project_routine_at(range.start)?;
        self.lift_with(range, &Subprogram::read(own.die, &own.unit.lines).labels)
    }

    fn lift_with(&self, range: Range<FileAddress>, labels: &[FileAddress]) -> Option<Routine<'a>> {
        // The code may start after a signature of clang's, and the table is found by the routine's start.
        let start = self
            .project_routine_at(range.start)
            .map_or(range.start, |own| own.range.start);
        let sites = self.exceptions.of(start, self.callees.elf);
        let sites = sites.or_log("the exception table", routine_at(start))?;
        lift(range, labels, &sites, self.callees).or_log("the code", routine_at(start))
    }
}

/// How the debug log names the routine at `start`.
pub(super) fn routine_at(start: FileAddress) -> String {
    format!("the routine at {:#x}", start.0)
}
