//! The client of the analyzer's prover. It asks about the functions of one binary at a time, and
//! memoises the answers in the cache.
//!
//! For a DUA, the prover can give an infeasibility proof, which shows that no run covers the DUA,
//! or a feasible path, which covers it. A function can be compiled into several routines of one
//! binary. A proof then counts only if it holds in every routine, and a path may come from any.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use duacov_analyzer::flow::DuaId;
use duacov_analyzer::model::Line;
use duacov_analyzer::prove::{FeasiblePath, InfeasibilityProof, Prover};
use duacov_analyzer::source::{Digest, Project};
use serde::{Deserialize, Serialize};

use super::catalogue::{AnalysedBinary, CompiledCopy, CompiledForm, Proofs};
use crate::base::checksum::Checksum;
use crate::base::terminal;
use crate::format::envelope;
use crate::logging::ok_or_log;
use crate::project::binary::Built;
use crate::project::scope::Scope;
use crate::store::cache::{Cache, FileStamp};
use crate::store::memo::Memo;

pub struct ProverClient<'a> {
    root: &'a Path,
    /// The answers so far, by binary and question. An answer is `None` where the prover can say
    /// nothing about the function.
    answers: Memo<Option<Answer>>,
    /// The proofs so far, by their basis and the DUAs that were asked about. The key does not name
    /// a binary, so these proofs also serve other binaries and later builds.
    proofs: Memo<Vec<InfeasibilityProof>>,
    /// Once this flag is set, no new search for proofs starts, and only memoised proofs are given.
    stop: Option<&'a AtomicBool>,
    failures: ProverFailures,
}

/// The functions on which the prover has panicked, each by its qualified name and its file.
#[derive(Default)]
struct ProverFailures(Mutex<BTreeSet<(String, String)>>);

impl ProverFailures {
    /// The result of `work` on the function `name` in `file`. `None` if it panics, which is noted.
    fn catch<T>(&self, name: &str, file: &str, work: impl FnOnce() -> T) -> Option<T> {
        let result = panic::catch_unwind(AssertUnwindSafe(work));
        if result.is_err() {
            let mut functions = self.0.lock().expect("no holder panics");
            functions.insert((name.to_owned(), file.to_owned()));
        }
        result.ok()
    }

    fn warnings(self) -> Vec<String> {
        let functions = self.0.into_inner().expect("no holder panics").into_iter();
        let warning = |(name, file)| {
            format!(
                "the prover failed on `{name}` in {file}, so its DUAs are not checked. That is a \
                 bug in duacov: please report it"
            )
        };
        functions.map(warning).collect()
    }
}

/// What to find out about one function in one binary.
pub struct Question<'a> {
    pub copy: &'a CompiledCopy,
    /// The DUAs to find infeasibility proofs for.
    pub to_prove: &'a [DuaId],
    /// The DUAs to find feasible paths for.
    pub to_solve: Vec<DuaId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Answer {
    /// The proofs that hold in every routine of the function.
    pub proofs: Proofs,
    /// The feasible paths, each of which may come from any routine of the function.
    pub feasible_paths: Vec<(DuaId, FeasiblePath)>,
}

/// A callback that gets the index of a question whenever one routine has been examined for it.
pub type Progress<'a> = &'a (dyn Fn(usize) + Sync);

