//! Finds the configuration that one of CMake's test presets chooses:
//! <https://cmake.org/cmake/help/latest/manual/cmake-presets.7.html#test-preset>.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::logging::ok_or_log;

const FILES: [&str; 2] = ["CMakePresets.json", "CMakeUserPresets.json"];

/// The configuration of the test preset `name` in the files of the source `folder`, if it has one.
pub fn configuration(folder: &Path, name: &str) -> Option<String> {
    let mut presets = Vec::new();
    for path in FILES.map(|file| folder.join(file)) {
        let bytes = ok_or_log(fs::read(&path), "read", &path);
        let file: Option<Value> =
            bytes.and_then(|it| ok_or_log(serde_json::from_slice(&it), "parse", &path));
        presets.extend(
            file.and_then(|it| it.get("testPresets")?.as_array().cloned())
                .unwrap_or_default(),
        );
    }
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
