//! Finds the configuration that one of CMake's test presets chooses:
//! <https://cmake.org/cmake/help/latest/manual/cmake-presets.7.html#test-preset>.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::logging::ok_or_log;

const FILES: [&str; 2] = ["CMakePresets.json", "CMakeUserPresets.json"];

/// The configuration of the test preset `name` in the files of the source `folder`, if it has one.
pub fn configuration(folder: &Path, name: &str) -> Option<String> {
    let mut presets = test_presets(folder);
    // A depth-first search, since the first parent that has a field wins. Each preset is taken out
    // when it is visited, so a circle ends.
    let mut waiting = vec![Value::from(name)];
    while let Some(name) = waiting.pop() {
        let Some(index) = presets.iter().position(|it| it["name"] == name) else {
            continue;
        };
        let preset = presets.swap_remove(index);
        if let Some(configuration) = preset["configuration"].as_str() {
            return Some(configuration.to_owned());
        }
        match &preset["inherits"] {
            Value::Array(parents) => waiting.extend(parents.iter().rev().cloned()),
            parent => waiting.push(parent.clone()),
        }
    }
    None
}

/// The test presets in the files of `folder`, and in the files that those include.
fn test_presets(folder: &Path) -> Vec<Value> {
    let mut presets = Vec::new();
    let mut waiting = FILES.map(|file| folder.join(file)).to_vec();
    let mut seen = HashSet::new();
    while let Some(path) = waiting.pop() {
        let is_new = path.canonicalize().is_ok_and(|real| seen.insert(real));
        let bytes = is_new.then(|| ok_or_log(fs::read(&path), "read", &path));
        let parse =
            |bytes: Vec<u8>| ok_or_log(serde_json::from_slice::<Value>(&bytes), "parse", &path);
        let file = bytes.flatten().and_then(parse).unwrap_or_default();
        let list = |name: &str| file[name].as_array().into_iter().flatten();
        presets.extend(list("testPresets").cloned());
        waiting.extend(list("include").filter_map(|it| Some(path.parent()?.join(it.as_str()?))));
    }
    presets
}
