//! Treats fields behind pointers, and globals, as variables of a function.
//!
//! Such a variable is an *access path* from a parameter, a local, `this` or a global, such as
//! `s->strm->avail_in`. It is defined where the root of the path gets a value, by a write to the
//! field, by a write to a pointer on the path, and by a call that may do either kind of write.
//!
//! | Step | Finds |
//! |---|---|
//! | `uses`, `mentions`, `paths` | the access paths that the source names, which become the variables |
//! | `old_pointers` | the accesses whose pointer has changed since it was loaded |
//! | `definitions` | whether an instruction may write a variable (the alias query) |
//! | `events`, `indirect` | the definitions and uses of each variable |
//! | `storage` | where the probes find each variable, to check its value |
//!
//! The points-to sets and the mod/ref summaries come from `effects`, so the definitions are a
//! guess. The control-flow graph is built before any of this, so the DUAs of locals are the same
//! whether or not fields are followed.

mod definitions;
mod events;
mod indirect;
mod mentions;
mod old_pointers;
mod paths;
mod storage;
mod uses;
mod variable;

use events::FieldEventFinder;
use paths::Path;
use storage::Locator;

use crate::effects::mod_ref::query::ModRefQuery;
use crate::effects::mod_ref::summaries::Summaries;
use crate::effects::points_to::accesses::{ObjectAccess, ObjectAccessKind, ObjectAccesses};
use crate::effects::points_to::context::Receiver;
use crate::effects::points_to::indexing::may_be_end;
use crate::effects::points_to::members::overlap;
use crate::effects::points_to::pointers::Pointers;
use crate::effects::points_to::{Arguments, DataTables, FunctionContext, accesses};
use crate::flow::VariableId;
use crate::instance::Instance;
use crate::load::Subprogram;
use crate::variables::{Event, FunctionVariables, GuessedAccess, TrackedVariable};

/// What is known of the fields and globals of a whole binary.
pub(crate) struct Program<'a> {
    pub tables: DataTables<'a>,
    pub summaries: Summaries,
}

/// What the analysis of fields needs to know about a routine and its binary.
#[derive(Clone, Copy)]
pub(crate) struct FieldContext<'a> {
    pub program: &'a Program<'a>,
    pub subprogram: &'a Subprogram<'a>,
    pub arguments: &'a Arguments,
}

/// The fields and globals that are variables of one function. Their ids follow those of its locals.
#[derive(Default)]
pub(crate) struct Fields {
    pub tracked: Vec<TrackedVariable>,
    /// The definitions and uses. The events of one variable at one instruction are in the order
    /// that they happen.
    pub events: Vec<Event>,
    /// The names of the variables that are not tracked in full. Either the frame's shadow memory
    /// has no room for their tags, or an address may stand for them or for their neighbour.
    pub untracked: Vec<String>,
}

