//! The HTML report, opened from disk in headless Chromium.

use serde_json::{Value, json};

use super::formats::{HOSTILE_FILE, hostile};
use super::{line_of, measured};
use crate::support::{Compiler, Engine, Project, Status};

/// Opens the report, runs `steps` in it with the helpers of `browser.js`, and gives what they
/// return.
fn browse(project: &Project, steps: &str) -> Value {
    project
        .duacov(&["report", "--format", "html", "--output", "out/"])
        .succeeds();
    let script = format!(
        "{}\nreportOn(async () => {{ {steps} }});",
        include_str!("fixtures/browser.js")
    );
    project.write(
        "out/test.html",
        format!(
            "{}<script type=\"module\">{script}</script>",
            project.read("out/index.html")
        ),
    );

    let profile = format!("--user-data-dir={}", project.path("../profile").display());
    let page = format!("file://{}", project.path("out/test.html").display());
    let mut command = vec![
        "chromium",
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        &profile,
    ];
    command.extend([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    command.extend(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
    command.extend([
        "--window-size=1400,900",
        "--virtual-time-budget=20000",
        "--dump-dom",
        &page,
    ]);
    let output = project.execute(&command).succeeds();
    let result = output
        .stdout
        .split_once("<output>")
        .and_then(|(_, rest)| rest.split_once("</output>"));
    let text = result
        .unwrap_or_else(|| panic!("no result from {output}"))
        .0;
    serde_json::from_str(
        &text
            .replace("&lt;", "<")
            .replace("&gt;", ">")
            .replace("&amp;", "&"),
    )
    .unwrap()
}

#[test]
fn the_overview_shows_totals_a_trend_and_files_that_sort() {
    let project = measured("price", &[&["1", "0", "0"], &["0", "1", "1"]]);
    project.write(
        "tiny.c",
        "int main(int argc, char **argv) { return argc - 1; }\n",
    );
    project.compile(Compiler::Gcc, &["tiny.c", "-o", "tiny"]);
    project.run(Engine::Exact, &["./tiny"]).succeeds();
    let totals = project.report().totals;
    let steps = "const files = () => texts('.files a'), before = files();
        await click('.files th button', 'Outstanding');
        return [texts('.totals li'), all('.trend circle').length, before, files()];";
    let counts = [
        format!("✓ {} covered", totals.covered),
        format!("✗ {} missed", totals.missed),
    ];
    assert_eq!(
        browse(&project, steps),
        json!([counts, 3, ["price.c", "tiny.c"], ["tiny.c", "price.c"]])
    );
}

#[test]
fn choosing_a_variable_or_a_dua_lights_up_its_lines_and_its_graph() {
    let project = measured(
        "price",
        &[
            &["0", "0", "0"],
            &["1", "0", "0"],
            &["0", "1", "0"],
            &["0", "0", "1"],
            &["0", "1", "1"],
        ],
    );
    let line = |text| line_of(&project, "price.c", text);
    let steps = "await click('ol a', 'cost');
        const dua = [tagged('def'), tagged('false'), tagged('true'), tagged('use'), tagged('other def')];
        const graph = [all('.node[data-role=def]').length, all('.node[data-role=use]').length, all('.wire[data-role=path]').length];
        await click('.source .variable', 'cost');
        return [dua, graph, tagged('def'), tagged('use')];";
    let (others, uses) = (
        [line("= 100"), line("cost = 50")],
        [line("cost + 5"), line("return cost;")],
    );
    let dua = json!([
        [line("= 80")],
        [line("(sale)")],
        [line("(gift)")],
        [uses[0]],
        others
    ]);
    assert_eq!(
        browse(&project, steps),
        json!([dua, [1, 1, 3], [others[0], line("= 80"), others[1]], uses])
    );
}

#[test]
fn keys_visit_every_outstanding_dua_and_switch_the_theme() {
    let project = measured("max", &[&["0", "1", "2"]]);
    let report = project.report();
    let missed: Vec<_> = report
        .duas_in("max.c")
        .filter(|dua| dua.status == Status::Missed)
        .collect();
    let steps = format!(
        "await click('.files a', 'max.c');
        const visited = [];
        for (let count = 0; count < {}; count++) {{
            press('n');
            if (tagged('def').length === 1 && tagged('use').length === 1) visited.push(texts('.detail .id')[0]);
        }}
        const colour = () => getComputedStyle(document.body).backgroundColor, before = colour();
        press('t');
        return [visited, before !== colour()];",
        missed.len()
    );
    assert_eq!(
        browse(&project, &steps),
        json!([missed.iter().map(|dua| &dua.id).collect::<Vec<_>>(), true])
    );
}

#[test]
fn markup_stays_text_and_nothing_is_fetched() {
    let project = hostile();
    let steps = "const label = texts('.trend td').at(-1), name = texts('.files a')[0];
        await click('.files a', '');
        return [label, name, texts('.line code'), all('img, i, [src], link').length];";
    let source = project.read(HOSTILE_FILE);
    assert_eq!(
        browse(&project, steps),
        json!([
            "</script>",
            HOSTILE_FILE,
            source.lines().collect::<Vec<_>>(),
            0
        ])
    );
}

#[test]
fn a_covered_dua_lists_all_its_tests() {
    let project = measured("price", &[&["0", "0", "0"], &["0", "0", "0", "<i>"]]);
    let steps = "await click('.files a', 'price.c');
        all('.duas li').find((item) => item.querySelector('.covered')).click();
        await new Promise((resolve) => setTimeout(resolve));
        return texts('.detail .tests li');";
    assert_eq!(
        browse(&project, steps),
        json!(["./price 0 0 0", "./price 0 0 0 '<i>'"])
    );
}
