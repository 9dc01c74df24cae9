//! A source function as reports show it: the union of its compiled forms.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use duacov_analyzer::flow::{DuaId, NodeId, Subsumption};
use duacov_analyzer::model::{self, Key, Line, Outcome};
use duacov_analyzer::terms::{EdgeTerms, Items, Terms};
use serde::{Deserialize, Serialize};

use super::{Branch, FunctionTests, Item, Requirement, Totals};
use crate::coverage::catalogue::CompiledCopy;
use crate::coverage::records::Identity;
use crate::coverage::session::Witness;
use crate::store::cache::Cache;

/// The fewest DUAs for which a variant's subsumption is cached. With fewer, computing it is about
/// as quick as reading it.
const WORTH_CACHING: usize = 100;

pub struct Function {
    pub name: String,
    pub qualified_name: String,
    /// The source file, relative to the project's root.
    pub file: String,
    pub line: Line,
    pub end_line: Line,
    /// The function's text has changed since the build, so its lines may not match the file.
    pub stale: bool,
    /// Some program holds the function. Otherwise it is known from an archive alone.
    pub is_linked: bool,
    /// Why the function ran under breakpoints although the exact engine was asked for.
    pub fallback: Option<String>,
    /// Variables whose uses cannot be followed.
    pub untracked: Vec<String>,
    pub unexplained: Unexplained,
    /// The DUAs, sorted by the line of the use, then by that of the definition.
    pub requirements: Vec<Requirement>,
    /// The nodes of all the variants, without the exit node.
    pub nodes: Vec<Node>,
    /// The lines and the branches, sorted by line.
    pub items: Vec<Item>,
    /// The distinct compiled forms, largest first. Never empty.
    pub variants: Vec<Variant>,
    pub identity: Identity,
    /// The other names that macros have compiled the same text under.
    pub aliases: Vec<Identity>,
    /// How many functions in the file have this one's name, with itself. Closures count whatever their numbers.
    pub(super) namesakes: u32,
    pub tests: FunctionTests,
}

/// A function's name and place, and the reasons why its figures may be incomplete. The fields mean
/// the same as in [`Function`].
#[derive(Clone, Serialize, Deserialize)]
pub struct Heading {
    pub qualified_name: String,
    pub file: String,
    pub line: Line,
    pub stale: bool,
    pub is_linked: bool,
    pub fallback: Option<String>,
    pub untracked: Vec<String>,
    pub unexplained: Unexplained,
}

/// The variables with hidden writes, which changed where no definition was seen. Each has the lines
/// of the uses that found it changed, as far as those are known.
pub type Unexplained = BTreeMap<String, BTreeSet<Line>>;

/// A node of a function's flow graph.
pub struct Node {
    pub key: Key,
    /// The lines that the node runs and that no comment excludes, in order.
    pub lines: Vec<Line>,
    pub ran: Option<Arc<Witness>>,
    /// Comments exclude all of the node's lines, or only a failed assertion leads to it. Such a
    /// node is left out of the totals.
    pub excluded: bool,
}

/// One distinct compiled form of a source function.
pub struct Variant {
    /// The form, with the line numbers that the function has now.
    pub model: Arc<model::Function>,
    pub(super) terms: Option<Arc<Terms>>,
    pub(super) items: Arc<Items>,
    /// The copies of this variant in binaries. A proof counts only if it holds for all of them.
    pub copies: Vec<CompiledCopy>,
    /// For each `DuaId`, the index in [`Function::requirements`]. `None` if only a failed assertion
    /// covers the DUA, or if `--since` left it out.
    pub requirements: Vec<Option<usize>>,
    /// For each `NodeId`, the index in [`Function::nodes`]. `None` for the exit node.
    pub nodes: Vec<Option<usize>>,
    pub(super) subsumption: OnceLock<Subsumption>,
}

/// An equivalence class of DUAs that subsume each other.
#[derive(Clone, Copy)]
pub struct DuaEquivalenceClass {
    /// The class's number, which is unique within the function.
    pub number: usize,
    /// No other class subsumes this one.
    pub unconstrained: bool,
}

impl Function {
    pub(super) fn identities(&self) -> impl Iterator<Item = &Identity> {
        [&self.identity].into_iter().chain(&self.aliases)
    }

    pub fn heading(&self) -> Heading {
        Heading {
            qualified_name: self.qualified_name.clone(),
            file: self.file.clone(),
            line: self.line,
            stale: self.stale,
            is_linked: self.is_linked,
            fallback: self.fallback.clone(),
            untracked: self.untracked.clone(),
            unexplained: self.unexplained.clone(),
        }
    }

    /// Whether any test has entered the function.
    pub fn has_run(&self) -> bool {
        self.nodes.iter().any(|node| node.ran.is_some())
    }

    /// Whether comments or an attribute exclude the whole function.
    pub fn is_excluded(&self) -> bool {
        self.nodes.iter().all(|node| node.excluded)
    }

