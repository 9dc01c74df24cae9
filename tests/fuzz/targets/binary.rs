//! An ELF file, through to its functions' graphs and their plan.
#![no_main]

use std::path::Path;

use duacov_analyzer::source::Project;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // `seed` compiles its programs from sources under this directory.
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    duacov_analyzer::fuzzing::binary(
        bytes,
        &Project {
            root,
            includes: &|_| true,
        },
    );
});
