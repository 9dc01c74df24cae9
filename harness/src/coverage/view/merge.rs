//! Merges the compiled forms of a source function into one [`Function`].

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::OnceLock;

use duacov_analyzer::flow::NodeId;
use duacov_analyzer::model::{Line, split_overload};

use super::requirement::WaivedBy;
use super::{Function, Node, Requirement, Status, Variant, ids, items, union};
use crate::coverage::catalogue::{CompiledForm, FunctionForms, PlacedForm};
use crate::coverage::catalogue::{SkipCode, SkippedFunction};
use crate::coverage::records::Identity;
use crate::format::envelope;
use crate::project::exclusions::{BY_COMMENT, BY_RULE, Exclusions};
use crate::project::rules::ExclusionRules;

/// One function's source text, with every name and form that has been compiled from it.
pub(super) struct FunctionGroup {
    pub identity: Identity,
    aliases: Vec<Identity>,
    forms: FunctionForms,
    /// The function's lines that count for another function.
    taken_lines: BTreeSet<Line>,
}

/// Groups the identities that are one function in the source. There are two causes of several
/// identities. A macro can compile one text under several names: in two namespaces, or as a method
/// of many types. And a C function's text ends at its last line of code, on which compilers and
/// their flags disagree.
pub(super) fn groups(functions: BTreeMap<Identity, FunctionForms>) -> Vec<FunctionGroup> {
    let mut groups = Vec::<FunctionGroup>::new();
    let mut indices = HashMap::new();
    for (identity, mut forms) in functions {
        let place = shared_place(&identity, &forms);
        let index = place.map_or(groups.len(), |place| {
            *indices.entry(place).or_insert(groups.len())
        });
        match groups.get_mut(index) {
            Some(group) => {
                group.aliases.push(identity);
                group.forms.compiled.append(&mut forms.compiled);
                group.forms.is_linked |= forms.is_linked;
            }
            None => groups.push(FunctionGroup {
                identity,
                aliases: Vec::new(),
                forms,
                taken_lines: BTreeSet::new(),
            }),
        }
    }
    share_out_lines(&mut groups);
    groups
}

/// Gives each line to one function, so that the totals count it once. A line that holds a closure
/// belongs to the function around that closure.
fn share_out_lines(groups: &mut [FunctionGroup]) {
    let mut outermost_first = Vec::from_iter(groups);
    outermost_first.sort_by_key(|group| {
        (
            group.forms.compiled[0].form.model.line,
            group.identity.qualified_name.len(),
        )
    });
    let mut taken = HashMap::<&str, BTreeSet<Line>>::new();
    for FunctionGroup {
        identity,
        forms,
        taken_lines,
        ..
    } in outermost_first
    {
        let lines = forms
            .compiled
            .iter()
            .flat_map(|placed| &placed.form.items.all)
            .filter(|item| item.branch.is_none());
        let in_file = taken.entry(&identity.file).or_default();
        *taken_lines = lines.map(|item| item.line).collect();
        taken_lines.retain(|line| !in_file.insert(*line));
    }
}

/// A key that is equal for two identities of one source function: the file, the first line, the
/// last segment of the name, and a closure's depth. This is a heuristic. `None` if the identity
/// must stay alone, as when its line may hold a macro that defines several functions.
fn shared_place(
    identity: &Identity,
    forms: &FunctionForms,
) -> Option<(String, Line, String, usize)> {
    let first = &forms.compiled.first()?.form;
    let (_, overload) = split_overload(&identity.qualified_name);
    if first.terms.is_none() || forms.stale || overload.is_some() {
        return None;
    }
    let own_name = identity.qualified_name.rsplit("::").next()?;
    // A closure has the same last segment as the closure that it is nested in, so the depth tells
    // them apart.
    let depth = if own_name.starts_with('{') {
        identity.qualified_name.matches('{').count()
    } else {
        0
    };
    let is_one_text = depth > 0
        || first.model.end_line > first.model.line
        || first.is(|terms| terms.is_spelt_out);
    is_one_text.then(|| {
        (
            identity.file.clone(),
            first.model.line,
            own_name.to_owned(),
            depth,
        )
    })
}

impl FunctionGroup {
    /// Describes the part of the function that no compiled form measures, if there is one.
    pub fn unmeasured_part(&self) -> Option<SkippedFunction> {
        let compiled = &self.forms.compiled;
        let folded = &compiled[0].form.terms.as_ref()?.folded;
        let reason = if folded.iter().any(|line| self.always_folds(*line)) {
            "in part: it is always inlined, and constant arguments remove a branch: test it with other arguments"
        } else if self.has_unobserved_copies() {
            "in part: one caller inlines it over 1,000 times, so what seems missed is undecided"
        } else {
            return None;
        };
        Some(SkippedFunction {
            file: self.identity.file.clone(),
            line: compiled[0].form.model.line,
            name: self.identity.name.clone(),
            qualified_name: self.identity.plain_name().to_owned(),
            reason: reason.to_owned(),
            code: SkipCode::Other,
        })
    }

