//! Finds a function's local variables and parameters, and the instructions that define and use
//! them. The result is the def and use sets from which `requirements` computes the DUAs.
//!
//! 1. [`access_scan`] lists the instructions that access each variable's location.
//! 2. [`parts`] splits a struct into the fields that count as variables of their own.
//! 3. [`c`] or [`rust`] turns the accesses into events, which are definitions and uses.
//! 4. [`indirect`] adds the definitions that a local gets through a pointer. This step is a guess.
//! 5. [`escapes`] runs an escape analysis, and tells the probes which values they must verify, so
//!    that a write which step 4 misses gives no false credit.

mod access;
mod access_scan;
mod c;
mod declared_objects;
mod elements;
mod escapes;
mod event;
mod indirect;
mod lifetimes;
mod location_index;
mod members;
mod parts;
mod rust;
mod storage;
mod table;
mod tracked;

pub(crate) use event::{Assignment, DefOrUse, Event, PredicateUseRule, ValueReady};
pub(crate) use lifetimes::is_at_declared_name;
pub(crate) use storage::{Storage, StorageAddress, StorageBase, StorageBytes, StorageKind};
pub(crate) use table::FunctionVariables;
pub(crate) use tracked::{GuessedAccess, TrackedVariable};

use crate::instance::Instance;

impl FunctionVariables {
    pub fn of(instance: &Instance) -> Self {
        let mut variables = match instance.body {
            Some(body) => rust::variables(instance, body),
            None => c::variables(instance),
        };
        variables.untracked.sort();
        variables.untracked.dedup();
        variables
    }
}
