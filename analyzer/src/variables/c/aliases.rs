//! A flow-insensitive must-alias analysis: finds the pointer variables that only ever hold one
//! address in one local. A write through such a pointer is a write of that local.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::instance::Instance;
use crate::ir::{InstructionId, Operand, Register};
use crate::load::TypeShape;
use crate::values::{Base, Purpose, Value};
use crate::variables::access::{VariableAccess, VariableAccessKind};
use crate::variables::access_scan::VariableAccesses;

/// Adds the writes through must-alias pointers to `accesses`.
///
/// Returns the instructions that store an address in such a pointer, if the pointer is never passed
/// on. All writes through that pointer are known, so taking the address need not count as one.
pub(super) fn follow(
    instance: &Instance,
    accesses: &mut VariableAccesses,
) -> FxHashSet<InstructionId> {
    let targets = targets(instance, accesses);
    if targets.is_empty() {
        return FxHashSet::default();
    }
    let reads = accesses.all.iter().filter(|access| {
        access.kind == VariableAccessKind::Read && targets.contains_key(&access.variable)
    });
    let loads: FxHashMap<InstructionId, usize> =
        reads.map(|access| (access.at, access.variable)).collect();
    let mut writes = Vec::new();
    let mut passed_on = FxHashSet::default();
    for at in instance.instructions() {
        let effect = &instance.values[at];
        let given = effect
            .inputs
            .iter()
            .filter(|input| !matches!(input.purpose, Purpose::Address | Purpose::Inspected));
        passed_on.extend(given.filter_map(|input| pointer_in(&loads, input.value)));
        if let Some(access) = effect.access.filter(|access| access.writes)
            && let Some(pointer) = pointer_in(&loads, access.place)
        {
            let place = Value {
                indexed: access.place.indexed,
                ..targets[&pointer].plus(access.place.offset)
            };
            writes.push((at, place, access.size));
        }
    }
    // A pointer that is loaded last in an arm of a `?:` leaves its block in a register, where it is
    // not followed.
    for (load, pointer) in &loads {
        let target = instance.routine[*load]
            .destination()
            .and_then(Operand::register);
        if target.is_some_and(Register::is_general) && !is_taken_in_its_block(instance, *load) {
            passed_on.insert(*pointer);
        }
    }
    let stores = accesses
        .all
        .iter()
        .filter(|access| access.kind == VariableAccessKind::Write)
        .filter(|access| {
            targets.contains_key(&access.variable) && !passed_on.contains(&access.variable)
        });
    let stores = stores.map(|access| access.at).collect();
    accesses.add_writes(instance, &writes);
    stores
}

/// The pointer variable that `value` was loaded from. `loads` has the variable of each load.
fn pointer_in(loads: &FxHashMap<InstructionId, usize>, value: Value) -> Option<usize> {
    match value.base {
        Base::Computed(origin) => loads.get(&origin.instruction()?).copied(),
        _ => None,
    }
}

/// Whether an instruction in the block of `load` uses the loaded value.
fn is_taken_in_its_block(instance: &Instance, load: InstructionId) -> bool {
    let block = &instance.routine[instance.routine.block_of(load)];
    block
        .instructions()
        .flat_map(|at| &instance.values[at].inputs)
        .any(|input| input.origin.instruction() == Some(load))
}

/// Whether `address` lies inside the variable or member whose address `access` takes. The end of an
/// array does not: it is the address of the array's neighbour, but does not point to that
/// neighbour.
fn is_inside(accesses: &VariableAccesses, access: &VariableAccess, address: Value) -> bool {
    let offset = access.bytes.start;
    matches!(access.kind, VariableAccessKind::Address { .. })
        && accesses.locations[access.variable]
            .is_some_and(|(place, size)| offset < size && place.plus(offset as i64) == address)
}

/// Maps each pointer variable that only ever holds one address in the frame to that address.
fn targets(instance: &Instance, accesses: &VariableAccesses) -> FxHashMap<usize, Value> {
    // Each pointer's value is in a flat lattice: no entry before the first store, then one address,
    // and `None` once two stores differ or one is unknown.
    let mut stored: FxHashMap<usize, Option<Value>> = FxHashMap::default();
    for same in accesses.all.chunk_by(|one, other| one.at == other.at) {
        for access in same
            .iter()
            .filter(|access| access.kind == VariableAccessKind::Write)
        {
            let variable = &instance.description.variables[access.variable];
            let is_pointer = variable
                .ty
                .is_some_and(|ty| ty.shape() == TypeShape::Pointer);
            if !is_pointer || variable.is_parameter || accesses.unaliased(access.variable).is_none()
            {
                continue;
            }
            let mut inputs = instance.values[access.at].inputs.iter();
            let value = inputs
                .find(|input| input.purpose == Purpose::Stored)
                .map(|input| input.value)
                .filter(|value| value.is_in_frame() && !value.indexed)
                .filter(|value| same.iter().any(|taken| is_inside(accesses, taken, *value)));
            let known = stored.entry(access.variable).or_insert(value);
            if *known != value {
                *known = None;
            }
        }
    }
    stored
        .into_iter()
        .filter_map(|(variable, value)| Some((variable, value?)))
        .collect()
}
