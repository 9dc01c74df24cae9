//! A function's control-flow graph, with the variable accesses of each node.

use super::Accesses;
use super::old_values::OldValue;
use crate::base::skip_reason::{MAX_NODES, SkipReason};
use crate::fields::Fields;
use crate::instance::Instance;
use crate::nodes::{self, Author, GraphPurpose, NodeCode};
use crate::source::outline::Outline;
use crate::variables::FunctionVariables;

/// The results of the earlier stages, from which a function's DUAs are computed.
pub(crate) struct RequirementInputs<'a> {
    pub outline: &'a Outline,
    pub variables: FunctionVariables,
    /// How many of the variables are locals or parameters. The fields and globals come after them.
    pub locals: usize,
    /// The variables that come last, and stand for the old values of others.
    pub old_values: Vec<OldValue>,
    pub cfg: FunctionCfg,
    /// The graph in which places are numbered for the ids of DUAs, if it differs from `cfg`.
    pub id_cfg: Option<FunctionCfg>,
}

/// The nodes of one control-flow graph, and the variable accesses of each.
pub(crate) struct FunctionCfg {
    /// The code of each node, indexed by `NodeId`. The exit node has no entry.
    pub(super) node_codes: Vec<NodeCode>,
    /// The accesses of each node, indexed by `NodeId`. The exit node has an empty entry.
    pub(super) accesses: Vec<Accesses>,
}

impl FunctionCfg {
    pub fn new(
        instance: &Instance,
        authors: &[Author],
        purpose: GraphPurpose,
        variables: &mut FunctionVariables,
    ) -> Result<Self, SkipReason> {
        let node_codes = nodes::node_codes(instance, authors, purpose, variables);
        if node_codes.len() > MAX_NODES {
            return Err(SkipReason::TooManyNodes);
        }
        let mut accesses: Vec<_> = node_codes
            .iter()
            .map(|node_code| Accesses::of(instance, variables, node_code))
            .collect();
        accesses.push(Accesses::default());
        Ok(Self {
            node_codes,
            accesses,
        })
    }

    /// Adds `fields` to `variables`, and their accesses to the nodes. The shape of the graph does
    /// not change.
    pub fn add_fields(
        &mut self,
        instance: &Instance,
        fields: Fields,
        variables: &mut FunctionVariables,
    ) {
        let mut is_in_graph = vec![false; instance.routine.blocks.len()];
        for block in self.node_codes.iter().flat_map(|code| &code.chain) {
            is_in_graph[block.index()] = true;
        }
        variables.untracked.extend(fields.untracked);
        variables.add_fields(instance, fields.tracked, fields.events, &is_in_graph);
        for (accesses, code) in self.accesses.iter_mut().zip(&self.node_codes) {
            *accesses = Accesses::of(instance, variables, code);
        }
    }
}
