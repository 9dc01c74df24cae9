//! Builds the nodes of a function's control-flow graph from its machine basic blocks, so that the
//! graph is the one that the source describes.
//!
//! | Part | Does |
//! |---|---|
//! | `authors` | tells the programmer's decisions from those that a compiler or a library added |
//! | `implicit` | removes the added decisions |
//! | `chains` | merges straight-line blocks into nodes, and connects the nodes |
//! | `assertions` | finds what only a failed assertion leads to |
//! | `outcomes` | names the edges out of each decision |
//!
//! This file merges the comparisons of one `switch` or `match` into one decision. Which comparisons
//! belong together is a guess, from their positions and the variables that they read.

mod assertions;
mod authors;
mod chains;
mod implicit;
mod jump_threading;
mod outcomes;

use smallvec::SmallVec;

pub(crate) use assertions::Failures;
pub(crate) use authors::{Author, authors};
use chains::Blocks;
pub(crate) use outcomes::{Decisions, EdgeOutcome, Evaluation, NamesRead, SourceBranch};

use crate::flow::NodeId;
use crate::instance::{CodeOrigin, Edge, Instance};
use crate::ir::{BlockId, End, InstructionId, Operation, Test};
use crate::source::Position;
use crate::variables::{DefOrUse, Event, FunctionVariables};

/// The code of one node.
#[derive(Default)]
pub(crate) struct NodeCode {
    /// Blocks that run one after another. Empty only for an entry that stands before a loop.
    pub chain: Vec<BlockId>,
    /// Blocks that carry on the decision that ends the chain, as the comparisons of one `switch`
    /// do.
    pub tests: Vec<BlockId>,
    /// The edges out of the node.
    pub edges: Vec<NodeEdge>,
}

/// An edge of the control-flow graph, from one node to another.
pub(crate) struct NodeEdge {
    pub to: NodeId,
    pub is_thrown: bool,
    /// The edges between machine blocks that this edge stands for.
    pub block_edges: SmallVec<[(BlockId, BlockId); 1]>,
}

/// What a graph is built for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum GraphPurpose {
    Duas,
    /// To number the places from which the ids of DUAs come. The rules for this graph never change.
    Ids,
}

/// For each block, the edges out of it.
type Successors = Vec<SmallVec<[Edge; 2]>>;

impl NodeCode {
    /// The branch at the end of the chain, if the node has a choice to make.
    pub fn decision(&self, instance: &Instance) -> Option<InstructionId> {
        let last = &instance.routine[*self.chain.last()?];
        (self.edges.len() > 1 && matches!(last.end, End::Branch { .. } | End::Indirect(_)))
            .then(|| last.last())
    }

    /// The instruction at which control enters the node.
    pub fn start(&self, instance: &Instance) -> InstructionId {
        let start = instance.cfg.start;
        match self.chain.first() {
            Some(&first) if first != instance.routine.block_of(start) => {
                instance.routine[first].first()
            }
            _ => start,
        }
    }

    /// The function's own instructions in the chain.
    pub fn instructions(
        &self,
        instance: &Instance,
    ) -> impl DoubleEndedIterator<Item = InstructionId> {
        let all = self
            .chain
            .iter()
            .flat_map(|block| instance.routine[*block].instructions());
        all.filter(|at| instance[*at].code_origin != CodeOrigin::Caller)
    }
}

/// The definitions and uses in `block`.
pub(crate) fn events<'a>(
    instance: &Instance,
    variables: &'a FunctionVariables,
    block: BlockId,
) -> &'a [Event] {
    variables.events(
        instance.routine[block].first(),
        instance.routine[block].last(),
    )
}

/// The nodes, the entry first and the others in order of address. The exit has no code, and comes
/// after the last.
pub(crate) fn node_codes(
    instance: &Instance,
    authors: &[Author],
    purpose: GraphPurpose,
    variables: &mut FunctionVariables,
) -> Vec<NodeCode> {
    let successors = implicit::without_implicit_decisions(instance, authors, purpose, variables);
    let entry = instance.routine.block_of(instance.cfg.start);
    let blocks = Blocks::new(successors, entry, &instance.cfg.order);

    let mut nodes = Vec::new();
    let mut is_taken = vec![false; instance.routine.blocks.len()];
    for &head in &blocks.order {
        if is_taken[head.index()] {
            continue;
        }
        let chain = blocks.chain_from(head);
        let tests = further_tests(
            instance,
            variables,
            &blocks,
            purpose,
            chain[chain.len() - 1],
        );
        for block in chain.iter().chain(&tests) {
            is_taken[block.index()] = true;
        }
        nodes.push(NodeCode {
            chain,
            tests,
            edges: Vec::new(),
        });
    }
    nodes[1..].sort_by_key(|code| instance.routine.address(code.start(instance)));
    // The entry of a flow graph has no predecessors.
    if blocks.starts_with_loop() {
        let entry = NodeCode {
            edges: vec![chains::edge_without_code(NodeId::new(1))],
            ..NodeCode::default()
        };
        nodes.insert(0, entry);
    }
    blocks.connect(&mut nodes);
    nodes
}

