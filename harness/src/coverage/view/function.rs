//! A source function: the union of its compiled copies.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use duacov_analyzer::flow::{DuaId, NodeId, Subsumption};
use duacov_analyzer::model::{self, Key, Line, Outcome};
use duacov_analyzer::terms::{Terms, Way};
use serde::{Deserialize, Serialize};

use super::{Branch, FunctionTests, Requirement, Totals};
use crate::coverage::catalogue::Holding;
use crate::coverage::records::Identity;
use crate::coverage::session::Witness;
use crate::store::cache::Cache;

/// With fewer DUAs, working out subsumption is about as quick as reading it.
const WORTH_CACHING: usize = 100;

pub struct Function {
    pub name: String,
    pub qualified_name: String,
    /// Relative to the root.
    pub file: String,
    pub line: Line,
    pub end_line: Line,
    /// Its text has changed since the build, so its lines may not match the file.
    pub stale: bool,
    /// Some program holds it. Otherwise it is known from an archive alone.
    pub is_linked: bool,
    /// Why it ran under breakpoints though the exact engine was asked for.
    pub fallback: Option<String>,
    /// Variables whose uses cannot be followed.
    pub untracked: Vec<String>,
    pub unexplained: Unexplained,
    /// By the line of the use, then of the definition.
    pub requirements: Vec<Requirement>,
    /// Without the exit.
    pub nodes: Vec<Node>,
    /// The distinct compiled copies, largest first. Never empty.
    pub variants: Vec<Variant>,
    pub identity: Identity,
    /// The other names that macros have compiled the same text under.
    pub aliases: Vec<Identity>,
    pub tests: FunctionTests,
}

/// Where a function stands, and what keeps its figures from telling all. As in [`Function`].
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

/// The variables that have changed where no definition was seen, each with the lines of the uses
/// that found it so, as far as those are known.
pub type Unexplained = BTreeMap<String, BTreeSet<Line>>;

pub struct Node {
    pub key: Key,
    /// The lines that it runs and that no comment excludes, in order.
    pub lines: Vec<Line>,
    pub ran: Option<Arc<Witness>>,
    /// Comments exclude all of its lines, or only a failed assertion leads to it. It counts for
    /// nothing.
    pub excluded: bool,
}

/// One compiled form of a source function.
pub struct Variant {
    /// At the lines where the function stands now.
    pub model: Arc<model::Function>,
    pub(super) terms: Option<Arc<Terms>>,
    /// The binaries that a proof about it must hold for.
    pub holdings: Vec<Holding>,
    /// By `DuaId`: the index in [`Function::requirements`], unless it is no requirement or
    /// `--since` left it out.
    pub requirements: Vec<Option<usize>>,
    /// By `NodeId`: the index in [`Function::nodes`], but for the exit.
    pub nodes: Vec<Option<usize>>,
    pub(super) subsumption: OnceLock<Subsumption>,
}

/// DUAs that subsume each other.
#[derive(Clone, Copy)]
pub struct Class {
    /// Within the function.
    pub number: usize,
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

    pub fn totals(&self) -> Totals {
        Totals::of(std::slice::from_ref(self))
    }

    pub fn requirement(&self, variant: &Variant, dua: DuaId) -> Option<&Requirement> {
        variant.requirements[dua.index()].map(|index| &self.requirements[index])
    }

    /// The variant's DUAs that are outstanding and that it has no proof for, in order, each with
    /// the index of its requirement.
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

    /// The requirement's class in the first variant that has it.
    pub fn class(&self, requirement: &Requirement) -> Class {
        let earlier = &self.variants[..requirement.variant];
        let first: usize = earlier
            .iter()
            .map(|variant| variant.subsumption().classes().len())
            .sum();
        let subsumption = self.variants[requirement.variant].subsumption();
        let class = subsumption.class_of(requirement.dua);
        Class {
            number: first + class.index(),
            unconstrained: subsumption.is_unconstrained(class),
        }
    }

    /// Fills in the subsumption of each variant, through the cache.
    pub fn prepare_subsumption(&self, root: &Path, cache: &Cache) {
        for (index, variant) in self.variants.iter().enumerate() {
            if variant.requirements.len() >= WORTH_CACHING && variant.subsumption.get().is_none() {
                let name = format!("subsumption {index} {}", self.qualified_name);
                let slot = cache.slot(&root.join(&self.file), &name, &variant.model.graph);
                match slot.load() {
                    Some(subsumption) => _ = variant.subsumption.set(subsumption),
                    None => slot.save(variant.subsumption()),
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
        let mut first = None;
        for holding in &self.holdings {
            first = first.or(Some(holding.proofs.as_ref()?.of(dua)?));
        }
        Some(first?.explain(&self.model))
    }

    /// What the source calls the edge, such as `true` or `case 3`.
    pub fn label(&self, from: NodeId, to: NodeId) -> Option<&str> {
        self.way(from, to)?.label.as_deref()
    }

    /// The edge, in the terms of the source.
    pub fn branch(&self, from: NodeId, to: NodeId, outcome: Outcome) -> Branch {
        Branch {
            outcome,
            to_line: self.model.nodes[to.index()].lines[0],
            label: self.label(from, to).map(Arc::from),
            way: None,
        }
    }

    /// Whether only a failed assertion takes the edge.
    pub fn fails_assertion(&self, from: NodeId, to: NodeId) -> bool {
        self.way(from, to).is_some_and(|way| way.fails_assertion)
    }

    fn way(&self, from: NodeId, to: NodeId) -> Option<&Way> {
        let index = self.model.graph[from]
            .successors
            .iter()
            .position(|next| *next == to)?;
        Some(&self.terms.as_ref()?.nodes[from.index()].ways[index])
    }

    /// Computed on first use. `Workspace::prepare_subsumption` is quicker for many.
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
