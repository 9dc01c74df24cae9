// The first page: totals, the trend, the tests to write next, and the files.

/** @typedef {Overview["files"][number]} FileRow */

/** @param {Totals} totals */
function required(totals) {
  return totals.covered + totals.missed + totals.undecided;
}

/** @type {{name: string, key: (file: FileRow) => string | number, cell: (file: FileRow) => Child | Child[]}[]} */
const COLUMNS = [
  { name: "File", key: ({ path }) => path, cell: ({ path }) => html("a", { href: address({ file: path }) }, path) },
  {
    name: "All-uses",
    key: ({ totals }) => (required(totals) ? totals.covered / required(totals) : 1),
    cell: ({ totals }) => [percent(totals.covered, required(totals)), bar(totals.covered, required(totals))],
  },
  countColumn("Covered", (totals) => totals.covered),
  countColumn("Outstanding", (totals) => totals.missed + totals.undecided),
  countColumn("Not required", (totals) => totals.infeasible + totals.waived),
  shareColumn("Lines", (totals) => totals.lines),
  shareColumn("Branches", (totals) => totals.branches),
  shareColumn("Functions", (totals) => totals.functions),
];

/** @param {Share} share */
function shareText({ part, whole }) {
  return percent(part, whole);
}

/** @param {string} name @param {(totals: Totals) => Share} share @returns {typeof COLUMNS[number]} */
function shareColumn(name, share) {
  return {
    name,
    key: ({ totals }) => (share(totals).whole ? share(totals).part / share(totals).whole : 1),
    cell: ({ totals }) => shareText(share(totals)),
  };
}

/** @param {string} name @param {(totals: Totals) => number} count @returns {typeof COLUMNS[number]} */
function countColumn(name, count) {
  return { name, key: ({ totals }) => count(totals), cell: ({ totals }) => figure(count(totals)) };
}

function overviewPage() {
  return html(
    "div",
    { class: "overview" },
    html("div", { class: "cards" }, totalsCard(), trendCard(overview.sessions)),
    filesSection(),
    overview.targets.length > 0 &&
      html("section", {}, html("h2", {}, "Tests to write next"), html("ol", {}, overview.targets.map(targetItem))),
    noticeSection("Functions that could not be analysed", overview.skipped),
    noticeSection("Functions that were not compiled", overview.uncompiled),
    noticeSection("Waivers to remove", overview.waivers),
  );
}

function totalsCard() {
  const { totals, since } = overview;
  const present = STATUSES.filter((status) => totals[status] > 0);
  return html(
    "section",
    { class: "card totals" },
    html("h1", {}, "All-uses coverage", since && ` of the changes since ${since}`),
    html(
      "p",
      {},
      html("strong", {}, percent(totals.covered, required(totals))),
      ` ${figure(totals.covered)} of ${figure(required(totals))} definition-use associations (DUAs)`,
    ),
    bar(totals.covered, required(totals)),
    overview.earlier !== null && html("p", {}, overview.earlier),
    html(
      "ul",
      {},
      present.map((status) => html("li", {}, sign(status), ` ${figure(totals[status])} ${status}`)),
    ),
    html(
      "p",
      { class: "muted" },
      `Lines ${shareText(totals.lines)}, branches ${shareText(totals.branches)}, functions ${shareText(totals.functions)}.`,
    ),
  );
}

function filesSection() {
  const order = { column: COLUMNS[0], direction: 1 };
  const body = html("tbody");
  const filter = html("input", { id: "find", type: "search", placeholder: "Filter", "aria-label": "Filter files" });
  const headers = COLUMNS.map((column) => {
    const click = () => {
      order.direction = order.column === column ? -order.direction : 1;
      order.column = column;
      show();
    };
    return html("th", { scope: "col" }, html("button", { type: "button", click }, column.name));
  });
  function show() {
    const { key } = order.column;
    const files = overview.files.filter(({ path }) => path.toLowerCase().includes(filter.value.toLowerCase()));
    files.sort((a, b) => order.direction * (Number(key(a) > key(b)) - Number(key(a) < key(b))));
    replace(
      body,
      files.map((file) =>
        html(
          "tr",
          {},
          COLUMNS.map(({ cell }) => html("td", {}, cell(file))),
        ),
      ),
    );
    headers.forEach((header, at) => {
      header.ariaSort = COLUMNS[at] !== order.column ? null : order.direction > 0 ? "ascending" : "descending";
    });
  }
  filter.addEventListener("input", show);
  show();
  const table = html("table", { class: "files" }, html("thead", {}, html("tr", {}, headers)), body);
  return html("section", {}, html("h2", {}, "Files", filter), html("div", { class: "card scroll" }, table));
}

/** @param {Target} target */
function targetItem(target) {
  const { variable, defLine, useLine } = target;
  const link = html(
    "a",
    { href: address({ file: target.file, dua: target.id }) },
    html("code", {}, variable),
    ` from line ${defLine} to line ${useLine} in `,
    html("code", {}, target.function),
  );
  const badges = [
    html("span", { class: "badge", title: "The outstanding DUAs that this test covers" }, `gain ${target.gain}`),
    html("span", { class: "badge", title: target.meaning }, target.kind),
  ];
  const place = html("span", { class: "muted" }, target.file);
  return html("li", { class: "card" }, html("p", {}, link, place, badges), facts(advice(target)));
}

/** @param {Target} target @returns {[string, Child | Child[]][]} */
function advice(target) {
  return [
    ["To define", target.toDef],
    ["To use", target.toUse],
    ["Try", target.call && html("code", {}, target.call)],
    ["Nearest test", target.nearest],
    ["Run it", target.command && html("code", {}, target.command)],
    ["Caution", target.caution],
  ];
}

/** Leaves out the facts that are empty. @param {[string, Child | Child[]][]} rows */
function facts(rows) {
  const given = rows.filter(([, value]) => value);
  return html(
    "dl",
    { class: "facts" },
    given.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
}

/** @param {string} title @param {string[][]} rows A name, its place, and a reason. */
function noticeSection(title, rows) {
  const items = rows.map(([name, place, reason]) => html("li", {}, html("code", {}, name), ` at ${place}: ${reason}`));
  const summary = html("summary", {}, `${title} (${figure(rows.length)})`);
  return rows.length > 0 && html("details", { class: "card", open: rows.length <= 10 }, summary, html("ul", {}, items));
}
