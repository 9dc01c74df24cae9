//! The input of `duacov solve`, through to its answer.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    duacov::fuzzing::graph(bytes);
});
