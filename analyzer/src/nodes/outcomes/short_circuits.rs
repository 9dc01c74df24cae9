//! Matches the operands of a condition with its branches, as a whole.
//!
//! **Problem.** The positions of the branches do not tell which operand each one tests: gcc locates
//! those of `x = (a && b) || c` all at the `||`. A macro can give an operand several branches, and a
//! constant operand has none.
//!
//! **Idea.** Short-circuit evaluation fixes the shape of the graph. Each operand leads to later
//! operands or out of the condition, and the source says which outcome leads where. A backtracking
//! search gives each operand a run of consecutive branches, and keeps the assignments under which the
//! two graphs are the same. The simplest wins.
//!
//! **Invariant.** A match is returned only if no other is as good.
//!
//! **Example.** In `a && !(b || c)`, the edge from the first branch to the second is where `a` is
//! true, and the edge from the second to the third is where `b` is false.

use std::ops::Range;

use crate::source::outline::{ConditionOperand, ShortCircuitTarget};

/// The most assignments that are tried for one condition.
const MAX_STEPS: usize = 5000;

/// What is known of the branches of one condition, in the order that they run.
pub(super) struct BranchGraph<'a> {
    pub operands: &'a [ConditionOperand],
    /// For each edge of each branch: the next branch, or `None` if the edge leaves the condition.
    pub next: &'a [Vec<Option<usize>>],
    /// Whether an operand, by its index, can have several branches.
    pub may_hide_branches: &'a dyn Fn(usize) -> bool,
    /// How badly a branch fits an operand, by their indices. `None` if it cannot be that operand's.
    pub misfit: &'a dyn Fn(usize, usize) -> Option<Cost>,
    /// For each branch, whether it tests a variable. One that comes after the join tests none.
    pub tests_variable: &'a [bool],
    /// For each branch, whether it only starts a comparison that the next branch completes.
    pub is_partial: &'a [bool],
    /// The edges on which the last operand is evaluated without a branch of its own, as pairs of a
    /// branch and an edge.
    pub into_last_operand: &'a [(usize, usize)],
}

/// The code of one operand.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum OperandCode {
    Branches(Range<usize>),
    /// The compiler has worked out this value.
    Constant(bool),
    /// The operand is the last, and its value is that of the condition.
    Value,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Match {
    /// The code of each operand.
    pub operands: Vec<OperandCode>,
    /// The number of branches that belong to operands. The others come after the paths through the
    /// condition have joined.
    pub used: usize,
}

/// The irregularities of a match, and then the number of its branches that are located elsewhere.
pub(super) type Cost = (usize, usize);

struct Search<'a> {
    graph: &'a BranchGraph<'a>,
    steps: usize,
    /// The cheapest match so far, and whether another has had the same cost.
    best: Option<(Cost, Match, bool)>,
}

