//! `solve`, `analyze`, `next`, and the reports in HTML, lcov, Cobertura, Markdown and SARIF.

mod analyze;
mod formats;
mod html;
mod next;
mod sarif;
mod solve;

use crate::support::{Compiler, Engine, Line, Project};

/// The fixture `name`.c, built as `name` and run once for each list of arguments.
fn measured(name: &str, runs: &[&[&str]]) -> Project {
    let project = Project::with_fixtures(&[&format!("reports/fixtures/{name}.c")]);
    project.compile(Compiler::Gcc, &[&format!("{name}.c"), "-o", name]);
    for arguments in runs {
        project
            .run(
                Engine::Exact,
                &[&[format!("./{name}").as_str()], *arguments].concat(),
            )
            .succeeds();
    }
    project
}

/// The one line of `file` that holds `text`.
#[track_caller]
fn line_of(project: &Project, file: &str, text: &str) -> Line {
    let source = project.read(file);
    let found: Vec<Line> = (1..)
        .zip(source.lines())
        .filter(|(_, line)| line.contains(text))
        .map(|(at, _)| at)
        .collect();
    assert_eq!(
        found.len(),
        1,
        "{text:?} is on the lines {found:?} of {file}"
    );
    found[0]
}
