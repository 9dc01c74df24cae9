//! The command that runs a Cargo test again, however the test was built and started.

use super::{command_to_paste, names, run_script};
use crate::support::Project;

const FUNCTIONS: &str = "
pub fn plain(n: u8) -> u8 { if n > 1 { n } else { 0 } }
pub fn gated(n: u8) -> u8 { if n > 2 { n } else { 0 } }
";

fn package(manifest: &str, tests: &str) -> Project {
    let project = Project::new();
    let head = "[package]\nname = 'a'\nedition = '2021'\n";
    project.write("Cargo.toml", format!("{head}{manifest}"));
    project.write("src/lib.rs", format!("{FUNCTIONS}{tests}"));
    project
}

#[test]
fn the_command_has_the_features_however_they_were_turned_on() {
    let project = package(
        "[features]\nx = []\n[workspace]\nmembers = ['b']",
        "#[cfg(feature = \"x\")] #[test] fn test() { gated(3); }",
    );
    project.write(".cargo/config.toml", "[alias]\nx = 'test -F x'");
    project.write(
        "b/Cargo.toml",
        "[package]\nname = 'b'\n[dependencies]\na = { path = '..', features = ['x'] }",
    );
    project.write("b/src/lib.rs", "");
    let alone = "-p a --features=x --lib";
    for (arguments, kept) in [
        ("test -qFx", alone),
        ("x", alone),
        ("test --workspace", alone),
    ] {
        run_script(&project, &format!("cargo {arguments} --lib"));
        assert_eq!(
            command_to_paste(&project, &["gated"]),
            format!("cargo test {kept} -- --exact test"),
            "{arguments}"
        );
        project.forget();
    }
}

#[test]
fn all_features_at_the_root_of_a_workspace_are_those_of_its_default_members() {
    let project = package(
        "[dependencies]\nb.path = 'b'\n[workspace]\ndefault-members = ['.', 'b']",
        "#[test] fn test() { plain(3); }",
    );
    project.write("b/Cargo.toml", "package.name = 'b'\nfeatures.x = []");
    project.write("b/src/lib.rs", "");
    run_script(&project, "cargo test --all-features --lib");
    assert_eq!(
        command_to_paste(&project, &["plain"]),
        "cargo test -p a --features=b/x --all-features --lib -- --exact test"
    );
}

#[test]
fn a_test_whose_path_ends_like_the_librarys_is_not_the_library() {
    let project = package("[lib]\npath = 'lib.rs'", "");
    project.write("lib.rs", FUNCTIONS);
    project.write("tests/lib.rs", "#[test] fn outer() { a::plain(2); }");
    run_script(&project, "cargo test --tests");
    assert_eq!(
        command_to_paste(&project, &["plain"]),
        "cargo test --test lib -- --exact outer"
    );
}

#[test]
fn a_harness_of_the_projects_own_keeps_its_arguments() {
    let project = package("[[test]]\nname = 'own'\nharness = false", "");
    project.write("tests/own.rs", "fn main() { a::plain(2); }");
    for arguments in ["--seed 7", "--format json", "--exact one --slow"] {
        let command = format!("cargo test --test own -- {arguments}");
        run_script(&project, &command);
        assert_eq!(command_to_paste(&project, &["plain"]), command);
        project.forget();
    }
}

#[test]
fn the_command_names_no_target_that_another_member_cannot_build() {
    let project = package("[features]\nx = []\n[workspace]\nmembers = ['b']", "");
    project.write("tests/all.rs", "#[test] fn outer() { a::plain(2); }");
    project.write(
        "b/Cargo.toml",
        "package.name = 'b'
        dependencies.a = { path = '..', features = ['x'] }
        features.database = []
        test = [{ name = 'all', required-features = ['database'] }]",
    );
    project.write("b/src/lib.rs", "");
    project.write("b/tests/all.rs", "");
    run_script(&project, "cargo test --workspace");
    assert_eq!(
        command_to_paste(&project, &["plain"]),
        "cargo test -p a --features=x --test all -- --exact outer"
    );
}

