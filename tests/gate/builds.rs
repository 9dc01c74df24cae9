//! Sources that were built elsewhere, Cargo's packages, and a first run on a release build.

use super::{CLAMP, COMMIT, measure, measured};
use crate::support::{Engine, Project, Running};

const MAIN: &str = "int main(int count, char **words) {\n    return clamp(count) - 1;\n}\n";

#[test]
fn of_two_files_that_fit_a_path_neither_is_credited_until_the_path_is_mapped() {
    let project = Project::new();
    project.write("src/a.c", format!("{CLAMP}{MAIN}"));
    project.write(
        "service/src/a.c",
        format!("{}{MAIN}", CLAMP.replace('9', "8")),
    );
    project.shell("cd service && gcc -g -fdebug-prefix-map=\"$PWD\"=/app src/a.c -o a");
    project
        .run(Engine::Exact, &["service/a"])
        .exits_with(125)
        .mentions("/app/src/a.c");
    project.write("duacov.toml", "[paths]\n'/' = 'other'\n'/app' = 'service'");
    project.run(Engine::Exact, &["service/a"]).succeeds();
    assert_eq!(project.report().function("clamp").file, "service/src/a.c");

    project.shell("rm -r duacov.toml .duacov");
    project
        .duacov(&["run", "--path-map", "/app=service", "--", "service/a"])
        .succeeds();
    assert!(project.duacov(&["next"]).succeeds().stdout.contains("try "));
}

#[test]
fn a_namesake_with_other_parameters_is_not_the_source() {
    let (project, elsewhere) = (Project::new(), Project::new());
    project.write("src/a.c", format!("{CLAMP}{MAIN}"));
    elsewhere.write(
        "src/a.c",
        format!("{CLAMP}{MAIN}")
            .replace("count", "argc")
            .replace(" n", " value")
            .replace("(n", "(value"),
    );
    elsewhere.shell(&format!(
        "gcc -g -fdebug-prefix-map=\"$PWD\"=/app src/a.c -o {}",
        project.path("a").display()
    ));
    project
        .run(Engine::Exact, &["./a"])
        .exits_with(125)
        .mentions("--path-map");
}

#[test]
fn a_copy_elsewhere_is_the_source_while_it_has_the_same_text() {
    let (project, copy) = (Project::new(), Project::new());
    copy.write("a.c", format!("{CLAMP}{MAIN}"));
    copy.shell("gcc -g a.c -o a");
    project.write("a.c", format!("{CLAMP}{MAIN}"));
    let program = copy.path("a").display().to_string();
    project.run(Engine::Exact, &[&program]).succeeds();
    assert!(!project.report().function("clamp").stale);

    project.forget();
    copy.shell("echo >> a.c");
    project
        .run(Engine::Exact, &[&program])
        .exits_with(125)
        .mentions("a.c may have been built from elsewhere");
}

#[test]
fn a_line_directive_to_a_missing_file_skips_and_one_past_the_end_drops() {
    let project = Project::new();
    project.write(
        "a.c",
        format!("int clamp(int);\n{MAIN}#line 9 \"gone.in\"\n{CLAMP}"),
    );
    project.shell("gcc -g a.c -o a");
    project.run(Engine::Exact, &["./a"]).succeeds();
    assert!(project.report().skip_reason("clamp").contains("#line"));

    project.forget();
    project.write("a.c", CLAMP);
    project.write("tests/all.c", format!("#line 1 \"a.c\"\n{CLAMP}{MAIN}"));
    project.shell("gcc -g tests/all.c -o a");
    project.run(Engine::Exact, &["./a"]).succeeds();
    assert_eq!(project.report().functions.len(), 1);
}

#[test]
fn a_change_counts_in_a_file_that_git_takes_for_binary_and_inside_a_hook() {
    let project = measured(CLAMP, "clamp(1)");
    project.write(".gitattributes", "a.c -diff");
    project.shell(&format!("git init -q; {COMMIT}"));
    measure(&project, &CLAMP.replace("r = 9", "r = 8"), "clamp(1)");
    let mut report =
        project.installed(&["duacov", "report", "--since", "HEAD", "--fail-under", "1"]);
    Running::start(
        report
            .env("GIT_DIR", "elsewhere")
            .env("GIT_INDEX_FILE", "a.c/index"),
    )
    .finish()
    .exits_with(3);
}

#[test]
fn a_plain_run_that_ends_after_one_with_fields_leaves_them_followed() {
    let project = Project::new();
    project.write(
        "a.c",
        "int limit = 3;\nint main(void) {\n if (limit > 4) return 1;\n return 0;\n}",
    );
    project.shell("gcc -g a.c -o a");
    let plain = project.start_run(
        Engine::Exact,
        &[
            "sh",
            "-c",
            "./a; echo begun; until [ -e go ]; do sleep 0.02; done",
        ],
    );
    plain.wait_for_stdout("begun");
    project.duacov(&["run", "--fields", "--", "./a"]).succeeds();
    project.write("go", "");
    plain.finish().succeeds();
    assert_eq!(project.report().totals.covered, 1);
}