    /// Builds the function, with nothing covered. `shown_name` is its qualified name in reports.
    pub fn merge(
        self,
        shown_name: String,
        has_duplicate: bool,
        exclusions: &Exclusions,
        rules: &ExclusionRules,
    ) -> Function {
        let has_unobserved_copies = self.has_unobserved_copies();
        let Self {
            identity,
            aliases,
            forms,
            taken_lines,
        } = self;
        let has_attribute = forms
            .compiled
            .iter()
            .any(|placed| placed.form.is(|terms| terms.is_excluded));
        let by_rule = rules.has_function(identity.plain_name()).then_some(BY_RULE);
        let as_a_whole = by_rule.or(has_attribute.then_some("excluded by an attribute"));
        let mut variants = distinct(forms.compiled);
        if forms.stale {
            // No binary holds the code as it stands now, so no recorded proof applies.
            variants
                .iter_mut()
                .for_each(|variant| variant.copies.clear());
        }
        let seed = ids::seed(&identity, has_duplicate.then_some(&shown_name));
        let mut requirements = union::requirements(&mut variants, seed, &forms.earlier_keys);
        for requirement in &mut requirements {
            if let Some(reason) = as_a_whole.or_else(|| exclusion(requirement, exclusions)) {
                requirement.waive(WaivedBy::Exclusion, reason);
            } else if has_unobserved_copies && requirement.status == Status::Missed {
                requirement.status = Status::Undecided;
            }
        }
        let nodes = nodes(&mut variants, |line| {
            as_a_whole.is_some() || exclusions.has_line(line)
        });
        let mut items = items::union(&variants, &nodes, exclusions, &taken_lines);
        items
            .iter_mut()
            .for_each(|item| item.counts &= as_a_whole.is_none());
        let untracked: BTreeSet<&String> = variants
            .iter()
            .flat_map(|variant| &variant.model.untracked)
            .collect();
        Function {
            name: identity.name.clone(),
            qualified_name: shown_name,
            file: identity.file.clone(),
            line: variants[0].model.line,
            end_line: variants
                .iter()
                .map(|variant| variant.model.end_line)
                .max()
                .unwrap_or_default(),
            stale: forms.stale,
            is_linked: forms.is_linked,
            fallback: None,
            unexplained: Default::default(),
            untracked: untracked.into_iter().cloned().collect(),
            variants,
            requirements,
            nodes,
            items,
            identity,
            aliases,
            namesakes: 1,
            tests: super::FunctionTests::default(),
        }
    }

    /// Whether constant folding has removed a branch on `line` from every form.
    fn always_folds(&self, line: Line) -> bool {
        self.forms
            .compiled
            .iter()
            .all(|placed| placed.form.is(|terms| terms.folded.contains(&line)))
    }

    fn has_unobserved_copies(&self) -> bool {
        self.forms
            .compiled
            .iter()
            .any(|placed| placed.form.is(|terms| terms.has_unobserved_copies))
    }
}

/// Merges equal forms into variants. The oldest generation comes first, and in it the variant with the most DUAs. The order does
/// not depend on which binaries the forms came from.
fn distinct(mut forms: Vec<PlacedForm>) -> Vec<Variant> {
    if forms.len() > 1 {
        forms.sort_by_cached_key(|placed| {
            (
                placed.generation,
                Reverse(placed.form.model.requirements.len()),
                envelope::encode(&(&placed.form.model, &placed.form.terms, &placed.form.items)),
            )
        });
    }
    let mut variants: Vec<Variant> = Vec::new();
    for PlacedForm { form, copies, .. } in forms {
        match variants
            .iter_mut()
            .find(|known| has_same_form(known, &form))
        {
            Some(known) => known.copies.extend(copies),
            None => variants.push(Variant {
                model: form.model,
                terms: form.terms,
                items: form.items,
                copies,
                requirements: Vec::new(),
                nodes: Vec::new(),
                subsumption: OnceLock::new(),
            }),
        }
    }
    variants
}

fn has_same_form(known: &Variant, form: &CompiledForm) -> bool {
    known.model.requirements == form.model.requirements
        && known.model.graph == form.model.graph
        && known.model.nodes == form.model.nodes
        && known.terms == form.terms
        && known.items == form.items
}

/// Why `requirement` is excluded, if it is.
fn exclusion(requirement: &Requirement, exclusions: &Exclusions) -> Option<&'static str> {
    let Requirement {
        def, used, branch, ..
    } = requirement;
    let of_branch = || {
        let by_destination = exclusions.reason_for_branch_to(branch.as_ref()?.to_line);
        by_destination.or(exclusions.has_branch(used.line).then_some(BY_COMMENT))
    };
    exclusions
        .reason(def.line)
        .or(exclusions.reason(used.line))
        .or_else(of_branch)
}

/// The union of the variants' nodes, in which nodes with equal keys are one. Also fills in
/// [`Variant::nodes`].
fn nodes(variants: &mut [Variant], is_excluded: impl Fn(Line) -> bool) -> Vec<Node> {
    let mut nodes = Vec::new();
    let mut indices = HashMap::new();
    for variant in variants {
        for (index, node) in variant.model.nodes.iter().enumerate() {
            let id = NodeId::new(index);
            if id == variant.model.graph.exit {
                variant.nodes.push(None);
                continue;
            }
            let index = *indices.entry(node.key).or_insert(nodes.len());
            if index == nodes.len() {
                let lines: Vec<Line> = node
                    .lines
                    .iter()
                    .copied()
                    .filter(|line| !is_excluded(*line))
                    .collect();
                let excluded = lines.is_empty()
                    || variant
                        .terms
                        .as_ref()
                        .is_some_and(|it| it.nodes[id.index()].fails_assertion);
                nodes.push(Node {
                    key: node.key,
                    lines,
                    ran: None,
                    excluded,
                });
            }
            variant.nodes.push(Some(index));
        }
    }
    nodes
}
