//! A function's nodes, each with what it does to the variables.

use super::Accesses;
use crate::base::refusal::{MAX_NODES, Refusal};
use crate::fields::Fields;
use crate::instance::Instance;
use crate::nodes::{self, Author, NodeCode};
use crate::source::outline::Outline;
use crate::variables::Variables;

/// What the earlier stages have made of a function.
pub(crate) struct Drawn<'a> {
    pub outline: &'a Outline,
    pub variables: Variables,
    /// How many of the variables are no fields.
    pub locals: usize,
    pub drawing: Drawing,
    /// The graph that ids count places in, if it differs from the function's own.
    pub counted: Option<Drawing>,
}

/// The nodes of one graph, and what each does to the variables.
pub(crate) struct Drawing {
    /// Less the exit.
    pub(super) node_codes: Vec<NodeCode>,
    pub(super) accesses: Vec<Accesses>,
}

impl Drawing {
    pub fn new(
        instance: &Instance,
        authors: &[Author],
        variables: &mut Variables,
    ) -> Result<Self, Refusal> {
        let node_codes = nodes::node_codes(instance, authors, variables);
        if node_codes.len() > MAX_NODES {
            return Err(Refusal::TooManyNodes);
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

    /// Adds the fields to `variables` and to the nodes, which stay as they are.
    pub fn add_fields(&mut self, instance: &Instance, fields: Fields, variables: &mut Variables) {
        let mut is_drawn = vec![false; instance.routine.blocks.len()];
        for block in self.node_codes.iter().flat_map(|code| &code.chain) {
            is_drawn[block.index()] = true;
        }
        variables.untracked.extend(fields.untracked);
        variables.add_fields(instance, fields.tracked, fields.events, &is_drawn);
        for (accesses, code) in self.accesses.iter_mut().zip(&self.node_codes) {
            *accesses = Accesses::of(instance, variables, code);
        }
    }
}