    pub fn covered_only_earlier(&self) -> usize {
        self.requirements
            .iter()
            .filter(|it| it.is_covered_only_earlier)
            .count()
    }

    pub fn totals(&self) -> Totals {
        Totals::of(std::slice::from_ref(self))
    }

    pub fn requirement(&self, variant: &Variant, dua: DuaId) -> Option<&Requirement> {
        variant.requirements[dua.index()].map(|index| &self.requirements[index])
    }

    /// The DUAs of `variant` that are outstanding and not proven infeasible in it, in order. Each
    /// comes with the index of its requirement.
    pub fn outstanding_in(&self, variant: &Variant) -> impl Iterator<Item = (DuaId, usize)> {
        let duas = (0..).map(DuaId::new).zip(&variant.requirements);
        duas.filter_map(|(dua, index)| Some((dua, (*index)?)))
            .filter(|(dua, index)| {
                self.requirements[*index].status.is_outstanding() && variant.proof(*dua).is_none()
            })
    }

    pub fn node(&self, variant: &Variant, node: NodeId) -> Option<&Node> {
        variant.nodes[node.index()].map(|index| &self.nodes[index])
    }

    /// The equivalence class of `requirement` in the first variant that has it.
    pub fn class(&self, requirement: &Requirement) -> DuaEquivalenceClass {
        let earlier = &self.variants[..requirement.variant];
        let first: usize = earlier
            .iter()
            .map(|variant| variant.subsumption().classes().len())
            .sum();
        let subsumption = self.variants[requirement.variant].subsumption();
        let class = subsumption.class_of(requirement.dua);
        DuaEquivalenceClass {
            number: first + class.index(),
            unconstrained: subsumption.is_unconstrained(class),
        }
    }

    /// Computes the subsumption relation of each variant, or loads it from the cache.
    pub fn prepare_subsumption(&self, root: &Path, cache: &Cache) {
        for (index, variant) in self.variants.iter().enumerate() {
            if variant.requirements.len() >= WORTH_CACHING && variant.subsumption.get().is_none() {
                let name = format!("subsumption {index} {}", self.qualified_name);
                let cache_entry = cache.entry(&root.join(&self.file), &name, &variant.model.graph);
                match cache_entry.load() {
                    Some(subsumption) => _ = variant.subsumption.set(subsumption),
                    None => cache_entry.save(variant.subsumption()),
                }
            }
            variant.subsumption();
        }
    }
}

impl Variant {
    /// Why no run of this variant can cover `dua`, if the analysis or a recorded proof tells.
    pub fn proof(&self, dua: DuaId) -> Option<String> {
        if let Some(proof) = &self.model.requirements[dua.index()].infeasible {
            let variable = &proof.variable;
            let line = self.model.nodes[proof.decision.index()]
                .lines
                .last()
                .unwrap_or(&self.model.line);
            return Some(format!(
                "a constant in `{variable}` decides the branch on line {line} the other way"
            ));
        }
        // A recorded proof counts only if every copy has one. The first copy's proof gives the
        // wording.
        let mut first = None;
        for copy in &self.copies {
            first = first.or(Some(copy.proofs.as_ref()?.of(dua)?));
        }
        Some(first?.explain(&self.model))
    }

    /// What the source calls the edge, such as `true` or `case 3`.
    pub fn label(&self, from: NodeId, to: NodeId) -> Option<&str> {
        self.edge(from, to)?.label.as_deref()
    }

    /// The text of what the decision of `node` tests.
    pub fn condition(&self, node: NodeId) -> Option<&str> {
        self.items.condition(node)
    }

    /// The edge, in the terms of the source.
    pub fn branch(&self, from: NodeId, to: NodeId, outcome: Outcome) -> Branch {
        Branch {
            outcome,
            to_line: self.model.nodes[to.index()].lines[0],
            label: self.label(from, to).map(Arc::from),
            condition: self.condition(from).map(Arc::from),
            edge_number: None,
        }
    }

    /// Whether only a failed assertion takes the edge.
    pub fn fails_assertion(&self, from: NodeId, to: NodeId) -> bool {
        self.edge(from, to).is_some_and(|edge| edge.fails_assertion)
    }

    fn edge(&self, from: NodeId, to: NodeId) -> Option<&EdgeTerms> {
        let index = self.model.graph[from]
            .successors
            .iter()
            .position(|next| *next == to)?;
        Some(&self.terms.as_ref()?.nodes[from.index()].ways[index])
    }

    /// The subsumption relation of the variant's DUAs, computed on first use. For many functions,
    /// `Workspace::prepare_subsumption` is quicker.
    pub fn subsumption(&self) -> &Subsumption {
        self.subsumption.get_or_init(|| {
            let duas: Vec<_> = self
                .model
                .requirements
                .iter()
                .map(|requirement| requirement.dua)
                .collect();
            Subsumption::new(&self.model.graph, &duas)
        })
    }
}
