//! `cargo duacov`, and `--open`.

use std::process::Command;

use serde_json::Value;

use crate::support::{Compiler, Engine, Output, Project, Report, Running, Status, eventually};

const LIBRARY: &str = "
pub fn called(n: u8) -> u8 { if n > 1 { n } else { 0 } }
pub fn uncalled(n: u8) -> u8 { if n > 2 { n } else { 0 } }
#[cfg(feature = \"extra\")]
pub fn extra(n: u8) -> u8 { if n > 3 { n } else { 0 } }
#[test] fn passes() { called(2); }
#[test] #[ignore] fn fails() { assert_eq!(called(0), 1); }
";

/// Only a doctest instantiates `pick`, and it needs a flag of the user's.
const GENERIC: &str = "
/// ```
/// assert!(cfg!(mine));
/// a::pick(true, 1, 2);
/// ```
pub fn pick<T>(first: bool, a: T, b: T) -> T { if first { a } else { b } }
";

fn manifest(name: &str) -> String {
    format!("[package]\nname = '{name}'\nedition = '2024'\n[features]\nextra = []\n")
}

fn package(source: &str) -> Project {
    let project = Project::new();
    project.write("Cargo.toml", manifest("a"));
    project.write("src/lib.rs", source);
    project
}

/// `a` has tests, `tool` is a program without any, and `facade` has no code.
fn workspace() -> Project {
    let project = Project::new();
    project.write(
        "Cargo.toml",
        "[workspace]\nmembers = ['a', 'tool', 'facade']\nresolver = '3'\n",
    );
    project.write("a/Cargo.toml", manifest("a"));
    project.write("a/src/lib.rs", LIBRARY);
    project.write(
        "tool/Cargo.toml",
        manifest("tool") + "[[bin]]\nname = 'tool'\npath = 'tool.rs'\ntest = false\n",
    );
    project.write(
        "tool/tool.rs",
        "fn main() { for word in std::env::args() { drop(word) } }",
    );
    project.write("facade/Cargo.toml", manifest("facade"));
    project.write("facade/src/lib.rs", "pub use std::cmp::max;");
    project
}

fn command(project: &Project, arguments: &str) -> Command {
    let mut command = project.installed(&["cargo", "duacov"]);
    command.args(arguments.split_whitespace());
    command
}

#[track_caller]
fn finish(command: &mut Command) -> Output {
    Running::start(command).finish()
}

#[track_caller]
fn cargo_duacov(project: &Project, arguments: &str) -> Output {
    finish(&mut command(project, arguments))
}

fn names(report: &Report) -> Vec<&str> {
    let functions = report.functions.iter();
    functions.map(|it| it.qualified_name.as_str()).collect()
}

fn last_session(project: &Project) -> Value {
    let history: Value = project.duacov(&["history", "--format=json"]).json();
    history["sessions"]
        .as_array()
        .unwrap()
        .last()
        .unwrap()
        .clone()
}

#[test]
fn code_that_no_test_calls_counts_whichever_tests_run() {
    for arguments in ["", "test --lib", "nextest", "nextest run --profile default"] {
        let project = package(LIBRARY);
        // A crate of tests, which has no library to miss.
        project.write("tests/lib.rs", "#[test] fn it() { a::called(2); }");
        let output = cargo_duacov(&project, arguments).succeeds();
        assert!(!output.stderr.contains("duacov: warning"), "{output}");
        let report = project.report();
        assert_eq!(names(&report), ["a::called", "a::uncalled"], "{arguments}");
        assert_eq!(report.function("called").count(Status::Covered), 2);
        assert_eq!(report.function("uncalled").count(Status::Covered), 0);
    }
}

#[test]
fn a_workspace_counts_whole_even_where_cargo_builds_no_tests() {
    let project = workspace();
    cargo_duacov(&project, "--workspace").succeeds();
    assert_eq!(
        names(&project.report()),
        ["a::called", "a::uncalled", "tool::main"]
    );
}

#[test]
fn cargo_gets_its_arguments_and_duacov_its_own() {
    let project = workspace();
    let arguments = "--label mine --workspace --exclude tool -Fextra passes -- --exact";
    cargo_duacov(&project, arguments).succeeds();
    assert_eq!(
        names(&project.report()),
        ["a::called", "a::uncalled", "a::extra"]
    );
    let session = last_session(&project);
    let command_line: Vec<String> = serde_json::from_value(session["command"].clone()).unwrap();
    assert_eq!(
        command_line[1..].join(" "),
        "test --workspace --exclude tool -Fextra passes -- --exact"
    );
    assert_eq!(session["label"], "mine");

    project.forget();
    cargo_duacov(&project, "--exclude-files tool.rs").succeeds();
    assert!(!names(&project.report()).contains(&"tool::main"));
}

