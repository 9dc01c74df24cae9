//! Works out a callee's effects on each pointer argument, from its code or else from its name and
//! its type.
//!
//! The analysis is interprocedural and demand-driven. A query lifts the callee and runs
//! [`ArgumentEffects::of_parameter`] on it, which asks in turn about the calls in that callee. A
//! bound on the depth ends recursion, so no fixpoint over the call graph is needed. The answers are
//! memoised, and shared between the threads that analyse the routines.
//!
//! An answer is a guess. It trusts `const`, and assumes that a callee which never returns has no
//! effects that matter.

use std::cell::RefCell;
use std::sync::{Arc, RwLock};

use rustc_hash::FxHashMap;

use crate::base::{FileAddress, Language};
use crate::effects::points_to::{ArgumentEffects, ArgumentEffectsQuery, MayPointTo};
use crate::ir::{Callee, Instruction, MemoryEffect, Operand, Operation, Register, Role, Routine};
use crate::lift::{Callees, lift};
use crate::load::Passing;
use crate::values::Values;

/// How many levels of calls are read. `std::map::find` needs nine.
const MAX_DEPTH: usize = 12;
/// The size of the largest function that is read. For a larger one, the effects are assumed from
/// its name and its type.
const MAX_BYTES: u64 = 2048;
const NO_PANIC: &str = "nothing that can panic holds the lock";

/// Answers queries about argument effects, for all the callees of one binary.
pub(crate) struct ParameterAnalysis<'a> {
    callees: &'a Callees<'a>,
    /// The queries for the calls that callees make. The key is the start of the code that is
    /// called, the address of its symbol's string, and the number of the argument.
    queries: RwLock<FxHashMap<(FileAddress, usize, usize), CalleeQuery>>,
    /// The answers, by callee, argument and depth. The depth is part of the key so that no answer
    /// depends on the order of the queries.
    answers: RwLock<FxHashMap<(FileAddress, usize, usize), Option<ArgumentEffects>>>,
    /// The earlier analyses, by callee and argument. One can be reused at another depth, if its
    /// inner queries have the same answers there.
    derivations: RwLock<FxHashMap<(FileAddress, usize), Derivations>>,
}

/// A query about the effects of one callee on one argument.
#[derive(Clone, Copy)]
enum CalleeQuery {
    /// The callee's name or its type gives the answer.
    Known(ArgumentEffects),
    /// The callee's code must be read.
    Open(CalleeToRead),
}

/// A callee's code to read, for the argument with this `number`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct CalleeToRead {
    start: FileAddress,
    size: u64,
    number: usize,
    /// The argument points to a constant.
    is_constant: bool,
    /// The effects to assume if the code cannot be read.
    otherwise: ArgumentEffects,
}

type Derivations = Vec<Arc<Derivation>>;

/// The result of analysing a callee's code, with the answers that the result depends on.
struct Derivation {
    /// The queries about the callee's own calls, with their answers, in the order of asking.
    dependencies: Vec<(CalleeToRead, ArgumentEffects)>,
    /// `None` if the code could not be read.
    effects: Option<ArgumentEffects>,
}

impl<'a> ParameterAnalysis<'a> {
    pub fn new(callees: &'a Callees<'a>) -> Self {
        Self {
            callees,
            queries: RwLock::default(),
            answers: RwLock::default(),
            derivations: RwLock::default(),
        }
    }

    /// The effects of `callee` on its integer argument with this `number`.
    pub fn argument_effects(&self, callee: &Callee, number: usize) -> ArgumentEffects {
        match CalleeQuery::new(callee, number, false) {
            CalleeQuery::Known(effects) => effects,
            CalleeQuery::Open(to_read) => self.answer(to_read, 0),
        }
    }

    /// The query for a call that is made by a callee whose code is being read.
    fn inner_query(&self, callee: &Callee, number: usize) -> CalleeQuery {
        let Some((start, _)) = callee.code else {
            return CalleeQuery::new(callee, number, true);
        };
        let key = (start, callee.symbol.as_ptr().addr(), number);
        if let Some(known) = self.queries.read().expect(NO_PANIC).get(&key) {
            return *known;
        }
        let query = CalleeQuery::new(callee, number, true);
        let mut queries = self.queries.write().expect(NO_PANIC);
        queries.insert(key, query);
        query
    }

    /// The effects of a callee that is `depth` calls below the one that was first asked about.
    fn answer(&self, to_read: CalleeToRead, depth: usize) -> ArgumentEffects {
        match self.read(to_read, depth) {
            // A guess: a callee neither writes nor captures an object that it takes as a constant.
            // It may still write what that object points to.
            Some(effects) if to_read.is_constant => ArgumentEffects {
                written: MayPointTo {
                    itself: false,
                    ..effects.written
                },
                is_captured: false,
                ..effects
            },
            Some(effects) => effects,
            None => to_read.otherwise,
        }
    }

    /// The memoised result of reading a callee's code. `None` if the code cannot be read, or is too
    /// many calls deep.
    fn read(&self, to_read: CalleeToRead, depth: usize) -> Option<ArgumentEffects> {
        if depth >= MAX_DEPTH {
            return None;
        }
        let key = (to_read.start, to_read.number, depth);
        if let Some(known) = self.answers.read().expect(NO_PANIC).get(&key) {
            return *known;
        }
        let effects = self.derive(to_read, depth);
        self.answers.write().expect(NO_PANIC).insert(key, effects);
        effects
    }

