//! Finds the accesses to the virtual bases of a local object.
//!
//! g++ uses the fixed offset that such a base has in the local's type. clang asks the vtable even
//! there, so `node.id = 7` loads the vptr, loads an offset through that, and stores with the offset as
//! an index. The displacement of that store says nothing about the member that it hits. See "vbase
//! offsets" in <https://itanium-cxx-abi.github.io/cxx-abi/abi.html#vtable-components>.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::instance::Instance;
use crate::ir::InstructionId;
use crate::values::Purpose;
use crate::variables::members;
use crate::variables::touches::{How, Touch};

/// How many instructions may lie on the way from the load of a vptr to the access.
const MAX_STEPS: usize = 8;

/// Gives each such touch the bytes of the virtual bases, and drops the loads of the vptr, which the
/// source does not ask for. Returns the instructions of the touches that it has moved.
pub(super) fn redirect(instance: &Instance, touches: &mut Vec<Touch>) -> FxHashSet<InstructionId> {
    let mut vptr_loads: FxHashMap<InstructionId, (usize, Range<u64>)> = FxHashMap::default();
    let is_indexed = |touch: &Touch| {
        let place = match touch.how {
            How::Address { formed, .. } => instance.values[formed].formed,
            How::Read | How::Write => instance.values[touch.at].access.map(|it| it.place),
        };
        place.is_some_and(|place| place.indexed)
    };
    let indexed = touches.iter().filter(|touch| is_indexed(touch));
    let indexed: FxHashSet<usize> = indexed.map(|touch| touch.variable).collect();
    for touch in touches.iter() {
        if touch.how == How::Read
            && indexed.contains(&touch.variable)
            && !is_indexed(touch)
            && let Some(ty) = instance.description.variables[touch.variable].ty
            && let Some(bytes) = members::virtual_bases_by_vptr(ty, touch.bytes.start)
        {
            vptr_loads.insert(touch.at, (touch.variable, bytes));
        }
    }
    let mut moved = FxHashSet::default();
    if vptr_loads.is_empty() {
        return moved;
    }
    let mut used_loads = FxHashSet::default();
    for touch in touches.iter_mut().filter(|touch| is_indexed(touch)) {
        let start = match touch.how {
            How::Address { formed, .. } => formed,
            How::Read | How::Write => touch.at,
        };
        for source in address_sources(instance, start) {
            if let Some((variable, bytes)) = vptr_loads.get(&source)
                && *variable == touch.variable
            {
                touch.bytes = bytes.clone();
                moved.insert(touch.at);
                used_loads.insert(source);
                break;
            }
        }
    }
    touches.retain(|touch| !used_loads.contains(&touch.at));
    moved
}

/// The instructions whose results go into the address of the instruction `at`. Where one is a load from
/// the frame, its own address does not count: that is how an index variable is read.
fn address_sources(instance: &Instance, at: InstructionId) -> Vec<InstructionId> {
    let mut sources = vec![at];
    for step in 0..MAX_STEPS {
        let Some(&next) = sources.get(step) else {
            break;
        };
        let effect = &instance.values[next];
        if step > 0 && effect.access.is_some_and(|it| it.place.is_in_frame()) {
            continue;
        }
        let inputs = effect.inputs.iter();
        let addresses = inputs.filter(|input| input.purpose == Purpose::Address);
        sources.extend(addresses.filter_map(|input| input.origin.instruction()));
    }
    sources
}
