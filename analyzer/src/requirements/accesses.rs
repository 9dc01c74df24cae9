//! Classifies the variable accesses of one node as definitions, c-uses (computation uses) and
//! p-uses (predicate uses). Only upward-exposed c-uses and downward-exposed definitions are part of
//! a DUA.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::flow::{Dua, Use, VariableId};
use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::nodes::{NodeCode, events};
use crate::source::{Extent, Position, Text};
use crate::values::{Origin, Purpose};
use crate::variables::{Assignment, DefOrUse, Event, FunctionVariables, PredicateUseRule};

/// The accesses of one node. `c_uses`, `defs` and `p_uses` are sorted by variable.
#[derive(Default)]
pub(crate) struct Accesses {
    /// Each variable's first read, if the read comes before the node defines the variable.
    pub c_uses: Vec<AccessSite>,
    /// Each variable's last definition.
    pub defs: Vec<AccessSite>,
    /// For each variable, the first read that feeds the node's decision and that no definition in
    /// the node follows.
    pub p_uses: Vec<AccessSite>,
    /// The definitions that a later definition in the same node kills.
    pub replaced: Vec<AccessSite>,
    /// The reads that decide, although the node then replaces the value that they have read.
    /// See [`super::old_values`].
    pub old_value_uses: Vec<AccessSite>,
}

/// One definition or use, with its instruction and its source position.
#[derive(Clone, Copy)]
pub(crate) struct AccessSite {
    pub variable: VariableId,
    pub at: InstructionId,
    pub position: Position,
    /// The index of the access among the events of its node.
    pub event_index: usize,
    /// What is known about the assigned value. It has a meaning only for a definition.
    pub assignment: Assignment,
}

/// The decision that ends a node.
struct Decision {
    position: Position,
    /// The backward slice of the branch within the node. See [`feeding`].
    feeding: FxHashSet<InstructionId>,
}

impl Decision {
    fn of(instance: &Instance, code: &NodeCode) -> Option<Self> {
        let branch = code.decision(instance)?;
        Some(Self {
            position: instance[branch].position,
            feeding: feeding(instance, code),
        })
    }

    /// Whether the use at the instruction `at` feeds this decision.
    fn takes(&self, at: InstructionId, p_use_rule: PredicateUseRule) -> bool {
        match p_use_rule {
            PredicateUseRule::Flow => self.feeding.contains(&at),
            PredicateUseRule::Decision(extent) | PredicateUseRule::Retest(extent) => {
                extent.contains(self.position)
            }
            PredicateUseRule::Nothing => false,
        }
    }

    /// Adds to `events` a read after each update whose new value this decision takes, as in `--n == 0`.
    /// gcc reads the variable again there, and clang does not. Returns those variables.
    fn add_reads_of_updates(
        &self,
        instance: &Instance,
        events: &mut Vec<Event>,
    ) -> Vec<VariableId> {
        let decides = |origin: Origin| {
            origin
                .instruction()
                .is_some_and(|at| self.feeding.contains(&at))
        };
        let mut updated = Vec::new();
        for index in (0..events.len()).rev() {
            let update = events[index];
            let mut inputs = instance.values[update.at].inputs.iter();
            if !matches!(update.action, DefOrUse::Define(_))
                || !inputs.any(|input| input.purpose == Purpose::Stored && decides(input.origin))
            {
                continue;
            }
            let is_own = |event: &&Event| event.variable == update.variable;
            let takes_old_value = events[..index].iter().rfind(is_own).is_some_and(
                |read| matches!(read.action, DefOrUse::Use(rule) if self.takes(read.at, rule)),
            );
            let next = InstructionId::new(update.at.index() + 1);
            if takes_old_value
                && instance.body.is_none()
                && events[index + 1..].iter().rfind(is_own).is_none()
            {
                let place = Extent {
                    start: self.position,
                    end: self.position,
                };
                let action = DefOrUse::Use(PredicateUseRule::Decision(place));
                let after = events
                    .iter()
                    .rposition(|it| it.at == update.at)
                    .unwrap_or(index);
                events.insert(
                    after + 1,
                    Event {
                        at: next,
                        action,
                        ..update
                    },
                );
            }
            updated.push(update.variable);
        }
        updated
    }
}

