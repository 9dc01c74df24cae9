//! Asks Cargo about the other members of a package's workspace.

use std::path::Path;

use cargo_metadata::MetadataCommand;

use super::build::cargo;
use crate::logging::ok_or_log;

/// Whether a member other than the package in `folder` has a target of this `kind` and `name` that
/// requires features. Cargo refuses to select such a target by name while those features are off:
/// <https://doc.rust-lang.org/cargo/reference/cargo-targets.html#the-required-features-field>.
pub fn another_gates_target(folder: &Path, kind: &str, name: &str) -> bool {
    let mut command = MetadataCommand::new();
    command.cargo_path(cargo()).current_dir(folder).no_deps();
    let Some(workspace) = ok_or_log(command.exec(), "read the workspace of", folder) else {
        return false;
    };
    let manifest = folder.join("Cargo.toml");
    let packages = workspace.packages.iter();
    let others = packages.filter(|package| package.manifest_path != manifest);
    others.flat_map(|package| &package.targets).any(|target| {
        target.name == name
            && target.kind.iter().any(|it| it.to_string() == kind)
            && !target.required_features.is_empty()
    })
}
