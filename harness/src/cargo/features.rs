//! Works out which of a run's features belong to one package, and whether they are all that it had.
//!
//! Cargo unifies features over the packages that it builds together, so another member of the
//! workspace can turn a feature on: <https://doc.rust-lang.org/cargo/reference/features.html>.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::flags::CargoFlags;

/// The features that rustdoc is given, as `--cfg feature="NAME"`, among these values of `--cfg`.
pub fn of_doctests(configuration: &[&str]) -> Vec<String> {
    let names = configuration
        .iter()
        .filter_map(|it| it.strip_prefix("feature="));
    names
        .map(|name| name.trim_matches('"').to_owned())
        .collect()
}

/// Those of the `given` features that Cargo accepts for `package` alone, in order.
pub fn of_package<'a>(package: &str, manifest: &Table, given: &'a CargoFlags) -> Vec<&'a str> {
    let mut features: Vec<&str> = given.features().collect();
    features.retain(|feature| match feature.split_once('/') {
        Some((first, _)) => first == package || dependencies(manifest, first).next().is_some(),
        None => {
            let is_optional = |it: &Value| it.get("optional") == Some(&Value::Boolean(true));
            let declared = manifest.get("features").and_then(|it| it.get(feature));
            declared.is_some() || dependencies(manifest, feature).any(is_optional)
        }
    });
    features.sort_unstable();
    features
}

/// Whether the `given` flags alone turn on every feature that `package` was `compiled` with.
pub fn are_implied(
    package: &str,
    manifest: &Table,
    given: &CargoFlags,
    compiled: &[String],
) -> bool {
    let own_name = format!("{package}/");
    let own = of_package(package, manifest, given).into_iter();
    let mut asked = Vec::from_iter(own.map(|it| it.strip_prefix(&own_name).unwrap_or(it)));
    if !given.has("--no-default-features") {
        asked.push("default");
    }
    let implied = closure(manifest, asked);
    given.has("--all-features") || compiled.iter().all(|it| implied.contains(it.as_str()))
}

/// Whether the package may depend on another member of its workspace, whose features then matter.
pub fn may_depend_on_member(manifest: &Table) -> bool {
    let mut all = dependency_tables(manifest).flat_map(Table::values);
    all.any(|it| it.get("path").or(it.get("workspace")).is_some())
}

/// The manifest's dependencies with this `name`.
fn dependencies<'a>(manifest: &'a Table, name: &'a str) -> impl Iterator<Item = &'a Value> {
    dependency_tables(manifest).filter_map(move |table| table.get(name))
}

/// The manifest's tables of dependencies of every kind, for any platform.
fn dependency_tables(manifest: &Table) -> impl Iterator<Item = &Table> {
    let platforms = manifest.get("target").and_then(Value::as_table);
    let platforms = platforms.into_iter().flat_map(Table::values);
    let sections = platforms.filter_map(Value::as_table).chain([manifest]);
    sections
        .flat_map(|section| {
            ["dependencies", "dev-dependencies", "build-dependencies"]
                .map(|table| section.get(table))
        })
        .filter_map(|table| table?.as_table())
}

/// What the manifest lists for `feature`.
fn enables<'a>(manifest: &'a Table, feature: &str) -> Vec<&'a str> {
    let list = manifest.get("features").and_then(|it| it.get(feature));
    let list = list.and_then(Value::as_array).into_iter().flatten();
    list.filter_map(Value::as_str).collect()
}

/// The features that are on when those in `waiting` are. `dependency/feature` also turns on the
/// feature that has the dependency's name.
fn closure<'a>(manifest: &'a Table, mut waiting: Vec<&'a str>) -> BTreeSet<&'a str> {
    let mut enabled = BTreeSet::new();
    while let Some(entry) = waiting.pop() {
        let feature = entry.split('/').next().unwrap_or(entry);
        if enabled.insert(feature) {
            waiting.extend(enables(manifest, feature));
        }
    }
    enabled
}

#[cfg(test)]
mod tests {
    use super::*;

    const MANIFEST: &str = "
        features = { default = ['std'], std = [], fast = ['simd/avx'], extra = [] }
        dependencies = { serde = '1' }
        target.'cfg(unix)'.dependencies = { simd = { optional = true } }";

    fn flags(line: &str) -> CargoFlags {
        CargoFlags::parse(&Vec::from_iter(line.split(' ').map(Into::into)))
    }

    fn implies(given: &str, compiled: &str) -> bool {
        let compiled = Vec::from_iter(compiled.split(' ').map(str::to_owned));
        are_implied("a", &MANIFEST.parse().unwrap(), &flags(given), &compiled)
    }

    #[test]
    fn a_package_has_its_features_and_optional_dependencies_for_any_platform() {
        let given = flags("-F simd,serde,serde/rc,b/other,a/fast,extra");
        assert_eq!(
            of_package("a", &MANIFEST.parse().unwrap(), &given),
            ["a/fast", "extra", "serde/rc", "simd"]
        );
    }

    #[test]
    fn the_flags_imply_the_default_and_what_each_feature_turns_on() {
        assert!(implies("-Fa/fast", "default fast simd std"));
        assert!(implies("--all-features", "extra"));
        assert!(!implies("test", "default extra std"));
        assert!(!implies("--no-default-features", "std"));
    }
}
