//! Converts a compiled function to and from its stored form.

use std::sync::Arc;

use duacov_analyzer::flow::{Dua, FlowGraph, Node, NodeId, Use, VariableId};
use duacov_analyzer::model::{Function, Key, NodeSource, Outcome, Proof, Requirement};
use duacov_analyzer::source::{Digest, Fingerprint};
use duacov_analyzer::terms::{BranchTerms, EdgeTerms, Item, Items, NodeTerms, Site, Terms};

use super::CompiledForm;
use crate::format::list;
use crate::format::v1::{
    FingerprintV1, FunctionV1, NodeSourceV1, NodeV1, OutcomeV1, ProofV1, RequirementV1, UseV1,
};
use crate::format::v2::{EdgeTermsV2, NodeTermsV2, SiteV2, TermsV2};
use crate::format::v3::{AddedTermsV3, BranchTermsV3, CompiledFormV3, ItemV3};

pub(super) fn read((function, terms, added): CompiledFormV3) -> CompiledForm {
    let mut items = Items::default();
    items.all = list(added.items);
    items.conditions = added.conditions;
    CompiledForm {
        model: Arc::new(function.into()),
        terms: terms.map(|terms| Arc::new(terms.into())),
        items: Arc::new(items),
    }
}

pub(super) fn store(
    CompiledForm {
        model,
        terms,
        items,
    }: &CompiledForm,
) -> CompiledFormV3 {
    let added = AddedTermsV3 {
        conditions: items.conditions.clone(),
        items: list(&items.all),
    };
    (
        model.as_ref().into(),
        terms.as_deref().map(TermsV2::from),
        added,
    )
}

fn node(number: u32) -> NodeId {
    NodeId::new(number as usize)
}

fn number(node: NodeId) -> u32 {
    node.index() as u32
}

fn variables(numbers: Vec<u32>) -> Vec<VariableId> {
    numbers
        .into_iter()
        .map(|it| VariableId::new(it as usize))
        .collect()
}

fn numbers(variables: &[VariableId]) -> Vec<u32> {
    variables.iter().map(|it| it.index() as u32).collect()
}

impl From<FunctionV1> for Function {
    fn from(stored: FunctionV1) -> Self {
        Self {
            name: stored.name,
            qualified_name: stored.qualified_name,
            file: stored.file,
            line: stored.line,
            end_line: stored.end_line,
            text: Fingerprint::from_parts(
                Digest(stored.text.digest),
                stored.text.opening,
                stored.text.lines,
            ),
            variables: stored.variables,
            untracked: stored.untracked,
            graph: FlowGraph {
                nodes: list(stored.graph),
                entry: node(stored.entry),
                exit: node(stored.exit),
            },
            nodes: list(stored.nodes),
            requirements: list(stored.requirements),
        }
    }
}

impl From<&Function> for FunctionV1 {
    fn from(function: &Function) -> Self {
        let (digest, opening, lines) = function.text.parts();
        Self {
            name: function.name.clone(),
            qualified_name: function.qualified_name.clone(),
            file: function.file.clone(),
            line: function.line,
            end_line: function.end_line,
            text: FingerprintV1 {
                digest: digest.0,
                opening,
                lines: lines.to_vec(),
            },
            variables: function.variables.clone(),
            untracked: function.untracked.clone(),
            graph: list(&function.graph.nodes),
            entry: number(function.graph.entry),
            exit: number(function.graph.exit),
            nodes: list(&function.nodes),
            requirements: list(&function.requirements),
        }
    }
}

impl From<NodeV1> for Node {
    fn from(stored: NodeV1) -> Self {
        Self {
            successors: stored.successors.into_iter().map(node).collect(),
            c_uses: variables(stored.c_uses),
            defs: variables(stored.defs),
            p_uses: variables(stored.p_uses),
        }
    }
}

impl From<&Node> for NodeV1 {
    fn from(node: &Node) -> Self {
        Self {
            successors: node.successors.iter().copied().map(number).collect(),
            c_uses: numbers(&node.c_uses),
            defs: numbers(&node.defs),
            p_uses: numbers(&node.p_uses),
        }
    }
}

impl From<NodeSourceV1> for NodeSource {
    fn from(
        NodeSourceV1 {
            key,
            lines,
            outcomes,
        }: NodeSourceV1,
    ) -> Self {
        Self {
            key: Key(key),
            lines,
            outcomes: list(outcomes),
        }
    }
}

impl From<&NodeSource> for NodeSourceV1 {
    fn from(
        NodeSource {
            key,
            lines,
            outcomes,
        }: &NodeSource,
    ) -> Self {
        Self {
            key: key.0,
            lines: lines.clone(),
            outcomes: list(outcomes),
        }
    }
}

impl From<OutcomeV1> for Outcome {
    fn from(stored: OutcomeV1) -> Self {
        match stored {
            OutcomeV1::Next => Self::Next,
            OutcomeV1::True => Self::True,
            OutcomeV1::False => Self::False,
            OutcomeV1::Arm => Self::Arm,
            OutcomeV1::Thrown => Self::Thrown,
        }
    }
}

impl From<&Outcome> for OutcomeV1 {
    fn from(outcome: &Outcome) -> Self {
        match outcome {
            Outcome::Next => Self::Next,
            Outcome::True => Self::True,
            Outcome::False => Self::False,
            Outcome::Arm => Self::Arm,
            Outcome::Thrown => Self::Thrown,
        }
    }
}

