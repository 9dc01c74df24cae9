//! The runners that start a process for each test.

use super::{
    c_shop, check_each_alone, check_minimal, command_to_paste, listing, names, run_script,
};
use crate::support::{Engine, Project};

#[track_caller]
fn check(build: &str, run: &str, fee: &[&str], discount: &str) {
    let project = Project::with_fixtures(&["by_test/fixtures/runners"]);
    project.shell(build);
    run_script(&project, run);
    assert_eq!(names(&project, &["fee"]), fee);
    assert_eq!(names(&project, &["discount"]), [discount]);
    check_minimal(&project);
    check_each_alone(&project, "shop.c");
}

#[test]
fn ctest_names_its_tests() {
    check(
        "cmake -B build -DCMAKE_BUILD_TYPE=Debug; cmake --build build",
        "cd build; ctest -j2",
        &["home", "it's (far) abroad"],
        "prices",
    );
}

#[test]
fn meson_names_its_tests() {
    check(
        "meson setup --buildtype debug build; meson compile -C build",
        "meson test -C build",
        &["home", "it's (far) abroad"],
        "prices",
    );
}

#[test]
fn automake_names_its_tests() {
    check(
        "autoreconf -i; ./configure CFLAGS='-O0 -g'; make driver",
        "make check",
        &["tests/home.sh"],
        "tests/prices.sh",
    );
}

#[test]
fn what_outlives_a_test_or_has_two_names_is_a_process() {
    let project = c_shop();
    project.shell("mkfifo go done");
    project.write(
        "CTestTestfile.cmake",
        r#"add_test(starts sh -c "(read x < go; ./driver 1 1; echo > done) > /dev/null 2>&1 &")
           add_test(asks sh -c "echo > go; read x < done")
           add_test(one ./driver 5)
           add_test(other ./driver 5)"#,
    );
    run_script(&project, "ctest");
    assert_eq!(names(&project, &[]), ["./driver 1 1", "driver 5"]);
}

#[test]
fn under_any_other_runner_the_test_is_the_process_and_its_arguments_are_quoted() {
    let project = c_shop();
    run_script(
        &project,
        r#"cd tests; ../driver 1 0 "\$(touch x) '"; ../driver 1 1 "$(printf '\033[2J\nb')""#,
    );
    let command = command_to_paste(&project, &[]);
    assert_eq!(
        command,
        r"env -C tests ../driver 1 0 '$(touch x) '\''' && env -C tests ../driver 1 1 $'\033\1332J\012b'"
    );
    let before = names(&project, &[]);
    check_minimal(&project);
    assert_eq!(names(&project, &[]), before);
}

#[test]
fn breakpoints_show_only_the_first_process_and_the_list_says_so() {
    let project = c_shop();
    let command = ["sh", "-c", "./driver 1 0; ./driver 2 0"];
    project.run(Engine::Nodes, &command).succeeds();
    assert_eq!(names(&project, &[]), ["./driver 1 0"]);
    assert_eq!(listing(&project, &[]).partial, 1);
    project.run(Engine::Exact, &command).succeeds();
    assert_eq!(names(&project, &[]), ["./driver 1 0", "./driver 2 0"]);
    assert_eq!(listing(&project, &[]).partial, 0);
}

#[test]
fn a_function_that_ends_in_many_calls_needs_no_breakpoints() {
    let project = Project::new();
    let calls = "note(1, 2, 3); ".repeat(12);
    project.write(
        "calls.c",
        format!(
            "void note(int a, int b, int c) {{}}
             void calls(int x) {{ if (x > 1) note(x, 0, 0); else {{ {calls} }} }}
             int main(int argc, char **argv) {{ calls(argc); return 0; }}"
        ),
    );
    project.shell("gcc -O0 -g calls.c -o calls");
    run_script(&project, "./calls; ./calls a; ./calls b");
    assert_eq!(
        names(&project, &["calls"]),
        ["./calls", "./calls a", "./calls b"]
    );
}

#[test]
fn meson_tests_of_one_name_in_two_suites_keep_their_own_records() {
    let project = Project::with_fixtures(&["by_test/fixtures/runners"]);
    project.write(
        "meson.build",
        "project('shop', 'c')
         driver = executable('driver', 'tests/driver.c', 'shop.c')
         test('fee', driver, args: ['1', '0'], suite: 'home')
         test('fee', driver, args: ['1', '1'], suite: 'abroad')",
    );
    project.shell("meson setup --buildtype debug build; meson compile -C build");
    run_script(&project, "meson test -C build");
    run_script(&project, "meson test -C build --suite home");
    assert_eq!(names(&project, &[]), ["shop:abroad fee", "shop:home fee"]);
    check_each_alone(&project, "fee");
}

#[test]
fn the_command_for_ctest_keeps_the_configuration_of_its_preset() {
    let project = Project::with_fixtures(&["by_test/fixtures/runners"]);
    project.write(
        "CMakePresets.json",
        r#"{"version": 3,
            "configurePresets": [{"name": "all", "generator": "Ninja Multi-Config", "binaryDir": "build"}],
            "testPresets": [{"name": "base", "configurePreset": "all", "configuration": "Debug"},
                            {"name": "debug", "inherits": "base"}]}"#,
    );
    project.shell("cmake --preset all; cmake --build build --config Debug");
    run_script(&project, "ctest --preset debug --exclude-regex prices");
    check_each_alone(&project, "fee");
}
