//! Names the edges of a decision that no construct of the outline explains, where some edges
//! leave the function early, as in `assert!` or `try!`.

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
        let can_return = self.may_hide_return(place);
        let leaves = targets
            .iter()
            .map(|to| can_return && self.returns_from(place, *to));
        let (exits_early, names) = if fails.contains(&true) {
            (fails.to_vec(), ["fails", "holds"])
        } else {
            (leaves.collect(), ["returns", "goes on"])
        };
        let staying = exits_early.iter().filter(|it| !**it).count();
        if staying == 0 || staying == targets.len() {
            return;
        }
        for (exit, exits_early) in self.exits[node.index()].iter_mut().zip(exits_early) {
            if exit.label.is_none() && (exits_early || staying == 1) {
                exit.label = Some(names[usize::from(!exits_early)].to_owned());
            }
        }
    }

    /// Whether a decision at `place` can come with a `return` that the source does not show. In C
    /// and C++ only a macro outside any condition can hide one. It makes a second way to the closing brace.
    fn may_hide_return(&self, place: Position) -> bool {
        let (text, last_line) = (self.instance.text, *self.instance.lines.end());
        let mut conditions = self.outline.conditions.iter();
        self.instance.body.is_some()
            || !text.word_at(place).is_empty()
                && !conditions.any(|it| it.extent.contains(place))
                && text.line(last_line).contains(&b'}')
    }

    /// Whether control goes from `node` straight to the function's exit, through no code but that
    /// at `place`, in the arguments of a macro and on the last line. A `place` on the last line does not count, because a return
    /// from there is not early.
    fn returns_from(&self, place: Position, mut node: NodeId) -> bool {
        let last_line = *self.instance.lines.end();
        // A Rust macro may be given the value that it returns.
        let is_argument = |position| {
            (self.instance.body).is_some_and(|body| body.macros_around(position).next().is_some())
        };
        for _ in 0..MAX_SKIPPED_NODES {
            let Some(node_code) = self.node_codes.get(node.index()) else {
                return place.line < last_line;
            };
            let is_silent = self.positions(node).all(|position| {
                position == place || position.line == last_line || is_argument(position)
            });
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
