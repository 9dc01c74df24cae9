//! The fate of each pointer that a callee is given, from its code or else from its name and type.

use std::sync::RwLock;

use rustc_hash::FxHashMap;

use super::Values;
use super::fates::{Fate, Reach};
use crate::base::{FileAddress, Language};
use crate::ir::{Callee, Instruction, Operand, Operation, Register, Role, Routine};
use crate::lift::{Callees, lift};
use crate::load::{Passing, is_library_accessor};

/// How many calls deep to read. `std::map::find` takes nine.
const MAX_DEPTH: usize = 12;
/// A larger function is all but sure to write.
const MAX_BYTES: u64 = 2048;

pub(crate) struct Summaries<'a> {
    callees: &'a Callees<'a>,
    /// By callee, argument and depth. The depth is part of the key so that the order of questions
    /// changes no answer.
    known: RwLock<FxHashMap<(FileAddress, usize, usize), Fate>>,
}

impl<'a> Summaries<'a> {
    pub fn new(callees: &'a Callees<'a>) -> Self {
        Self {
            callees,
            known: RwLock::default(),
        }
    }

    /// Of the integer argument with this number.
    pub fn fate(&self, callee: &Callee, number: usize) -> Fate {
        self.at_depth(callee, number, 0)
    }

    fn at_depth(&self, callee: &Callee, number: usize, depth: usize) -> Fate {
        let reads = Fate {
            returned: Reach::ALL,
            ..Fate::default()
        };
        if callee.never_returns || callee.role == Role::Failure || callee.is_instrumentation() {
            return Fate::default();
        }
        if callee.only_reads() || callee.fills() && number > 0 {
            return reads;
        }
        if callee.fills() {
            return Fate {
                written: Reach::ITSELF,
                ..reads
            };
        }
        // A number is no pointer, and a register that was only scratch can look like a further
        // argument.
        if depth > 0
            && let Some(signature) = callee.signature
            && (signature.takes_number(number) || signature.ignores(number))
        {
            return Fate::default();
        }
        let by_type = callee
            .signature
            .and_then(|signature| signature.passing(number));
        let is_constant = [callee.passing[number.min(1)], by_type].contains(&Some(Passing::Reads));
        match self.read(callee, number, depth) {
            Some(fate) if is_constant => Fate {
                written: Reach {
                    itself: false,
                    ..fate.written
                },
                is_kept: false,
                ..fate
            },
            Some(fate) => fate,
            None if is_constant || number == 0 && is_library_accessor(callee.symbol) => reads,
            None => Fate::UNKNOWN,
        }
    }

    fn read(&self, callee: &Callee, number: usize, depth: usize) -> Option<Fate> {
        let (start, size) = callee
            .code
            .filter(|(_, size)| *size <= MAX_BYTES && depth < MAX_DEPTH)?;
        let key = (start, number, depth);
        if let Some(known) = self.known.read().ok()?.get(&key) {
            return (!known.is_assumed).then_some(*known);
        }
        let fate = self.follow(start..start + size, number, depth);
        self.known
            .write()
            .ok()?
            .insert(key, fate.unwrap_or(Fate::UNKNOWN));
        fate
    }

    fn follow(
        &self,
        code: std::ops::Range<FileAddress>,
        number: usize,
        depth: usize,
    ) -> Option<Fate> {
        let routine = lift(code, &[], &[], self.callees).ok()?;
        if !starts_by_storing(&routine, Register::ARGUMENTS[number]) {
            return None;
        }
        let values = Values::of(&routine, &[], Language::C).ok()?;
        Some(Fate::of_parameter(
            &routine,
            &values,
            number,
            &|callee, number| self.at_depth(callee, number, depth + 1),
        ))
    }
}

/// Only unoptimised code keeps to the rules of `Values`. It sets up a frame, and stores each
/// argument there.
fn starts_by_storing(routine: &Routine, argument: Register) -> bool {
    let mut entry = routine[Routine::ENTRY].instructions();
    routine.instructions.iter().take(2).any(saves_frame_pointer)
        && entry.any(|at| stores(&routine[at], argument))
}

fn saves_frame_pointer(instruction: &Instruction) -> bool {
    match instruction.operation {
        Operation::Push(saved) => saved.register() == Some(Register::FRAME),
        _ => false,
    }
}

fn stores(instruction: &Instruction, register: Register) -> bool {
    match instruction.operation {
        Operation::Copy {
            to: Operand::Memory(_),
            from,
            ..
        } => from.register() == Some(register),
        _ => false,
    }
}
