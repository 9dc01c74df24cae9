//! Joins the compiled copies of a source function. Equal keys name the same requirement or node.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::{self, Key, Proof};
use duacov_analyzer::source::Digest;

use super::requirement::WaivedBy;
use super::{Branch, Function, Id, Node, Requirement, Status, Variant};
use crate::catalogue::Copies;
use crate::coverage::Identity;
use crate::envelope;
use crate::exclusions::Exclusions;

pub(super) fn function(identity: Identity, copies: Copies, has_twin: bool, exclusions: &Exclusions) -> Function {
    let models = distinct(copies.models);
    let requirements = requirements(&models, seed(&identity, has_twin), exclusions);
    let nodes = nodes(&models, exclusions);
    let requirement_at: HashMap<Key, usize> = requirements.iter().map(|it| it.key).zip(0..).collect();
    let node_at: HashMap<Key, usize> = nodes.iter().map(|it| it.key).zip(0..).collect();
    let variant = |model: &Arc<model::Function>| {
        let node = |(index, node): (usize, &model::NodeSource)| {
            (index != model.graph.exit.index()).then(|| node_at[&node.key])
        };
        Variant {
            requirements: model.requirements.iter().map(|requirement| Some(requirement_at[&requirement.key])).collect(),
            nodes: model.nodes.iter().enumerate().map(node).collect(),
            model: Arc::clone(model),
            subsumption: OnceLock::new(),
        }
    };
    let untracked: BTreeSet<&String> = models.iter().flat_map(|model| &model.untracked).collect();
    Function {
        name: identity.name.clone(),
        qualified_name: identity.qualified_name.clone(),
        file: identity.file.clone(),
        line: models[0].line,
        end_line: models[0].end_line,
        stale: copies.stale,
        is_linked: copies.is_linked,
        fallback: None,
        untracked: untracked.into_iter().cloned().collect(),
        variants: models.iter().map(variant).collect(),
        requirements,
        nodes,
        identity,
    }
}

/// What a function's ids come from. Only twins depend on their place, so other ids survive a move.
///
/// Waivers hold ids, so this must give the same in every release.
pub(super) fn seed(function: &Identity, has_twin: bool) -> Digest {
    let place = if has_twin { format!("\0{}\0{}", function.file, function.qualified_name) } else { String::new() };
    Digest::of(&[&function.text.0, function.name.as_bytes(), place.as_bytes()].concat())
}

/// Largest first, in an order that does not depend on where they came from.
fn distinct(mut models: Vec<Arc<model::Function>>) -> Vec<Arc<model::Function>> {
    models.sort_by_cached_key(|model| (Reverse(model.requirements.len()), envelope::encode(model)));
    models.dedup();
    models
}

fn requirements(models: &[Arc<model::Function>], seed: Digest, exclusions: &Exclusions) -> Vec<Requirement> {
    let mut all = Vec::with_capacity(models[0].requirements.len());
    for (variant, model) in models.iter().enumerate() {
        let variables: Vec<Arc<str>> = model.variables.iter().map(|name| name.as_str().into()).collect();
        all.extend(model.requirements.iter().enumerate().map(|(dua, requirement)| Requirement {
            id: Id::new(seed, requirement.key),
            key: requirement.key,
            variable: Arc::clone(&variables[requirement.dua.variable.index()]),
            def_line: requirement.def_line,
            use_line: requirement.use_line,
            branch: branch(model, requirement),
            status: requirement.infeasible.as_ref().map_or(Status::Missed, |proof| infeasible(model, proof)),
            variant,
            dua: DuaId::new(dua),
            waived_by: None,
        }));
    }
    all.sort_unstable_by_key(|requirement| (requirement.key, requirement.variant, requirement.dua));
    all.dedup_by(|later, first| {
        // One copy that may cover it is enough to keep it required.
        if later.key == first.key && later.status == Status::Missed {
            first.status = Status::Missed;
        }
        later.key == first.key
    });
    all.sort_unstable_by_key(|it| (it.use_line, it.def_line, it.variant, it.dua));
    for requirement in all.iter_mut().filter(|requirement| is_excluded(requirement, exclusions)) {
        requirement.waive(WaivedBy::Comment, "excluded by a comment");
    }
    all
}

fn branch(model: &model::Function, requirement: &model::Requirement) -> Option<Branch> {
    let Use::Edge(from, to) = requirement.dua.used else { return None };
    let edge = model.graph.nodes[from.index()].successors.iter().position(|successor| *successor == to)?;
    Some(Branch { outcome: model.nodes[from.index()].outcomes[edge], to_line: requirement.to_line? })
}

fn infeasible(model: &model::Function, Proof { variable, decision }: &Proof) -> Status {
    let line = model.nodes[decision.index()].lines.last().unwrap_or(&model.line);
    Status::Infeasible(format!("a constant in `{variable}` decides the branch on line {line} the other way").into())
}

/// An edge into an excluded line goes too, because no test can take it without running that line.
fn is_excluded(requirement: &Requirement, exclusions: &Exclusions) -> bool {
    let Requirement { def_line, use_line, branch, .. } = *requirement;
    exclusions.has_line(def_line)
        || exclusions.has_line(use_line)
        || branch.is_some_and(|branch| exclusions.has_line(branch.to_line) || exclusions.has_branch(use_line))
}

fn nodes(models: &[Arc<model::Function>], exclusions: &Exclusions) -> Vec<Node> {
    let mut seen = BTreeSet::new();
    let with_code = models.iter().flat_map(|model| {
        model.nodes.iter().enumerate().filter(|(index, _)| *index != model.graph.exit.index()).map(|(_, node)| node)
    });
    let node = |node: &model::NodeSource| Node {
        key: node.key,
        lines: node.lines.iter().copied().filter(|line| !exclusions.has_line(*line)).collect(),
        ran: None,
        excluded: node.lines.iter().all(|line| exclusions.has_line(*line)),
    };
    with_code.filter(|node| seen.insert(node.key)).map(node).collect()
}
