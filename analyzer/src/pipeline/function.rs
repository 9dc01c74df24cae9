//! Takes one source function through the stages, from its instructions to its DUAs.

use super::candidates::SourceFunction;
use crate::base::skip_reason::SkipReason;
use crate::fields::{FieldContext, Fields};
use crate::instance::Instance;
use crate::nodes::{self, Author, GraphPurpose};
use crate::requirements::{Analysed, FunctionCfg, RequirementInputs};
use crate::source::c;
use crate::variables::FunctionVariables;

/// Finds the variables, the control-flow graph and the DUAs of `instance`. If `setting` is given,
/// fields and globals count as variables too.
pub(super) fn analyze(
    instance: &Instance,
    source: &SourceFunction,
    setting: Option<FieldContext>,
) -> Result<Analysed, SkipReason> {
    let mut variables = FunctionVariables::of(instance);
    let read;
    let outline = match instance.body {
        Some(body) => &body.outline,
        None => {
            read = c::compiled_outline(instance.text, instance.lines.clone(), |lines| {
                let mut positions = instance
                    .instructions()
                    .filter_map(|at| instance.position(at));
                positions.any(|it| lines.contains(&it.line))
            });
            &read
        }
    };
    let authors = nodes::authors(instance, outline);
    // The ids of DUAs must never change, so they are numbered in a graph that keeps more of the
    // compiler's decisions. That second graph is built only if it differs.
    let for_ids: Vec<Author> = authors.iter().map(|author| author.for_ids()).collect();
    let id_cfg = (for_ids != authors || nodes::ids_merge_more(instance))
        .then(|| FunctionCfg::new(instance, &for_ids, GraphPurpose::Ids, &mut variables))
        .transpose()?;
    let mut cfg = FunctionCfg::new(instance, &authors, GraphPurpose::Duas, &mut variables)?;
    let locals = variables.tracked.len();
    if let Some(setting) = setting {
        // The frame's shadow memory limits how many fields can be tracked beside the locals.
        let room = instance.values.shadow_bytes(instance.routine) as usize;
        let fields = Fields::of(instance, setting, &variables, room.saturating_sub(locals));
        cfg.add_fields(instance, fields, &mut variables);
    }
    let old_values = cfg.add_old_values(instance, &mut variables);
    let inputs = RequirementInputs {
        outline,
        variables,
        locals,
        old_values,
        cfg,
        id_cfg,
    };
    let names = source.names.clone();
    Analysed::new(instance, inputs, names, source.file, source.contents.stale)
}
