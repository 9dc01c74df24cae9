//! Validates a catalogue that comes from an export, so that later code can trust each index and
//! each path in it.

use std::collections::HashSet;
use std::hash::Hash;
use std::path::{Component, Path};

use duacov_analyzer::flow::{NodeId, Use, VariableId};
use duacov_analyzer::model::Function;
use duacov_analyzer::terms::{Items, Terms};

use super::{Catalogue, CompiledForm, FileEntry, Proofs};

impl Catalogue {
    pub fn is_well_formed(&self) -> bool {
        let mut file_entries = self
            .binaries
            .values()
            .flat_map(|binary_entry| &binary_entry.file_entries);
        self.functions.iter().all(is_well_formed_function)
            && file_entries.all(|(file, file_entry)| {
                stays_under_root(file) && self.is_all_in(file_entry, file)
            })
    }

    /// Whether all that `file_entry` lists exists and belongs to the source file `file`.
    fn is_all_in(&self, file_entry: &FileEntry, file: &str) -> bool {
        let mut functions = file_entry
            .functions
            .iter()
            .map(|index| self.functions.get(*index));
        functions.all(|function| function.is_some_and(|it| it.model.file == file))
            && file_entry
                .skipped
                .iter()
                .all(|skipped| skipped.file == file)
            && file_entry
                .proofs
                .iter()
                .all(|(index, proofs)| are_about(proofs, &self.functions[*index].model))
    }
}

/// Whether `proofs` are sorted, and name only DUAs that `function` has.
fn are_about(proofs: &Proofs, function: &Function) -> bool {
    let mut duas = proofs.by_dua.iter().map(|proof| proof.dua);
    duas.clone().is_sorted() && duas.all(|dua| dua.index() < function.requirements.len())
}

/// Whether `file` is a relative path without `..`. Reports quote source files, and an export must
/// not lead them to a file outside the project.
fn stays_under_root(file: &str) -> bool {
    !file.is_empty()
        && Path::new(file)
            .components()
            .all(|component| matches!(component, Component::Normal(_)))
}

pub(super) fn is_well_formed_function(
    CompiledForm {
        model,
        terms,
        items,
    }: &CompiledForm,
) -> bool {
    has_well_formed_graph(model)
        && has_well_formed_requirements(model)
        && terms.as_ref().is_none_or(|terms| terms_fit(terms, model))
        && items_fit(items, model)
}

/// Whether the branches among `items` name only nodes that `function` has.
fn items_fit(items: &Items, function: &Function) -> bool {
    let branches = items.all.iter().filter_map(|item| item.branch.as_ref());
    let mut ends = branches
        .flat_map(|branch| &branch.edges)
        .flat_map(|(from, to)| [from, to]);
    ends.all(|node| node.index() < function.graph.nodes.len())
}

/// Whether `terms` has one entry for each node, definition, use and edge of `function`.
fn terms_fit(terms: &Terms, function: &Function) -> bool {
    terms.nodes.len() == function.graph.nodes.len()
        && terms
            .nodes
            .iter()
            .zip(&function.graph.nodes)
            .all(|(terms, node)| {
                [
                    terms.defs.len(),
                    terms.c_uses.len(),
                    terms.p_uses.len(),
                    terms.ways.len(),
                ] == [
                    node.defs.len(),
                    node.c_uses.len(),
                    node.p_uses.len(),
                    node.successors.len(),
                ]
            })
}

fn has_well_formed_graph(function: &Function) -> bool {
    let graph = &function.graph;
    let exit = graph.nodes.get(graph.exit.index());
    exit.is_some_and(|exit| exit.successors.is_empty())
        && graph.entry.index() < graph.nodes.len()
        && function.nodes.len() == graph.nodes.len()
        && graph
            .node_ids()
            .all(|node| is_well_formed_node(function, node))
}

fn is_well_formed_node(function: &Function, id: NodeId) -> bool {
    let graph = &function.graph;
    let node = &graph[id];
    let source = &function.nodes[id.index()];
    node.successors
        .iter()
        .all(|next| next.index() < graph.nodes.len() && *next != graph.entry)
        && is_set(&node.successors)
        && are_variables_of(function, &node.c_uses)
        && are_variables_of(function, &node.defs)
        && are_variables_of(function, &node.p_uses)
        && source.outcomes.len() == node.successors.len()
        && !source.lines.is_empty()
}

fn are_variables_of(function: &Function, list: &[VariableId]) -> bool {
    list.iter()
        .all(|variable| variable.index() < function.variables.len())
        && is_set(list)
}

/// Whether the requirements are exactly the DUAs of the flow graph, in order, and each is
/// consistent in itself.
fn has_well_formed_requirements(function: &Function) -> bool {
    let Some(duas) = function.graph.duas_within(function.requirements.len()) else {
        return false;
    };
    duas.iter().eq(function
        .requirements
        .iter()
        .map(|requirement| &requirement.dua))
        && function.requirements.iter().all(|requirement| {
            requirement.to_line.is_some() == matches!(requirement.dua.used, Use::Edge(..))
                && requirement
                    .infeasible
                    .as_ref()
                    .is_none_or(|proof| proof.decision.index() < function.nodes.len())
        })
}

fn is_set<T: Eq + Hash>(items: &[T]) -> bool {
    items.len() < 2 || items.iter().collect::<HashSet<_>>().len() == items.len()
}
