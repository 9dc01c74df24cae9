//! The commands of the recipes in the manual.

use super::COMMIT;
use crate::support::{Output, Project, Running};

const MANUAL: &str = include_str!("../../docs/ci.md");
const BODY: &str = "(n: u8) -> u8 {\nif n > 5 { return 5 }\nn\n}\n";

fn section(heading: &str) -> &str {
    let (_, rest) = MANUAL.split_once(&format!("## {heading}\n")).unwrap();
    rest.split("\n## ").next().unwrap()
}

/// A repository in the folder `head`, whose only function is half covered.
fn repository() -> Project {
    let project = Project::new();
    project.write("head/Cargo.toml", "package.name = 'a'");
    project.write("head/.gitignore", "target\nCargo.lock\n");
    project.write(
        "head/src/lib.rs",
        format!("pub fn old{BODY}#[test] fn one() {{ old(1); }}\n"),
    );
    project.shell(&format!("cd head; git init -q; {COMMIT}; git tag base"));
    project
}

fn run(project: &Project, script: &str) -> Output {
    let script = format!("cd head; BASE=base GITHUB_STEP_SUMMARY=summary.md; {script}");
    Running::start(&mut project.installed(&["sh", "-ec", &script])).finish()
}

fn append(project: &Project, code: &str) {
    project.write("head/src/lib.rs", project.read("head/src/lib.rs") + code);
}

#[test]
fn each_recipe_passes_old_gaps_and_fails_new_ones() {
    for (heading, prefix, files) in [
        (
            "GitHub Actions",
            "      - run: ",
            &["summary.md", "duacov.sarif"][..],
        ),
        ("GitLab", "    - ", &["coverage.xml"]),
    ] {
        let steps = section(heading)
            .lines()
            .filter_map(|it| it.strip_prefix(prefix));
        let script = Vec::from_iter(steps.filter(|it| !it.starts_with("if:"))).join("\n");
        let project = repository();
        append(
            &project,
            &format!("pub fn tested{BODY}#[test] fn two() {{ tested(1); tested(9); }}\n"),
        );
        run(&project, &script).succeeds();
        append(&project, &format!("pub fn forgotten{BODY}"));
        run(&project, &script)
            .exits_with(3)
            .mentions("`a::forgotten` is worse");
        for file in files {
            assert!(
                project.read(&format!("head/{file}")).contains("forgotten"),
                "{file}"
            );
        }
    }
}

#[test]
fn the_recipe_for_shards_counts_uncalled_code_and_survives_an_empty_shard() {
    let commands = |place| {
        Vec::from_iter(section("Shards").lines().filter(|it| it.ends_with(place))).join("\n")
    };
    let project = repository();
    append(&project, &format!("pub fn forgotten{BODY}"));
    for shard in 1..=3 {
        run(
            &project,
            &format!(
                "SHARD={shard}\n{}\nrm -r .duacov",
                commands("# in each shard")
            ),
        )
        .succeeds();
    }
    run(&project, &commands("# in the merging job"))
        .exits_with(3)
        .mentions("(2 of 6)");
}
