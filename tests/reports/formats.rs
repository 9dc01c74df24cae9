//! The reports in lcov, Cobertura and Markdown.

use super::{line_of, measured};
use crate::support::{Compiler, Engine, Project, Status};

/// Markup in a file's name, in its source, and in the reason for a waiver.
pub(super) const HOSTILE_FILE: &str = "<i>a&'\"`|,.c";

pub(super) fn hostile() -> Project {
    let project = Project::with_fixtures(&["reports/fixtures/markup.c"]);
    project.write(
        HOSTILE_FILE,
        project.read("markup.c").replace("ESCAPE", "\u{1b}"),
    );
    project.compile(Compiler::Gcc, &[HOSTILE_FILE, "-o", "markup"]);
    project
        .duacov(&["run", "--label", "</script>", "--", "./markup"])
        .succeeds();
    project
}

fn report(project: &Project, format: &str) -> String {
    project
        .duacov(&[
            "report",
            "--format",
            format,
            "--output",
            &format!("out/{format}"),
        ])
        .succeeds();
    project.read(&format!("out/{format}"))
}

fn xpath(project: &Project, path: &str) -> String {
    project
        .execute(&["xmllint", "--xpath", path, "out/cobertura"])
        .succeeds()
        .stdout
        .trim()
        .to_owned()
}

#[test]
fn lcov_has_each_required_dua_as_a_branch_of_its_use_and_genhtml_accepts_it() {
    let project = measured("price", &[&["1", "0", "0"]]);
    let waived = project.report().function("refund").duas[0].id.clone();
    project
        .duacov(&["waive", &waived, "--reason", "unused"])
        .succeeds();
    let (tracefile, json) = (report(&project, "lcov"), project.report());

    let branches = tracefile
        .lines()
        .filter_map(|line| line.strip_prefix("BRDA:"));
    let mut branches: Vec<_> = branches
        .map(|it| {
            (
                it.split(',').next().unwrap().parse().unwrap(),
                it.ends_with('1'),
            )
        })
        .collect();
    let required = json.duas_in("price.c").filter(|dua| dua.id != waived);
    let mut expected: Vec<_> = required
        .map(|dua| (dua.usage.line, dua.status == Status::Covered))
        .collect();
    branches.sort_unstable();
    expected.sort_unstable();
    assert_eq!(branches, expected);
    assert!(
        tracefile.contains("FNDA:1,price\n") && tracefile.contains("FNDA:0,refund\n"),
        "{tracefile}"
    );

    let genhtml = project
        .execute(&[
            "genhtml",
            "--branch-coverage",
            "out/lcov",
            "--output-directory",
            "out/html",
        ])
        .succeeds();
    assert!(
        genhtml.stdout.contains(&format!(
            "({} of {} branches)",
            json.totals.covered,
            expected.len()
        )),
        "{genhtml}"
    );
    assert!(!genhtml.stderr.contains("WARNING"), "{genhtml}");
}

#[test]
fn a_line_after_a_call_that_exits_is_not_hit() {
    let project = measured("halfway", &[&[]]);
    let tracefile = report(&project, "lcov");
    for (text, hits) in [
        ("leave(status)", 1),
        ("doubled = ", 0),
        ("return doubled", 0),
    ] {
        let record = format!("\nDA:{},{hits}\n", line_of(&project, "halfway.c", text));
        assert!(tracefile.contains(&record), "{text}: {tracefile}");
    }
}

#[test]
fn overloads_stay_apart_in_lcov() {
    let project = Project::new();
    project.write(
        "a.cpp",
        "int f(int a) { return a; }\nint f(long a) { return a; }\nint main() { return f(0); }\n",
    );
    project.compile(Compiler::Gxx, &["a.cpp", "-o", "a"]);
    project.run(Engine::Exact, &["./a"]).succeeds();
    assert!(report(&project, "lcov").contains("FNDA:1,f\nFNDA:0,f#2\n"));
}

#[test]
fn cobertura_has_the_structure_of_its_dtd_and_the_totals_of_the_json() {
    let project = measured("price", &[&["1", "0", "0"]]);
    report(&project, "cobertura");
    let totals = project.report().totals;
    assert_eq!(
        xpath(&project, "string(/coverage/@branches-covered)"),
        totals.covered.to_string()
    );
    assert_eq!(
        xpath(&project, "string(/coverage/@branches-valid)"),
        (totals.covered + totals.missed).to_string()
    );
    assert_eq!(
        xpath(&project, "count(//class/lines/line)"),
        xpath(&project, "string(/coverage/@lines-valid)")
    );

    let rated = "@name and @line-rate and @branch-rate";
    let methods = format!(
        "count(/coverage[count(@*) = 9][*[1][self::sources]]/packages/package[{rated} and @complexity]/classes\
         /class[{rated} and @complexity and @filename = 'price.c'][*[2][self::lines]]/methods\
         /method[{rated} and @signature][count(@*) = 4][lines/line[@number and @hits]])"
    );
    assert_eq!(xpath(&project, &methods), "3");
    let line = line_of(&project, "price.c", "(member)");
    assert_eq!(
        xpath(
            &project,
            &format!("string(//class/lines/line[@number = {line}]/@condition-coverage)")
        ),
        "50% (1/2)"
    );
}

#[test]
fn markdown_gives_the_total_the_files_and_the_targets() {
    let project = measured("price", &[&["1", "0", "0"]]);
    let (markdown, totals) = (report(&project, "markdown"), project.report().totals);
    let total = format!(
        "{} of {} DUAs covered, {} missed.",
        totals.covered, totals.duas, totals.missed
    );
    let row = format!("| {} | {} |", totals.covered, totals.missed);
    assert!(
        markdown.contains(&total) && markdown.contains("\n5. "),
        "{markdown}"
    );
    assert!(
        markdown
            .lines()
            .any(|line| line.starts_with("| `price.c` |") && line.contains(&row)),
        "{markdown}"
    );
}

#[test]
fn markup_in_names_and_source_stays_text() {
    let project = hostile();
    report(&project, "cobertura");
    assert_eq!(xpath(&project, "string(//class/@filename)"), HOSTILE_FILE);
    assert!(report(&project, "lcov").contains(&format!("/{HOSTILE_FILE}\n")));

    let markdown = report(&project, "markdown");
    let shown = "&lt;/script&gt;&lt;img src=x onerror=alert(1)&gt;&lt;!-- &#93;&#93;&gt; &amp;amp; &#96;a&#96; &#124; &#42;b";
    assert!(
        markdown.contains("| <code>&lt;i&gt;a&amp;'\"&#96;&#124;,.c</code> |"),
        "{markdown}"
    );
    assert!(
        markdown.contains(shown) && !markdown.contains("</script>") && !markdown.contains('\u{1b}'),
        "{markdown}"
    );

    let text = project.duacov(&["next"]).succeeds().stdout;
    assert!(
        text.contains("</script>") && !text.contains('\u{1b}'),
        "{text}"
    );
}
