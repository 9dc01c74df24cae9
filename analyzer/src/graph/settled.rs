//! Finds the decisions that the way into them has already settled.
//!
//! C++ compilers work out `a && b` as a value before they test it. Where `a` is false, they set a constant and go on
//! to the test, whose outcome is then known.

use iced_x86::InstructionInfoFactory;

use super::{Region, Way};
use crate::decode::{Constants, End};
use crate::view::View;

/// The way that control must take out of the node that `way` leads to, if a constant decides it.
pub(super) fn onward<'a>(view: &View, regions: &'a [Region], way: &Way) -> Option<&'a Way> {
    let (Some(next), [(from, to)]) = (regions.get(way.to.index()), &way.edges[..]) else {
        return None;
    };
    let End::Branch { taken, otherwise } = view.routine[*to].end else {
        return None;
    };
    let (mut constants, mut info) = (Constants::unknown(), InstructionInfoFactory::new());
    for at in view.routine[*from]
        .instructions()
        .chain(view.routine[*to].instructions())
    {
        constants.step(&view.routine[at], None, &mut info);
    }
    let jumps = constants.holds(&view.routine[view.routine[*to].last()])?;
    let arm = if jumps { taken } else { otherwise };
    next.ways.iter().find(|way| {
        way.edges
            .iter()
            .any(|(test, target)| *test == arm || (*test, *target) == (*to, arm))
    })
}
