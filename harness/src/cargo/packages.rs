//! The members of a workspace, as `cargo metadata` tells of them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use cargo_metadata::{DependencyKind, MetadataCommand};

use super::build;
use super::flags::{self, CargoFlags};

pub struct Packages {
    /// The folder of each member, and whether the command line leaves that member out.
    members: Vec<(PathBuf, bool)>,
    /// The members that the build script of another calls.
    pub used_by_build_scripts: Vec<String>,
}

impl Packages {
    /// The members of the workspace that a test command with these `arguments` is for. `None` if Cargo cannot
    /// tell, and then the tests will say why.
    pub fn of(arguments: &[OsString]) -> Option<Self> {
        let (manifest, _) = flags::take_manifest_path(arguments);
        let metadata = MetadataCommand::new()
            .cargo_path(build::cargo())
            .no_deps()
            .other_options(Vec::from_iter(
                manifest.iter().map(|it| it.to_string_lossy().into_owned()),
            ))
            .exec()
            .inspect_err(|cause| log::debug!("`cargo metadata` failed: {cause}"))
            .ok()?;
        let given = CargoFlags::parse(arguments);
        let members = metadata.packages.iter().filter_map(|package| {
            let folder = package.manifest_path.parent()?.canonicalize().ok()?;
            let defaults = &metadata.workspace_default_members;
            let is_selected = match given.has_several_packages() {
                None if defaults.is_available() => defaults.contains(&package.id),
                _ => given.may_select(&package.name),
            };
            Some((folder, !is_selected))
        });
        let dependencies = metadata.packages.iter().flat_map(|it| &it.dependencies);
        let for_builds = Vec::from_iter(
            dependencies.filter(|it| it.kind == DependencyKind::Build && it.path.is_some()),
        );
        let names = metadata.packages.iter().map(|it| it.name.to_string());
        Some(Self {
            members: members.collect(),
            used_by_build_scripts: names
                .filter(|name| for_builds.iter().any(|it| it.name == *name))
                .collect(),
        })
    }

    /// Whether `path` is in a member that the command line leaves out.
    pub fn is_untested(&self, path: &Path) -> bool {
        let around = self
            .members
            .iter()
            .filter(|(folder, _)| path.starts_with(folder));
        around.max().is_some_and(|(_, is_left_out)| *is_left_out)
    }
}
