//! The analysis of a whole binary.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use object::ReadRef;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::binary::{Binary, Input, Loaded};
use super::candidates::{self, Candidate};
use super::routine::{self, RoutineAnalysis};
use super::{audit, undescribed, writers};
use crate::base::refusal::Refusal;
use crate::base::{Error, Line};
use crate::model::{Function, Skipped, SourceFile};
use crate::probes::{self, Coverage, Evidence, Legend, Plan, RoutinePlan};
use crate::source::rust::Syntax;
use crate::source::{Digest, Files, Project};
use crate::terms::Terms;

/// Everything known about a binary before it runs.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Analysis {
    pub functions: Vec<Function>,
    /// One for each of `functions`.
    pub terms: Vec<Terms>,
    pub skipped: Vec<Skipped>,
    pub sources: Vec<SourceFile>,
    /// The files under the root that its debug info names, and that are not in scope.
    pub left_out: Vec<String>,
    /// It is an rlib or a static library, which no process runs. Its plan is empty.
    pub is_archive: bool,
    pub plan: Arc<Plan>,
    pub(super) legends: Vec<Legend>,
}

impl Analysis {
    /// The coverage of each function that the run entered.
    pub fn coverage(&self, evidence: &Evidence) -> Vec<Coverage> {
        self.legends
            .par_iter()
            .flat_map_iter(|legend| legend.coverage(&self.functions, &self.plan, evidence))
            .collect()
    }
}

pub(crate) fn analyze<'a, R: ReadRef<'a>>(
    input: &Input<'a, R>,
    project: &Project,
    progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Analysis, Error> {
    let mut files = Files::new(project, input.path, input.built);
    let mut analysis = Analysis::default();
    if let Some(loaded) = Loaded::read(input, &mut files)? {
        let Loaded { dwarf, elf, .. } = &loaded;
        let follow = input.follow;
        let bare = undescribed::register(dwarf, elf, project.root, &mut files);
        analysis = loaded.work(&files, |binary| {
            analyze_routines(&writers::prepare(binary, follow), progress)
        })?;
        let undescribed = undescribed::functions(&bare, dwarf, elf, &files);
        analysis.skipped.extend(undescribed);
    }
    (analysis.sources, analysis.left_out) = files.finish();
    log::debug!(
        "{:?} has {} functions in scope, and {} more are skipped",
        input.path,
        analysis.functions.len(),
        analysis.skipped.len()
    );
    Ok(analysis)
}

pub(crate) fn list_procedural_macro(
    path: &Path,
    sources: &[PathBuf],
    project: &Project,
) -> Analysis {
    let mut files = Files::new(project, path, None);
    let mut analysis = Analysis::default();
    let ids: Vec<_> = sources
        .iter()
        .filter_map(|source| files.register(source, None))
        .collect();
    for id in ids {
        // This makes the file one of the analysis's sources.
        files.contents(id);
        for (line, name) in files.syntax(id).into_iter().flat_map(Syntax::functions) {
            analysis.skipped.push(Skipped {
                file: files.name(id).to_owned(),
                line,
                name: name.to_owned(),
                qualified_name: name.to_owned(),
                reason: Refusal::ProceduralMacro.to_string(),
            });
        }
    }
    (analysis.sources, analysis.left_out) = files.finish();
    analysis
}

fn analyze_routines(binary: &Binary, progress: &(dyn Fn(usize, usize) + Sync)) -> Analysis {
    let (candidates, skipped) = candidates::find(binary);
    let done = AtomicUsize::new(0);
    let routines: Vec<_> = candidates
        .par_iter()
        .with_max_len(4)
        .map(|candidate| {
            let routine = analyze_and_plan(candidate, binary);
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, candidates.len());
            routine
        })
        .collect();

    let mut analysis = Analysis {
        skipped,
        is_archive: binary.elf.is_archive,
        ..Analysis::default()
    };
    let mut plans = Vec::new();
    for routine in routines {
        analysis.functions.extend(routine.functions);
        analysis.terms.extend(routine.terms);
        analysis.skipped.extend(routine.skipped);
        plans.extend(routine.product.flatten());
    }
    number_namesakes(&mut analysis.functions);
    keep_unanalysed(&mut analysis.skipped, &analysis.functions);
    if cfg!(debug_assertions) {
        let lost = audit::lost_code(&candidates, binary, &analysis.functions, &analysis.skipped);
        assert!(
            lost.is_empty(),
            "code is neither measured nor listed: {lost:?}"
        );
    }
    let (plan, legends) = probes::link(plans, binary.elf);
    analysis.plan = Arc::new(plan);
    analysis.legends = legends;
    analysis
}

fn analyze_and_plan<'a>(
    candidate: &Candidate<'a>,
    binary: &Binary<'a>,
) -> RoutineAnalysis<Option<RoutinePlan>> {
    routine::analyze(candidate, binary, |code, functions| {
        (!binary.elf.is_archive).then(|| RoutinePlan::new(code, functions, binary.elf))
    })
}

/// Two functions of one file can have the same name and text, as one method in two `impl`s can. They stay two.
fn number_namesakes(functions: &mut [Function]) {
    let mut lines: FxHashMap<_, BTreeSet<Line>> = FxHashMap::default();
    for function in &*functions {
        lines
            .entry(identity(function))
            .or_default()
            .insert(function.line);
    }
    for function in functions {
        let earlier = lines[&identity(function)].range(..function.line).count();
        if earlier > 0 {
            function.qualified_name += &format!("#{}", earlier + 1);
        }
    }
}

fn identity(function: &Function) -> (String, String, Digest) {
    (
        function.file.clone(),
        function.qualified_name.clone(),
        function.text.digest,
    )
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
