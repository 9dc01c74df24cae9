//! What counts as a variable, a definition and a use in each language.

mod c;
mod rust;
mod uncalled;

use crate::support::{Compiler, Engine, Project};

/// Builds `sources`, runs the program under each engine, and holds the report to all that `files`
/// state and no more. The store is left with the exact engine's session.
fn check_fixture(compiler: Compiler, sources: &[&str], files: &[&str]) -> Project {
    let project = Project::with_fixtures(&["languages/fixtures"]);
    project.compile(compiler, &[sources, &["-o", "program"]].concat());
    for engine in [Engine::Nodes, Engine::Exact] {
        project.forget();
        project.run(engine, &["./program"]).succeeds();
        let report = project.report();
        assert_eq!(report.skipped, []);
        files
            .iter()
            .for_each(|file| project.expectations(file).check_complete(&report, engine));
    }
    project
}
