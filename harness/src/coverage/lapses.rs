//! Finds the infeasibility proofs that have lapsed because of a run's new binaries, and says why.
//! It compares the proven DUAs of the current code before and after the binaries are recorded.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::path::Path;

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::Key;
use duacov_analyzer::source::Digest;

use super::catalogue::{CompiledCopy, CurrentCode, FunctionForms, PlacedForm};
use crate::base::terminal::count;

/// The most functions that the message names for one cause.
const MAX_NAMES: usize = 3;

/// The DUAs that have infeasibility proofs at one moment, by function.
#[derive(Default)]
pub struct Proven(Vec<ProvenFunction>);

struct ProvenFunction {
    text: Digest,
    file: String,
    qualified_name: String,
    /// The keys of the DUAs' terms.
    duas: Vec<Key>,
    /// An earlier release of duacov made some of the proofs.
    is_outdated: bool,
}

/// For each cause: how many proofs have lapsed, and the names of their functions.
#[derive(Default)]
pub struct Lapses(BTreeMap<LapseCause, (usize, BTreeSet<String>)>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum LapseCause {
    /// The function's source has been edited.
    Edited,
    /// An earlier release made the proof, and this release could not make it again.
    Outdated,
    /// The binary with this name holds the function, and has no proof.
    Unproven(String),
    /// A binary that held the function without a proof has been deleted.
    Gone,
}

/// What keeps a DUA from counting as proven.
#[derive(Clone, Copy)]
enum MissingProof<'a> {
    /// The binary with this name has no proof of the DUA.
    Binary(&'a str),
    /// One compiled form of the DUA's function is in no binary that could have a proof.
    NoBinary,
}

impl Proven {
    /// Collects the proven DUAs of `current`. The proofs of an earlier release are included,
    /// because they counted when the user last saw a report.
    pub fn in_code(current: &CurrentCode) -> Self {
        let mut all = Vec::new();
        for (identity, forms) in &current.functions {
            let copies = || forms.compiled.iter().flat_map(|placed| &placed.copies);
            if copies().all(|copy| copy.stored_proofs().is_none()) {
                continue;
            }
            let mut duas = missing_proofs(forms);
            duas.retain(|_, unproven| unproven.is_none());
            all.push(ProvenFunction {
                text: identity.text,
                file: identity.file.clone(),
                qualified_name: identity.qualified_name.clone(),
                duas: duas.into_keys().collect(),
                is_outdated: copies().any(|copy| copy.outdated.is_some()),
            });
        }
        Self(all)
    }

    /// The proofs that `current` no longer has. The proofs of a deleted function are not reported.
    pub fn lapsed_in(self, current: &CurrentCode, root: &Path) -> Lapses {
        let mut by_name = HashMap::<_, Vec<_>>::new();
        if !self.0.is_empty() {
            for function @ (identity, _) in &current.functions {
                let namesakes = by_name.entry(&identity.qualified_name).or_default();
                namesakes.push(function);
            }
        }
        let mut lapses = Lapses::default();
        for old in &self.0 {
            let namesakes = by_name.get(&old.qualified_name).into_iter().flatten();
            let same_text = namesakes.clone().filter(|(it, _)| it.text == old.text);
            // The function is the one with the same name and text, in the same file if possible. If
            // there is none, but the file still has that name, the function has been edited.
            let Some((_, forms)) = same_text.max_by_key(|(it, _)| it.file == old.file) else {
                if namesakes.clone().any(|(it, _)| it.file == old.file) {
                    old.duas
                        .iter()
                        .for_each(|_| lapses.add(LapseCause::Edited, old));
                }
                continue;
            };
            let now = missing_proofs(forms);
            for missing in old.duas.iter().filter_map(|key| *now.get(key)?) {
                let cause = match missing {
                    _ if old.is_outdated => LapseCause::Outdated,
                    MissingProof::Binary(name) if root.join(name).exists() => {
                        LapseCause::Unproven(name.to_owned())
                    }
                    MissingProof::Binary(_) | MissingProof::NoBinary => LapseCause::Gone,
                };
                lapses.add(cause, old);
            }
        }
        lapses
    }
}

/// For each DUA that the analysis alone does not show to be infeasible, by the key of its terms:
/// why it counts as unproven, or `None` if every compiled copy has a proof.
fn missing_proofs(forms: &FunctionForms) -> HashMap<Key, Option<MissingProof<'_>>> {
    let mut duas = HashMap::<_, Option<_>>::new();
    for PlacedForm { form, copies, .. } in &forms.compiled {
        let mut alike = forms.compiled.iter().filter(|other| other.form == *form);
        let is_gone = copies.is_empty() && alike.all(|other| other.copies.is_empty());
        for (dua, requirement) in (0..).map(DuaId::new).zip(&form.model.requirements) {
            if let Some(key) = form.key_of_terms(dua)
                && requirement.infeasible.is_none()
            {
                let lacks =
                    |it: &&CompiledCopy| it.stored_proofs().is_none_or(|it| it.of(dua).is_none());
                let own = copies
                    .iter()
                    .find(lacks)
                    .map(|it| MissingProof::Binary(&it.binary.name));
                let first = duas.entry(key).or_default();
                *first = first.or(own).or(is_gone.then_some(MissingProof::NoBinary));
            }
        }
    }
    duas
}

impl Lapses {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn add(&mut self, cause: LapseCause, function: &ProvenFunction) {
        let (number, names) = self.0.entry(cause).or_default();
        *number += 1;
        names.insert(function.qualified_name.clone());
    }
}

/// Displays the total, and then a line for each cause.
impl fmt::Display for Lapses {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let total = self.0.values().map(|(number, _)| number).sum();
        write!(formatter, "{} lapsed:", count(total, "proof"))?;
        for (cause, (number, names)) in &self.0 {
            let shown: Vec<&str> = names.iter().map(String::as_str).take(MAX_NAMES).collect();
            write!(formatter, "\n{number} in {}", shown.join(", "))?;
            if names.len() > MAX_NAMES {
                let others = count(names.len() - MAX_NAMES, "other function");
                write!(formatter, " and {others}")?;
            }
            match cause {
                LapseCause::Edited => write!(
                    formatter,
                    ", because the source was edited. `duacov prove` tries the new code"
                ),
                LapseCause::Gone => write!(
                    formatter,
                    ", because a program with that code was deleted before it could be examined"
                ),
                LapseCause::Outdated => write!(
                    formatter,
                    ", which an earlier release of duacov made, and this one could not make again"
                ),
                LapseCause::Unproven(binary) => write!(
                    formatter,
                    ", because the code, a callee or a type is different in {binary}, and the \
                     proof could not be made again there"
                ),
            }?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_message_gives_the_total_and_cuts_a_long_list_of_functions() {
        let mut lapses = Lapses::default();
        for name in ["a", "a", "b", "c", "d", "e"] {
            let function = ProvenFunction {
                text: Digest::default(),
                file: String::new(),
                qualified_name: name.to_owned(),
                duas: Vec::new(),
                is_outdated: false,
            };
            lapses.add(LapseCause::Edited, &function);
        }
        assert_eq!(
            lapses.to_string(),
            "6 proofs lapsed:\n6 in a, b, c and 2 other functions, because the source was edited. \
             `duacov prove` tries the new code"
        );
    }
}