impl From<RequirementV1> for Requirement {
    fn from(stored: RequirementV1) -> Self {
        let used = match stored.used {
            UseV1::Node(at) => Use::Node(node(at)),
            UseV1::Edge(from, to) => Use::Edge(node(from), node(to)),
        };
        let proof = stored.infeasible.map(|proof| Proof {
            variable: proof.variable,
            decision: node(proof.decision),
        });
        Self {
            key: Key(stored.key),
            dua: Dua {
                variable: VariableId::new(stored.variable as usize),
                def: node(stored.def),
                used,
            },
            def_line: stored.def_line,
            use_line: stored.use_line,
            to_line: stored.to_line,
            infeasible: proof.map(Box::new),
        }
    }
}

impl From<&Requirement> for RequirementV1 {
    fn from(requirement: &Requirement) -> Self {
        let used = match requirement.dua.used {
            Use::Node(at) => UseV1::Node(number(at)),
            Use::Edge(from, to) => UseV1::Edge(number(from), number(to)),
        };
        let proof = requirement.infeasible.as_ref();
        let proof = proof.map(|proof| ProofV1 {
            variable: proof.variable.clone(),
            decision: number(proof.decision),
        });
        Self {
            key: requirement.key.0,
            variable: requirement.dua.variable.index() as u32,
            def: number(requirement.dua.def),
            used,
            def_line: requirement.def_line,
            use_line: requirement.use_line,
            to_line: requirement.to_line,
            infeasible: proof.map(Box::new),
        }
    }
}

impl From<TermsV2> for Terms {
    fn from(
        TermsV2 {
            nodes,
            is_excluded,
            is_spelt_out,
            is_generic,
            has_unobserved_copies,
            folded,
        }: TermsV2,
    ) -> Self {
        Self {
            nodes: list(nodes),
            is_excluded,
            is_spelt_out,
            is_generic,
            has_unobserved_copies,
            folded,
        }
    }
}

impl From<&Terms> for TermsV2 {
    fn from(terms: &Terms) -> Self {
        let Terms {
            is_excluded,
            is_spelt_out,
            is_generic,
            has_unobserved_copies,
            ..
        } = *terms;
        Self {
            nodes: list(&terms.nodes),
            is_excluded,
            is_spelt_out,
            is_generic,
            has_unobserved_copies,
            folded: terms.folded.clone(),
        }
    }
}

impl From<NodeTermsV2> for NodeTerms {
    fn from(
        NodeTermsV2 {
            defs,
            c_uses,
            p_uses,
            edges,
            fails_assertion,
        }: NodeTermsV2,
    ) -> Self {
        let ways = list(edges);
        Self {
            defs: list(defs),
            c_uses: list(c_uses),
            p_uses: list(p_uses),
            ways,
            fails_assertion,
        }
    }
}

impl From<&NodeTerms> for NodeTermsV2 {
    fn from(
        NodeTerms {
            defs,
            c_uses,
            p_uses,
            ways,
            fails_assertion,
        }: &NodeTerms,
    ) -> Self {
        Self {
            defs: list(defs),
            c_uses: list(c_uses),
            p_uses: list(p_uses),
            edges: list(ways),
            fails_assertion: *fails_assertion,
        }
    }
}

impl From<SiteV2> for Site {
    fn from(
        SiteV2 {
            key,
            column,
            code_before,
        }: SiteV2,
    ) -> Self {
        Self {
            key: Key(key),
            column,
            code_before,
        }
    }
}

impl From<&Site> for SiteV2 {
    fn from(
        &Site {
            key,
            column,
            code_before,
        }: &Site,
    ) -> Self {
        Self {
            key: key.0,
            column,
            code_before,
        }
    }
}

impl From<EdgeTermsV2> for EdgeTerms {
    fn from(
        EdgeTermsV2 {
            key,
            label,
            fails_assertion,
        }: EdgeTermsV2,
    ) -> Self {
        Self {
            key: Key(key),
            label,
            fails_assertion,
        }
    }
}

impl From<&EdgeTerms> for EdgeTermsV2 {
    fn from(edge: &EdgeTerms) -> Self {
        Self {
            key: edge.key.0,
            label: edge.label.clone(),
            fails_assertion: edge.fails_assertion,
        }
    }
}

impl From<ItemV3> for Item {
    fn from(stored: ItemV3) -> Self {
        Self {
            key: Key(stored.key),
            line: stored.line,
            branch: stored.branch.map(|branch| BranchTerms {
                column: branch.column,
                code_before: branch.code_before,
                condition: branch.condition,
                outcome: branch.outcome,
                edges: branch
                    .edges
                    .into_iter()
                    .map(|(from, to)| (node(from), node(to)))
                    .collect(),
            }),
        }
    }
}

impl From<&Item> for ItemV3 {
    fn from(item: &Item) -> Self {
        Self {
            key: item.key.0,
            line: item.line,
            branch: item.branch.as_ref().map(|branch| BranchTermsV3 {
                column: branch.column,
                code_before: branch.code_before,
                condition: branch.condition.clone(),
                outcome: branch.outcome.clone(),
                edges: branch
                    .edges
                    .iter()
                    .map(|(from, to)| (number(*from), number(*to)))
                    .collect(),
            }),
        }
    }
}
