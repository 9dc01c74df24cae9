//! When a proof lapses, when it is made again, and what `run` says of it.

use crate::support::{Compiler, Engine, Output, Project, Status};

const LIBRARY: &str = "\
#[derive(Clone, Copy)]
pub enum Side { Left, Right }

pub fn turn(side: Side) -> i32 {
    let mut angle = 0;
    if let Side::Left = side { angle = -90; }
    if let Side::Right = side { angle = 90; }
    angle
}

pub fn width(text: &str) -> Result<usize, String> {
    let outcome = match text.bytes().next() {
        Some(b'-') => Ok(1),
        _ => measure(text),
    };
    match outcome {
        Ok(width) => Ok(width * 2),
        Err(fault) => Err(fault),
    }
}

fn measure(text: &str) -> Result<usize, String> {
    if text.is_empty() { Err(\"blank\".to_owned()) } else { Ok(text.len()) }
}

#[test]
fn runs() {
    assert_eq!((turn(Side::Left), width(\"-\")), (-90, Ok(2)));
}
";

fn proven_crate() -> Project {
    let project = Project::new();
    let manifest = "[package]\nname = \"shapes\"\nversion = \"0.1.0\"\nedition = \"2021\"\n";
    project.write("Cargo.toml", manifest);
    project.write("src/lib.rs", LIBRARY);
    cargo_test(&project, &["--lib"]);
    project.duacov(&["prove"]).succeeds();
    project
}

fn cargo_test(project: &Project, flags: &[&str]) -> Output {
    let command = [&["cargo", "test", "--offline"], flags].concat();
    project.run(Engine::Exact, &command).succeeds()
}

fn proofs(project: &Project, function: &str) -> usize {
    let report = project.report();
    report.function(function).count(Status::Infeasible)
}

fn proven_fee() -> Project {
    let project = Project::with_fixtures(&["proofs/fixtures/fee.c"]);
    project.compile(Compiler::Gcc, &["fee.c", "-o", "fee"]);
    project
        .duacov(&["run", "--prove", "--", "./fee"])
        .succeeds();
    assert_eq!(proofs(&project, "fee"), 1);
    project
}

fn run_edited(project: &Project, old: &str, new: &str) -> Output {
    project.write("fee.c", project.read("fee.c").replace(old, new));
    project.compile(Compiler::Gcc, &["fee.c", "-o", "fee"]);
    project.run(Engine::Exact, &["./fee"]).succeeds()
}

#[test]
fn a_proof_lapses_when_its_enum_gets_another_variant() {
    let project = proven_crate();
    assert_eq!(proofs(&project, "turn"), 1);
    project.write("src/lib.rs", LIBRARY.replace("Right }", "Right, Ahead }"));
    cargo_test(&project, &["--lib"]).mentions("1 in shapes::turn, because");
    assert_eq!(proofs(&project, "turn"), 0);
}

#[test]
fn no_proof_lapses_when_a_test_program_is_added() {
    let project = proven_crate();
    let before = [proofs(&project, "turn"), proofs(&project, "width")];
    assert!(!before.contains(&0));
    let test =
        "#[test] fn more() { shapes::turn(shapes::Side::Right); shapes::width(\"a\").unwrap(); }";
    project.write("tests/more.rs", test);
    let output = cargo_test(&project, &["--test", "more"]);
    assert!(!output.stderr.contains("lapsed"), "{output}");
    assert_eq!(
        [proofs(&project, "turn"), proofs(&project, "width")],
        before
    );
}

#[test]
fn a_proof_is_made_again_for_a_program_with_other_code() {
    let project = proven_fee();
    project.compile(Compiler::Gcc, &["fee.c", "-DHEAVY=200", "-o", "other"]);
    project.run(Engine::Exact, &["./other"]).succeeds();
    assert_eq!(proofs(&project, "fee"), 1);
}

#[test]
fn run_names_the_binary_in_which_a_proof_no_longer_holds_and_says_so_once() {
    let project = proven_fee();
    run_edited(&project, "weight > HEAVY", "weight > 10")
        .mentions("1 proof lapsed")
        .mentions("1 in fee, because the code, a callee or a type is different in fee");
    let again = project.run(Engine::Exact, &["./fee"]).succeeds();
    assert!(!again.stderr.contains("lapsed"), "{again}");
}

#[test]
fn run_says_that_a_program_was_gone_before_its_proof_could_be_made() {
    let project = proven_fee();
    project.compile(Compiler::Gcc, &["fee.c", "-o", "brief"]);
    let output = project.run(Engine::Exact, &["sh", "-c", "./brief; rm brief"]);
    output
        .succeeds()
        .mentions("1 in fee, because a program with that code was deleted");
}

#[test]
fn run_says_that_an_edit_has_made_a_proof_lapse() {
    let project = proven_fee();
    run_edited(&project, "rate = 2", "rate = 3")
        .mentions("1 in fee, because the source was edited");
}

#[test]
fn a_proof_lapses_with_the_size_of_an_array() {
    let project = Project::new();
    project.write(
        "put.c",
        "static char buffer[SIZE] = {1};
         int put(unsigned char length) {
             char *start = buffer, *end = buffer + sizeof buffer;
             int status = 0;
             if (3 * length > end - start)
                 status = -1;
             return status;
         }
         int main(void) { return put(1); }",
    );
    for (size, proven) in [("-DSIZE=1024", true), ("-DSIZE=512", false)] {
        project.compile(Compiler::Gcc, &[size, "put.c", "-o", "put"]);
        let run = ["run", "--prove", "--", "./put"];
        project.duacov(&run).succeeds();
        assert_eq!(proofs(&project, "put") > 0, proven, "{size}");
    }
}
