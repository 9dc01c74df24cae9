//! Names the edges of a decision that no construct of the outline explains, where exactly one edge
//! leaves the function early, as in `assert!` or `try!`.

use super::OutcomeNamer;
use super::destinations::MAX_SKIPPED_NODES;
use crate::flow::NodeId;
use crate::source::Position;

impl OutcomeNamer<'_> {
    /// Names the edges of `node` that have no label yet. `fails` says for each edge whether only a
    /// failed assertion takes it.
    pub(super) fn name_early_exits(&mut self, node: NodeId, fails: &[bool]) {
        let Some(branch) = self.node_codes[node.index()].decision(self.instance) else {
            return;
        };
        let targets = self.targets(node);
        let place = self.instance[branch].position;
        let leaves: Vec<bool> = targets
            .iter()
            .map(|to| self.returns_from(place, *to))
            .collect();
        let failing = fails.to_vec();
        let (exits_early, names) = if failing.contains(&true) {
            (failing, ["fails", "holds"])
        } else {
            (leaves, ["returns", "goes on"])
        };
        if exits_early
            .iter()
            .filter(|exits_early| **exits_early)
            .count()
            != 1
        {
            return;
        }
        for (exit, exits_early) in self.exits[node.index()].iter_mut().zip(exits_early) {
            if exit.label.is_none() && (exits_early || targets.len() == 2) {
                exit.label = Some(names[usize::from(!exits_early)].to_owned());
            }
        }
    }

    /// Whether control goes from `node` straight to the function's exit, through no code but that
    /// at `place` and on the last line. A `place` on the last line does not count, because a return
    /// from there is not early.
    fn returns_from(&self, place: Position, mut node: NodeId) -> bool {
        let last_line = *self.instance.lines.end();
        for _ in 0..MAX_SKIPPED_NODES {
            let Some(node_code) = self.node_codes.get(node.index()) else {
                return place.line < last_line;
            };
            let is_silent = self
                .positions(node)
                .all(|position| position == place || position.line == last_line);
            let is_stopped = node_code.chain.last().is_some_and(|last| {
                self.instance
                    .routine
                    .callee(self.instance.routine[*last].last())
                    .is_some()
            });
            match &node_code.edges[..] {
                [only] if is_silent && !(is_stopped && only.block_edges.is_empty()) => {
                    node = only.to
                }
                _ => return false,
            }
        }
        false
    }
}
