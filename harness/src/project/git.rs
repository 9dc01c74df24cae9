//! What duacov asks of git: the current commit, and the lines that have changed since another. Only
//! `--since` needs git to be installed.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

use duacov_analyzer::model::Line;

use crate::base::error::{Error, Result};

/// The mode that git gives a submodule.
const SUBMODULE: &str = "160000";

/// The lines of the working tree that are new since some commit.
#[derive(Debug, Default, PartialEq)]
pub struct GitChanges {
    /// For each file, the ranges of added or edited lines, in order. Where lines were only removed,
    /// there is an empty range at the line that follows.
    lines: HashMap<String, Vec<Range<Line>>>,
    /// The files that git does not track or ignore. All their lines count as new.
    untracked: HashSet<String>,
    /// Every file that was edited, added or removed. A renamed file is here under both its names.
    pub files: BTreeSet<String>,
    /// The hash of the commit that the working tree is compared with.
    base: String,
}

/// The top of the working tree that holds `folder`.
pub fn top_level(folder: &Path) -> Option<&Path> {
    folder
        .ancestors()
        .find(|folder| folder.join(".git").is_file() || folder.join(".git/HEAD").exists())
}

/// The hash of HEAD. `None` outside a repository, or if git cannot tell.
pub fn head_commit(root: &Path) -> Option<String> {
    top_level(root)?;
    commit(root, "HEAD")
        .inspect_err(|cause| log::debug!("cannot find the commit of {root:?}: {cause:?}"))
        .ok()
}

impl GitChanges {
    /// The changes since the merge base of HEAD and `reference`, as a pull request shows them. If
    /// there is no merge base, as in a shallow clone, `reference` itself is the base.
    pub fn since(root: &Path, reference: &str) -> Result<Self> {
        Self::read(root, reference)
            .map_err(|cause| Error::Usage(format!("--since {reference}: {cause}")))
    }

    fn read(root: &Path, reference: &str) -> Result<Self, String> {
        let named = commit(root, reference).map_err(|cause| {
            format!("{cause}\nIt must name a commit. In a shallow clone, fetch that commit first.")
        })?;
        let base = git(root, &["merge-base", &named, "HEAD"])
            .inspect_err(|cause| log::debug!("HEAD has no merge base with {named}: {cause:?}"))
            .unwrap_or(named);
        let mut changes = Self {
            base: base.trim().to_owned(),
            ..Self::default()
        };
        changes.add_tree(root, "", base.trim())?;
        Ok(changes)
    }

    /// Adds the changes since the commit `base` in `folder` and in its submodules. `folder` is
    /// relative to `root`, and is empty or ends in a slash.
    fn add_tree(&mut self, root: &Path, folder: &str, base: &str) -> Result<(), String> {
        let tree = &root.join(folder);
        // These flags undo whatever the user's configuration says about the layout of a diff, and whatever
        // `.gitattributes` says of a file being binary.
        let layout = "--unified=0 --inter-hunk-context=0 --no-color --no-ext-diff --no-textconv --no-prefix --text";
        let diff = "diff --relative --find-renames --ignore-cr-at-eol --submodule=short"
            .split(' ')
            .chain(layout.split(' '));
        for (file, lines) in added_lines(&git(tree, &diff.chain([base, "--"]).collect::<Vec<_>>())?)
        {
            self.lines.insert(format!("{folder}{file}"), lines);
        }
        let untracked = git(tree, &["ls-files", "-z", "--others", "--exclude-standard"])?;
        for file in untracked.split_terminator('\0') {
            self.untracked.insert(format!("{folder}{file}"));
            self.files.insert(format!("{folder}{file}"));
        }

        // The raw format lists every changed path, as `:old_mode new_mode old_hash new_hash status`
        // and then the path. See
        // <https://github.com/git/git/blob/94fa04ad4fed8e3b6a04f0e879169514eb9e8b6b/Documentation/diff-format.txt>.
        let raw =
            "diff --raw -z --relative --no-renames --no-abbrev --ignore-submodules=none".split(' ');
        let entries = git(tree, &raw.chain([base, "--"]).collect::<Vec<_>>())?;
        let entries: Vec<&str> = entries.split('\0').collect();
        for [entry, path] in entries.as_chunks().0 {
            self.files.insert(format!("{folder}{path}"));
            let [old_mode, SUBMODULE, old, ..] =
                entry.trim_start_matches(':').split(' ').collect::<Vec<_>>()[..]
            else {
                continue;
            };
            let inner = tree.join(path);
            if inner.join(".git").exists() {
                let old = if old_mode == SUBMODULE {
                    old.to_owned()
                } else {
                    // A new submodule is compared with the empty tree.
                    git(&inner, &["hash-object", "-t", "tree", "/dev/null"])?
                };
                self.add_tree(root, &format!("{folder}{path}/"), old.trim())
                    .map_err(|cause| {
                        format!(
                            "{cause}\nFetch the earlier commit of the submodule {folder}{path}."
                        )
                    })?;
            }
        }
        Ok(())
    }

    /// The text that `file`, which is relative to `root`, had before the changes.
    pub fn earlier_text(&self, root: &Path, file: &str) -> Option<String> {
        git(
            root,
            &["cat-file", "blob", &format!("{}:./{file}", self.base)],
        )
        .inspect_err(|cause| log::debug!("{file} has no earlier text: {cause:?}"))
        .ok()
    }

    /// Whether `line` has changed in `file`.
    pub fn contains_line(&self, file: &str, line: Line) -> bool {
        self.overlaps(file, line..line.saturating_add(1))
    }