impl<'a> ProverClient<'a> {
    pub fn new(root: &'a Path, cache: &Cache, stop: Option<&'a AtomicBool>) -> Self {
        Self {
            root,
            answers: Memo::new(cache, root, "answers"),
            proofs: Memo::new(cache, root, "refutations"),
            stop,
            failures: ProverFailures::default(),
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.is_some_and(|stop| stop.load(Ordering::Relaxed))
    }

    /// Returns an answer for each question about `binary`. An answer is `None` if the binary or the
    /// source has changed since the analysis, or if the prover can say nothing about the function.
    pub fn ask(
        &self,
        binary: &AnalysedBinary,
        questions: &[Question],
        progress: Progress,
    ) -> Vec<Option<Answer>> {
        let mut answers = vec![None; questions.len()];
        let Some((file, stamp)) = self.open(binary) else {
            return answers;
        };
        let mut unanswered = Vec::new();
        for (index, question) in questions.iter().enumerate() {
            let CompiledForm { model, terms, .. } = &question.copy.as_built;
            let key = self.answers.key(&(
                &stamp,
                &binary.scope,
                model,
                terms,
                question.to_prove,
                &question.to_solve,
            ));
            match self.answers.get(key) {
                Some(known) => answers[index] = known,
                None => unanswered.push((index, key)),
            }
        }
        if unanswered.is_empty() {
            return answers;
        }
        let mut by_question = self.examine(&file, binary, questions, &unanswered, progress);
        for (index, key) in unanswered {
            let own = by_question.remove(&index).unwrap_or_default();
            // A proof must hold in every routine, so there is no answer if one was not examined.
            if own.len() == questions[index].copy.routines {
                answers[index] = own
                    .into_iter()
                    .collect::<Option<Vec<_>>>()
                    .and_then(combine);
                // An interrupted search may have missed proofs, so its answer is not memoised.
                if !self.is_stopped() {
                    self.answers.insert(key, answers[index].clone());
                }
            }
        }
        answers
    }

    /// Saves the memoised results for later commands, and warns of each function on which the
    /// prover has panicked. Returns how many of those there are.
    pub fn finish(self) -> usize {
        self.answers.save();
        self.proofs.save();
        let warnings = self.failures.warnings();
        // A debug build fails here, so that no test can overlook a panic.
        debug_assert!(warnings.is_empty(), "{warnings:?}");
        warnings.iter().for_each(terminal::warn);
        warnings.len()
    }

    /// Opens the file of `binary`. `None` if the file cannot be opened or has been rebuilt.
    fn open(&self, binary: &AnalysedBinary) -> Option<(File, FileStamp)> {
        let path = self.root.join(&binary.name);
        // Opening a named pipe would wait for a writer.
        if !path.is_file() {
            return None;
        }
        let file = ok_or_log(File::open(&path), "open", &path)?;
        let metadata = ok_or_log(file.metadata(), "read the metadata of", &path)?;
        (Built::of(&metadata) == binary.built).then(|| (file, FileStamp::of(&metadata)))
    }

    /// Runs the prover for the questions in `unanswered`. Returns the answer of each routine, by
    /// the index of the question.
    fn examine(
        &self,
        file: &File,
        binary: &AnalysedBinary,
        questions: &[Question],
        unanswered: &[(usize, Checksum)],
        progress: Progress,
    ) -> HashMap<usize, Vec<Option<Answer>>> {
        let mut by_text = HashMap::<Digest, Vec<usize>>::new();
        let mut lines = FunctionLines::default();
        for (index, _) in unanswered {
            let model = &questions[*index].copy.as_built.model;
            by_text.entry(model.text.digest).or_default().push(*index);
            lines.add(&model.file, model.line, model.end_line);
        }
        let mut by_question = HashMap::<_, Vec<_>>::new();
        let path = self.root.join(&binary.name);
        let scope = Scope::new(self.root, binary.scope.clone());
        let Some(scope) = ok_or_log(scope, "restore the scope of", &path) else {
            return by_question;
        };
        let project = Project {
            root: self.root,
            includes: &|file| scope.measures(file),
        };
        log::debug!(
            "examining {} functions of {:?}",
            unanswered.len(),
            binary.name
        );
        let results = duacov_analyzer::examine(
            file,
            &path,
            scope.search(&project),
            scope.patterns.follow,
            &|file, line| lines.has(file, line),
            &|prover| {
                let mut alike = by_text.get(&prover.function().text.digest)?.iter();
                let index = *alike.find(|index| is_about(&questions[**index], prover))?;
                let function = prover.function();
                let answer = self
                    .failures
                    .catch(&function.qualified_name, &function.file, || {
                        self.answer(&questions[index], prover)
                    });
                progress(index);
                Some((index, answer?))
            },
        );
        let results = results.unwrap_or_else(|cause| {
            terminal::warn(format!("the prover cannot read {}: {cause}", binary.name));
            Vec::new()
        });
        for (index, answer) in results {
            by_question.entry(index).or_default().push(answer);
        }
        by_question
    }

    /// Answers `question` for the one routine that `prover` works on.
    fn answer(&self, question: &Question, prover: &Prover) -> Option<Answer> {
        let function = prover.function();
        let keys: Vec<_> = function.requirements.iter().map(|it| it.key).collect();
        let basis = Digest::of(&envelope::encode(&(
            prover.basis()?,
            function.text.digest,
            &function.graph,
            keys,
        )));
        let proofs = Proofs {
            basis,
            by_dua: self.prove_infeasible(question.to_prove, basis, prover),
        };
        let mut feasible_paths = Vec::new();
        for &dua in &question.to_solve {
            if proofs.of(dua).is_none()
                && let Some(path) = prover.solve(dua)
            {
                feasible_paths.push((dua, path));
            }
        }
        Some(Answer {
            proofs,
            feasible_paths,
        })
    }

    /// Searches for infeasibility proofs of `duas`, unless the result for this basis is memoised.
    fn prove_infeasible(
        &self,
        duas: &[DuaId],
        basis: Digest,
        prover: &Prover,
    ) -> Vec<InfeasibilityProof> {
        if duas.is_empty() {
            return Vec::new();
        }
        let key = self.proofs.key(&(basis, duas));
        if let Some(known) = self.proofs.get(key) {
            return known;
        }
        if self.is_stopped() {
            return Vec::new();
        }
        let proofs = prover.refute(duas, &|| !self.is_stopped());
        if !self.is_stopped() {
            self.proofs.insert(key, proofs.clone());
        }
        proofs
    }
}

/// The first and the last line of some functions, by source file.
#[derive(Default)]
struct FunctionLines<'a>(HashMap<&'a str, Vec<(Line, Line)>>);

