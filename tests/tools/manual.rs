//! The commands of `docs/tutorial.md`, and the man pages.

use std::fs;

use crate::support::{Output, Project, Running, Status};

const TUTORIAL: &str = include_str!("../../docs/tutorial.md");
const RECIPES: &str = "## C and C++";

/// The language and the text of each fenced block.
fn blocks(markdown: &str) -> Vec<(&str, &str)> {
    let fenced = markdown.split("```").skip(1).step_by(2);
    fenced
        .map(|block| block.split_once('\n').unwrap())
        .collect()
}

/// Runs a block, which must succeed unless it ends with `# exits with N`.
#[track_caller]
fn follow(project: &Project, script: &str) -> Output {
    let code = match script.split_once("# exits with ") {
        Some((_, code)) => code.trim().parse().unwrap(),
        None => 0,
    };
    let mut shell = project.installed(&["sh", "-ec", script]);
    Running::start(&mut shell).finish().exits_with(code)
}

#[test]
fn the_tutorial_prints_what_it_shows_and_ends_with_full_coverage() {
    let project = Project::with_fixtures(&["../docs/example/Cargo.toml"]);
    project.write("src/lib.rs", include_str!("../../docs/example/src/lib.rs"));
    let mut printed = String::new();
    for (language, text) in blocks(TUTORIAL.split_once(RECIPES).unwrap().0) {
        match language {
            "rust" => assert!(project.read("src/lib.rs").starts_with(text)),
            "sh" => {
                let output = follow(&project, text);
                printed = output.stdout + &output.stderr;
            }
            "text" => {
                for line in text.lines() {
                    assert!(printed.contains(line), "no {line:?} in\n{printed}");
                }
            }
            other => panic!("the tutorial has a block of {other}"),
        }
    }
    let totals = project.report().totals;
    assert_eq!((totals.covered, totals.duas), (13, 13));
}

/// Each build file of the fixture asks for an optimised build, or gets one by default.
fn follow_recipe(name: &str, preparation: &str) {
    let project = Project::with_fixtures(&["tools/fixtures"]);
    project.shell(preparation);
    let recipes = blocks(TUTORIAL.split_once(RECIPES).unwrap().1);
    let heading = format!("# {name}\n");
    let (_, recipe) = recipes
        .iter()
        .find(|(_, text)| text.starts_with(&heading))
        .unwrap();
    let output = follow(&project, recipe);
    assert!(!output.stderr.contains("duacov: warning"), "{output}");
    let report = project.report();
    assert_eq!(report.skipped, []);
    assert_eq!(report.function("clamp").count(Status::Covered), 3);
}

#[test]
fn the_recipe_for_cmake_measures() {
    follow_recipe("CMake", "rm Makefile");
}

#[test]
fn the_recipe_for_meson_measures() {
    follow_recipe("Meson", "rm Makefile");
}

#[test]
fn the_recipe_for_autotools_measures() {
    follow_recipe("Autotools", "rm Makefile; autoreconf --install");
}

#[test]
fn the_recipe_for_make_measures_after_an_optimised_build() {
    follow_recipe("Plain make", "make check");
}

#[test]
fn each_command_has_a_man_page_that_groff_accepts() {
    let project = Project::new();
    project.duacov(&["manpages", "man/man1"]).succeeds();
    let mut pages = Vec::new();
    for entry in fs::read_dir(project.path("man/man1")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let path = format!("man/man1/{name}");
        let page = project.execute(&["groff", "-man", "-ww", "-Tutf8", "-P-cbou", &path]);
        assert_eq!(page.stderr, "", "{name}");
        assert!(page.stdout.contains("\nEXAMPLES\n"), "{page}");
        pages.push(name);
    }
    for name in ["duacov.1", "duacov-run.1", "cargo-duacov.1"] {
        assert!(pages.iter().any(|page| page == name), "{pages:?}");
    }
    project.write("file", "");
    project
        .duacov(&["manpages", "file"])
        .exits_with(125)
        .mentions("cannot write file/duacov.1");
}