impl BranchGraph<'_> {
    pub fn find_match(&self) -> Option<Match> {
        let mut search = Search {
            graph: self,
            steps: 0,
            best: None,
        };
        // Iterative deepening keeps the usual case, with one branch for each operand, linear.
        for irregularities in 0..=2 * self.operands.len() + 1 {
            search.extend(&mut Vec::new(), 0, (0, 0), irregularities);
            if search.best.is_some() || search.steps > MAX_STEPS {
                break;
            }
        }
        let (_, best, is_tied) = search.best?;
        (!is_tied && search.steps <= MAX_STEPS).then_some(best)
    }

    /// Where control really goes when the source sends it to `target`: past the constant operands.
    pub fn resolve(
        &self,
        codes: &[OperandCode],
        mut target: ShortCircuitTarget,
    ) -> ShortCircuitTarget {
        while let ShortCircuitTarget::Operand(index) = target
            && let OperandCode::Constant(value) = codes[index]
        {
            let operand = &self.operands[index];
            target = if value {
                operand.if_true
            } else {
                operand.if_false
            };
        }
        target
    }

    /// The later operand that an edge leads to. `None` if it leaves the condition, or leads into the
    /// middle of an operand.
    pub fn operand_after(&self, found: &Match, branch: usize, edge: usize) -> Option<usize> {
        let mut codes = found.operands.iter();
        if self.into_last_operand.contains(&(branch, edge))
            && let Some(last) = codes.clone().position(|code| *code == OperandCode::Value)
        {
            return Some(last);
        }
        let next = self.next[branch][edge]?;
        codes.position(|code| matches!(code, OperandCode::Branches(own) if own.start == next))
    }

    /// The edges that leave the branches `own`, as pairs of a branch and an edge.
    pub fn exits(&self, own: &Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        own.clone().flat_map(move |branch| {
            let edges = self.next[branch].iter().enumerate();
            let leaving = edges.filter(|(_, next)| next.is_none_or(|next| !own.contains(&next)));
            leaving.map(move |(edge, _)| (branch, edge))
        })
    }

    /// Whether the graph of the branches is that of the operands.
    fn agrees_with(&self, found: &Match) -> bool {
        let mut reached = vec![self.resolve(&found.operands, ShortCircuitTarget::Operand(0))];
        for (index, code) in found.operands.iter().enumerate() {
            let is_reached = reached.contains(&ShortCircuitTarget::Operand(index));
            let own = match code {
                OperandCode::Constant(_) => continue,
                _ if !is_reached => return false,
                OperandCode::Value => continue,
                OperandCode::Branches(own) => own,
            };
            let operand = &self.operands[index];
            let targets =
                [operand.if_true, operand.if_false].map(|it| self.resolve(&found.operands, it));
            let wanted = targets.map(|target| match target {
                ShortCircuitTarget::Operand(later) => Some(later),
                _ => None,
            });
            let mut actual = Vec::new();
            for (branch, edge) in self.exits(own) {
                let later = self.operand_after(found, branch, edge);
                if later.is_none() && self.next[branch][edge].is_some_and(|next| next < found.used)
                {
                    return false;
                }
                actual.push(later);
            }
            if actual.len() < 2
                || !actual.iter().all(|it| wanted.contains(it))
                || !wanted.iter().all(|it| actual.contains(it))
            {
                return false;
            }
            reached.extend(targets);
        }
        self.have_joined(found)
    }

    /// Whether every way out of the condition leads to the first of the unused branches, if any.
    fn have_joined(&self, found: &Match) -> bool {
        let mut edges = self.next[..found.used].iter().flatten();
        // What follows a `?:` that is itself tested are the tests of its arms.
        let tests_arms = self.operands.len() == 1;
        found.used == self.next.len()
            || edges.all(Option::is_some)
                && (tests_arms || !self.tests_variable[found.used..].contains(&true))
    }
}

impl Search<'_> {
    /// Tries each way to go on from `codes`, which have taken `used` branches, within the `allowed`
    /// number of irregularities.
    fn extend(&mut self, codes: &mut Vec<OperandCode>, used: usize, cost: Cost, allowed: usize) {
        self.steps += 1;
        if cost.0 > allowed || self.steps > MAX_STEPS {
            return;
        }
        let (graph, index) = (self.graph, codes.len());
        if index == graph.operands.len() {
            return self.finish(codes, used, cost, allowed);
        }
        let mut choices = Vec::new();
        let (mut misfits, mut comparisons) = ((0, 0), 0);
        for branch in used..graph.next.len() {
            let Some(misfit) = (graph.misfit)(branch, index) else {
                break;
            };
            misfits = (misfits.0 + misfit.0, misfits.1 + misfit.1);
            if graph.is_partial[branch] {
                continue;
            }
            comparisons += 1;
            let own = (misfits.0 + usize::from(comparisons > 1), misfits.1);
            choices.push((OperandCode::Branches(used..branch + 1), branch + 1, own));
            if !(graph.may_hide_branches)(index) {
                break;
            }
        }
        if index + 1 == graph.operands.len() && !graph.into_last_operand.is_empty() {
            choices.push((OperandCode::Value, used, (0, 0)));
        }
        choices.extend([true, false].map(|value| (OperandCode::Constant(value), used, (1, 0))));
        for (code, used, own) in choices {
            codes.push(code);
            self.extend(codes, used, (cost.0 + own.0, cost.1 + own.1), allowed);
            codes.pop();
        }
    }

    fn finish(&mut self, codes: &[OperandCode], used: usize, mut cost: Cost, allowed: usize) {
        cost.0 += usize::from(used < self.graph.next.len());
        let found = Match {
            operands: codes.to_vec(),
            used,
        };
        if used == 0 || cost.0 != allowed || !self.graph.agrees_with(&found) {
            return;
        }
        match &mut self.best {
            Some((best, ..)) if *best < cost => {}
            Some((best, known, is_tied)) if *best == cost => {
                *is_tied |= self.graph.differ(known, &found)
            }
            best => *best = Some((cost, found, false)),
        }
    }
}

