//! Works out the flags that give one package the features that it had in a run.
//!
//! The command line of the run does not always show those features. An alias may hold the flags, and
//! another member of the workspace may turn a feature on. So the features that the package was really
//! compiled with are added, where they are known.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::flags::CargoFlags;

const NO_DEFAULT: &str = "--no-default-features";

/// The features that rustdoc is given, as `--cfg feature="NAME"`, among these values of `--cfg`.
pub fn of_doctests(configuration: &[&str]) -> Vec<String> {
    let names = configuration
        .iter()
        .filter_map(|it| it.strip_prefix("feature="));
    names
        .map(|name| name.trim_matches('"').to_owned())
        .collect()
}

/// The flags to add to [`CargoFlags::code`] so that `package` alone has the features that were
/// `given` for it, and all that it was `compiled` with.
pub fn flags(
    package: &str,
    manifest: &Table,
    given: &CargoFlags,
    compiled: Option<&[String]>,
) -> Vec<String> {
    let mut flags = Vec::new();
    let mut features: Vec<&str> = given.features().collect();
    features.retain(|feature| {
        let first = feature.split('/').next().unwrap_or_default();
        first == package || declares(manifest, first)
    });
    if let Some(compiled) = compiled.filter(|_| !given.has("--all-features")) {
        let own_name = format!("{package}/");
        let mut asked: Vec<&str> = features
            .iter()
            .map(|feature| feature.strip_prefix(&own_name).unwrap_or(feature))
            .collect();
        if !given.has(NO_DEFAULT) && !enables(manifest, "default").is_empty() {
            if compiled.iter().any(|it| it == "default") {
                asked.push("default");
            } else {
                flags.push(NO_DEFAULT.to_owned());
            }
        }
        let implied = closure(manifest, asked);
        let others = compiled.iter().map(String::as_str);
        features.extend(others.filter(|feature| {
            !implied.contains(feature) && (*feature != "default" || given.has(NO_DEFAULT))
        }));
    }
    features.sort_unstable();
    if !features.is_empty() {
        flags.push(format!("--features={}", features.join(",")));
    }
    flags
}

/// Whether the manifest has a feature or a dependency with this `name`, for any platform.
fn declares(manifest: &Table, name: &str) -> bool {
    let platforms = manifest.get("target").and_then(Value::as_table);
    let platforms = platforms.into_iter().flat_map(Table::values);
    let mut sections = platforms.filter_map(Value::as_table).chain([manifest]);
    sections.any(|section| {
        let tables = ["features", "dependencies", "dev-dependencies"].into_iter();
        (tables.filter_map(|table| section.get(table))).any(|table| table.get(name).is_some())
    })
}

/// What the manifest lists for `feature`.
fn enables<'a>(manifest: &'a Table, feature: &str) -> Vec<&'a str> {
    let list = manifest.get("features").and_then(|it| it.get(feature));
    let list = list.and_then(Value::as_array).into_iter().flatten();
    list.filter_map(Value::as_str).collect()
}

/// The features that are on when those in `waiting` are. `dependency/feature` also turns on the
/// feature that has the dependency's name: <https://doc.rust-lang.org/cargo/reference/features.html>.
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

    fn added(given: &str, compiled: &[&str]) -> String {
        let manifest = "[features]\ndefault = ['std']\nstd = []\nfast = ['simd/avx']\nextra = []\n\
                        [target.'cfg(unix)'.dependencies]\nsimd = { optional = true }";
        let given = CargoFlags::parse(&Vec::from_iter(given.split(' ').map(Into::into)));
        let compiled = Vec::from_iter(compiled.iter().map(|it| (*it).to_owned()));
        flags("a", &manifest.parse().unwrap(), &given, Some(&compiled)).join(" ")
    }

    #[test]
    fn a_feature_that_the_flags_imply_is_not_repeated() {
        assert_eq!(added("test", &["default", "std"]), "");
        let fast = ["default", "fast", "simd", "std"];
        assert_eq!(added("test -Fa/fast,b/other", &fast), "--features=a/fast");
        assert_eq!(added("test --all-features", &fast), "");
    }

    #[test]
    fn a_feature_that_no_flag_shows_is_added() {
        assert_eq!(added("t", &["default", "extra", "std"]), "--features=extra");
        assert_eq!(added("t", &["std"]), "--no-default-features --features=std");
    }

    #[test]
    fn a_dependency_for_one_platform_is_the_packages_own() {
        let compiled = ["default", "simd", "std"];
        assert_eq!(added("test -F simd/avx", &compiled), "--features=simd/avx");
    }
}
