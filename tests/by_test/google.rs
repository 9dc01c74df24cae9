//! GoogleTest.

use super::{check_each_alone, check_minimal, command_to_paste, names};
use crate::support::{Compiler, Engine, Project};

fn measured(compiler: Compiler, flags: &[&str]) -> Project {
    let project = Project::with_fixtures(&["by_test/fixtures/google"]);
    let build = ["tests/unit.cpp", "shop.cpp", "-o", "unit"];
    let libraries = ["-lgtest", "-lgtest_main", "-pthread"];
    project.compile(compiler, &[flags, &build, &libraries].concat());
    project.run(Engine::Exact, &["./unit"]).succeeds();
    project
}

#[test]
fn a_test_has_its_fixture_its_threads_and_its_forks_and_nothing_that_is_shared() {
    for compiler in Compiler::CXX {
        let project = measured(compiler, &["-DPOOL"]);
        let expected: [(&str, &[&str]); 6] = [
            ("at_start", &["unit (set-up)"]),
            ("for_suite", &["unit Cart (set-up)"]),
            ("in_fixture", &["unit Cart.Empty", "unit Cart.Spawns"]),
            ("in_thread", &["unit Cart.Spawns"]),
            ("in_fork", &["unit CartDeathTest.Forks"]),
            ("in_pool", &["unit"]),
        ];
        for (function, tests) in expected {
            assert_eq!(names(&project, &[function]), tests, "{function}");
        }
        assert_eq!(names(&project, &["--minimal"]), ["unit"]);
        check_minimal(&project);
    }
}

#[test]
fn each_parameter_is_a_test_and_the_minimal_set_brings_its_set_up_along() {
    let project = measured(Compiler::Gxx, &[]);
    assert_eq!(
        command_to_paste(&project, &["--minimal"]),
        "./unit --gtest_filter=Cart.Spawns:CartDeathTest.Forks:Fee.Home:\
         Light/Weights.Abroad/0:Light/Weights.Abroad/1"
    );
    check_minimal(&project);
    check_each_alone(&project, "fee");
}

#[test]
fn shards_that_the_environment_chooses_merge_in_any_order() {
    let project = measured(Compiler::Gxx, &[]);
    let whole = names(&project, &["fee"]);
    for shard in ["0", "1"] {
        project.forget();
        let index = format!("GTEST_SHARD_INDEX={shard}");
        let command = ["env", "GTEST_TOTAL_SHARDS=2", &index, "./unit"];
        project.run(Engine::Exact, &command).succeeds();
        assert!(names(&project, &["fee"]).len() < whole.len());
        project.duacov(&["export", "-o", shard]).succeeds();
    }
    for order in [["0", "1"], ["1", "0"]] {
        project.forget();
        for shard in order {
            project.duacov(&["import", shard]).succeeds();
        }
        assert_eq!(names(&project, &["fee"]), whole);
    }
}

#[test]
fn a_test_that_crashes_keeps_what_it_ran_and_no_test_is_forgotten() {
    let project = measured(Compiler::Gxx, &["-DCRASH"]);
    let before = names(&project, &["fee"]);
    let command = ["env", "CRASH=1", "./unit"];
    project.run(Engine::Exact, &command).exits_with(139);
    assert_eq!(names(&project, &["crashes"]), ["unit Crash.Maybe"]);
    assert_eq!(names(&project, &["fee"]), before);
}