impl Fields {
    /// Finds the fields and globals of `instance`. `room` is how many variables the frame's shadow
    /// memory can take beside the `locals`.
    pub fn of(
        instance: &Instance,
        setting: FieldContext,
        locals: &FunctionVariables,
        room: usize,
    ) -> Self {
        let Program { tables, summaries } = setting.program;
        let all = instance.routine.instruction_ids();
        let places: Vec<_> = all
            .map(|at| Some((instance.text, instance[at].position)))
            .collect();
        // An inlined copy gets its pointers from the code around it, so the whole routine is
        // analysed.
        let order = if instance.description.inlined {
            &instance.routine.order
        } else {
            &instance.cfg.order
        };
        let context = FunctionContext {
            tables,
            routine: instance.routine,
            values: instance.values,
            argument_effects: instance.argument_effects,
            arguments: setting.arguments,
            subprogram: setting.subprogram,
            description: instance.description,
            language: instance.language,
            order,
            positions: &places,
            body: instance.body,
        };
        let mut pointers = Pointers::of(context);
        let ObjectAccesses {
            all: mut accesses,
            at_boundaries: mut unplaced,
        } = accesses::find_accesses(context, &mut pointers);
        let doubtful = old_pointers::detach(context, &mut pointers, &mut accesses);
        let mut unresolved = Vec::new();
        let mut fields = Self::default();
        let (mut uses, assignments) = mentions::by_mentions(
            context,
            instance,
            &mut pointers,
            locals,
            &accesses,
            &mut unresolved,
            &mut fields.untracked,
        );
        fields.untracked.sort();
        fields.untracked.dedup();
        let pointers = &pointers;
        let mod_ref = ModRefQuery {
            context,
            pointers,
            has_summary: &|start| summaries.at(start).is_some(),
        };
        uses.extend(uses::by_accesses(
            &mod_ref,
            instance,
            pointers,
            &accesses,
            &mut unresolved,
            &mut unplaced,
        ));
        unresolved.extend(unplaced.iter().cloned());
        let finder = FieldEventFinder {
            context,
            instance,
            pointers,
            accesses: &accesses,
            assignments: &assignments,
            locals,
        };
        let locator = Locator::new(context, instance, pointers, &accesses);
        let variables = finder.variables(&uses, &mod_ref, summaries);
        let known_paths: Vec<Path> = variables.iter().map(|it| it.path.clone()).collect();
        for mut variable in variables {
            if fields.tracked.len() == room {
                fields.untracked.push(variable.name);
                continue;
            }
            let Path { object, bits, .. } = &variable.path;
            if unresolved
                .iter()
                .any(|(own, byte)| own == object && overlap(byte, bits))
            {
                fields.untracked.push(variable.name.clone());
            }
            let id = VariableId::new(locals.tracked.len() + fields.tracked.len());
            finder.add_events(&variable, id, &mut fields.events);
            let storage = locator.storage(&variable);
            // An index can move an access to another object, as in `p[i].table[j] = 0`, so a probe
            // must confirm the address of each indexed access. So it must where the pointer may be old.
            if storage.bytes.is_some() && storage.address.is_some() {
                let own = accesses.iter().filter(|access| {
                    access.object == variable.path.object
                        && overlap(&access.bits, &variable.path.bits)
                });
                let guesses = own.filter_map(|access| {
                    guess(
                        instance,
                        access,
                        &variable.name,
                        doubtful.contains(&access.at),
                    )
                });
                variable.guessed_accesses.extend(guesses);
                variable.guessed_accesses.dedup();
            }
            fields.tracked.push(TrackedVariable {
                storage: Some(storage),
                completing_writes: variable.completing_writes,
                guessed_accesses: variable.guessed_accesses,
                ..TrackedVariable::new(variable.name)
            });
        }
        // A field is no variable if only an ambiguous address may stand for it, or if its only use
        // has no place in the source. It is listed too.
        for (object, byte) in unplaced {
            let path = Path::innermost(object, byte);
            let is_known =
                |known: &Path| known.object == object && overlap(&known.bits, &path.bits);
            if path.can_be_followed(pointers) && !known_paths.iter().any(is_known) {
                let name = path.name(context, instance, pointers);
                if !fields.untracked.contains(&name) {
                    fields.untracked.push(name);
                }
            }
        }
        fields
    }
}

/// The address that a probe must confirm, if `access` has an index, or a pointer that `may_be_old`. `name`
/// is that of the variable which is accessed.
fn guess(
    instance: &Instance,
    access: &ObjectAccess,
    name: &str,
    may_be_old: bool,
) -> Option<GuessedAccess> {
    match access.kind {
        ObjectAccessKind::Read(None) | ObjectAccessKind::Write(None) => {
            GuessedAccess::of_operand(instance.routine, access.at)
        }
        ObjectAccessKind::Read(Some(_)) | ObjectAccessKind::Write(Some(_)) if may_be_old => {
            GuessedAccess::of_operand(instance.routine, access.at)
        }
        ObjectAccessKind::Address(escape) if escape.is_taken && escape.is_indexed => {
            let argument = match escape.to {
                Receiver::Argument(number) => Some(number),
                Receiver::Memory => None,
                _ => return None,
            };
            let position = instance[escape.computed_at].position;
            let statement = instance.text.statement_at(position);
            let array = name.rsplit(['.', '>', ':']).next().unwrap_or(name);
            GuessedAccess::of_address(
                instance.routine,
                access.at,
                argument,
                may_be_end(statement, array),
            )
        }
        _ => None,
    }
}
