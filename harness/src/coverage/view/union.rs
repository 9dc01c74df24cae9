//! The requirements of a source function: the union of those of its compiled copies.
//!
//! Copies differ in shape, so a requirement is known by the key of its terms: variable, definition, use and outcome.
//! Each copy also has a key of its own for it. Ids come from those, and so does the coverage that format 1 stored.
//! Two copies can give one such key to different requirements, and it then belongs to that of the larger copy.

use std::sync::Arc;

use duacov_analyzer::flow::{DuaId, Use};
use duacov_analyzer::model::{self, Key, Line, Proof};
use duacov_analyzer::source::Digest;
use duacov_analyzer::terms::Site;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::{Branch, Place, Requirement, Status, Variant, ids};

/// The keys of a requirement's definition, use and way.
#[derive(Clone, Copy)]
struct Parts {
    def: Key,
    used: Key,
    way: Key,
}

/// An edge's key, its label and where it leads.
type Way = (Key, Option<Arc<str>>, Line);
/// The keys and columns of some sites.
type Sites = SmallVec<[(Key, Option<u32>); 1]>;

/// By the line of the use, then of the definition. It fills in the variants' own lists.
pub(super) fn requirements(variants: &mut [Variant], seed: Digest) -> Vec<Requirement> {
    let (mut all, mut parts) = (Vec::<Requirement>::new(), Vec::new());
    let (mut indices, mut taken) = (FxHashMap::default(), FxHashSet::default());
    for (number, variant) in variants.iter_mut().enumerate() {
        let names: Vec<Arc<str>> = variant
            .model
            .variables
            .iter()
            .map(|name| name.as_str().into())
            .collect();
        for (dua, own) in variant.model.requirements.iter().enumerate() {
            if variant
                .terms
                .as_ref()
                .is_some_and(|terms| terms.needs_failure(&variant.model.graph, &own.dua))
            {
                variant.requirements.push(None);
                continue;
            }
            let (key, sites, way) = identify(variant, number, own);
            let index = *indices.entry(key).or_insert_with(|| {
                parts.push(Parts {
                    def: sites[0].key,
                    used: sites[1].key,
                    way,
                });
                all.push(Requirement {
                    id: ids::id(seed, key),
                    key,
                    copy_keys: SmallVec::new(),
                    variable: Arc::clone(&names[own.dua.variable.index()]),
                    def: place(own.def_line, sites[0]),
                    used: place(own.use_line, sites[1]),
                    branch: branch(variant, own),
                    status: own
                        .infeasible
                        .as_ref()
                        .map_or(Status::Missed, |proof| infeasible(&variant.model, proof)),
                    variant: number,
                    dua: DuaId::new(dua),
                    waived_by: None,
                });
                all.len() - 1
            });
            let requirement = &mut all[index];
            // One copy that may cover it is enough to keep it required.
            if own.infeasible.is_none() {
                requirement.status = Status::Missed;
            }
            if taken.insert(own.key) {
                requirement.copy_keys.push(own.key);
                requirement.id = ids::id(seed, requirement.copy_keys[0]);
            }
            variant.requirements.push(Some(index));
        }
    }
    tell_apart(&mut all, &parts);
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

fn infeasible(model: &model::Function, Proof { variable, decision }: &Proof) -> Status {
    let line = model.nodes[decision.index()]
        .lines
        .last()
        .unwrap_or(&model.line);
    Status::Infeasible(
        format!("a constant in `{variable}` decides the branch on line {line} the other way")
            .into(),
    )
}

/// Adds to each place and branch what it needs to read differently from all others.
fn tell_apart(all: &mut [Requirement], parts: &[Parts]) {
    let (mut defs, mut uses) = (Rivals::default(), Rivals::default());
    let mut ways: FxHashMap<(Key, Arc<str>), SmallVec<[Way; 2]>> = FxHashMap::default();
    for (requirement, parts) in all.iter().zip(parts) {
        defs.add(&requirement.variable, false, requirement.def, parts.def);
        uses.add(
            &requirement.variable,
            requirement.branch.is_some(),
            requirement.used,
            parts.used,
        );
        if let Some(branch) = &requirement.branch {
            let known = ways
                .entry((parts.used, Arc::clone(&requirement.variable)))
                .or_default();
            if known.iter().all(|(way, ..)| *way != parts.way) {
                known.push((parts.way, branch.label.clone(), branch.to_line));
            }
        }
    }
    for (requirement, parts) in all.iter_mut().zip(parts) {
        defs.mark(
            &requirement.variable,
            false,
            &mut requirement.def,
            parts.def,
        );
        uses.mark(
            &requirement.variable,
            requirement.branch.is_some(),
            &mut requirement.used,
            parts.used,
        );
        if let Some(branch) = &mut requirement.branch {
            let known = ways[&(parts.used, Arc::clone(&requirement.variable))].iter();
            let alike = known.filter(|(_, label, to)| {
                *label == branch.label && (label.is_some() || *to == branch.to_line)
            });
            branch.way = number_among(alike.map(|(way, ..)| *way), parts.way);
        }
    }
}

/// By variable, by whether they decide, and by line: the sites there.
#[derive(Default)]
struct Rivals(FxHashMap<(Arc<str>, bool, Line), Sites>);

impl Rivals {
    fn add(&mut self, variable: &Arc<str>, decides: bool, place: Place, key: Key) {
        let sites = self
            .0
            .entry((Arc::clone(variable), decides, place.line))
            .or_default();
        if !sites.contains(&(key, place.column)) {
            sites.push((key, place.column));
        }
    }

    fn mark(&self, variable: &Arc<str>, decides: bool, place: &mut Place, key: Key) {
        let sites = &self.0[&(Arc::clone(variable), decides, place.line)];
        place.shares_line = sites.iter().any(|(_, column)| *column != place.column);
        place.part = number_among(
            sites
                .iter()
                .filter(|(_, column)| *column == place.column)
                .map(|(key, _)| *key),
            key,
        );
    }
}

/// Counts from 1. `None` if `key` is alone.
fn number_among(keys: impl Iterator<Item = Key> + Clone, key: Key) -> Option<u32> {
    keys.clone().nth(1)?;
    keys.zip(1..)
        .find_map(|(other, number)| (other == key).then_some(number))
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
