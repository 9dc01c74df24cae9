//! The calling contexts of a private function: its call sites, and the symbolic state at each.
//!
//! They serve only the caution that no caller can lead to a DUA. No stored proof rests on them.

use super::cache::RoutineCache;
use super::executor::{PathState, StatesToKeep, SymbolicExecutor};
use super::inputs::ProjectRoutine;
use super::prepared::PreparedRoutine;
use super::unroll::UnrolledGraph;
use crate::instance::Instance;
use crate::ir::BlockId;
use crate::load::demangled;
use crate::solver::Term;

/// A guess: if a function has more calls than this, one of them can almost surely pass any
/// argument.
const MAX_CALLS: usize = 12;

impl<'a> RoutineCache<'a> {
    /// Every call of `instance`, as the caller and the calling block. `None` unless the function is
    /// private, its address is not taken, and it has between one and [`MAX_CALLS`] calls.
    pub(super) fn calls_of(
        &self,
        instance: &Instance,
    ) -> Option<Vec<(PreparedRoutine<'a>, BlockId)>> {
        let start = instance.routine.range.start;
        if !is_private(self.inputs.project_routine_at(start)?, instance) {
            return None;
        }
        let calls = self.call_sites();
        let sites = calls
            .sites
            .get(&start)
            .filter(|sites| sites.len() <= MAX_CALLS)?;
        let elf = self.inputs.callees.elf;
        let mut holders = elf.pointers_into(&(start..start + 1)).into_iter();
        if calls.taken.contains(&start) || holders.any(|(holder, _)| !elf.is_in(".got", holder)) {
            return None;
        }
        let mut callers = Vec::new();
        for (caller, block) in sites {
            let routine = self
                .inputs
                .lift(self.inputs.project_routines[*caller].range.clone())?;
            callers.push((self.prepare(routine)?, *block));
        }
        Some(callers)
    }
}

/// A guess at whether only the project can call the function, and only by name. An operator, a
/// closure or a trait's method may be called by code elsewhere.
fn is_private(own: &ProjectRoutine, instance: &Instance) -> bool {
    let Some(body) = instance.body else {
        return !own.die.is_external() && !instance.description.name.starts_with("operator");
    };
    let path = instance
        .description
        .linkage_name
        .and_then(demangled)
        .unwrap_or_default();
    let line = String::from_utf8_lossy(instance.text.line(instance.description.line));
    body.name().is_some()
        && !path.contains(" as ")
        && !path.contains(" for ")
        && !line.contains("pub ")
}

/// Executes `caller` from its entry, and returns the path state just before the call that ends
/// `block`. `None` if no run of `caller` gets there.
pub(super) fn before_call<'a>(
    executor: &mut SymbolicExecutor<'a>,
    caller: &PreparedRoutine<'a>,
    block: BlockId,
) -> Option<PathState> {
    let mut state = executor.env.before_call();
    executor.env.enter(&mut state, caller);
    let cfg = &caller.cfg;
    let within = cfg.leading_to([block], &cfg.set_of([]));
    let unrolled = UnrolledGraph::from_entry(cfg, &within);
    let wanted = StatesToKeep {
        calls: cfg.set_of([block]),
        ..StatesToKeep::default()
    };
    let entry = PathState {
        condition: Term::TRUE,
        state,
    };
    let mut trace = executor.run(caller, &unrolled, &[entry], &wanted);
    executor.env.move_to(block);
    trace.calls.pop()
}
