//! A program's arguments as text, in a form that holds in any checkout.

use std::path::{Path, PathBuf};

use duacov_tracer::{Activity, Actor, Program};

const VANISHED: &str = "...";

pub fn arguments(program: &Program) -> Vec<String> {
    let words = program.arguments.iter();
    words.map(|it| it.to_string_lossy().into_owned()).collect()
}

pub fn file_name(word: &str) -> &str {
    word.rsplit('/').next().unwrap_or_default()
}

/// Whether the file that `program` was started as has this name.
pub fn is_named(program: &Program, name: &str) -> bool {
    let first = program.arguments.first();
    first.is_some_and(|word| Path::new(word).ends_with(name))
}

/// The programs that led to the activity at `index`, nearest first, each with its index.
pub fn ancestors(activities: &[Activity], index: usize) -> impl Iterator<Item = (usize, &Program)> {
    let indices = std::iter::successors(activities[index].parent, |it| activities[*it].parent);
    indices.filter_map(|index| Some((index, program_at(activities, index)?)))
}

pub fn program_at(activities: &[Activity], index: usize) -> Option<&Program> {
    match &activities[index].actor {
        Actor::Program(program) => Some(program),
        _ => None,
    }
}

/// The values of `flag`, which follow it in the next word or after `=`.
pub fn values<'a>(words: &'a [String], flag: &str) -> Vec<&'a str> {
    let mut values = Vec::new();
    for (index, word) in words.iter().enumerate() {
        match word.strip_prefix(flag) {
            Some("") => values.extend(words.get(index + 1).map(String::as_str)),
            Some(rest) => values.extend(rest.strip_prefix('=')),
            None => {}
        }
    }
    values
}

/// `path` from the root, or whole if it is outside. The root itself is `.`.
pub fn from_root(path: &Path, root: &Path) -> String {
    let path: PathBuf = path.components().collect();
    match path.strip_prefix(root) {
        Ok(inner) if inner.as_os_str().is_empty() => ".".to_owned(),
        Ok(inner) => inner.display().to_string(),
        Err(_) => path.display().to_string(),
    }
}

/// The arguments of `program`, with each path under the root taken from its directory.
pub fn portable(program: &Program, root: &Path) -> Vec<String> {
    let mut words = arguments(program);
    if !program.directory.starts_with(root) || root.parent().is_none() {
        return words;
    }
    for word in &mut words {
        if Path::new(word).starts_with(root)
            && let Some(way) = pathdiff::diff_paths(&*word, &program.directory)
        {
            let start = if way.starts_with("..") { "" } else { "./" };
            *word = format!("{start}{}", way.display());
        }
    }
    words
}

/// `program` with a mark for each path that was only for this run, if it has any: its directory or
/// its file if those are gone, and temporary files that are gone. No command can run it again, and
/// each run would make a new test of it.
pub fn without_vanished_paths(program: &Program, root: &Path) -> Option<Program> {
    let mut masked = Program {
        arguments: program.arguments.clone(),
        directory: program.directory.clone(),
        is_filtered: program.is_filtered,
        ..Program::default()
    };
    let mut has_vanished = !program.directory.exists();
    if has_vanished {
        masked.directory = VANISHED.into();
    }
    let temporary = std::env::temp_dir();
    for (index, word) in masked.arguments.iter_mut().enumerate() {
        let path = Path::new(word);
        let is_program = index == 0 && path.components().count() > 1;
        let is_temporary = path.starts_with(&temporary) && !path.starts_with(root);
        if !is_program && !is_temporary || program.directory.join(path).exists() {
            continue;
        }
        has_vanished = true;
        if !is_program {
            *word = VANISHED.into();
        } else if is_temporary {
            *word = Path::new(VANISHED)
                .join(path.file_name().unwrap_or_default())
                .into();
        }
    }
    has_vanished.then_some(masked)
}
