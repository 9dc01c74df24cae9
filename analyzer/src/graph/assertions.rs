//! Finds the nodes that run only once an assertion has failed. No passing test can reach them.

use super::Region;
use crate::decode::End;
use crate::view::View;

/// By node, with the exit.
pub(crate) fn failing_nodes(view: &View, regions: &[Region]) -> Vec<bool> {
    let mut fails: Vec<bool> = regions.iter().map(|region| reports_failure(view, region)).collect();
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
    let Some(last) = region.chain.last().map(|block| &view.routine[*block]) else { return false };
    let callee = match &last.end {
        End::Call { callee, returns: None, .. } => callee.symbol,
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