#[test]
fn the_root_is_the_workspace_from_a_member_and_from_outside() {
    let project = workspace();
    finish(command(&project, "").current_dir(project.path("a"))).succeeds();
    let expected = project.report();
    assert_eq!(expected.function("called").file, "a/src/lib.rs");

    for (folder, flag) in [("tool", ""), ("..", "--manifest-path project/a/Cargo.toml")] {
        let mut report = command(&project, &format!("report {flag} --format json"));
        let report: Report = finish(report.current_dir(project.path(folder))).json();
        assert_eq!(report, expected);
    }
    let elsewhere: Report = cargo_duacov(&project, "report --root tool --format json").json();
    assert_eq!(elsewhere.functions, []);
}

#[test]
fn doctests_count_for_generic_code_and_keep_the_users_flags() {
    let settings = [
        ("", Some(("RUSTDOCFLAGS", "--cfg mine"))),
        ("", Some(("CARGO_ENCODED_RUSTDOCFLAGS", "--cfg\x1fmine"))),
        ("build.rustdocflags = ['--cfg', 'mine']", None),
        ("build.rustdocflags = '--cfg mine'", None),
    ];
    for (configuration, variable) in settings {
        let project = package(GENERIC);
        project.write(".cargo/config.toml", configuration);
        finish(command(&project, "--doc").envs(variable)).succeeds();
        assert!(project.report().function("pick").count(Status::Covered) > 0);
    }
}

#[test]
fn the_exit_code_tells_a_failed_test_from_a_missed_threshold() {
    let project = package(LIBRARY);
    cargo_duacov(&project, "--fail-under 90").exits_with(3);
    cargo_duacov(&project, "--fail-under 90 -- --ignored").exits_with(101);
    assert_eq!(last_session(&project)["status"], 101);
}

#[test]
fn a_wrong_flag_or_a_failed_build_stores_nothing() {
    let project = package("pub fn broken(");
    cargo_duacov(&project, "--engine guess")
        .exits_with(2)
        .mentions("guess");
    assert!(!project.path("target").exists());
    cargo_duacov(&project, "")
        .exits_with(101)
        .mentions("unclosed delimiter");
    assert!(!project.path(".duacov").exists());
}

#[test]
fn a_release_build_gets_the_remedy() {
    cargo_duacov(&package(LIBRARY), "--release")
        .exits_with(125)
        .mentions("Cargo's dev profile");
}

#[test]
fn help_and_other_commands_need_no_workspace() {
    let project = Project::new();
    let help = cargo_duacov(&project, "--help").succeeds().stdout;
    for part in ["cargo duacov [test|nextest]", "--open", "--exclude-files"] {
        assert!(help.contains(part), "no {part} in {help}");
    }
    let through = cargo_duacov(&project, "completions bash").succeeds();
    assert_eq!(
        through.stdout,
        project.duacov(&["completions", "bash"]).stdout
    );
    cargo_duacov(&project, "")
        .exits_with(101)
        .mentions("could not find `Cargo.toml`");
}

#[test]
fn a_launcher_without_duacov_says_so() {
    let project = Project::new();
    project
        .execute(&["cp", env!("CARGO_BIN_EXE_cargo-duacov"), "."])
        .succeeds();
    project
        .execute(&["./cargo-duacov"])
        .exits_with(125)
        .mentions("Install both programs in one folder");
}

/// Runs `command` with a browser that copies the page that it is given, and returns the copy.
fn page_opened_by(project: &Project, command: &mut Command) -> String {
    project.write("browser", "#!/bin/sh\ncp \"$1\" part && mv part opened\n");
    project.shell("chmod +x browser");
    finish(command.env("BROWSER", project.path("browser"))).succeeds();
    assert!(eventually(|| project.path("opened").exists()));
    project.read("opened")
}

#[test]
fn open_shows_the_report_of_the_run() {
    let project = package(LIBRARY);
    let page = page_opened_by(&project, &mut command(&project, "--open"));
    assert!(page.contains("<html") && page.contains("uncalled"));
    assert_eq!(page, project.read(".duacov/report.html"));
}

