//! Finds the nodes that run only once an assertion has failed. No passing test can reach them.

use super::{Region, Way, settled};
use crate::decode::End;
use crate::view::View;

/// What only a failed assertion leads to.
pub(crate) struct Failures {
    /// By node, with the exit.
    pub nodes: Vec<bool>,
    /// By node, and then by way.
    pub ways: Vec<Vec<bool>>,
}

impl Failures {
    pub fn of(view: &View, regions: &[Region]) -> Self {
        let nodes = failing_nodes(view, regions);
        let fails =
            |way: &Way| nodes[way.to.index()] || settles_on_failure(view, regions, &nodes, way);
        let ways = regions
            .iter()
            .map(|region| region.ways.iter().map(fails).collect())
            .chain([Vec::new()])
            .collect();
        Self { nodes, ways }
    }
}

fn settles_on_failure(view: &View, regions: &[Region], fails: &[bool], way: &Way) -> bool {
    settled::onward(view, regions, way).is_some_and(|onward| fails[onward.to.index()])
}

fn failing_nodes(view: &View, regions: &[Region]) -> Vec<bool> {
    let mut fails: Vec<bool> = regions
        .iter()
        .map(|region| reports_failure(view, region))
        .collect();
    fails.push(false);
    // The message of an assertion can have branches of its own.
    let mut grew = true;
    while std::mem::take(&mut grew) {
        for (node, region) in regions.iter().enumerate().skip(1) {
            let mut onward = region.ways.iter().filter(|way| !way.is_thrown).peekable();
            if !fails[node] && onward.peek().is_some() && onward.all(|way| fails[way.to.index()]) {
                fails[node] = true;
                grew = true;
            }
        }
    }
    fails[0] = false;
    fails
}

/// Whether the node ends the program or the test, in a function or a macro that is named for assertions.
fn reports_failure(view: &View, region: &Region) -> bool {
    let Some(last) = region.chain.last().map(|block| &view.routine[*block]) else {
        return false;
    };
    let callee = match &last.end {
        End::Call {
            callee,
            returns: None,
            ..
        } => callee.symbol,
        End::Trap => "",
        _ => return false,
    };
    // An `assert` that throws is how some libraries report bad input, which a test can give them.
    if callee.starts_with("__cxa_") {
        return false;
    }
    let word = String::from_utf8_lossy(view.macro_at(last.last())).to_lowercase();
    callee.starts_with("__assert") || word.contains("assert") || word.contains("unreachable")
}
