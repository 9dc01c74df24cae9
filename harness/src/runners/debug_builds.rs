//! How to make a build that duacov can measure, with each build system.

use std::path::Path;

/// For each build system: a file that it has at the root, its name, and the commands. Those that generate
/// makefiles come before make.
const RECIPES: [(&str, &str, &str); 7] = [
    (
        "CMakeLists.txt",
        "CMake",
        "cmake -S . -B build-debug -DCMAKE_BUILD_TYPE=Debug -DCMAKE_C_FLAGS_DEBUG='-O0 -g' -DCMAKE_CXX_FLAGS_DEBUG='-O0 -g'\n\
         cmake --build build-debug\n\
         duacov run -- ctest --test-dir build-debug",
    ),
    (
        "meson.build",
        "Meson",
        "meson setup build-debug -Dbuildtype=debug\n\
         meson compile -C build-debug\n\
         duacov run -- meson test -C build-debug",
    ),
    ("configure", "autotools", AUTOTOOLS),
    (
        "configure.ac",
        "autotools, after `autoreconf -i`",
        AUTOTOOLS,
    ),
    (
        "setup.py",
        "setuptools",
        "CFLAGS='-O0 -g' CXXFLAGS='-O0 -g' python3 setup.py build_ext --inplace --force\n\
         duacov run -- python3 -m pytest",
    ),
    ("GNUmakefile", MAKE_NAME, MAKE),
    ("Makefile", MAKE_NAME, MAKE),
];
const AUTOTOOLS: &str =
    "./configure CFLAGS='-O0 -g' CXXFLAGS='-O0 -g'\nmake clean\nduacov run -- make check";
const MAKE_NAME: &str =
    "make (add the flags that the makefile sets, other than -O, and use its target for tests)";
const MAKE: &str = "make clean\nduacov run -- make CFLAGS='-O0 -g' CXXFLAGS='-O0 -g' check";

/// The commands for each build system of the C or C++ project at `root`. `None` if it has none that is known.
pub fn advice(root: &Path) -> Option<String> {
    let mut found = Vec::from_iter(
        RECIPES
            .iter()
            .filter(|(file, ..)| root.join(file).is_file()),
    );
    found.dedup_by_key(|(.., commands)| *commands);
    // A makefile beside another system's file is often generated, or only calls that system.
    if found.len() > 1 {
        found.retain(|(.., commands)| *commands != MAKE);
    }
    let texts = found
        .iter()
        .map(|(_, name, commands)| format!("With {name}:\n  {}", commands.replace('\n', "\n  ")));
    (!found.is_empty()).then(|| Vec::from_iter(texts).join("\n"))
}
