//! The requirements of a source function: the union of the DUAs of its variants.
//!
//! **Problem.** Generic instances, inlined copies and builds with other flags give one function
//! several graphs, whose nodes do not correspond. A report must list each DUA of the source once.
//!
//! **Idea.** A requirement is identified by the key of its *terms*: variable, definition, use and
//! outcome, as the source has them. The variants are read largest first, and each DUA joins the
//! requirement with its terms, or starts a new one. Each variant also has a key of its own for the
//! DUA, the *copy key*. Ids are derived from copy keys, and format 1 stored coverage under them.
//! Two variants can give one copy key to different requirements, and the key then belongs to the
//! requirement of the larger variant.
//!
//! **Invariant.** A requirement is infeasible only if every variant that holds it proves that. No
//! two requirements share a copy key, or have the same description.
//!
//! **Example.** `if (sizeof(T) > 4) x = 0; return x;` is compiled for `long` and for `char`. One
//! copy has only the DUA from `x = 0`, and the other only that from the entry. The function
//! requires both.

use std::collections::BTreeMap;
use std::sync::Arc;

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::{self, Key, Line};
use duacov_analyzer::source::Digest;
use duacov_analyzer::terms::Site;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::wording::{TermKeys, tell_apart};
use super::{Branch, Place, Requirement, Status, Variant, ids};
use crate::coverage::catalogue::EarlierKeys;

/// The union of the variants' DUAs, sorted by the line of the use, then by that of the definition.
/// Also fills in [`Variant::requirements`].
pub(super) fn requirements(
    variants: &mut [Variant],
    seed: Digest,
    earlier: &EarlierKeys,
) -> Vec<Requirement> {
    let mut union = Union {
        seed,
        all: Vec::new(),
        term_keys: Vec::new(),
        by_terms: FxHashMap::default(),
        taken_keys: FxHashSet::default(),
    };
    for (number, variant) in variants.iter_mut().enumerate() {
        variant.requirements = union.add_variant(variant, number, &earlier.of(&variant.model));
    }
    let mut all = union.all;
    tell_apart(&mut all, &union.term_keys);
    debug_assert_eq!(
        all.iter()
            .map(Requirement::describe)
            .collect::<FxHashSet<_>>()
            .len(),
        all.len(),
        "two read alike"
    );
    sort(all, variants)
}

/// The requirements of the variants that have been added so far.
struct Union {
    seed: Digest,
    all: Vec<Requirement>,
    /// The keys of the terms of each requirement in `all`.
    term_keys: Vec<TermKeys>,
    /// The index in `all` of each requirement, by the key of its terms.
    by_terms: FxHashMap<Key, usize>,
    /// The copy keys that already belong to a requirement.
    taken_keys: FxHashSet<Key>,
}

impl Union {
    /// Adds the DUAs of `variant`, and returns the index of each DUA's requirement. A DUA that only
    /// a failed assertion can cover has no requirement. `earlier` has the keys of format 2.
    fn add_variant(
        &mut self,
        variant: &Variant,
        number: usize,
        earlier: &BTreeMap<Key, Key>,
    ) -> Vec<Option<usize>> {
        let model = &variant.model;
        let names: Vec<Arc<str>> = model
            .variables
            .iter()
            .map(|name| name.as_str().into())
            .collect();
        let mut indices = Vec::new();
        for (dua, own) in model.requirements.iter().enumerate() {
            if variant
                .terms
                .as_ref()
                .is_some_and(|terms| terms.needs_failure(&model.graph, &own.dua))
            {
                indices.push(None);
                continue;
            }
            let index = self.find_or_start(variant, number, DuaId::new(dua), &names);
            self.join(index, variant, DuaId::new(dua));
            let requirement = &mut self.all[index];
            requirement.earlier_key = requirement.earlier_key.or(earlier.get(&own.key).copied());
            indices.push(Some(index));
        }
        indices
    }