impl BranchGraph<'_> {
    /// Whether two matches would name any edge differently. The value of a constant that is never
    /// reached makes no difference.
    fn differ(&self, one: &Match, other: &Match) -> bool {
        let meaning = |found: &Match| {
            let codes = found.operands.iter().zip(self.operands);
            let real = codes.filter(|(code, _)| !matches!(code, OperandCode::Constant(_)));
            Vec::from_iter(real.map(|(code, operand)| {
                let targets = [operand.if_true, operand.if_false];
                (
                    code.clone(),
                    operand.extent,
                    targets.map(|it| self.resolve(&found.operands, it)),
                )
            }))
        };
        meaning(one) != meaning(other)
    }
}

#[cfg(test)]
mod tests {
    use super::OperandCode::{Branches, Constant, Value};
    use super::*;
    use crate::source::{Text, c};

    /// Matches `condition` with branches whose edges lead to the branches in `next`, where 0 stands for
    /// the way out. An operand in capitals is a macro. Each branch reads the variable in `reads`.
    fn find(
        condition: &str,
        next: &[[usize; 2]],
        reads: &str,
        last: &[(usize, usize)],
    ) -> Option<Vec<OperandCode>> {
        let text = Text::new("a.c", format!("if ({condition}) f();").as_bytes());
        let operands = &c::outline(&text, 1..=1).conditions[0].operands;
        let letter = |operand: usize| text.within(operands[operand].extent)[0];
        let next = Vec::from_iter(
            next.iter()
                .map(|edges| edges.map(|to| (to > 0).then_some(to)).to_vec()),
        );
        let graph = BranchGraph {
            operands,
            next: &next,
            may_hide_branches: &|operand| letter(operand).is_ascii_uppercase(),
            misfit: &|branch, operand| {
                [b'?', letter(operand)]
                    .contains(&reads.as_bytes()[branch])
                    .then_some((0, 0))
            },
            tests_variable: &vec![false; next.len()],
            is_partial: &vec![false; next.len()],
            into_last_operand: last,
        };
        graph.find_match().map(|found| found.operands)
    }

    #[test]
    fn the_shape_must_be_that_of_the_source() {
        let next = [[1, 2], [0, 2], [0, 0]];
        let each = vec![Branches(0..1), Branches(1..2), Branches(2..3)];
        assert_eq!(find("a && b || c", &next, "???", &[]), Some(each));
        assert_eq!(find("a && b && c", &next, "???", &[]), None);
    }

    #[test]
    fn a_macro_takes_the_branches_that_no_other_operand_explains() {
        let found = find("M || b", &[[1, 0], [2, 0], [0, 0]], "???", &[]);
        assert_eq!(found, Some(vec![Branches(0..2), Branches(2..3)]));
        assert_eq!(find("M || N", &[[1, 0], [2, 0], [0, 0]], "???", &[]), None);
    }

    #[test]
    fn only_the_variables_tell_which_operand_was_folded() {
        assert_eq!(find("a && b", &[[0, 0]], "?", &[]), None);
        assert_eq!(
            find("a && b", &[[0, 0]], "b", &[]),
            Some(vec![Constant(true), Branches(0..1)])
        );
    }

    #[test]
    fn the_last_operand_may_only_yield_a_value_that_is_tested_after_the_join() {
        let found = find("a && b", &[[1, 1], [0, 0]], "??", &[(0, 0)]);
        assert_eq!(found, Some(vec![Branches(0..1), Value]));
    }
}