#[test]
fn an_ignored_doctest_is_run_again_as_such() {
    let documented = "/// ```ignore\n/// a::last(2);\n/// ```\n\
                      pub fn last(n: u8) -> u8 { if n > 3 { n } else { 0 } }";
    let project = package("", documented);
    run_script(&project, "cargo test --doc -- --include-ignored");
    assert_eq!(
        command_to_paste(&project, &["last"]),
        "cargo test --doc -- --include-ignored last"
    );
}

#[test]
fn a_crash_that_a_script_hides_forgets_no_later_test() {
    let project = package(
        "",
        "#[test] fn first() { if std::env::var(\"CRASH\").is_ok() { std::process::abort() } }
         #[test] fn second() { plain(2); }",
    );
    let test = "cargo test --lib -- --test-threads=1";
    run_script(&project, test);
    run_script(&project, &format!("CRASH=1 {test} || true"));
    assert_eq!(names(&project, &["plain"]), ["a second"]);
}

#[test]
fn a_run_that_measures_nothing_keeps_the_records() {
    let project = package("", "#[test] fn test() { plain(2); }");
    run_script(&project, "cargo test --lib");
    let script = "CARGO_PROFILE_TEST_DEBUG=0 cargo test --lib";
    project
        .duacov(&["run", "--", "sh", "-c", script])
        .exits_with(125);
    assert_eq!(names(&project, &["plain"]), ["a test"]);
}

#[test]
fn nextest_runs_a_test_again_that_its_default_filter_leaves_out() {
    let project = package("", "#[test] fn slow() { plain(2); }");
    let settings = "profile.default.default-filter = 'not test(slow)'
                    profile.ci.default-filter = 'all()'";
    project.write(".config/nextest.toml", settings);
    run_script(&project, "cargo nextest run -P ci");
    project.shell(&command_to_paste(&project, &["plain"]));
}

#[test]
fn a_harness_whose_temporary_argument_is_gone_has_one_record_and_no_command() {
    let project = package("[[test]]\nname = 'own'\nharness = false", "");
    project.write("tests/own.rs", "fn main() { a::plain(2); }");
    for _ in 0..2 {
        run_script(
            &project,
            "file=$(mktemp); cargo test --test own -- $file; rm $file",
        );
    }
    let output = project.duacov(&["tests"]).succeeds();
    assert!(
        output.stdout.contains("No command is known for 1 test"),
        "{output}"
    );
}

#[test]
fn all_features_are_not_those_of_a_dependency_that_was_not_tested() {
    let project = package(
        "[dependencies]\nb.path = 'b'\n[workspace]\nexclude = ['b']",
        "#[test] fn test() { plain(3); }",
    );
    project.write("b/Cargo.toml", "package.name = 'b'\nfeatures.x = []");
    project.write("b/src/lib.rs", "");
    run_script(&project, "cargo test --workspace --all-features --lib");
    assert_eq!(
        command_to_paste(&project, &["plain"]),
        "cargo test -p a --all-features --lib -- --exact test"
    );
}

#[test]
fn a_members_feature_is_not_taken_for_one_of_the_package_at_the_root() {
    let project = Project::new();
    let manifest =
        "package.name = 'top'\ndependencies.b = { path = 'b', features = ['x'] }\n[workspace]";
    project.write("Cargo.toml", manifest);
    project.write("src/lib.rs", "");
    project.write("b/Cargo.toml", "package.name = 'b'\nfeatures.x = []");
    project.write(
        "b/src/lib.rs",
        format!("{FUNCTIONS}#[test] fn test() {{ plain(3); }}"),
    );
    run_script(&project, "cargo test --workspace --lib");
    assert_eq!(
        command_to_paste(&project, &["plain"]),
        "cargo test -p b --features=b/x --lib -- --exact test"
    );
}

#[test]
fn a_run_that_selects_no_test_leaves_the_records_alone() {
    let project = package("", "#[test] fn test() { plain(3); }");
    run_script(&project, "cargo test --lib -- --include-ignored");
    run_script(&project, "cargo test --lib -- --ignored --exact test");
    assert!(command_to_paste(&project, &["plain"]).ends_with("--exact test"));
}