/// The blocks that carry on the decision that ends `root`.
fn further_tests(
    instance: &Instance,
    variables: &FunctionVariables,
    blocks: &Blocks,
    purpose: GraphPurpose,
    root: BlockId,
) -> Vec<BlockId> {
    let is_branch = matches!(instance.routine[root].end, End::Branch { .. });
    if !is_branch || blocks.successors(root).len() < 2 {
        return Vec::new();
    }
    let mut tests = Vec::new();
    let mut waiting = vec![root];
    while let Some(from) = waiting.pop() {
        for edge in blocks.successors(from) {
            if blocks.is_only_edge_in(edge)
                && is_test(instance, variables, blocks, root, edge.to)
                && (purpose == GraphPurpose::Ids
                    || !is_arm_of_one_load(instance, edge.to)
                        && !is_next_operand(instance, from, edge.to))
            {
                tests.push(edge.to);
                waiting.push(edge.to);
            }
        }
    }
    if !tests.is_empty() {
        let copies = copied_jumps(instance, blocks, root, &tests);
        tests.extend(copies);
    }
    tests
}

/// The blocks that only copy the jump of a case.
///
/// gcc gives a case that only jumps, such as `default: goto out`, a copy of that jump for each
/// comparison that leads there. The source has one edge, so the copies belong to the decision.
fn copied_jumps(
    instance: &Instance,
    blocks: &Blocks,
    root: BlockId,
    tests: &[BlockId],
) -> Vec<BlockId> {
    let mut arms: Vec<&Edge> = Vec::new();
    for from in tests.iter().chain([&root]) {
        arms.extend(blocks.successors(*from));
    }
    arms.retain(|edge| !edge.leaves && !tests.contains(&edge.to));
    let start = |block: BlockId| instance.position(instance.routine[block].first());

    let mut copies = Vec::new();
    for arm in &arms {
        let code = &instance.routine[arm.to];
        if let End::Goto(to) = code.end
            && code.span.len() == 1
            && matches!(
                instance.routine[code.last()].operation,
                Operation::Jump(None)
            )
            && blocks.is_only_edge_in(arm)
            && arms.iter().any(|other| other.to == to)
            && start(arm.to).is_some()
            && start(arm.to) == start(to)
        {
            copies.push(arm.to);
        }
    }
    copies
}

/// Whether `block` only goes on with the decision that `root` began: it is at the same place in the
/// source, and either just jumps, or compares a value that `root` already read.
fn is_test(
    instance: &Instance,
    variables: &FunctionVariables,
    blocks: &Blocks,
    root: BlockId,
    block: BlockId,
) -> bool {
    let code = &instance.routine[block];
    let is_own = code
        .instructions()
        .all(|at| instance[at].code_origin != CodeOrigin::Caller);
    if !is_own || !is_in_place(instance, root, block) {
        return false;
    }
    let own = events(instance, variables, block);
    let of_root = events(instance, variables, root);
    let only_rereads = own.iter().all(|event| rereads(event, of_root));
    let successors = blocks.successors(block);
    match code.end {
        End::Goto(to) => {
            code.span.len() == 1 && own.is_empty() && successors.iter().any(|edge| edge.to == to)
        }
        End::Branch { .. } => {
            only_rereads
                && successors.len() > 1
                && code.instructions().all(|at| stays_in_frame(instance, at))
        }
        End::Indirect(_) => only_rereads,
        _ => false,
    }
}

/// Whether all of `arm` stands where the decision that ends `block` does.
fn is_in_place(instance: &Instance, block: BlockId, arm: BlockId) -> bool {
    let decision = instance[instance.routine[block].last()].position;
    instance.routine[arm].instructions().all(|at| {
        instance
            .position(at)
            .is_none_or(|position| position == decision)
    })
}

/// Whether `event` repeats a use: it and the last of the `earlier` events of its variable are both
/// uses, on the same line.
fn rereads(event: &Event, earlier: &[Event]) -> bool {
    let Some(last) = earlier.iter().rfind(|last| last.variable == event.variable) else {
        return false;
    };
    matches!(
        (last.action, event.action),
        (DefOrUse::Use(_), DefOrUse::Use(_))
    ) && last.position.line == event.position.line
}

/// Whether `block` is one access outside the frame, with no jump after it. Under gcc, the last arm of
/// `c ? a : global` is such a block.
fn is_arm_of_one_load(instance: &Instance, block: BlockId) -> bool {
    let code = &instance.routine[block];
    matches!(code.end, End::Goto(_))
        && code.span.len() == 1
        && !stays_in_frame(instance, code.last())
}

/// Whether `block` tests the operand of `&&` or `||` after the one that `before` tests. Where the result is a
/// value, gcc locates all these tests at one operator. Two branches for one floating-point comparison stand
/// there too, but one of those tests for an unordered result.
fn is_next_operand(instance: &Instance, before: BlockId, block: BlockId) -> bool {
    let (routine, text) = (instance.routine, instance.text);
    let position = instance[routine[block].last()].position;
    let rest = text.between(position, Position::on(position.line + 1));
    let conditions = [before, block].map(|it| routine[routine[it].last()].condition());
    instance.body.is_none()
        && conditions
            .iter()
            .all(|condition| condition.is_some_and(|it| it.test != Test::Unknown))
        && is_in_place(instance, before, block)
        && (rest.starts_with(b"&&") || rest.starts_with(b"||"))
}

/// Whether the graph for [`GraphPurpose::Ids`] may take for part of a decision a block that is a node of its own.
pub(crate) fn ids_merge_more(instance: &Instance) -> bool {
    instance.cfg.order.iter().any(|block| {
        let mut later = instance.cfg.successors_inside(*block);
        is_arm_of_one_load(instance, *block)
            || implicit::ends_scope(instance, *block)
            || later.any(|next| is_next_operand(instance, *block, next))
    })
}

fn stays_in_frame(instance: &Instance, at: InstructionId) -> bool {
    let access = instance.values[at].access;
    access.is_none_or(|access| access.place.is_in_frame() && !access.place.indexed)
}
