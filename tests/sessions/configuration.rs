//! Reading duacov.toml.

use super::sample::Sample;
use crate::support::Project;

#[test]
fn a_bom_and_crlf_read_the_same() {
    let sample = Sample::after(&["clamp 5"]);
    let plain = "version = 1\n\n[thresholds]\ntotal = 99.5\n\n[[waiver]]\nid = '0123456789ab'\nreason = '''a\nb'''\n";
    let reports = [
        plain.to_owned(),
        format!("\u{feff}{plain}"),
        plain.replace('\n', "\r\n"),
    ]
    .map(|text| {
        sample.write("duacov.toml", text);
        sample.ask("report").exits_with(3).mentions("99.5%").stdout
    });
    assert!(
        reports[0].contains("duacov.toml:6 0123456789ab"),
        "{}",
        reports[0]
    );
    assert_eq!([&reports[1], &reports[2]], [&reports[0]; 2]);
}

#[test]
fn a_fault_is_named_with_its_line() {
    let project = Project::new();
    for (text, message) in [
        (
            &b"version = 1\ncolour = true"[..],
            "line 2: unknown key `colour`",
        ),
        (
            b"\xef\xbb\xbf[scope]\r\n\r\nincludes = []",
            "line 3: unknown key `includes`",
        ),
        (
            b"[scope]\ninclude = 'src'",
            "line 2: invalid type: string \"src\"",
        ),
        (
            b"[scope]\nexclude = [\n'a',\n'b[',\n]",
            "line 4: unclosed character class",
        ),
        (
            b"[thresholds]\ntotal = 101",
            "line 2: expected a percentage",
        ),
        (
            b"[thresholds]\ntotal = '80'",
            "line 2: invalid type: string \"80\", expected a number",
        ),
        (
            b"[thresholds]\nchanged = nan",
            "line 2: expected a percentage",
        ),
        (
            b"[[waiver]]\nid = 'xyz'\nreason = 'a'",
            "line 2: `xyz` is no DUA's id",
        ),
        (
            b"\n[[waiver]]\nid = '0123456789ab'",
            "line 2: missing key `reason`",
        ),
        (
            b"[[waiver]]\nid = '0123456789ab'\nreason = ''",
            "line 3: a waiver needs a reason",
        ),
        (
            b"future = 1\nversion = 2",
            "line 2: version 2 is for a newer duacov",
        ),
        (b"\n[scope", "line 2: "),
        (b"\n# caf\xe9", "line 2: it is not UTF-8"),
        (b"\xff\xfe#\0", "it is UTF-16"),
    ] {
        project.write("duacov.toml", text);
        project
            .duacov(&["report"])
            .exits_with(125)
            .mentions(&format!("duacov.toml: {message}"));
    }
}

#[test]
fn a_link_to_a_missing_configuration_is_an_error() {
    let project = Project::new();
    project.shell("ln -s gone.toml duacov.toml");
    let output = project.duacov(&["report"]);
    output.exits_with(125).mentions("duacov.toml");
}
