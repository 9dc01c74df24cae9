//! The input of `duacov import`, through to every report.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    duacov::fuzzing::export(bytes, tempfile::tempdir().unwrap().path());
});
