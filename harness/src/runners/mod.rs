//! What duacov knows of test runners and test frameworks. It tells which test each part of a traced
//! run counts for, and which command would run that test again.
//!
//! - `attribution` goes down the tree of activities, and gives each activity an owner.
//! - `frameworks` reads the arguments of a program that holds many tests: libtest or GoogleTest.
//! - `build_systems` names the tests that ctest, Meson and automake start as processes, and `cmake`
//!   reads ctest's lists of tests for it.
//! - `test_name` names a process that no runner has a name for.
//!
//! The suites that Cargo, nextest and rustdoc run come from [`crate::cargo::suites`].

mod attribution;
mod build_systems;
mod cmake;
pub mod debug_builds;
mod frameworks;
mod presets;
mod test_name;

pub use attribution::TestAttribution;
