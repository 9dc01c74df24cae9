//! `duacov waive`: adds waivers to duacov.toml.

use std::collections::{BTreeSet, HashMap};

use clap::Args;

use super::flags::Common;
use crate::base::error::{Error, Exit, Result};
use crate::base::id::Id;
use crate::base::terminal::{self, Escaped, count};
use crate::coverage::view::{Function, Requirement, Selection, Status, View};
use crate::project::config::{self, Config, Reason, Waiver};
use crate::render::output;

const EXAMPLES: &str = "\
Examples:
  duacov waive 3f9a1c2e07b4 --reason 'the caller checks the length'
  duacov waive --function parse --variable errno --reason 'strtol cannot fail here'";

/// Record DUAs as not required, in duacov.toml
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// As `next` and `report` show them
    #[arg(value_name = "ID", required_unless_present = "function")]
    ids: Vec<Id>,
    /// All the outstanding DUAs of this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// With --function: only those of this variable
    #[arg(long, value_name = "NAME", requires = "function")]
    variable: Option<String>,
    /// Why no test needs to cover them
    #[arg(long, value_name = "TEXT", value_parser = |text: &str| Reason::try_from(text.to_owned()))]
    reason: Reason,
    #[command(flatten)]
    common: Common,
}

impl Arguments {
    pub fn execute(self) -> Result<Exit> {
        let workspace = self.common.workspace()?;
        let current = workspace.config.current;
        let view = workspace.view(Selection {
            current,
            ..Selection::default()
        })?;
        let chosen = self.chosen(&view)?;

        // The store's lock keeps two commands from losing each other's waivers.
        let _lock = workspace.store.write()?;
        let path = workspace.root.join(config::FILE);
        let config = Config::read(&path)?;
        let known: HashMap<Id, usize> = config
            .waivers
            .iter()
            .map(|(line, it)| (it.id, *line))
            .collect();
        let mut waivers = Vec::new();
        for function in &view.functions {
            if !function
                .requirements
                .iter()
                .any(|it| chosen.contains(&it.id))
            {
                continue;
            }
            let landmarks = function.landmarks(&view.statements(&function.file));
            let all = function.requirements.iter().zip(landmarks);
            for (requirement, landmarks) in all.filter(|(it, _)| chosen.contains(&it.id)) {
                let id = requirement.id;
                if let Some(line) = known.get(&id).copied().or(requirement.line_of_waiver()) {
                    terminal::note(format!(
                        "{id} is waived already: its reason is at line {line} of {}",
                        config::FILE
                    ));
                    continue;
                }
                if let Status::Covered(witness) = &requirement.status {
                    terminal::warn(format!(
                        "{id} still counts, because `{}` has covered it",
                        witness.test
                    ));
                }
                waivers.push(Waiver {
                    id,
                    file: Some(function.file.clone()),
                    function: Some(function.qualified_name.clone()),
                    dua: Some(requirement.describe()),
                    reason: self.reason.clone(),
                    landmarks,
                });
            }
        }
        if waivers.is_empty() {
            return Ok(Exit::Success);
        }
        config.add(&waivers, &path)?;
        output::write(None, |out| {
            for waiver in &waivers {
                let [dua, function, file] = [&waiver.dua, &waiver.function, &waiver.file]
                    .map(|it| Escaped(it.as_deref().unwrap_or_default()));
                writeln!(out, "Waived {dua} in {function}, {file}.")?;
            }
            writeln!(out, "Commit {}.", config::FILE)
        })?;
        Ok(Exit::Success)
    }

    /// The ids of the DUAs to waive. If one cannot be found, none is waived.
    fn chosen(&self, view: &View) -> Result<BTreeSet<Id>> {
        let all = view.functions.iter().flat_map(|it| &it.requirements);
        let existing = BTreeSet::from_iter(all.map(|it| it.id));
        if let Some(id) = self.ids.iter().find(|id| !existing.contains(id)) {
            return Err(Error::Usage(format!(
                "no DUA has the id {id}: `duacov next` shows the ids of the current code"
            )));
        }
        let mut chosen = BTreeSet::from_iter(self.ids.iter().copied());
        if let Some(name) = &self.function {
            chosen.extend(self.outstanding_in(name, view)?.iter().map(|it| it.id));
        }
        Ok(chosen)
    }

    fn outstanding_in<'a>(&self, name: &str, view: &'a View) -> Result<Vec<&'a Requirement>> {
        let functions = functions_named(name, view)?;
        let mut own = Vec::from_iter(functions.iter().flat_map(|it| &it.requirements));
        if let Some(variable) = &self.variable {
            own.retain(|it| *it.variable == **variable);
            if own.is_empty() {
                return Err(Error::Usage(format!(
                    "`{name}` has no DUA of `{variable}`: `duacov report {name}` lists its DUAs"
                )));
            }
        }
        own.retain(|it| it.status.is_outstanding());
        if own.is_empty() {
            terminal::note(format!("nothing of that in `{name}` is outstanding"));
        }
        Ok(own)
    }
}

/// The function that `name` means, with its overloads. It may start with a file and a colon.
fn functions_named<'a>(name: &str, view: &'a View) -> Result<Vec<&'a Function>> {
    let place = |function: &Function| format!("{}:{}", function.file, function.qualified_name);
    let all = view.functions.iter();
    let mut found = Vec::from_iter(
        all.clone()
            .filter(|it| it.qualified_name == name || place(it) == name),
    );
    if found.is_empty() {
        found.extend(all.filter(|it| it.qualified_name.ends_with(&format!("::{name}"))));
    }
    let places = BTreeSet::from_iter(found.iter().map(|it| place(it)));
    match places.len() {
        0 => Err(Error::Usage(format!(
            "no measured function is named `{name}`"
        ))),
        1 => Ok(found),
        several => Err(Error::Usage(format!(
            "`{name}` names {}: give one of them in full\n{}",
            count(several, "function"),
            Vec::from_iter(places).join("\n")
        ))),
    }
}
