//! Gives p-uses to a condition that decides on the value that a variable had, as `while (n--)` does.
//!
//! **Problem.** A p-use lies on an edge, after the definitions of its node. So the graph has no way to
//! say that a decision reads `n` before the same node defines it.
//!
//! **Idea.** The old value is a variable of its own, with the same name. Only that decision uses it. It is
//! defined wherever `n` is, except that the decision's own definition is put off to the start of each node
//! that follows.
//!
//! **Invariant.** At the decision, the last definition of the old value is the last of `n` before the read.
//! Where a following node can also be reached with another definition of `n`, that would not hold, and the
//! read stays a c-use alone. Nor is a definition put off if probes check the variable's value, because a
//! hidden write could come between its two places.

use rustc_hash::FxHashSet;

use super::{AccessSite, Accesses, FunctionCfg};
use crate::flow::{NodeId, VariableId};
use crate::instance::Instance;
use crate::terms::Terms;
use crate::variables::{Assignment, FunctionVariables, TrackedVariable};

/// A variable that stands for the value that another had before a decision changed it.
#[derive(Clone, Copy)]
pub(crate) struct OldValue {
    pub variable: VariableId,
    pub original: VariableId,
    pub decision: NodeId,
}

impl OldValue {
    /// Gives each definition of the old value the terms of the definition that it stands for.
    pub(super) fn share_definitions(&self, accesses: &[Accesses], terms: &mut Terms) {
        let index = |node: usize, variable| {
            accesses[node]
                .defs
                .iter()
                .position(|def| def.variable == variable)
        };
        // A definition in the decision's own node is one that the original has lost to a later one.
        for node in (0..accesses.len()).filter(|node| *node != self.decision.index()) {
            let mut sources = [node, self.decision.index()].into_iter();
            let original =
                sources.find_map(|node| Some(terms.nodes[node].defs[index(node, self.original)?]));
            if let Some((own, original)) = index(node, self.variable).zip(original) {
                terms.nodes[node].defs[own] = original;
            }
        }
    }
}

impl FunctionCfg {
    /// Adds the old values to `variables`, and their accesses to the nodes.
    pub fn add_old_values(
        &mut self,
        instance: &Instance,
        variables: &mut FunctionVariables,
    ) -> Vec<OldValue> {
        let mut all = Vec::new();
        if instance.body.is_some() || instance.cfg.has_hidden_jumps {
            return all;
        }
        for decision in (0..self.node_codes.len()).map(NodeId::new) {
            for read in std::mem::take(&mut self.accesses[decision.index()].old_value_uses) {
                let tracked = &variables.tracked[read.variable.index()];
                let is_checked = tracked.storage.is_some();
                if tracked.unaliased.is_none() && !is_checked {
                    continue;
                }
                let old_value = OldValue {
                    variable: VariableId::new(variables.tracked.len()),
                    original: read.variable,
                    decision,
                };
                let variable = old_value.variable;
                let own = &mut self.accesses[decision.index()];
                let is_before_read = |def: &&AccessSite| {
                    def.variable == read.variable && def.event_index < read.event_index
                };
                // If the node itself has defined the old value, no other definition can reach the read.
                if let Some(&def) = own.replaced.iter().rfind(is_before_read) {
                    own.defs.push(AccessSite { variable, ..def });
                    own.p_uses.push(AccessSite { variable, ..read });
                } else if let Some(following) = self.nodes_that_take_over(decision, read.variable)
                    && (following.is_empty() || !is_checked)
                {
                    self.add_accesses(instance, old_value, read, &following);
                } else {
                    continue;
                }
                variables.tracked.push(TrackedVariable {
                    storage: tracked.storage.clone(),
                    completing_writes: tracked.completing_writes.clone(),
                    guessed_accesses: tracked.guessed_accesses.clone(),
                    ..TrackedVariable::new(tracked.name.clone())
                });
                all.push(old_value);
            }
        }
        all
    }

    fn add_accesses(
        &mut self,
        instance: &Instance,
        old_value: OldValue,
        read: AccessSite,
        following: &[NodeId],
    ) {
        let OldValue {
            variable,
            original,
            decision,
        } = old_value;
        let own = *self.accesses[decision.index()].def(original);
        for (index, code) in self.node_codes.iter().enumerate() {
            let (node, accesses) = (NodeId::new(index), &mut self.accesses[index]);
            let def = accesses
                .defs
                .iter()
                .find(|def| def.variable == original)
                .copied();
            let put_off = following.contains(&node).then(|| AccessSite {
                at: code.start(instance),
                event_index: 0,
                assignment: Assignment::READY_BEFORE,
                ..own
            });
            let def = def.filter(|_| node != decision).or(put_off);
            accesses
                .defs
                .extend(def.map(|def| AccessSite { variable, ..def }));
        }
        self.accesses[decision.index()]
            .p_uses
            .push(AccessSite { variable, ..read });
    }

    /// The successors of `decision` from which its definition of `variable` can come back to it. `None` if
    /// another definition reaches one of them too.
    fn nodes_that_take_over(&self, decision: NodeId, variable: VariableId) -> Option<Vec<NodeId>> {
        let mut following = Vec::from_iter(
            self.node_codes[decision.index()]
                .edges
                .iter()
                .map(|it| it.to),
        );
        following.retain(|node| {
            *node == decision
                || !self.defines(*node, variable)
                    && self.reached_from(&[*node], variable).contains(&decision)
        });
        let others = (0..self.node_codes.len()).map(NodeId::new);
        let others =
            others.filter(|it| *it != decision && (it.index() == 0 || self.defines(*it, variable)));
        let reached = self.reached_from(&Vec::from_iter(others), variable);
        following
            .iter()
            .all(|node| *node != decision && !reached.contains(node))
            .then_some(following)
    }

    /// The nodes whose start can be reached from the end of one of `starts`, past no definition of
    /// `variable`.
    fn reached_from(&self, starts: &[NodeId], variable: VariableId) -> FxHashSet<NodeId> {
        let (mut reached, mut waiting) = (FxHashSet::default(), starts.to_vec());
        while let Some(node) = waiting.pop() {
            for edge in self
                .node_codes
                .get(node.index())
                .into_iter()
                .flat_map(|code| &code.edges)
            {
                if reached.insert(edge.to) && !self.defines(edge.to, variable) {
                    waiting.push(edge.to);
                }
            }
        }
        reached
    }

    fn defines(&self, node: NodeId, variable: VariableId) -> bool {
        self.accesses[node.index()]
            .defs
            .iter()
            .any(|def| def.variable == variable)
    }
}
