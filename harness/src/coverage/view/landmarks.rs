//! Gives the DUAs of a function their [landmarks](crate::project::landmarks).

use std::collections::HashMap;

use duacov_analyzer::source::StatementIndex;

use super::{Function, Requirement};
use crate::project::landmarks::{self, DuaLandmarks, FunctionStatements};

impl Function {
    /// The landmarks of each requirement, given the `statements` of the function's file. A stale function has
    /// none, because its lines are those of another text.
    pub fn landmarks(&self, statements: &StatementIndex) -> Vec<Option<DuaLandmarks>> {
        let own =
            FunctionStatements::new(statements, statements.on_lines(self.line..=self.end_line));
        let function = own.head(self.namesakes);
        let mut known = HashMap::new();
        let landmarks = |requirement: &Requirement| {
            let Requirement {
                variable,
                def,
                used,
                branch,
                ..
            } = requirement;
            let (def_statement, def_offset) = statements
                .find(def.line, def.column)
                .filter(|_| !self.stale)?;
            let (use_statement, use_offset) = statements.find(used.line, used.column)?;
            let outcome = branch.as_ref().map(|branch| match &branch.label {
                Some(_) => branch.name().into_bytes(),
                // Such an outcome is named by a line number, which an edit would change.
                None => {
                    let destination = statements.find(branch.to_line, None);
                    let code = destination.map_or(&[][..], |(number, _)| statements.code(number));
                    [code, &branch.edge_number.unwrap_or(0).to_le_bytes()].concat()
                }
            });
            let places = format!(
                "{def_offset} {} {use_offset} {}",
                def.part.unwrap_or(0),
                used.part.unwrap_or(0)
            );
            let terms = landmarks::hash(&[
                variable.as_bytes(),
                statements.code(def_statement),
                statements.code(use_statement),
                places.as_bytes(),
                &outcome.unwrap_or_default(),
            ]);
            let [def, used] = [def_statement, use_statement]
                .map(|number| *known.entry(number).or_insert_with(|| own.landmarks(number)));
            Some(DuaLandmarks {
                terms,
                function,
                def,
                used,
            })
        };
        self.requirements.iter().map(landmarks).collect()
    }
}

/// `qualified_name` without the numbers of its closures and duplicates, which an edit elsewhere can change.
pub fn family(qualified_name: &str) -> String {
    let parts = qualified_name.split('#');
    parts
        .map(|part| part.trim_start_matches(|it: char| it.is_ascii_digit()))
        .collect()
}