#[test]
fn the_commands_that_are_advised_for_a_release_build_measure_it() {
    let cmake = "cmake_minimum_required(VERSION 3.20)\nproject(a C)\nadd_executable(a a.c)\nenable_testing()\nadd_test(a a)";
    let meson = "project('a', 'c', default_options: ['buildtype=release'])\ntest('a', executable('a', 'a.c'))";
    let configure = "AC_INIT(a, 1)\nAM_INIT_AUTOMAKE(foreign)\nAC_PROG_CC\nAC_CONFIG_FILES(Makefile)\nAC_OUTPUT";
    let make = "CFLAGS = -O2\ncheck: a\n\t./a\nclean:\n\trm a";
    for (file, text) in [
        ("CMakeLists.txt", cmake),
        ("meson.build", meson),
        ("configure.ac", configure),
        ("Makefile", make),
    ] {
        let project = Project::new();
        project.write("a.c", format!("{CLAMP}{MAIN}"));
        project.write(file, text);
        project.write("Makefile.am", "bin_PROGRAMS = a\nTESTS = a");
        project.shell("gcc -O2 a.c -o a; [ ! -f configure.ac ] || autoreconf -i");
        let advice = project.run(Engine::Exact, &["./a"]).exits_with(125).stderr;
        let commands =
            Vec::from_iter(advice.lines().filter_map(|it| it.strip_prefix("    "))).join("\n");
        Running::start(&mut project.installed(&["sh", "-ec", &commands]))
            .finish()
            .succeeds();
        assert_eq!(project.report().totals.covered, 3, "{file}");
    }
}

fn cargo_duacov(project: &Project, arguments: &str) -> crate::support::Output {
    Running::start(&mut project.installed(&["sh", "-c", &format!("cargo duacov {arguments}")]))
        .finish()
}

#[test]
fn a_threshold_is_for_the_packages_that_were_tested() {
    let project = Project::new();
    let function = "pub fn f(flag: bool) -> u8 { if flag { 1 } else { 2 } }\n";
    project.write(
        "Cargo.toml",
        "[workspace]\nmembers = ['app', 'base', 'suite']",
    );
    project.write("base/Cargo.toml", "package.name = 'base'");
    project.write("base/src/lib.rs", function);
    for (name, own) in [("app", function), ("suite", "use base::f;")] {
        project.write(&format!("{name}/Cargo.toml"), format!("package = {{ name = '{name}', edition = '2021' }}\ndependencies.base.path = '../base'"));
        let calls = if name == "app" {
            "f(true); f(false); base::f(true);"
        } else {
            "f(true);"
        };
        project.write(
            &format!("{name}/src/lib.rs"),
            format!("{own}\n#[test] fn all() {{ {calls} }}"),
        );
    }
    for (choice, status) in [
        ("-p 'ap*'", 0),
        ("--workspace --exclude base", 0),
        ("--manifest-path app/Cargo.toml", 0),
        ("--workspace", 3),
        ("-p suite", 3),
    ] {
        project.shell("rm -rf .duacov");
        cargo_duacov(&project, &format!("{choice} --fail-under 100")).exits_with(status);
    }
}

#[test]
fn a_program_for_another_machine_does_not_stop_the_tests() {
    let project = Project::new();
    project.write(
        "Cargo.toml",
        "package.name = 'a'\n[[bin]]\nname = 'board'\npath = 'board.rs'\ntest = false",
    );
    project.write("board.rs", "compile_error!(\"only for the board\");");
    project.write(
        "src/lib.rs",
        "pub fn f(n: u8) -> u8 { if n > 1 { n } else { 0 } }\n#[test] fn one() { f(1); }",
    );
    cargo_duacov(&project, "")
        .succeeds()
        .mentions("the tests do build");
    assert_eq!(project.report().totals.covered, 1);
}

#[test]
fn lcov_can_have_relative_paths() {
    let project = measured(CLAMP, "clamp(1)");
    let output = project.duacov(&["report", "--format", "lcov", "--relative-paths"]);
    assert!(output.succeeds().stdout.contains("\nSF:a.c\n"));
}

#[test]
fn a_member_with_too_little_debug_info_counts_against_the_threshold() {
    let function =
        |name| format!("pub fn {name}(flag: bool) -> u8 {{ if flag {{ 1 }} else {{ 2 }} }}\n");
    for (debug, has_tests) in [
        ("false", true),
        ("false", false),
        ("1", false),
        ("'line-tables-only'", true),
    ] {
        let project = Project::new();
        project.write(
            "Cargo.toml",
            format!("package.name = 'p'\nworkspace.members = ['q']\nprofile.dev.package.q.debug = {debug}"),
        );
        project.write(
            "src/lib.rs",
            function("a") + "#[test] fn all() { a(true); a(false); }",
        );
        project.write(
            "q/Cargo.toml",
            format!("package.name = 'q'\nlib = {{ test = {has_tests}, doctest = false }}"),
        );
        project.write("q/src/lib.rs", function("b") + &function("c"));
        cargo_duacov(&project, "--workspace --fail-under 90")
            .exits_with(3)
            .mentions("2 of 3 functions");
    }
}

#[test]
fn a_source_with_a_new_file_time_keeps_its_lines_and_branches() {
    let project = measured(CLAMP, "clamp(1)");
    let counts = || {
        let report = project.report();
        let function = report.function("clamp");
        (function.lines.clone(), function.branches.len())
    };
    let before = counts();
    project.shell("rm -r .duacov; touch -d '1 minute ago' t");
    project.run(Engine::Exact, &["./t"]).succeeds();
    assert!(project.report().function("clamp").stale);
    assert_eq!(counts(), before);
}
