//! Analyses a whole binary: runs the stages on all its routines in parallel, gathers the skipped
//! functions, and links the probes into one plan.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use object::ReadRef;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::binary::{Binary, BinaryInput, LoadedBinary};
use super::candidates::{self, Candidate};
use super::header::FunctionHeader;
use super::packed::{Packed, PackedRoutine};
use super::{audit, mod_ref, routine, undescribed};
use crate::base::skip_reason::SkipReason;
use crate::base::{Error, Line};
use crate::model::Skipped;
use crate::probes::{self, RoutinePlan};
use crate::source::rust::Syntax;
use crate::source::{Files, Project, SourceSearch};

/// A routine that has been analysed.
struct AnalysedRoutine {
    /// One header for each function in the routine.
    headers: Vec<FunctionHeader>,
    packed: PackedRoutine,
    plan: Option<RoutinePlan>,
    skipped: Vec<Skipped>,
}

/// Analyses every function of `project` in the binary. `progress` is called with the number of
/// routines that are done, and the total number.
pub(crate) fn analyze<'a, R: ReadRef<'a>>(
    input: &BinaryInput<'a, R>,
    search: SourceSearch,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Packed, Error> {
    let mut files = Files::new(search, input.path, input.built);
    let mut analysis = Packed::default();
    let mut plans = Vec::new();
    let loaded = LoadedBinary::read(input, &mut files)?;
    if let Some(loaded) = &loaded {
        let LoadedBinary { dwarf, elf, .. } = loaded;
        let follow = input.follow;
        let bare = undescribed::register(dwarf, elf, search.project.root, &mut files);
        (analysis, plans) = loaded.work(&files, |binary| {
            analyze_routines(&mod_ref::prepare(binary, follow), progress)
        })?;
        let undescribed = undescribed::functions(&bare, dwarf, elf, &files);
        analysis.skipped.extend(undescribed);
    }
    // The source texts are freed before linking, so that the plan can reuse their memory.
    (analysis.sources, analysis.left_out) = files.finish();
    if let Some(LoadedBinary { elf, .. }) = &loaded {
        analysis.plan = Arc::new(probes::link(plans, elf, |index, decoder| {
            analysis.routines[index].set_decoder(&decoder);
        }));
    }
    log::debug!(
        "{:?} has {} routines in scope, and {} functions are skipped",
        input.path,
        analysis.routines.len(),
        analysis.skipped.len()
    );
    Ok(analysis)
}

/// Lists every function in `sources` as skipped, for a Rust crate without debug info.
pub(crate) fn list_crate(
    path: &Path,
    sources: &[PathBuf],
    project: &Project,
    reason: SkipReason,
) -> Packed {
    let mut files = Files::new(project.into(), path, None);
    let mut analysis = Packed::default();
    let ids: Vec<_> = sources
        .iter()
        .filter_map(|source| files.register(source, None))
        .collect();
    for id in ids {
        // Reading the file adds it to the sources of the analysis.
        files.contents(id);
        for (line, name) in files.syntax(id).into_iter().flat_map(Syntax::functions) {
            analysis.skipped.push(Skipped {
                file: files.name(id).to_owned(),
                line,
                name: name.to_owned(),
                qualified_name: name.to_owned(),
                reason: reason.to_string(),
            });
        }
    }
    (analysis.sources, analysis.left_out) = files.finish();
    analysis
}

/// Analyses all routines in parallel. Also returns the plan of each routine, except in an archive,
/// which never runs and so needs no probes.
fn analyze_routines(
    binary: &Binary,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> (Packed, Vec<RoutinePlan>) {
    let (candidates, mut skipped) = candidates::find(binary);
    let count = AtomicUsize::new(0);
    let mut routines: Vec<AnalysedRoutine> = candidates
        .par_iter()
        .with_max_len(4)
        .map(|candidate| {
            let routine = analyze_and_plan(candidate, binary);
            progress(count.fetch_add(1, Ordering::Relaxed) + 1, candidates.len());
            routine
        })
        .collect();
    number_duplicate_names(&mut routines);

    let mut headers = Vec::new();
    let mut packed = Vec::new();
    let mut plans = Vec::new();
    for routine in routines {
        skipped.extend(routine.skipped);
        if !routine.headers.is_empty() {
            headers.extend(routine.headers);
            packed.push(routine.packed);
            plans.extend(routine.plan);
        }
    }
    keep_unanalysed(&mut skipped, &headers);
    if cfg!(debug_assertions) {
        let lost = audit::lost_code(&candidates, binary, &headers, &skipped);
        assert!(
            lost.is_empty(),
            "code is neither measured nor listed: {lost:?}"
        );
    }
    // After linking, each evidence decoder goes to the routine that has the index of its plan.
    assert!(binary.elf.is_archive || plans.len() == packed.len());
    let analysis = Packed {
        routines: packed,
        skipped,
        crates: crates(&headers),
        is_archive: binary.elf.is_archive,
        ..Packed::default()
    };
    (analysis, plans)
}

fn analyze_and_plan<'a>(candidate: &Candidate<'a>, binary: &Binary<'a>) -> AnalysedRoutine {
    let routine = routine::analyze(candidate, binary, |code, functions| {
        (!binary.elf.is_archive).then(|| RoutinePlan::new(code, functions, binary.elf))
    });
    AnalysedRoutine {
        headers: routine.functions.iter().map(FunctionHeader::of).collect(),
        packed: PackedRoutine::new(&routine.functions, &routine.terms, &routine.items),
        plan: routine.product.flatten(),
        skipped: routine.skipped,
    }
}

/// Appends `#2`, `#3` and so on to the qualified names of functions that would otherwise count as
/// one. Two functions in one file can have the same name and text, as the same method in two `impl`
/// blocks does.
fn number_duplicate_names(routines: &mut [AnalysedRoutine]) {
    let mut lines: FxHashMap<_, BTreeSet<Line>> = FxHashMap::default();
    for header in routines.iter().flat_map(|routine| &routine.headers) {
        let own = lines.entry(header.identity()).or_default();
        own.insert(*header.lines.start());
    }
    let count_earlier = |header: &FunctionHeader| {
        lines[&header.identity()]
            .range(..header.lines.start())
            .count()
    };
    for AnalysedRoutine {
        headers, packed, ..
    } in routines
    {
        if headers.iter().all(|header| count_earlier(header) == 0) {
            continue;
        }
        let (mut functions, terms) = packed.functions();
        for (function, header) in functions.iter_mut().zip(&*headers) {
            if let earlier @ 1.. = count_earlier(header) {
                function.qualified_name += &format!("#{}", earlier + 1);
            }
        }
        *packed = PackedRoutine::new(&functions, &terms, &packed.items());
    }
}

/// The first segments of the functions' paths. In Rust these are the names of crates.
fn crates(functions: &[FunctionHeader]) -> BTreeSet<String> {
    let paths = functions
        .iter()
        .filter_map(|it| it.qualified_name.split_once("::"));
    let crates: BTreeSet<&str> = paths.map(|(first, _)| first).collect();
    crates.into_iter().map(str::to_owned).collect()
}

/// Removes from `skipped` each function of which another copy was analysed. Also sorts the list,
/// and removes duplicates.
fn keep_unanalysed(skipped: &mut Vec<Skipped>, functions: &[FunctionHeader]) {
    let analysed: FxHashSet<_> = functions
        .iter()
        .map(|function| (&function.file, *function.lines.start(), &function.name))
        .collect();
    skipped.retain(|skipped| !analysed.contains(&(&skipped.file, skipped.line, &skipped.name)));
    skipped.sort();
    skipped.dedup_by(|one, other| {
        (&one.file, one.line, &one.qualified_name)
            == (&other.file, other.line, &other.qualified_name)
    });
}
