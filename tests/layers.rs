//! The shape of the code: imports point one way, and few folders know the processor.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// For each top-level module of a crate, the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

/// The code of each of a crate's files without its comments, by the path from `src`.
fn sources(crate_folder: &str) -> BTreeMap<PathBuf, String> {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let root = workspace.join(crate_folder).join("src");
    let mut sources = BTreeMap::new();
    let mut pending = vec![root.clone()];
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            for entry in fs::read_dir(&path).unwrap() {
                pending.push(entry.unwrap().path());
            }
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let code = without_comments(&fs::read_to_string(&path).unwrap());
            sources.insert(path.strip_prefix(&root).unwrap().to_owned(), code);
        }
    }
    sources
}

fn without_comments(text: &str) -> String {
    let lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join("\n")
}

/// The top-level module that holds the file at `path`.
fn module_of(path: &Path) -> String {
    let first = path.iter().next().unwrap().to_string_lossy();
    first.trim_end_matches(".rs").to_owned()
}

/// What follows each `crate::` in `code`: one name, or the first name of each path of a list.
fn names_from_root(code: &str) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    for rest in code.split("crate::").skip(1) {
        if !rest.starts_with('{') {
            names.insert(first_word(rest));
            continue;
        }
        let mut depth = 0;
        for (at, character) in rest.char_indices() {
            match character {
                '{' => depth += 1,
                '}' if depth == 1 => break,
                '}' => depth -= 1,
                _ => {}
            }
            if depth == 1 && matches!(character, '{' | ',') {
                names.insert(first_word(&rest[at + 1..]));
            }
        }
    }
    names.remove("");
    names
}

fn first_word(text: &str) -> &str {
    let mut words = text
        .trim_start()
        .split(|it: char| !it.is_alphanumeric() && it != '_');
    words.next().unwrap_or_default()
}

/// A name that is no module is an item of `lib.rs`, which in turn uses every module.
fn imports(sources: &BTreeMap<PathBuf, String>) -> Imports {
    let modules: BTreeSet<String> = sources.keys().map(|path| module_of(path)).collect();
    let mut imports = Imports::from([("lib".to_owned(), modules.clone())]);
    for (path, code) in sources {
        let imported = imports.entry(module_of(path)).or_default();
        for name in names_from_root(code) {
            let module = if modules.contains(name) { name } else { "lib" };
            imported.insert(module.to_owned());
        }
    }
    for (module, imported) in &mut imports {
        imported.remove(module);
    }
    imports
}

/// Some circle of imports, with its first module again at its end.
fn circle(mut imports: Imports) -> Option<Vec<String>> {
    // A module that imports nothing is in no circle.
    while let Some((leaf, _)) = imports.iter().find(|(_, imported)| imported.is_empty()) {
        let leaf = leaf.clone();
        imports.remove(&leaf);
        for imported in imports.values_mut() {
            imported.remove(&leaf);
        }
    }
    // Each that is left imports another, so any walk comes back on itself.
    let mut walk = Vec::new();
    let mut module = imports.keys().next()?;
    while !walk.contains(module) {
        walk.push(module.clone());
        module = imports[module].first()?;
    }
    let start = walk.iter().position(|earlier| earlier == module)?;
    walk.push(module.clone());
    Some(walk.split_off(start))
}

#[track_caller]
fn assert_imports_point_one_way(crate_folder: &str) {
    if let Some(circle) = circle(imports(&sources(crate_folder))) {
        panic!(
            "{crate_folder}/src has a circle of imports: {}",
            circle.join(" -> ")
        );
    }
}

/// The files of a crate whose code holds `word`.
fn files_naming(crate_folder: &str, word: &str) -> Vec<PathBuf> {
    let mut sources = sources(crate_folder);
    sources.retain(|_, code| code.contains(word));
    sources.into_keys().collect()
}

#[test]
fn imports_of_the_analyzer_point_one_way() {
    assert_imports_point_one_way("analyzer");
}

#[test]
fn imports_of_the_tracer_point_one_way() {
    assert_imports_point_one_way("tracer");
}

#[test]
fn imports_of_the_harness_point_one_way() {
    assert_imports_point_one_way("harness");
}

#[test]
fn only_lift_and_probes_know_x86() {
    let mut strays = files_naming("analyzer", "iced_x86");
    strays.retain(|path| !["lift", "probes"].contains(&module_of(path).as_str()));
    strays.extend(files_naming("tracer", "iced_x86"));
    strays.extend(files_naming("harness", "iced_x86"));
    assert!(strays.is_empty(), "these name iced_x86: {strays:#?}");
}

#[test]
fn the_store_and_its_formats_know_nothing_of_the_analyzer() {
    let mut strays = files_naming("harness", "duacov_analyzer");
    strays.retain(|path| ["store", "format", "base"].contains(&module_of(path).as_str()));
    assert!(strays.is_empty(), "these name the analyzer: {strays:#?}");
}

#[test]
fn a_circle_is_found_through_a_nested_list() {
    let sources = [
        ("a.rs", "use crate::b::B;"),
        ("b/mod.rs", "use crate::{d::{a, D}, c};"),
        ("c.rs", "fn f() { crate::b::g() }"),
        ("d.rs", ""),
    ];
    let sources = sources.map(|(path, code)| (path.into(), code.to_owned()));
    assert_eq!(circle(imports(&sources.into())).unwrap(), ["b", "c", "b"]);
}
