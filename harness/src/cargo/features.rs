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
            let declared = manifest.get("features").and_then(|it| it.get(feature));
            declared.is_some() || dependencies(manifest, feature).any(is_optional)
        }
    });
    features.sort_unstable();
    features
}

/// The features of its own that the `given` flags ask of `package`, if Cargo is to build it.
pub fn asked_of<'a>(package: &str, manifest: &'a Table, given: &'a CargoFlags) -> Vec<&'a str> {
    if !given.may_select(package) {
        return Vec::new();
    }
    if given.has("--all-features") {
        let declared = manifest.get("features").and_then(Value::as_table);
        return declared
            .into_iter()
            .flat_map(Table::keys)
            .map(String::as_str)
            .collect();
    }
    let mut asked = without_own_name(package, of_package(package, manifest, given));
    asked.retain(|feature| !feature.contains('/'));
    asked
}

/// The features that `package` was `compiled` with, and that the `given` flags alone do not turn on.
pub fn not_implied(
    package: &str,
    manifest: &Table,
    given: &CargoFlags,
    compiled: &[String],
) -> Vec<String> {
    let mut asked = without_own_name(package, of_package(package, manifest, given));
    if !given.has("--no-default-features") {
        asked.push("default");
    }
    let implied = closure(manifest, asked);
    let mut others = compiled.to_vec();
    others.retain(|it| !given.has("--all-features") && !implied.contains(it.as_str()));
    others
}

/// The dependencies that the package's tests have whatever its features, each with its name.
pub fn required_dependencies(manifest: &Table) -> impl Iterator<Item = (&str, &Value)> {
    let tables = ["dependencies", "dev-dependencies"].map(|table| manifest.get(table)?.as_table());
    let all = tables.into_iter().flatten().flatten();
    all.filter(|(_, it)| !is_optional(it))
        .map(|(name, it)| (name.as_str(), it))
}

fn is_optional(dependency: &Value) -> bool {
    dependency.get("optional") == Some(&Value::Boolean(true))
}

fn without_own_name<'a>(package: &str, features: Vec<&'a str>) -> Vec<&'a str> {
    let own_name = format!("{package}/");
    features
        .into_iter()
        .map(|it| it.strip_prefix(&own_name).unwrap_or(it))
        .collect()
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
        not_implied("a", &MANIFEST.parse().unwrap(), &flags(given), &compiled).is_empty()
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
