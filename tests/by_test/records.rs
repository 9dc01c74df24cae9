//! A test's record over sessions.

use super::{c_shop, covered, listing, names, run_script};

#[test]
fn a_test_that_runs_again_has_only_what_it_now_covers() {
    let project = c_shop();
    project.write("CTestTestfile.cmake", "add_test(only ./driver 5)");
    run_script(&project, "ctest");
    let first = covered(&project, &[]).len();
    project.write("CTestTestfile.cmake", "add_test(only ./driver 1 0)");
    run_script(&project, "ctest");
    assert_eq!(names(&project, &["fee"]), ["only"]);
    assert!(names(&project, &["discount"]).is_empty());
    assert_eq!(listing(&project, &[]).unclaimed, first);
}

#[test]
fn dropped_sessions_take_their_tests_with_them() {
    let project = c_shop();
    for price in 0..40 {
        run_script(&project, &format!("./driver {price}"));
    }
    project.duacov(&["clean", "--keep", "38"]).succeeds();
    let mut expected: Vec<String> = (2..40).map(|price| format!("./driver {price}")).collect();
    expected.sort();
    assert_eq!(names(&project, &[]), expected);
}

#[test]
fn a_command_holds_in_another_checkout_and_from_another_folder() {
    let (one, other) = (c_shop(), c_shop());
    run_script(&one, "$PWD/driver 5 0 $PWD/shop.c");
    let export = other.path("export").display().to_string();
    one.duacov(&["export", "-o", &export]).succeeds();
    other.duacov(&["import", &export]).succeeds();
    let script = format!("cd tests; {} tests --root .. | tail -1", super::DUACOV);
    assert_eq!(
        other.shell(&script).stdout,
        "env -C .. ./driver 5 0 ./shop.c\n"
    );
}

#[test]
fn a_process_that_took_a_temporary_file_is_one_test_and_has_no_command() {
    let project = c_shop();
    for _ in 0..2 {
        run_script(&project, "f=$(mktemp); ./driver 1 0 $f; rm $f");
    }
    let text = project.duacov(&["tests"]).succeeds().stdout;
    assert!(
        text.contains("  ./driver 1 0 ...\n\n1 test covers"),
        "{text}"
    );
    assert!(
        text.ends_with("No command is known for 1 test.\n"),
        "{text}"
    );
}