    /// Whether any of `lines` has changed in `file`.
    pub fn overlaps(&self, file: &str, lines: Range<Line>) -> bool {
        let mut later = self.ranges_after(file, lines.start).iter();
        let next = later.find(|range| !range.is_empty());
        next.is_some_and(|range| range.start < lines.end) || self.untracked.contains(file)
    }

    /// Whether any of `lines` has changed in `file`, or a line between them has been removed.
    pub fn overlaps_or_removes(&self, file: &str, lines: Range<Line>) -> bool {
        let next = self.ranges_after(file, lines.start).first();
        next.is_some_and(|range| range.start < lines.end) || self.untracked.contains(file)
    }

    /// The places where lines were removed and none added, each as the line that now follows.
    pub fn removals(&self, file: &str) -> impl Iterator<Item = Line> {
        let ranges = self.ranges_after(file, 0).iter();
        ranges.filter(|it| it.is_empty()).map(|it| it.start)
    }

    /// The changed ranges of `file` that end after the start of `line`.
    fn ranges_after(&self, file: &str, line: Line) -> &[Range<Line>] {
        let changed = self.lines.get(file).map_or(&[][..], Vec::as_slice);
        &changed[changed.partition_point(|range| range.end <= line)..]
    }
}

/// The hash of the commit that `reference` names.
fn commit(root: &Path, reference: &str) -> Result<String, String> {
    let commit = git(
        root,
        &[
            "rev-parse",
            "--verify",
            "--end-of-options",
            &format!("{reference}^{{commit}}"),
        ],
    )?;
    Ok(commit.trim().to_owned())
}

/// Runs git in `root`, and returns its standard output or a message for the user.
fn git(root: &Path, arguments: &[&str]) -> Result<String, String> {
    let mut git = Command::new("git");
    git.args(arguments)
        .current_dir(root)
        .env_remove("GIT_DIFF_OPTS")
        .stdin(Stdio::null());
    // git gives these to its hooks. They describe one working tree, and some hold paths from its top. So
    // they would mislead a git that runs in a submodule or a folder below.
    if top_level(root).is_some() {
        for variable in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX"] {
            git.env_remove(variable);
        }
    }
    let output = git
        .output()
        .map_err(|cause| format!("cannot run git: {cause}"))?;
    if output.status.success() {
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    } else {
        Err(format!(
            "git says \"{}\"",
            String::from_utf8_lossy(&output.stderr).trim()
        ))
    }
}

/// For each file, the range of new lines of each hunk of a unified `diff` without context.
fn added_lines(diff: &str) -> HashMap<String, Vec<Range<Line>>> {
    let mut files = HashMap::<_, Vec<_>>::new();
    // An added line that starts with `++ ` looks like the `+++ ` of a file's heading. So that
    // prefix counts only between a `diff` line and the file's first hunk.
    let mut file = String::new();
    let mut in_heading = false;
    for line in diff.lines() {
        if line.starts_with("diff ") {
            in_heading = true;
        } else if in_heading && let Some(name) = line.strip_prefix("+++ ") {
            file = unquote(name.trim_end_matches('\t'));
            in_heading = false;
        } else if let Some(range) = line.strip_prefix("@@ ").and_then(added_range) {
            files.entry(file.clone()).or_default().push(range);
        }
    }
    files
}

/// The new lines of a hunk, from the rest of its header after `@@ `, such as `-1,2 +3,4 @@`.
fn added_range(hunk: &str) -> Option<Range<Line>> {
    let added = hunk.split(' ').nth(1)?.strip_prefix('+')?;
    let (start, count) = added.split_once(',').unwrap_or((added, "1"));
    let (start, count): (Line, Line) = (start.parse().ok()?, count.parse().ok()?);
    // For a hunk that adds nothing, git names the line before the removal.
    let start = start.saturating_add(Line::from(count == 0));
    Some(start..start.saturating_add(count))
}

/// Decodes a file name of a diff. git writes a name with unusual bytes as a C string literal.
fn unquote(name: &str) -> String {
    let Some(quoted) = name
        .strip_prefix('"')
        .and_then(|name| name.strip_suffix('"'))
    else {
        return name.to_owned();
    };
    let mut rest = quoted.as_bytes();
    let mut bytes = Vec::new();
    loop {
        let (byte, length) = match *rest {
            [] => return String::from_utf8_lossy(&bytes).into_owned(),
            [b'\\', high @ b'0'..=b'3', middle, low, ..] => {
                ((high & 7) << 6 | (middle & 7) << 3 | low & 7, 4)
            }
            [b'\\', letter, ..] => (
                b"abtnvfr"
                    .iter()
                    .position(|it| *it == letter)
                    .map_or(letter, |at| 7 + at as u8),
                2,
            ),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

#[cfg(test)]
mod tests {
    use super::{GitChanges, added_lines};

    #[test]
    fn added_lines_are_found_whatever_the_name_and_the_text() {
        let diff = "diff --git x x\n--- x\n+++ \"caf\\303\\251\\t\\\".c\"\t\n@@ -1 +2 @@\n-a\n+++ b\n@@ -4,2 +4,0 @@\n\
                    -a\n-b\n@@ -8,0 +7,2 @@ f\n+a\n+b\n";
        let changes = GitChanges {
            lines: added_lines(diff),
            ..GitChanges::default()
        };
        let changed: Vec<_> = (1..12)
            .filter(|line| changes.overlaps("café\t\".c", *line..line + 1))
            .collect();
        assert_eq!(changed, [2, 7, 8]);
        assert!(changes.overlaps_or_removes("café\t\".c", 4..6));
        assert!(!changes.overlaps_or_removes("café\t\".c", 3..5));
        assert!(!changes.overlaps_or_removes("café\t\".c", 5..7));
    }
}
