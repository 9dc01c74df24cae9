//! Processes and builds of the kinds that break coverage tools.
//!
//! Unless a test says otherwise, the right result is the behaviour without duacov and the coverage
//! of the plain case, under both engines. `DUACOV_TEST_REPEATS` sets how often the cases that can
//! race are run.

mod builds;
mod case;
mod control_flow;
mod damage;
mod job_control;
mod libraries;
mod mocks;
mod processes;
mod restrictions;
mod sandboxes;
mod signals;
mod sources;
mod stacks;
mod surroundings;
mod threads;
mod unusable_builds;