    /// The index of the requirement with the terms of `dua`, which is created if it is new.
    /// `number` is the variant's index, and `names` are the names of its variables.
    fn find_or_start(
        &mut self,
        variant: &Variant,
        number: usize,
        dua: DuaId,
        names: &[Arc<str>],
    ) -> usize {
        let own = &variant.model.requirements[dua.index()];
        let (key, [def, used], edge) = identify(variant, number, own);
        let index = *self.by_terms.entry(key).or_insert(self.all.len());
        if index < self.all.len() {
            return index;
        }
        let status = match variant.proof(dua) {
            Some(proof) => Status::Infeasible(proof.into()),
            None => Status::Missed,
        };
        self.term_keys.push(TermKeys {
            def: def.key,
            used: used.key,
            edge,
        });
        self.all.push(Requirement {
            id: ids::id(self.seed, key),
            key,
            copy_keys: SmallVec::new(),
            earlier_key: None,
            variable: Arc::clone(&names[own.dua.variable.index()]),
            def: place(own.def_line, def),
            used: place(own.use_line, used),
            branch: branch(variant, own),
            is_proven: status != Status::Missed,
            status,
            is_covered_only_earlier: false,
            variant: number,
            dua,
            waived_by: None,
        });
        index
    }

    /// Merges the proof and the copy key that `variant` has for `dua` into the requirement at
    /// `index`.
    fn join(&mut self, index: usize, variant: &Variant, dua: DuaId) {
        let own = &variant.model.requirements[dua.index()];
        let requirement = &mut self.all[index];
        // One variant in which the DUA may be feasible is enough to keep it required.
        if requirement.is_proven && variant.proof(dua).is_none() {
            requirement.is_proven = false;
            requirement.status = Status::Missed;
        }
        if self.taken_keys.insert(own.key) {
            requirement.copy_keys.push(own.key);
            requirement.id = ids::id(self.seed, requirement.copy_keys[0]);
        }
    }
}

/// The key of the requirement's terms, the sites of its definition and its use, and the key of its
/// edge.
fn identify(variant: &Variant, number: usize, own: &model::Requirement) -> (Key, [Site; 2], Key) {
    if let Some(terms) = &variant.terms {
        let terms = terms.of(&variant.model.graph, &own.dua);
        return (
            terms.key(),
            [*terms.def, *terms.used],
            terms.way.map_or(Key(0), |edge| edge.key),
        );
    }
    // A variant from format 1 has no terms, so its nodes stand in for its sites.
    let (Use::Node(last) | Use::Edge(_, last)) = own.dua.used;
    let nodes = [own.dua.def, own.dua.used.node(), last];
    let [def, used, edge] = nodes.map(|node| Key((number as u64) << 32 | node.index() as u64));
    (
        own.key,
        [def, used].map(|key| Site {
            key,
            column: 0,
            code_before: 0,
        }),
        edge,
    )
}

fn place(line: Line, site: Site) -> Place {
    Place {
        line,
        column: (site.column > 0).then_some(site.column),
        part: None,
        shares_line: false,
    }
}

fn branch(variant: &Variant, requirement: &model::Requirement) -> Option<Branch> {
    let Use::Edge(from, to) = requirement.dua.used else {
        return None;
    };
    let edge = variant.model.graph[from]
        .successors
        .iter()
        .position(|successor| *successor == to)?;
    let outcome = variant.model.nodes[from.index()].outcomes[edge];
    Some(Branch {
        to_line: requirement.to_line?,
        ..variant.branch(from, to, outcome)
    })
}

/// Sorts the requirements, and updates the variants' indices to match.
fn sort(all: Vec<Requirement>, variants: &mut [Variant]) -> Vec<Requirement> {
    let mut numbered: Vec<(usize, Requirement)> = all.into_iter().enumerate().collect();
    numbered.sort_by_cached_key(|(_, it)| (it.used.line, it.def.line, it.variant, it.dua));
    let mut moved = vec![0; numbered.len()];
    for (new, (old, _)) in numbered.iter().enumerate() {
        moved[*old] = new;
    }
    for index in variants
        .iter_mut()
        .flat_map(|variant| &mut variant.requirements)
        .flatten()
    {
        *index = moved[*index];
    }
    numbered
        .into_iter()
        .map(|(_, requirement)| requirement)
        .collect()
}
