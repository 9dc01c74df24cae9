//! Finds the decisions whose outcome is already known from the edge that leads into them. This is
//! constant propagation along one edge, as for jump threading.
//!
//! C++ compilers work out `a && b` as a value before they test it. Where `a` is false, they set a
//! constant and go on to the test, whose outcome is then known.

use super::{NodeCode, NodeEdge};
use crate::instance::Instance;
use crate::ir::{Constants, End};

/// The edge that control must take out of the node that `edge` leads to, if a constant decides
/// that.
pub(super) fn forced_edge<'a>(
    instance: &Instance,
    node_codes: &'a [NodeCode],
    edge: &NodeEdge,
) -> Option<&'a NodeEdge> {
    let (Some(next), [(from, to)]) = (node_codes.get(edge.to.index()), &edge.block_edges[..])
    else {
        return None;
    };
    let End::Branch { taken, otherwise } = instance.routine[*to].end else {
        return None;
    };
    let mut constants = Constants::unknown();
    for at in instance.routine[*from]
        .instructions()
        .chain(instance.routine[*to].instructions())
    {
        constants.step(&instance.routine[at], None);
    }
    let jumps = constants.holds(&instance.routine[instance.routine[*to].last()])?;
    let arm = if jumps { taken } else { otherwise };
    next.edges.iter().find(|edge| {
        edge.block_edges
            .iter()
            .any(|(test, target)| *test == arm || (*test, *target) == (*to, arm))
    })
}