impl Accesses {
    pub fn of(instance: &Instance, variables: &FunctionVariables, node_code: &NodeCode) -> Self {
        let mut all: Vec<Event> = node_code
            .chain
            .iter()
            .flat_map(|block| events(instance, variables, *block))
            .copied()
            .collect();
        if all.is_empty() {
            return Self::default();
        }
        let decision = Decision::of(instance, node_code);
        let updated = (decision.as_ref()).map(|it| it.add_reads_of_updates(instance, &mut all));
        let mut accesses = Self::classify(&all, decision.as_ref());
        // gcc reads an operand once for the check of UndefinedBehaviorSanitizer, and again for the
        // decision. The first read is not a c-use in the source.
        if instance.has_ubsan_checks {
            accesses.drop_c_uses_at_p_uses();
        }
        accesses.keep_first_of_each_variable();
        let updated = updated.unwrap_or_default();
        (accesses.old_value_uses).retain(|read| !updated.contains(&read.variable));
        accesses
    }

    /// Classifies `events`, which are in execution order. Each list of the result keeps that order.
    fn classify(events: &[Event], decision: Option<&Decision>) -> Self {
        let mut last_defs = FxHashMap::default();
        for (event_index, event) in events.iter().enumerate() {
            if matches!(event.action, DefOrUse::Define(_)) {
                last_defs.insert(event.variable, event_index);
            }
        }

        let mut accesses = Self::default();
        let mut defined = FxHashSet::default();
        for (event_index, event) in events.iter().enumerate() {
            let site = AccessSite {
                variable: event.variable,
                at: event.at,
                position: event.position,
                event_index,
                assignment: Assignment::default(),
            };
            let is_defined_later = last_defs
                .get(&site.variable)
                .is_some_and(|last| *last > event_index);
            match event.action {
                DefOrUse::Define(assignment) => {
                    defined.insert(site.variable);
                    if is_defined_later {
                        accesses.replaced.push(AccessSite { assignment, ..site });
                    } else {
                        accesses.defs.push(AccessSite { assignment, ..site });
                    }
                }
                DefOrUse::Use(p_use_rule) => {
                    let decides =
                        decision.is_some_and(|decision| decision.takes(site.at, p_use_rule));
                    let is_retest = matches!(p_use_rule, PredicateUseRule::Retest(_));
                    // A p-use lies on the outgoing edges, after all the node's definitions. A read
                    // that a definition follows, as in `while (n--)`, is therefore a c-use.
                    if decides && !is_defined_later {
                        accesses.p_uses.push(site);
                    } else if !is_retest && !defined.contains(&site.variable) {
                        accesses.c_uses.push(site);
                    }
                    accesses
                        .old_value_uses
                        .extend((decides && is_defined_later).then_some(site));
                }
            }
        }
        accesses
    }

    fn drop_c_uses_at_p_uses(&mut self) {
        self.c_uses.retain(|read| {
            !self
                .p_uses
                .iter()
                .any(|test| test.variable == read.variable && test.position == read.position)
        });
    }

    fn keep_first_of_each_variable(&mut self) {
        for sites in [
            &mut self.c_uses,
            &mut self.defs,
            &mut self.p_uses,
            &mut self.old_value_uses,
        ] {
            sites.sort_by_key(|site| site.variable);
            sites.dedup_by_key(|site| site.variable);
        }
    }