#[test]
fn report_opens_its_output_and_only_warns_without_a_browser() {
    let project = Project::new();
    project.write("a.c", "int main(int n, char **words) { return n > 2; }\n");
    project.compile(Compiler::Gcc, &["a.c"]);
    project.run(Engine::Exact, &["./a.out"]).succeeds();
    let mut report = project.installed(&["duacov", "report", "--open", "--output=out/"]);
    assert_eq!(
        page_opened_by(&project, &mut report),
        project.read("out/index.html")
    );
    finish(report.env("BROWSER", "./absent"))
        .succeeds()
        .mentions("cannot run ./absent");
    project
        .duacov(&["report", "--open", "--format=json"])
        .exits_with(2);
}

#[test]
fn a_manifest_that_is_not_there_is_an_error_and_no_other_project_is_touched() {
    let project = package(LIBRARY);
    cargo_duacov(&project, "--lib").succeeds();
    let output = cargo_duacov(&project, "clean --manifest-path typo/Cargo.toml");
    output.exits_with(2).mentions("typo/Cargo.toml");
    assert_eq!(project.report().totals.covered, 2);
}

#[test]
fn a_later_build_with_other_features_adds_no_code() {
    let project = package(LIBRARY);
    project.cargo(&["build"]).succeeds();
    project.cargo(&["build", "--features=extra"]).succeeds();
    cargo_duacov(&project, "--lib").succeeds();
    assert_eq!(names(&project.report()), ["a::called", "a::uncalled"]);
}

#[test]
fn a_static_library_needs_no_other_build() {
    let project = package(&LIBRARY.replace("pub fn", "#[unsafe(no_mangle)] pub fn"));
    project.write(
        "Cargo.toml",
        manifest("a") + "[lib]\ncrate-type = ['staticlib']",
    );
    let output = cargo_duacov(&project, "").succeeds();
    assert!(!output.stderr.contains("duacov: warning"), "{output}");
    assert_eq!(project.report().function("uncalled").duas.len(), 3);
}

#[test]
fn an_empty_main_on_the_first_line_is_measured_and_is_not_that_of_the_tests() {
    let project = package(LIBRARY);
    project.write("src/main.rs", "fn main() {}\n#[test] fn passes() {}");
    cargo_duacov(&project, "").succeeds();
    assert_eq!(project.report().skipped, []);
    let lcov = project.duacov(&["report", "--format=lcov"]).succeeds();
    assert!(lcov.stdout.contains("FNDA:0,a::main"), "{lcov}");
}

#[test]
fn code_behind_a_feature_that_only_the_tests_turn_on_counts() {
    let project = package(LIBRARY);
    let on_itself = "[dev-dependencies]\na = { path = '.', features = ['extra'] }";
    project.write("Cargo.toml", manifest("a") + on_itself);
    cargo_duacov(&project, "").succeeds();
    assert_eq!(project.report().function("extra").count(Status::Missed), 3);
}

#[test]
fn a_program_with_a_path_of_its_own_counts_whole() {
    let project = Project::new();
    let tool = "[[bin]]\nname = 'tool'\npath = 'src/tool.rs'";
    project.write("Cargo.toml", manifest("a") + tool);
    let main = "fn main() { uncalled(called(1)); }";
    project.write("src/tool.rs", format!("{LIBRARY}{main}"));
    project.cargo(&["build"]).succeeds();
    project.run(Engine::Exact, &["cargo", "test"]).succeeds();
    let report = project.report();
    assert_eq!(report.function("uncalled").count(Status::Missed), 3);
}

#[test]
fn a_library_does_not_stand_for_the_program_of_the_same_name() {
    let project = package(LIBRARY);
    project.write("src/main.rs", "fn main() { a::called(1); }");
    let output = project.run(Engine::Exact, &["cargo", "test"]).succeeds();
    output.mentions("run `cargo build` first");
}

#[test]
fn a_current_library_counts_where_that_with_the_tests_features_is_out_of_date() {
    let project = package(LIBRARY);
    project.cargo(&["build", "--features=extra"]).succeeds();
    project.write("src/lib.rs", LIBRARY.replace("uncalled", "added"));
    project.cargo(&["build"]).succeeds();
    let command = ["cargo", "test", "--lib", "--features=extra"];
    project.run(Engine::Exact, &command).succeeds();
    assert_eq!(project.report().function("added").count(Status::Missed), 3);
}

