//! Finds the files that are compiled only for tests or under some other condition, because a module
//! above them has `#[cfg(…)] mod name;`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::attributes;

/// Whether the Rust source at `path` is compiled only for tests. No file outside `root` is read.
pub fn is_test_module(root: &Path, path: &Path) -> bool {
    is_declared_with(root, path, "test", attributes::marks_test)
}

/// Whether a `#[cfg]` can leave out the Rust source at `path`. No file outside `root` is read.
pub fn is_conditional_module(root: &Path, path: &Path) -> bool {
    is_declared_with(root, path, "cfg", |meta| meta.path().is_ident("cfg"))
}

/// Tells the attributes that are looked for.
type AttributeTest = fn(&syn::Meta) -> bool;

/// Whether the module at `path` or one above it is declared with an attribute that passes `test`. Each
/// such attribute contains `word`.
fn is_declared_with(root: &Path, path: &Path, word: &str, test: AttributeTest) -> bool {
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
            .any(|parent| declares_with(parent, module, word, test))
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

/// Whether the file `parent` declares `module`, and each such declaration has an attribute that
/// passes `test`.
fn declares_with(parent: &Path, module: &Path, word: &str, test: AttributeTest) -> bool {
    let Some(name) = module.file_name().and_then(|name| name.to_str()) else {
        return false;
    };
    let text = fs::read_to_string(parent).unwrap_or_else(|error| {
        // Most of the files that may declare a module do not exist.
        if error.kind() != io::ErrorKind::NotFound {
            log::debug!("cannot read the modules declared in {parent:?}: {error}");
        }
        String::new()
    });
    // Parsing is slow, and few declarations have the word near them.
    let declaration = format!("mod {name};");
    let mut places = text.match_indices(&declaration);
    if !places.any(|(at, _)| may_have_attribute(&text[..at], word)) {
        return false;
    }
    let items = syn::parse_file(&text)
        .inspect_err(|error| log::debug!("cannot read the modules declared in {parent:?}: {error}"))
        .map(|file| file.items)
        .unwrap_or_default();
    let mut passes = Vec::new();
    for item in &items {
        if let syn::Item::Mod(module) = item
            && module.ident == name
        {
            passes.push(module.attrs.iter().any(|attribute| test(&attribute.meta)));
        }
    }
    !passes.is_empty() && !passes.contains(&false)
}

/// A quick filter: whether the attributes of the item that follows the text `before` contain
/// `word`.
fn may_have_attribute(before: &str, word: &str) -> bool {
    before
        .rsplit(';')
        .next()
        .is_some_and(|attributes| attributes.contains(word))
}
