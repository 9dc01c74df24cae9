//! Names the two outcomes of Rust's `?`.
//!
//! `?` tests the result of `Try::branch`, and on the edge that returns it calls
//! `FromResidual::from_residual`. See <https://doc.rust-lang.org/std/ops/trait.FromResidual.html>.

use super::OutcomeNamer;
use crate::flow::NodeId;
use crate::instance::CodeOrigin;
use crate::load::demangled;

impl OutcomeNamer<'_> {
    /// Names the edges of `node` if its decision is a `?`, and returns whether it is one.
    pub(super) fn name_question_mark(&mut self, node: NodeId) -> bool {
        let Some([goes_on, returns]) = self.question_mark_labels(node) else {
            return false;
        };
        let targets = self.targets(node);
        let leaves: Vec<bool> = targets
            .iter()
            .map(|to| self.converts_residual(*to, node))
            .collect();
        let returning = match leaves[..] {
            [true, false] => 0,
            [false, true] => 1,
            _ => return true,
        };
        self.exits[node.index()][returning].label = Some(returns.to_owned());
        self.exits[node.index()][1 - returning].label = Some(goes_on.to_owned());
        true
    }

    /// The labels for going on and for returning, if the decision of `node` is a `?`. The symbol of
    /// `Try::branch` names the type, which gives the labels.
    fn question_mark_labels(&self, node: NodeId) -> Option<[&'static str; 2]> {
        let instance = self.instance;
        let node_code = &self.node_codes[node.index()];
        instance.body?;
        let (call, callee) = node_code
            .instructions(instance)
            .rev()
            .find_map(|at| Some((at, instance.routine.callee(at)?)))?;
        if instance[call].position != instance[node_code.decision(instance)?].position {
            return None;
        }
        let name = demangled(callee.symbol)?;
        let tried = name.strip_suffix("Try>::branch")?;
        Some(if tried.starts_with("<core::option::Option") {
            ["Some", "None"]
        } else if tried.starts_with("<core::result::Result") {
            ["Ok", "Err"]
        } else {
            ["goes on", "returns"]
        })
    }

    /// Whether `node` calls `FromResidual::from_residual` for the `?` that ends `decider`, or has
    /// inlined it.
    fn converts_residual(&self, node: NodeId, decider: NodeId) -> bool {
        let instance = self.instance;
        let Some(node_code) = self.node_codes.get(node.index()) else {
            return false;
        };
        let operator = self.node_codes[decider.index()]
            .decision(instance)
            .map(|branch| instance[branch].position);
        let mut names = node_code
            .instructions(instance)
            .filter(|at| instance.position(*at) == operator)
            .filter_map(|at| {
                if instance[at].code_origin == CodeOrigin::Inlined {
                    instance.inlined_name(at)
                } else {
                    Some(instance.routine.callee(at)?.symbol)
                }
            });
        names.any(|name| name.contains("from_residual"))
    }
}
