//! The source files that count, and how a path in debug info leads to one.

use std::fs;
use std::path::{Component, Path, PathBuf};

/// The source files that count.
pub struct Project<'a> {
    /// With symbolic links resolved.
    pub root: &'a Path,
    /// Whether a file, given relative to the root, is in scope.
    pub includes: &'a (dyn Fn(&str) -> bool + Sync),
}

/// Where toolchains say that their own libraries were compiled. These end in names such as `src/lib.rs` too.
const TOOLCHAIN_PREFIXES: [&str; 5] = ["/rustc/", "/rust/deps/", "/cargo/registry/", "/usr/include/", "/usr/lib/"];

impl Project<'_> {
    /// The name, relative to the root, of the file that debug info calls `path`, if it is in scope.
    ///
    /// With `may_have_moved`, a path that leads elsewhere is also tried as a remapped or moved one.
    pub(crate) fn resolve(&self, path: &Path, may_have_moved: bool) -> Option<String> {
        let real = self.root.join(path).canonicalize().ok();
        let inside = match real.as_ref().map(|real| real.strip_prefix(self.root)) {
            Some(Ok(inside)) => inside.to_owned(),
            _ if may_have_moved => self.moved(path, real.as_deref())?,
            _ => return None,
        };
        let name = inside.into_os_string().into_string().ok()?;
        ((self.includes)(&name) && self.root.join(&name).is_file()).then_some(name)
    }

    /// The longest ending of `path` that names a file under the root. If `path` exists, it must be a copy of that.
    fn moved(&self, path: &Path, original: Option<&Path>) -> Option<PathBuf> {
        let text = path.to_string_lossy();
        if TOOLCHAIN_PREFIXES.iter().any(|prefix| text.starts_with(prefix)) || text.contains("/registry/src/") {
            return None;
        }
        let mut names = Vec::new();
        for component in path.components() {
            match component {
                Component::Normal(name) => names.push(name),
                Component::ParentDir => drop(names.pop()),
                _ => {}
            }
        }
        let mut endings = (0..names.len()).map(|start| names[start..].iter().collect::<PathBuf>());
        let found = endings.find(|ending| self.root.join(ending).is_file())?;
        let is_copy =
            |original: &Path| original.is_file() && fs::read(original).ok() == fs::read(self.root.join(&found)).ok();
        original.is_none_or(is_copy).then_some(found)
    }
}