    /// Reuses an earlier analysis of the callee if its inner answers still hold at this `depth`,
    /// and otherwise analyses the callee and records what it asked.
    fn derive(&self, to_read: CalleeToRead, depth: usize) -> Option<ArgumentEffects> {
        let key = (to_read.start, to_read.number);
        let earlier = self.derivations.read().expect(NO_PANIC).get(&key).cloned();
        for derivation in earlier.unwrap_or_default() {
            let mut dependencies = derivation.dependencies.iter();
            if dependencies.all(|(inner, effects)| self.answer(*inner, depth + 1) == *effects) {
                return derivation.effects;
            }
        }
        let dependencies = RefCell::new(Vec::new());
        let effects = self.analyse(
            to_read,
            &|callee, number| match self.inner_query(callee, number) {
                CalleeQuery::Known(effects) => effects,
                CalleeQuery::Open(inner) => {
                    let effects = self.answer(inner, depth + 1);
                    if !dependencies.borrow().contains(&(inner, effects)) {
                        dependencies.borrow_mut().push((inner, effects));
                    }
                    effects
                }
            },
        );
        let dependencies = dependencies.into_inner();
        let mut derivations = self.derivations.write().expect(NO_PANIC);
        let own = derivations.entry(key).or_default();
        own.push(Arc::new(Derivation {
            dependencies,
            effects,
        }));
        effects
    }

    /// Lifts the callee and follows the argument through its code. `None` if the code cannot be
    /// analysed, or is optimised.
    fn analyse(
        &self,
        to_read: CalleeToRead,
        argument_effects: ArgumentEffectsQuery,
    ) -> Option<ArgumentEffects> {
        let code = to_read.start..to_read.start + to_read.size;
        let log_failure = |reason: &_| {
            let start = to_read.start.0;
            log::debug!("the effects of the callee at {start:#x} are assumed: {reason}");
        };
        let routine = lift(code, &[], &[], self.callees)
            .inspect_err(log_failure)
            .ok()?;
        if !starts_by_storing(&routine, Register::ARGUMENTS[to_read.number]) {
            return None;
        }
        let values = Values::of(&routine, &[], Language::C)
            .inspect_err(log_failure)
            .ok()?;
        Some(ArgumentEffects::of_parameter(
            &routine,
            &values,
            to_read.number,
            argument_effects,
        ))
    }
}

impl CalleeQuery {
    /// `is_inner` says that the call is made by a callee that is being read.
    fn new(callee: &Callee, number: usize, is_inner: bool) -> Self {
        let reads = ArgumentEffects {
            returned: MayPointTo::ALL,
            ..ArgumentEffects::default()
        };
        if callee.never_returns || callee.role == Role::Failure || callee.is_instrumentation() {
            return Self::Known(ArgumentEffects::default());
        }
        if callee.memory == MemoryEffect::OpensSmartPointer {
            return Self::Known(ArgumentEffects {
                returned: MayPointTo::BEYOND,
                ..ArgumentEffects::default()
            });
        }
        if callee.only_reads() || callee.fills_first_argument() {
            let finds = number == 0 && callee.memory == MemoryEffect::Finds;
            let is_filled = number == 0 && callee.fills_first_argument();
            let itself_if = |itself| MayPointTo {
                itself,
                ..MayPointTo::NOTHING
            };
            return Self::Known(ArgumentEffects {
                written: itself_if(is_filled),
                returned: itself_if(finds || is_filled && callee.is_memcpy_or_memset()),
                ..ArgumentEffects::default()
            });
        }
        // The callee has no effects through a register in which its signature has a plain number,
        // or no argument at all. The second case arises because a scratch register can look like an
        // argument.
        if is_inner
            && let Some(signature) = callee.signature
            && (signature.takes_number(number) || signature.ignores(number))
        {
            return Self::Known(ArgumentEffects::default());
        }
        let by_type = callee.passing_by_type(number);
        // The mangled name gives one answer for the first argument, and one for all the others.
        let is_constant =
            [callee.passing_by_name[number.min(1)], by_type].contains(&Some(Passing::Reads));
        // A C++ class is trusted to keep constant what it owns, as the standard containers do.
        let leads_to_mutable = || {
            let signature = callee
                .function_type()
                .filter(|_| !callee.symbol.starts_with("_Z"));
            signature.is_some_and(|it| it.leads_to_mutable(number))
        };
        let otherwise = if number == 0 && callee.memory == MemoryEffect::Accesses {
            reads
        } else if is_constant && leads_to_mutable() {
            ArgumentEffects {
                written: MayPointTo::BEYOND,
                ..reads
            }
        } else if is_constant {
            reads
        } else {
            ArgumentEffects::UNKNOWN
        };
        match callee.code {
            Some((start, size)) if size <= MAX_BYTES => Self::Open(CalleeToRead {
                start,
                size,
                number,
                is_constant,
                otherwise,
            }),
            _ => Self::Known(otherwise),
        }
    }
}

/// Whether `routine` looks unoptimised: it sets up a frame, and stores `argument` to memory in its
/// first block. Only unoptimised code keeps to the rules that `Values` relies on.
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
