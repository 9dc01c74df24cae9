//! Where sources lie, and how they are encoded.

use super::case::Case;
use crate::support::{Compiler, Engine};

/// Builds the plain case with a script, in which `$CC` makes a debug build.
fn built_by(compiler: Compiler, script: &str) -> Case {
    let case = Case::unbuilt(compiler, &[]);
    case.project.shell(&format!(
        "CC='{} -DCASE=plain'; {script}",
        compiler.command().join(" ")
    ));
    case
}

fn check_build(script: &str) {
    for compiler in Compiler::C {
        built_by(compiler, script).check();
    }
}

#[test]
fn paths_remapped_to_another_directory() {
    check_build(
        r#"$CC -ffile-prefix-map="$PWD"=/build/package "$PWD/main.c" "$PWD/work.c" -o program"#,
    );
}

#[test]
fn paths_remapped_to_be_relative() {
    check_build(r#"$CC -ffile-prefix-map="$PWD"=. main.c work.c -o program"#);
}

#[test]
fn paths_relative_to_a_build_directory() {
    check_build(
        "mkdir -p build/deep; cd build/deep; $CC ../../main.c ../deep/../../work.c -o ../../program",
    );
}

#[test]
fn paths_through_a_symbolic_link() {
    check_build(r#"ln -s project ../link; cd ../link; $CC "$PWD/main.c" work.c -o program"#);
}

#[test]
fn tree_moved_after_the_build() {
    check_build(
        "mkdir ../old; mv * ../old; cd ../old; $CC main.c work.c -o program; mv * ../project; rmdir ../old",
    );
}

#[test]
fn paths_with_spaces_and_other_alphabets() {
    let file = "my cödé/wörk 日本.c";
    for compiler in Compiler::C {
        let script = format!(
            "mkdir 'my cödé'; mv work.c '{file}'; $CC -I. main.c '{file}' -o 'my cödé/prö gram'"
        );
        let case = built_by(compiler, &script).command(&["my cödé/prö gram"]);
        for engine in Engine::BOTH {
            case.traced(engine).succeeds();
            case.assert_plain_coverage_of(file, engine);
        }
    }
}

#[test]
fn line_directive_past_the_end_harms_no_report() {
    let case = Case::unbuilt(Compiler::Gcc, &[]);
    case.project.write(
        "far.c",
        "#line 9000\nint far(int n) {\n    if (n)\n        n++;\n    return n;\n}\n",
    );
    case.build("plain", &["main.c", "work.c", "far.c"]);
    case.check();
    let report = case.project.report();
    let files = report
        .functions
        .iter()
        .map(|function| &function.file)
        .chain(report.skipped.iter().map(|s| &s.file));
    assert_eq!(
        files.filter(|file| *file == "far.c").count(),
        1,
        "the function is neither reported nor skipped"
    );
    case.project.duacov(&["next"]).succeeds();
    for format in ["text", "html", "lcov", "cobertura", "markdown"] {
        case.project
            .duacov(&[
                "report",
                "--format",
                format,
                "--output",
                &format!("../{format}"),
            ])
            .succeeds();
    }
}

/// Encodes a `work.c` with a comment in French on every line, and reads it back from `next`.
fn check_encoding(encode: fn(&str) -> Vec<u8>) {
    let case = Case::unbuilt(Compiler::Gcc, &[]);
    let source = case.project.read("work.c");
    let code = source
        .lines()
        .map(|line| line.split("//").next().unwrap().trim_end());
    case.project.write(
        "work.c",
        encode(
            &code
                .map(|line| format!("{line} // café\n"))
                .collect::<String>(),
        ),
    );
    case.build("plain", &["main.c", "work.c"]);
    case.check();
    let next = case.project.duacov(&["next", "work.c"]).succeeds();
    assert!(
        next.stdout.contains("// café") && !next.stdout.contains(['\r', '\u{feff}', '\u{fffd}']),
        "{next}"
    );
}

#[test]
fn source_in_latin_1_is_shown_correctly() {
    check_encoding(|text| {
        text.chars()
            .map(|letter| u8::try_from(letter).unwrap())
            .collect()
    });
}

#[test]
fn source_with_a_byte_order_mark_is_shown_correctly() {
    check_encoding(|text| format!("\u{feff}{text}").into());
}

#[test]
fn source_with_crlf_is_shown_correctly() {
    check_encoding(|text| text.replace('\n', "\r\n").into());
}

#[test]
fn source_edited_after_the_build_is_flagged() {
    for compiler in Compiler::C {
        let case = Case::plain(compiler, &[]);
        case.project.shell(
            "touch -d '-1 minute' main.c work.h program; sed -i 's/seed \\* 3/seed * 4/' work.c",
        );
        case.traced(Engine::Exact)
            .succeeds()
            .mentions("work.c")
            .mentions("rebuild");
    }
}

#[test]
fn source_that_cannot_be_read_is_not_taken_for_deleted() {
    let case = Case::plain(Compiler::Gcc, &[]);
    case.traced(Engine::Exact).succeeds();
    let before = case.project.report().totals.duas;
    // Not even root can read through a loop of links.
    case.project.shell("rm work.c; ln -s work.c work.c");
    let output = case.project.duacov(&["report"]).succeeds();
    output.mentions("cannot read work.c");
    assert_eq!(case.project.report().totals.duas, before);
}
