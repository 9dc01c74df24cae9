//! A function's part of `.gcc_except_table`.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    duacov_analyzer::fuzzing::exception_table(bytes);
});
