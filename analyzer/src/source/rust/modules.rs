//! Finds the files that are compiled only for tests or under some other condition, because a module
//! above them has `#[cfg(…)] mod name;`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::attributes;

/// Whether the Rust source at `path` is compiled only for tests. No file outside `root` is read.
pub fn is_test_module(root: &Path, path: &Path) -> bool {
    is_declared(root, path, |parent, module| {
        declares_with(parent, module, "test", attributes::marks_test)
    })
}

/// Whether a `#[cfg]` can leave out the Rust source at `path`. No file outside `root` is read.
pub fn is_conditional_module(root: &Path, path: &Path) -> bool {
    let declares = |parent: &Path, module: &Path| {
        declares_with(parent, module, "cfg", |meta| meta.path().is_ident("cfg"))
            || declares_indirectly(parent, module, path)
    };
    is_declared(root, path, declares)
}

/// Whether the file `parent` declares `module` inside a macro such as `cfg_if!`, or names the source `file` in a
/// `path` attribute. Both serve to choose among modules.
fn declares_indirectly(parent: &Path, module: &Path, file: &Path) -> bool {
    let text = read(parent);
    let relative = parent
        .parent()
        .and_then(|folder| file.strip_prefix(folder).ok());
    if relative.is_some_and(|it| text.contains(&format!("path = \"{}\"", it.display()))) {
        return text.contains("cfg");
    }
    let name = module.file_name().unwrap_or_default().to_string_lossy();
    let in_macro = |item: &syn::Item| matches!(item, syn::Item::Macro(it) if it.mac.tokens.to_string().contains(&format!("mod {name} ;")));
    text.contains(&format!("mod {name};")) && items(parent, &text).iter().any(in_macro)
}

/// Tells the attributes that are looked for.
type AttributeTest = fn(&syn::Meta) -> bool;

/// Whether `declares` holds for the module at `path` or one above it, with a file that may be its parent.
fn is_declared(root: &Path, path: &Path, declares: impl Fn(&Path, &Path) -> bool) -> bool {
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
            .any(|parent| declares(parent, module))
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
/// passes `test`. Each such attribute contains `word`.
fn declares_with(parent: &Path, module: &Path, word: &str, test: AttributeTest) -> bool {
    let Some(name) = module.file_name().and_then(|name| name.to_str()) else {
        return false;
    };
    let text = read(parent);
    // Parsing is slow, and few declarations have the word near them.
    let declarations = [format!("mod {name};"), format!("mod {name} {{")];
    let mut places = declarations.iter().flat_map(|it| text.match_indices(it));
    if !places.any(|(at, _)| may_have_attribute(&text[..at], word)) {
        return false;
    }
    let mut passes = Vec::new();
    for item in &items(parent, &text) {
        if let syn::Item::Mod(module) = item
            && module.ident == name
        {
            passes.push(module.attrs.iter().any(|attribute| test(&attribute.meta)));
        }
    }
    !passes.is_empty() && !passes.contains(&false)
}

fn read(parent: &Path) -> String {
    fs::read_to_string(parent).unwrap_or_else(|error| {
        // Most of the files that may declare a module do not exist.
        if error.kind() != io::ErrorKind::NotFound {
            log::debug!("cannot read the modules declared in {parent:?}: {error}");
        }
        String::new()
    })
}

/// The items in `text`, which is that of the file `parent`.
fn items(parent: &Path, text: &str) -> Vec<syn::Item> {
    syn::parse_file(text)
        .inspect_err(|error| log::debug!("cannot read the modules declared in {parent:?}: {error}"))
        .map(|file| file.items)
        .unwrap_or_default()
}

/// A quick filter: whether the attributes of the item that follows the text `before` contain
/// `word`.
fn may_have_attribute(before: &str, word: &str) -> bool {
    before
        .rsplit(';')
        .next()
        .is_some_and(|attributes| attributes.contains(word))
}
