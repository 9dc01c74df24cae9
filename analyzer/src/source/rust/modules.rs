//! Finds the files that are modules only for tests, by `#[cfg(test)] mod name;` in a module above
//! them.

use std::fs;
use std::path::{Path, PathBuf};

use super::attributes;

/// Whether the Rust source at `path` is compiled only for tests. No file outside `root` is read.
pub fn is_test_module(root: &Path, path: &Path) -> bool {
    let mut module = path.with_extension("");
    if module.ends_with("mod") {
        module.pop();
    }
    let modules = module
        .ancestors()
        .take_while(|module| module.starts_with(root) && *module != root);
    modules.into_iter().any(|module| {
        parents_of(module)
            .iter()
            .any(|parent| declares_for_tests(parent, module))
    })
}

/// The files that may declare `module`, which is a path without an extension.
fn parents_of(module: &Path) -> Vec<PathBuf> {
    let Some(folder) = module.parent() else {
        return Vec::new();
    };
    vec![
        folder.join("lib.rs"),
        folder.join("main.rs"),
        folder.join("mod.rs"),
        folder.with_extension("rs"),
    ]
}

fn declares_for_tests(parent: &Path, module: &Path) -> bool {
    let Some(name) = module.file_name().and_then(|name| name.to_str()) else {
        return false;
    };
    let text = fs::read_to_string(parent).unwrap_or_default();
    // Parsing is slow, and few declarations have a `test` near them.
    let declaration = format!("mod {name};");
    let mut places = text.match_indices(&declaration);
    if !places.any(|(at, _)| may_be_for_tests(&text[..at])) {
        return false;
    }
    let items = syn::parse_file(&text)
        .map(|file| file.items)
        .unwrap_or_default();
    let mut verdicts = Vec::new();
    for item in &items {
        if let syn::Item::Mod(module) = item
            && module.ident == name
        {
            verdicts.push(
                module
                    .attrs
                    .iter()
                    .any(|attribute| attributes::marks_test(&attribute.meta)),
            );
        }
    }
    !verdicts.is_empty() && !verdicts.contains(&false)
}

/// Whether the attributes of the item after this text can name tests.
fn may_be_for_tests(before: &str) -> bool {
    before
        .rsplit(';')
        .next()
        .is_some_and(|attributes| attributes.contains("test"))
}