    /// Moves each p-use of a local that stands outside `operand`, the code that the node tests, to its
    /// mention there. gcc locates the test at the operator before the operand.
    pub fn move_p_uses_into<'a>(
        &mut self,
        operand: Extent,
        text: &Text,
        local_name: impl Fn(VariableId) -> Option<&'a str>,
    ) {
        for site in self
            .p_uses
            .iter_mut()
            .filter(|it| !operand.contains(it.position))
        {
            let Some(name) = local_name(site.variable) else {
                continue;
            };
            let mut mentions =
                (operand.start.line..=operand.end.line).flat_map(|line| text.mentions(line, name));
            site.position = mentions
                .find(|it| operand.contains(*it))
                .unwrap_or(site.position);
        }
    }

    /// The node's definition of `variable`. The node must define the variable.
    pub fn def(&self, variable: VariableId) -> &AccessSite {
        &self.defs[position(&self.defs, variable)]
    }

    /// The use of `dua`. The use must be in this node.
    pub fn used(&self, dua: &Dua) -> &AccessSite {
        let sites = if matches!(dua.used, Use::Node(_)) {
            &self.c_uses
        } else {
            &self.p_uses
        };
        &sites[position(sites, dua.variable)]
    }
}

/// The index of `variable` in `sites`, which are sorted by variable.
pub(super) fn position(sites: &[AccessSite], variable: VariableId) -> usize {
    sites.partition_point(|site| site.variable < variable)
}

/// The backward slice of the node's decision: the instructions of the node whose results flow into
/// the branch, also through the arguments and results of calls.
fn feeding(instance: &Instance, node_code: &NodeCode) -> FxHashSet<InstructionId> {
    let blocks: FxHashSet<_> = node_code.chain.iter().chain(&node_code.tests).collect();
    let mut worklist: Vec<_> = node_code
        .chain
        .last()
        .into_iter()
        .chain(&node_code.tests)
        .map(|block| instance.routine[*block].last())
        .collect();
    let mut found = FxHashSet::default();
    while let Some(at) = worklist.pop() {
        if blocks.contains(&instance.routine.block_of(at)) && found.insert(at) {
            worklist.extend(
                instance.values[at]
                    .inputs
                    .iter()
                    .filter_map(|input| input.origin.instruction()),
            );
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    const READ: DefOrUse = DefOrUse::Use(PredicateUseRule::Flow);

    fn write() -> DefOrUse {
        DefOrUse::Define(Assignment::default())
    }

    /// The accesses of a node that performs `actions` on one variable, with one instruction for
    /// each action. The instructions in `feeding` feed the decision.
    fn accesses(actions: &[DefOrUse], feeding: &[usize]) -> Accesses {
        let mut events = Vec::new();
        for (index, &action) in actions.iter().enumerate() {
            events.push(Event {
                at: InstructionId::new(index),
                variable: VariableId::new(0),
                position: Position::on(1),
                action,
            });
        }
        let decision = Decision {
            position: Position::on(1),
            feeding: feeding.iter().copied().map(InstructionId::new).collect(),
        };
        let mut accesses = Accesses::classify(&events, Some(&decision));
        accesses.keep_first_of_each_variable();
        accesses
    }

    fn event_indices(sites: &[AccessSite]) -> Vec<usize> {
        sites.iter().map(|site| site.event_index).collect()
    }

    #[test]
    fn only_the_first_read_and_the_last_definition_count() {
        let accesses = accesses(&[READ, READ, write(), write()], &[]);
        assert_eq!(event_indices(&accesses.c_uses), [0]);
        assert_eq!(event_indices(&accesses.replaced), [2]);
        assert_eq!(event_indices(&accesses.defs), [3]);
    }

    #[test]
    fn a_read_after_a_definition_counts_only_in_the_decision() {
        let accesses = accesses(&[write(), READ, READ], &[2]);
        assert!(accesses.c_uses.is_empty());
        assert_eq!(event_indices(&accesses.p_uses), [2]);
    }

    /// As in `while (n--)`.
    #[test]
    fn a_read_that_decides_is_a_c_use_if_a_definition_follows_it() {
        let accesses = accesses(&[READ, write()], &[0]);
        assert_eq!(event_indices(&accesses.c_uses), [0]);
        assert!(accesses.p_uses.is_empty());
    }

    #[test]
    fn a_retest_for_another_decision_is_no_use() {
        let elsewhere = Extent {
            start: Position::on(5),
            end: Position::on(6),
        };
        let accesses = accesses(&[DefOrUse::Use(PredicateUseRule::Retest(elsewhere))], &[]);
        assert!(accesses.c_uses.is_empty() && accesses.p_uses.is_empty());
    }
}
