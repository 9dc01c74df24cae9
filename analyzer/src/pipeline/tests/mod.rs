//! Tests of the stages that need a whole function with its debug info, on a few lines of C.

mod checks;
mod definitions;
mod fixture;
mod packing;
mod safeguards;
mod selection;

use std::collections::BTreeSet;
use std::fs::File;
use std::process::Command;

use object::ReadCache;

use super::{BinaryInput, Follow, Stage, show_stage};
use crate::load::Buffers;
use crate::model::{Function, Line};
use crate::source::Project;

/// What `stage` says of the function `f` in `source`, with the line of each note's instruction.
/// Fields are followed.
fn notes(source: &str, stage: Stage) -> BTreeSet<(Line, String)> {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().canonicalize().unwrap();
    std::fs::write(root.join("f.c"), source).unwrap();
    let compiled = Command::new("gcc")
        .args(["-g", "-fPIE", "-shared", "-nostdlib", "f.c"])
        .current_dir(&root)
        .output()
        .unwrap();
    assert!(compiled.status.success(), "{compiled:?}");

    let path = root.join("a.out");
    let project = Project {
        root: &root,
        includes: &|_| true,
    };
    let listing = |stage| {
        let file = File::open(&path).unwrap();
        let is_f = |function: &Function| function.name == "f";
        let input = BinaryInput {
            data: &ReadCache::new(&file),
            buffers: &Buffers::default(),
            path: &path,
            built: None,
            follow: Follow::Fields,
        };
        show_stage(&input, (&project).into(), stage, &is_f).unwrap()
    };
    let (bare, positions, noted) = (
        listing(Stage::Ir),
        listing(Stage::Positions),
        listing(stage),
    );
    assert_ne!(bare, "", "`f` was not analysed");

    let mut notes = BTreeSet::new();
    for ((bare, position), noted) in bare.lines().zip(positions.lines()).zip(noted.lines()) {
        let Some((line, _)) = position[bare.len()..].trim().split_once(':') else {
            continue;
        };
        for note in noted[bare.len()..].trim().split_terminator("; ") {
            notes.insert((line.parse().unwrap(), note.to_owned()));
        }
    }
    notes
}

/// The lines of the notes that hold `words`.
fn lines_with(notes: &BTreeSet<(Line, String)>, words: &str) -> Vec<Line> {
    let found = notes.iter().filter(|(_, note)| note.contains(words));
    let mut lines: Vec<Line> = found.map(|(line, _)| *line).collect();
    lines.dedup();
    lines
}