impl<'a> FunctionLines<'a> {
    fn add(&mut self, file: &'a str, first: Line, last: Line) {
        self.0.entry(file).or_default().push((first, last));
    }

    fn has(&self, file: &str, line: Line) -> bool {
        let mut ranges = self.0.get(file).into_iter().flatten();
        ranges.any(|(first, last)| (*first..=*last).contains(&line))
    }
}

/// Whether the function that `prover` works on is the compiled form that `question` names.
fn is_about(question: &Question, prover: &Prover) -> bool {
    let CompiledForm { model, terms, .. } = &question.copy.as_built;
    let own = prover.function();
    // The catalogue tells duplicates apart by a suffix such as `#2`, which the prover's name may
    // lack.
    let number = model.qualified_name.strip_prefix(&own.qualified_name);
    number.is_some_and(|number| number.is_empty() || number.starts_with('#'))
        && (&model.file, model.line) == (&own.file, own.line)
        && (&model.graph, &model.nodes, &model.requirements)
            == (&own.graph, &own.nodes, &own.requirements)
        && terms.as_deref() == Some(prover.terms())
}

/// Combines the answers of all the routines of a function: the intersection of their proofs, and
/// the union of their feasible paths.
fn combine(answers: Vec<Answer>) -> Option<Answer> {
    let mut bases: Vec<Digest> = answers.iter().map(|answer| answer.proofs.basis).collect();
    bases.sort_unstable();
    bases.dedup();
    let mut answers = answers.into_iter();
    let mut all = answers.next()?;
    all.proofs.basis = Proofs::basis_of(&bases);
    for Answer {
        proofs,
        feasible_paths,
    } in answers
    {
        all.proofs
            .by_dua
            .retain(|proof| proofs.of(proof.dua).is_some());
        all.feasible_paths.extend(feasible_paths);
    }
    // Each DUA keeps one path: the first that comes without a caution, or else the first.
    all.feasible_paths
        .sort_by_key(|(dua, path)| (*dua, path.hindrance.is_some()));
    all.feasible_paths.dedup_by_key(|(dua, _)| *dua);
    Some(all)
}

#[cfg(test)]
mod tests {
    use super::ProverFailures;

    #[test]
    fn a_panic_of_the_prover_is_blamed_on_duacov_and_spares_other_functions() {
        let failures = ProverFailures::default();
        let failed: Option<u8> = failures.catch("parse", "a.c", || panic!("a fault in the prover"));
        assert_eq!(failed, None);
        assert_eq!(failures.catch("print", "a.c", || 1), Some(1));
        assert_eq!(
            failures.warnings(),
            [
                "the prover failed on `parse` in a.c, so its DUAs are not checked. That is a bug in duacov: please report it"
            ]
        );
    }
}
