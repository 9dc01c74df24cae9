//! The pipeline's defences against its own faults: the audit, and the handling of panics.

use std::panic;

use super::fixture::CProject;
use crate::base::Line;
use crate::base::skip_reason::SkipReason;
use crate::model::Skipped;
use crate::pipeline::binary::LoadedBinary;
use crate::pipeline::header::FunctionHeader;
use crate::pipeline::routine::{catch_panic, guarded};
use crate::pipeline::{audit, candidates};
use crate::source::Files;

/// The first lines of the functions that the audit misses in `functions` and `skipped`.
fn lost_lines(project: &CProject, functions: &[FunctionHeader], skipped: &[Skipped]) -> Vec<Line> {
    project.with_input(&|_| true, |input, project| {
        let mut files = Files::new(project.into(), input.path, input.built);
        let loaded = LoadedBinary::read(input, &mut files).unwrap().unwrap();
        let lines = loaded.work(&files, |binary| {
            let (candidates, _) = candidates::find(&binary);
            let lost = audit::lost_code(&candidates, &binary, functions, skipped);
            lost.into_iter().map(|(_, line)| line).collect()
        });
        lines.unwrap()
    })
}

#[test]
fn the_audit_reports_a_function_that_is_neither_measured_nor_skipped() {
    let source = "int f(int x) { return x; }
        int g(int x) { return x + 1; }";
    let project = CProject::new(&[("f.c", source)]);
    let analysis = project.link("-g f.c").analyze().unpack();
    let headers: Vec<_> = analysis.functions.iter().map(FunctionHeader::of).collect();
    let g = Skipped {
        file: "f.c".to_owned(),
        line: 2,
        name: "g".to_owned(),
        qualified_name: "g".to_owned(),
        reason: SkipReason::Undecodable.to_string(),
    };
    assert_eq!(lost_lines(&project, &headers[..1], &[]), [2]);
    assert_eq!(lost_lines(&project, &headers, &[]), []);
    assert_eq!(lost_lines(&project, &headers[..1], &[g]), []);
}

#[test]
fn a_caught_panic_becomes_a_skip_reason_and_other_results_pass_through() {
    assert_eq!(
        catch_panic::<u8>(|| panic!("a bug")),
        Err(SkipReason::Internal)
    );
    assert_eq!(catch_panic(|| Ok(1)), Ok(1));
    assert_eq!(
        catch_panic::<u8>(|| Err(SkipReason::Scattered)),
        Err(SkipReason::Scattered)
    );
}

#[test]
fn only_a_debug_build_lets_a_panic_through() {
    let result = panic::catch_unwind(|| guarded::<u8>(|| panic!("a bug")));
    assert_eq!(result.is_err(), cfg!(debug_assertions));
}
