//! Names the edges of a `switch` or a `match` after the arms that they lead to.

use rustc_hash::FxHashSet;

use super::{Arrival, Namer};
use crate::flow::NodeId;
use crate::source::outline::{Choice, label};

/// Where an edge of a choice leads.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Target {
    Arm(usize),
    /// A further test, as a `match` on ranges or on nested patterns needs.
    Test,
    /// Past the choice, through an arm that has no code.
    Beyond,
}

impl Namer<'_> {
    /// `nodes` are the decisions in `choice`.
    pub(super) fn name_choice(&mut self, choice: &Choice, nodes: &[NodeId]) {
        let mut targets = Vec::new();
        let mut beyond = FxHashSet::default();
        for node in nodes {
            let ends = self.targets(*node);
            let found: Vec<Target> = ends
                .iter()
                .map(|to| self.target(choice, nodes, *to))
                .collect();
            beyond.extend(
                ends.iter()
                    .zip(&found)
                    .filter(|(_, target)| **target == Target::Beyond)
                    .map(|(to, _)| *to),
            );
            targets.push(found);
        }
        let is_unreached = |index: &usize| {
            !targets
                .iter()
                .flatten()
                .any(|target| *target == Target::Arm(*index))
        };
        let unreached: Vec<usize> = (0..choice.arms.len()).filter(is_unreached).collect();
        for (node, targets) in nodes.iter().zip(&targets) {
            let mut arms = Vec::new();
            for target in targets {
                match target {
                    Target::Arm(index) => arms.push(*index),
                    Target::Beyond if beyond.len() == 1 => arms.extend(&unreached),
                    _ => {}
                }
            }
            let tests = targets
                .iter()
                .filter(|target| **target == Target::Test)
                .count();
            for (exit, target) in self.exits[node.index()].iter_mut().zip(targets) {
                exit.label = match target {
                    Target::Arm(index) => Some(choice.arms[*index].label.clone()),
                    Target::Beyond if beyond.len() == 1 => list(choice, &unreached),
                    Target::Test if tests == 1 => {
                        list(choice, &arms).map(|others| format!("not {others}"))
                    }
                    _ => None,
                };
            }
        }
    }

    fn target(&self, choice: &Choice, tests: &[NodeId], to: NodeId) -> Target {
        let in_body = |position| {
            choice
                .arms
                .iter()
                .position(|arm| arm.body.is_some_and(|it| it.contains(position)))
        };
        let in_pattern = |position| {
            choice
                .arms
                .iter()
                .position(|arm| arm.pattern.is_some_and(|it| it.contains(position)))
        };
        match self.arrival(to, choice.head) {
            Arrival::Decision(_) => Target::Test,
            Arrival::Code(position) => match (in_body(position), in_pattern(position)) {
                (Some(index), _) => Target::Arm(index),
                (None, Some(_)) if tests.contains(&to) => Target::Test,
                (None, Some(index)) => Target::Arm(index),
                (None, None) => Target::Beyond,
            },
            Arrival::Unknown => Target::Beyond,
        }
    }
}

fn list(choice: &Choice, arms: &[usize]) -> Option<String> {
    let labels: Vec<&str> = arms
        .iter()
        .map(|index| choice.arms[*index].label.as_str())
        .collect();
    (!labels.is_empty()).then(|| label(&labels.join(" or ")))
}
