//! Writes a plan's jumps and breakpoints over a binary's code.

use std::borrow::Cow;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use duacov_analyzer::{FileAddress, Patch};

use crate::binaries::planned::{Image, Planned};
use crate::kernel::address::Bias;
use crate::process::INT3;
use crate::remote::memory::Memory;

/// A binary that a process has mapped, and has yet to run.
pub(crate) struct Target {
    pub planned: Rc<Planned>,
    pub bias: Bias,
    pub memory: Rc<Memory>,
    /// No other measured process runs, so a second core is likely to be free.
    pub is_alone: bool,
}

impl Target {
    /// For the nodes engine. It also undoes any diversion.
    pub fn set_breakpoints(&self) -> io::Result<()> {
        let plan = &self.planned.plan;
        self.write(
            &plan.originals(),
            0..plan.breakpoints.len(),
            plan.extent.clone(),
        )
    }

    /// Leads the code in `part` into `image`.
    pub fn divert(&self, image: &Image, part: Range<FileAddress>) -> io::Result<()> {
        self.write(
            &image.diversions,
            self.planned.fallbacks.iter().copied(),
            part,
        )
    }

    /// Writes what `patches` have for `part`, with those of `breakpoints` that no process has hit
    /// yet.
    fn write(
        &self,
        patches: &[Patch],
        breakpoints: impl Iterator<Item = usize>,
        part: Range<FileAddress>,
    ) -> io::Result<()> {
        let plan = &self.planned.plan;
        let evidence = self.planned.evidence.borrow();
        let unseen = breakpoints.filter(|index| evidence.breakpoints[*index].is_none());
        let mut unseen = unseen
            .map(|index| plan.breakpoints[index].address)
            .filter(|at| part.contains(at))
            .peekable();
        let write = if self.is_alone {
            Memory::write_in_bulk
        } else {
            Memory::write
        };
        for Patch { address, bytes } in patches {
            let (start, end) = (
                part.start.max(*address),
                part.end.min(*address + bytes.len() as u64),
            );
            if start >= end {
                continue;
            }
            let mut bytes =
                Cow::from(&bytes[(start - *address) as usize..(end - *address) as usize]);
            while let Some(breakpoint) = unseen.next_if(|breakpoint| *breakpoint < end) {
                bytes.to_mut()[(breakpoint - start) as usize] = INT3;
            }
            write(&self.memory, self.bias.to_runtime(start), &bytes)?;
        }
        Ok(())
    }
}
