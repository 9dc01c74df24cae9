//! The `duacov` command, run as users run it, on small programs that the tests compile.

mod by_test;
mod decisions;
mod differential;
mod fields;
mod gate;
mod hard_cases;
mod languages;
mod layers;
mod logging;
mod proofs;
mod real_code;
mod released_types;
mod reports;
mod sessions;
mod support;
mod tools;
