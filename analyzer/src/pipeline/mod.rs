//! Takes a binary through the whole analysis, one routine at a time and in parallel.

mod analysis;
mod audit;
mod candidates;
mod routine;
mod undescribed;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use object::ReadRef;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

pub use analysis::Analysis;

use crate::base::Error;
use crate::base::refusal::Refusal;
use crate::lift::Callees;
use crate::load::{self, Buffers, Dwarf, Elf, ExceptionTables, Signatures, Survey, archive};
use crate::model::{Function, Skipped};
use crate::probes;
use crate::source::rust::Syntax;
use crate::source::{Files, Project};
use crate::values::Summaries;

/// The parser of Rust source recurses as deeply as expressions nest.
const STACK_BYTES: usize = 64 << 20;

/// What the analysis of every routine shares.
struct Binary<'a> {
    elf: &'a Elf<'a>,
    files: &'a Files<'a>,
    callees: &'a Callees<'a>,
    summaries: Summaries<'a>,
    exceptions: ExceptionTables,
    /// No process runs it, so it needs no plan.
    is_archive: bool,
}

/// `built` is when the binary at `path`, whose bytes are `data`, was last written.
pub(crate) fn analyze<'a, R: ReadRef<'a>>(
    data: R,
    buffers: &'a Buffers,
    path: &Path,
    built: Option<SystemTime>,
    project: &Project,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    let mut files = Files::new(project, path, built);
    let is_archive = archive::is_archive(data);
    let (dwarf, elf) = if is_archive {
        let (elf, sections) = archive::link(data, buffers)?;
        (Dwarf::read(sections, path, buffers, &mut files)?, Some(elf))
    } else {
        let file = load::parse(data)?;
        let debug = buffers.debug_file(&file, path)?;
        let sections = debug.as_ref().map_or_else(
            || buffers.dwarf(&file, path),
            |debug| buffers.dwarf(debug, path),
        )?;
        let dwarf = Dwarf::read(sections, path, buffers, &mut files)?;
        let elf = dwarf
            .names_a_file_in_scope()
            .then(|| Elf::read(&file, debug.as_ref()))
            .transpose()?;
        (dwarf, elf)
    };
    let mut analysis = Analysis::default();
    if let Some(elf) = elf {
        let pool = rayon::ThreadPoolBuilder::new()
            .stack_size(STACK_BYTES)
            .build()
            .map_err(std::io::Error::other)?;
        let bare = undescribed::register(&dwarf, &elf, project.root, &mut files);
        analysis = pool.install(|| analyze_routines(&dwarf, &elf, &files, is_archive, progress))?;
        analysis
            .skipped
            .extend(undescribed::functions(&bare, &dwarf, &elf, &files));
    }
    let (sources, left_out) = files.finish();
    Ok(Analysis {
        sources,
        left_out,
        ..analysis
    })
}

pub(crate) fn list_procedural_macro(
    path: &Path,
    sources: &[PathBuf],
    project: &Project,
) -> Analysis {
    let mut files = Files::new(project, path, None);
    let ids: Vec<_> = sources
        .iter()
        .filter_map(|source| files.register(source, None))
        .collect();
    let mut skipped = Vec::new();
    for id in ids {
        // This makes the file one of the analysis's sources.
        files.contents(id);
        for (line, name) in files.syntax(id).into_iter().flat_map(Syntax::functions) {
            let (file, reason) = (
                files.name(id).to_owned(),
                Refusal::ProceduralMacro.to_string(),
            );
            skipped.push(Skipped {
                file,
                line,
                name: name.to_owned(),
                qualified_name: name.to_owned(),
                reason,
            });
        }
    }
    let (sources, left_out) = files.finish();
    Analysis {
        skipped,
        sources,
        left_out,
        ..Analysis::default()
    }
}

fn analyze_routines(
    dwarf: &Dwarf,
    elf: &Elf,
    files: &Files,
    is_archive: bool,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    let surveys = rayon::join(|| Survey::all(dwarf, elf), || files.read_largest()).0?;
    let callees = &Callees::new(elf, Signatures::new(dwarf));
    let summaries = Summaries::new(callees);
    let binary = Binary {
        elf,
        files,
        callees,
        summaries,
        exceptions: ExceptionTables::index(elf)?,
        is_archive,
    };
    let (candidates, mut skipped) = candidates::find(&surveys, &binary);

    let done = AtomicUsize::new(0);
    let analyze = |candidate| {
        let outcome = routine::analyze(candidate, &binary);
        progress(done.fetch_add(1, Ordering::Relaxed) + 1, candidates.len());
        outcome
    };
    let outcomes: Vec<_> = candidates.par_iter().with_max_len(4).map(analyze).collect();
    let (mut functions, mut terms, mut plans) = (Vec::new(), Vec::new(), Vec::new());
    for outcome in outcomes {
        functions.extend(outcome.functions);
        terms.extend(outcome.terms);
        plans.extend(outcome.plan);
        skipped.extend(outcome.skipped);
    }
    number_namesakes(&mut functions);
    keep_unanalysed(&mut skipped, &functions);
    if cfg!(debug_assertions) {
        let lost = audit::lost_code(&candidates, &binary, &functions, &skipped);
        assert!(
            lost.is_empty(),
            "code is neither measured nor listed: {lost:?}"
        );
    }
    let (plan, legends) = probes::link(plans, elf);
    Ok(Analysis {
        functions,
        terms,
        skipped,
        is_archive,
        plan: Arc::new(plan),
        legends,
        ..Analysis::default()
    })
}

/// Two functions of one file can have the same name and text, as one method in two `impl`s can. They stay two.
fn number_namesakes(functions: &mut [Function]) {
    let mut lines: FxHashMap<_, Vec<_>> = FxHashMap::default();
    let identity = |function: &Function| {
        (
            function.file.clone(),
            function.qualified_name.clone(),
            function.text.digest,
        )
    };
    functions.iter().for_each(|function| {
        lines
            .entry(identity(function))
            .or_default()
            .push(function.line)
    });
    for lines in lines.values_mut() {
        lines.sort();
        lines.dedup();
    }
    for function in functions {
        let earlier = lines[&identity(function)].partition_point(|line| *line < function.line);
        if earlier > 0 {
            function.qualified_name += &format!("#{}", earlier + 1);
        }
    }
}

/// Drops the functions of which another copy was analysed.
fn keep_unanalysed(skipped: &mut Vec<Skipped>, functions: &[Function]) {
    let analysed: FxHashSet<_> = functions
        .iter()
        .map(|function| (&function.file, function.line, &function.name))
        .collect();
    skipped.retain(|skipped| !analysed.contains(&(&skipped.file, skipped.line, &skipped.name)));
    skipped.sort();
    skipped.dedup_by(|one, other| {
        (&one.file, one.line, &one.qualified_name)
            == (&other.file, other.line, &other.qualified_name)
    });
}
