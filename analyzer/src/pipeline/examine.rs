//! Analyses selected functions of a binary again, so that the caller can query the prover about
//! them.

use std::cmp::Reverse;
use std::sync::Mutex;

use object::ReadRef;

use super::binary::{Binary, BinaryInput, LoadedBinary};
use super::candidates::{self, Candidate};
use super::{mod_ref, routine};
use crate::base::{Error, Line};
use crate::prove::{ProjectRoutine, Prover, ProverInputs, RoutineCache};
use crate::source::{Files, SourceSearch};

/// Tells whether a file and a line belong to a function that the caller asks about.
pub(crate) type LineFilter<'a> = &'a (dyn Fn(&str, Line) -> bool + Sync);

pub(crate) fn examine<'a, R: ReadRef<'a>, T: Send>(
    input: &BinaryInput<'a, R>,
    search: SourceSearch,
    wanted: LineFilter,
    work: &(dyn Fn(&Prover) -> Option<T> + Sync),
) -> Result<Vec<T>, Error> {
    let mut files = Files::new(search, input.path, input.built);
    let Some(loaded) = LoadedBinary::read(input, &mut files)? else {
        return Ok(Vec::new());
    };
    let follow = input.follow;
    loaded.work(&files, |binary| {
        let binary = &mod_ref::prepare(binary, follow);
        let (candidates, _) = candidates::find(binary);
        let library = library(binary, &candidates);
        let mut queue: Vec<&Candidate> = candidates
            .iter()
            .filter(|it| holds_wanted(it, binary, wanted))
            .collect();
        // The largest routines start first, so that no thread is still busy with a large one when
        // the others have finished.
        queue.sort_by_key(|candidate| Reverse(candidate.range.end - candidate.range.start));
        let queue = Mutex::new(queue.into_iter());
        let by_thread = rayon::broadcast(|_| {
            let mut results = Vec::new();
            while let Some(candidate) = take(&queue) {
                let analysis = routine::analyze(candidate, binary, |_, functions| {
                    let provers = functions
                        .iter()
                        .map(|(instance, analysed)| Prover::new(instance, analysed, &library));
                    provers
                        .filter_map(|prover| work(&prover))
                        .collect::<Vec<T>>()
                });
                results.push((candidate.range.start, analysis.product.unwrap_or_default()));
            }
            results
        });
        let mut results: Vec<_> = by_thread.into_iter().flatten().collect();
        results.sort_by_key(|(address, _)| *address);
        results.into_iter().flat_map(|(_, own)| own).collect()
    })
}

fn take<I: Iterator>(queue: &Mutex<I>) -> Option<I::Item> {
    queue.lock().expect("no holder panics").next()
}

/// Whether any row of the routine's line table is `wanted`. Every row counts, because the wanted
/// function may be inlined into another.
fn holds_wanted(candidate: &Candidate, binary: &Binary, wanted: LineFilter) -> bool {
    let mut rows = candidate.unit.lines.rows_in(&candidate.range);
    rows.any(|(_, row)| {
        row.file
            .is_some_and(|file| wanted(binary.files.name(file), row.position.line))
    })
}

/// The project's routines, in which the prover looks up callees.
fn library<'a>(binary: &Binary<'a>, candidates: &[Candidate<'a>]) -> RoutineCache<'a> {
    let own = candidates
        .iter()
        .map(|Candidate { unit, die, range }| ProjectRoutine {
            range: range.clone(),
            unit,
            die: *die,
        });
    RoutineCache::new(ProverInputs {
        dwarf: binary.dwarf,
        files: binary.files,
        callees: binary.callees,
        exceptions: binary.exceptions,
        project_routines: own.collect(),
    })
}
