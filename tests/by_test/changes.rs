//! `duacov tests --since`.

use serde_json::json;

use super::{build_driver, c_shop, listing, names, run_script};
use crate::support::Project;

const SINCE: [&str; 2] = ["--since", "HEAD"];
const DISCOUNTS: [&str; 2] = ["./driver 5", "./driver 6"];

fn committed() -> Project {
    let project = c_shop();
    project.shell("git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm a");
    run_script(&project, "./driver 1 0; ./driver 5; ./driver 6");
    project
}

fn edit(project: &Project, from: &str, to: &str) {
    let source = project.read("shop.c");
    assert!(source.contains(from));
    project.write("shop.c", source.replace(from, to));
}

#[test]
fn the_tests_of_an_edited_function_are_known_before_and_after_the_build() {
    let project = committed();
    assert!(names(&project, &SINCE).is_empty());
    edit(&project, "price -= 10;", "price -= 11;");
    edit(
        &project,
        "int fee(",
        "\n\n\n\n\n\n\n\n\n// Moves the rest down.\nint fee(",
    );
    assert_eq!(names(&project, &SINCE), DISCOUNTS);
    build_driver(&project);
    assert_eq!(names(&project, &SINCE), DISCOUNTS);
    run_script(&project, "./driver 5");
    assert_eq!(names(&project, &SINCE), DISCOUNTS);
    run_script(&project, "./driver 6");
    assert_eq!(names(&project, &SINCE), DISCOUNTS);
    assert_eq!(names(&project, &["--since", "HEAD", "--minimal"]).len(), 1);
    assert!(names(&project, &["--since", "HEAD", "fee"]).is_empty());
    let listing = listing(&project, &SINCE);
    assert_eq!((listing.unreached, listing.unmeasured), (vec![], json!([])));
}

#[test]
fn to_remove_lines_is_a_change_too() {
    let project = committed();
    edit(
        &project,
        "    if (price > 1000)\n        price -= 100;\n",
        "",
    );
    build_driver(&project);
    run_script(&project, "./driver 1 0; ./driver 5; ./driver 6");
    assert_eq!(names(&project, &SINCE), DISCOUNTS);
}

#[test]
fn the_tests_of_a_function_that_is_gone_are_listed() {
    let project = committed();
    project.shell("sed -i s/discount/rebate/g shop.c tests/driver.c");
    build_driver(&project);
    assert_eq!(names(&project, &SINCE), DISCOUNTS);
}

#[test]
fn changes_that_no_test_reaches_are_named() {
    let project = committed();
    edit(&project, "price : 0", "price : 1");
    edit(&project, "int discount(", "#define LIMIT 3\nint discount(");
    project.write("shop.h", "struct cart;\n");
    build_driver(&project);
    let listing = listing(&project, &SINCE);
    assert!(listing.tests.is_empty());
    assert_eq!(
        listing.unreached,
        [json!({"function": "unused", "file": "shop.c", "line": 19})]
    );
    assert_eq!(
        listing.unmeasured,
        json!([{"file": "shop.c", "lines": [[10, 10]]}, {"file": "shop.h", "lines": []}])
    );
    let text = project.duacov(&["tests", "--since", "HEAD"]).succeeds();
    assert!(
        text.stdout
            .contains("No test reaches these changes:\n  shop.c:19  unused")
    );
}
