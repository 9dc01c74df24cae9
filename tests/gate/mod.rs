//! The gate on a change: baselines, waivers, exclusions, today's suite, and builds as CI makes them.

mod baseline;
mod builds;
mod exclusions;
mod recipes;
mod todays_suite;
mod waivers;

use crate::support::{Compiler, Engine, Project};

const COMMIT: &str =
    "git add -A; git -c user.name=t -c user.email=t@example.invalid commit -qm next";

/// `r` is capped only above 9, and zeroed only below 0.
const CLAMP: &str = "int clamp(int n) {
    int r = n;
    if (n > 9)
        r = 9;
    if (n < 0)
        r = 0;
    return r;
}
";

/// Builds `source` with a test that makes these `calls`, and measures it in an empty store.
#[track_caller]
fn measure(project: &Project, source: &str, calls: &str) {
    project.write("a.c", source);
    project.write(
        "tests/t.c",
        format!("#include \"../a.c\"\nint main(void) {{ {calls}; }}\n"),
    );
    project.compile(Compiler::Gcc, &["tests/t.c", "-o", "t"]);
    project.shell("rm -rf .duacov");
    project.run(Engine::Exact, &["./t"]).succeeds();
}

fn measured(source: &str, calls: &str) -> Project {
    let project = Project::new();
    measure(&project, source, calls);
    project
}