#[test]
fn a_library_that_predates_a_new_module_must_be_built_again() {
    let project = package("pub mod old;");
    project.write("src/old.rs", LIBRARY);
    project.cargo(&["build"]).succeeds();
    project.write("src/lib.rs", "pub mod old; pub mod new;");
    project.write("src/new.rs", "pub fn added(n: u8) -> u8 { n.max(1) }");
    let output = project.run(Engine::Exact, &["cargo", "test", "--lib"]);
    output.succeeds().mentions("run `cargo build` first");
}

#[test]
fn a_library_that_a_test_has_outdated_is_not_dropped_in_silence() {
    let project = package(&format!("#![doc = include_str!(\"notes\")]{LIBRARY}"));
    project.write("src/notes", "");
    let test = "#[test] fn test() { a::called(1); std::fs::write(\"src/notes\", \" \").unwrap(); }";
    project.write("tests/outer.rs", test);
    let output = project.run(Engine::Exact, &["cargo", "test", "--test=outer"]);
    output.succeeds().mentions("run `cargo build` first");
}

#[test]
fn uncalled_code_counts_in_a_shared_library_and_beside_an_optimised_one() {
    for settings in [
        "[lib]\ncrate-type = ['dylib']",
        "[profile]\ndev.opt-level = 1\ntest.opt-level = 0",
    ] {
        let project = package(LIBRARY);
        project.write("Cargo.toml", manifest("a") + settings);
        project.cargo(&["build", "--profile=test"]).succeeds();
        project.cargo(&["build"]).succeeds();
        project
            .run(Engine::Exact, &["cargo", "test", "--lib"])
            .succeeds();
        let report = project.report();
        assert_eq!(
            report.function("uncalled").count(Status::Missed),
            3,
            "{settings}"
        );
    }
}

#[test]
fn a_member_without_full_debug_info_is_skipped_and_fails_the_gate() {
    for setting in ["false", "'line-tables-only'"] {
        let project =
            package("pub fn own(n: u8) -> u8 { b::called(n) }\n#[test] fn passes() { own(2); }");
        let rest = format!(
            "[dependencies]\nb.path = 'b'\n[workspace]\n[profile.dev.package.b]\ndebug = {setting}"
        );
        project.write("Cargo.toml", manifest("a") + &rest);
        project.write("b/Cargo.toml", manifest("b"));
        project.write("b/src/lib.rs", LIBRARY);
        let run = project.duacov(&["run", "--fail-under", "1", "--", "cargo", "test"]);
        run.exits_with(3)
            .mentions("skipped for how they were built");
        let report = project.report();
        assert!(report.skip_reason("called").contains("`debug = true`"));
        assert!(report.skipped.iter().all(|it| it.name != "passes"));
    }
}

#[test]
fn packed_debug_info_gives_the_totals_of_the_plain_build() {
    let source = format!("/// ```\n/// a::uncalled(3);\n/// ```{LIBRARY}");
    let totals = ["off", "packed"].map(|setting| {
        let project = package(&source);
        project.write(
            "Cargo.toml",
            manifest("a") + &format!("[profile.dev]\nsplit-debuginfo = '{setting}'"),
        );
        project.run(Engine::Exact, &["cargo", "test"]).succeeds();
        project.report().totals
    });
    assert_eq!(totals[0], totals[1]);
}

#[test]
fn the_remedy_for_a_library_under_lto_names_lto() {
    let project = package(LIBRARY);
    project.write("Cargo.toml", manifest("a") + "[profile.dev]\nlto = 'thin'");
    let run = project
        .run(Engine::Exact, &["cargo", "test"])
        .succeeds()
        .mentions("`lto = false`");
    assert!(!run.stderr.contains("cargo build"), "{}", run.stderr);
}

#[test]
fn a_library_of_generics_alone_needs_no_build() {
    let project = package(GENERIC.rsplit("```").next().unwrap());
    project.write(
        "tests/all.rs",
        "#[test] fn picks() { a::pick(true, 1, 2); }",
    );
    let run = project.run(Engine::Exact, &["cargo", "test"]).succeeds();
    assert!(!run.stderr.contains("cargo build"), "{}", run.stderr);
}

#[test]
fn a_function_that_no_test_calls_counts_in_the_newer_layout_of_a_build() {
    let project = package(LIBRARY);
    let cargo = "RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_DIR_NEW_LAYOUT=true cargo";
    let script =
        format!("{cargo} build && {cargo} test --lib && ls target/debug/build/a/*/out/*.rlib");
    project
        .run(Engine::Exact, &["sh", "-c", &script])
        .succeeds();
    assert!(!project.report().function("uncalled").duas.is_empty());
}
