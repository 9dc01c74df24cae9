//! The requirements of a source function: the union of those of its compiled copies.
//!
//! **Problem.** Generic instances, inlined copies and builds with other flags give one function
//! several graphs, whose nodes do not correspond. A report must list each DUA of the source once.
//!
//! **Idea.** A requirement is known by the key of its *terms*: variable, definition, use and
//! outcome, as the source has them. The copies are read largest first, and each DUA joins the
//! requirement with its terms, or starts a new one. Each copy also has a key of its own for it. Ids
//! come from those, and so does the coverage that format 1 stored. Two copies can give one such key
//! to different requirements, and it then belongs to that of the larger copy.
//!
//! **Invariant.** A requirement is infeasible only if every copy that holds it proves that. No two
//! requirements share a copy's key, or read alike.
//!
//! **Example.** `if (sizeof(T) > 4) x = 0; return x;` is compiled for `long` and for `char`. One
//! copy has only the DUA from `x = 0`, and the other only that from the entry. The function
//! requires both.

use std::sync::Arc;

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::{self, Key, Line};
use duacov_analyzer::source::Digest;
use duacov_analyzer::terms::Site;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::wording::{Parts, tell_apart};
use super::{Branch, Place, Requirement, Status, Variant, ids};

/// By the line of the use, then of the definition. It fills in the variants' own lists.
pub(super) fn requirements(variants: &mut [Variant], seed: Digest) -> Vec<Requirement> {
    let mut union = Union {
        seed,
        all: Vec::new(),
        parts: Vec::new(),
        by_terms: FxHashMap::default(),
        taken_keys: FxHashSet::default(),
    };
    for (number, variant) in variants.iter_mut().enumerate() {
        variant.requirements = union.add_variant(variant, number);
    }
    let mut all = union.all;
    tell_apart(&mut all, &union.parts);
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

/// The requirements of the variants so far.
struct Union {
    seed: Digest,
    all: Vec<Requirement>,
    /// For each of `all`.
    parts: Vec<Parts>,
    /// By the key of its terms: a requirement's index in `all`.
    by_terms: FxHashMap<Key, usize>,
    /// The copies' own keys that belong to a requirement already.
    taken_keys: FxHashSet<Key>,
}

impl Union {
    /// Gives the index of each DUA's requirement. One that needs a failed assertion has none.
    fn add_variant(&mut self, variant: &Variant, number: usize) -> Vec<Option<usize>> {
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
            indices.push(Some(index));
        }
        indices
    }

    /// The index of the requirement with the terms of `dua`. `names` are those of the variant's
    /// variables.
    fn find_or_start(
        &mut self,
        variant: &Variant,
        number: usize,
        dua: DuaId,
        names: &[Arc<str>],
    ) -> usize {
        let own = &variant.model.requirements[dua.index()];
        let (key, [def, used], way) = identify(variant, number, own);
        let index = *self.by_terms.entry(key).or_insert(self.all.len());
        if index < self.all.len() {
            return index;
        }
        let status = match variant.proof(dua) {
            Some(proof) => Status::Infeasible(proof.into()),
            None => Status::Missed,
        };
        self.parts.push(Parts {
            def: def.key,
            used: used.key,
            way,
        });
        self.all.push(Requirement {
            id: ids::id(self.seed, key),
            key,
            copy_keys: SmallVec::new(),
            variable: Arc::clone(&names[own.dua.variable.index()]),
            def: place(own.def_line, def),
            used: place(own.use_line, used),
            branch: branch(variant, own),
            is_proven: status != Status::Missed,
            status,
            variant: number,
            dua,
            waived_by: None,
        });
        index
    }

    /// Adds what one copy says of the requirement at `index`.
    fn join(&mut self, index: usize, variant: &Variant, dua: DuaId) {
        let own = &variant.model.requirements[dua.index()];
        let requirement = &mut self.all[index];
        // One copy that may cover it is enough to keep it required.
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

/// The requirement's key, its definition and its use, and the key of its way.
fn identify(variant: &Variant, number: usize, own: &model::Requirement) -> (Key, [Site; 2], Key) {
    if let Some(terms) = &variant.terms {
        let terms = terms.of(&variant.model.graph, &own.dua);
        return (
            terms.key(),
            [*terms.def, *terms.used],
            terms.way.map_or(Key(0), |way| way.key),
        );
    }
    // A copy from format 1 has no terms, so its nodes stand in for its sites.
    let (Use::Node(last) | Use::Edge(_, last)) = own.dua.used;
    let nodes = [own.dua.def, own.dua.used.node(), last];
    let [def, used, way] = nodes.map(|node| Key((number as u64) << 32 | node.index() as u64));
    (
        own.key,
        [def, used].map(|key| Site {
            key,
            column: 0,
            code_before: 0,
        }),
        way,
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
    let way = variant.model.graph[from]
        .successors
        .iter()
        .position(|successor| *successor == to)?;
    let outcome = variant.model.nodes[from.index()].outcomes[way];
    Some(Branch {
        outcome,
        to_line: requirement.to_line?,
        label: variant.label(from, to).map(Arc::from),
        way: None,
    })
}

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
