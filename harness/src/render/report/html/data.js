// The types of the data that duacov embeds in the page, and the functions that read it.

/**
 * @typedef {"covered" | "missed" | "undecided" | "infeasible" | "waived"} Status
 * @typedef {{part: number, whole: number}} Share
 * @typedef {Record<Status, number> & {lines: Share, branches: Share, functions: Share}} Totals
 * @typedef {{number: number, time: string, command: string, label: ?string,
 *   added: number, covered: number, required: number}} Session
 * @typedef {{id: string, file: string, function: string, variable: string, defLine: number, useLine: number,
 *   gain: number, kind: string, meaning: string, toDef: string, toUse: string, segments: number[][],
 *   nearest: ?string, command: ?string, caution: ?string, call: ?string}} Target
 * @typedef {{project: string, since: ?string, totals: Totals, earlier: ?string,
 *   files: {path: string, totals: Totals}[],
 *   sessions: Session[], targets: Target[], skipped: string[][], uncompiled: string[][], waivers: string[][]}} Overview
 *
 * @typedef {[lines: number[], successors: number[], outcomes: string[], defs: number[], ran: number]} NodeRow
 * @typedef {[id: string, status: number, note: number, graph: number, variable: number,
 *   defLine: number, useLine: number, nodes: number[], defRest: string, useRest: string, tests: number]} DuaRow
 * @typedef {{names: string[], lists: [count: number, first: number[]][]}} Tests
 * @typedef {{name: string, line: number, endLine: number, warnings: string[]}} Heading
 * @typedef {{entry: number, exit: number, variables: string[], nodes: NodeRow[]}} GraphData
 * @typedef {{source: ?string[], unrun: number[], notes: string[],
 *   functions: (Heading & {graphs: GraphData[], duas: DuaRow[]})[]}} FileData
 *
 * @typedef {{lines: number[], successors: number[], outcomes: string[], defs: number[], ran: boolean}} FlowNode
 * @typedef {{entry: number, exit: number, variables: string[], nodes: FlowNode[]}} Graph
 * @typedef {{id: string, status: Status, note: string, graph: Graph, variable: number, name: string,
 *   defLine: number, useLine: number, def: number, use: number, to: number | undefined,
 *   defRest: string, useRest: string, tests: number}} Dua
 * @typedef {Heading & {graphs: Graph[], duas: Dua[]}} Func
 * @typedef {{path: string, source: ?string[], unrun: Set<number>, functions: Func[]}} SourceFile
 */

/** @type {Status[]} */
const STATUSES = ["covered", "missed", "undecided", "infeasible", "waived"];

/** @type {Overview} */
const overview = readBlock("overview");

/** @param {string} id */
function readBlock(id) {
  return JSON.parse(document.getElementById(id)?.textContent ?? "null");
}

/** @param {?string} path @returns {?SourceFile} */
function readFile(path) {
  /** @type {?FileData} */
  const data = readBlock(`file-${overview.files.findIndex((file) => file.path === path)}`);
  if (!data || path === null) return null;
  const functions = data.functions.map((func) => {
    const graphs = func.graphs.map((graph) => ({ ...graph, nodes: graph.nodes.map(readNode) }));
    return { ...func, graphs, duas: func.duas.map((row) => readDua(row, graphs, data.notes)) };
  });
  return { path, source: data.source, unrun: new Set(data.unrun), functions };
}

/** @param {NodeRow} row @returns {FlowNode} */
function readNode([lines, successors, outcomes, defs, ran]) {
  return { lines, successors, outcomes, defs, ran: ran === 1 };
}

/** @param {DuaRow} row @param {Graph[]} graphs @param {string[]} notes @returns {Dua} */
function readDua(row, graphs, notes) {
  const [id, status, note, index, variable, defLine, useLine, [def, use, to], defRest, useRest, tests] = row;
  const graph = graphs[index];
  const name = graph.variables[variable];
  const places = { defLine, useLine, def, use, to, defRest, useRest };
  return { id, status: STATUSES[status], note: notes[note], graph, variable, name, tests, ...places };
}

/** The lists of tests, which are parsed when a DUA is first chosen. @type {Tests | undefined} */
let allTests;

/** How many tests cover the DUA, and the names of the first of them.
 * @param {Dua} dua @returns {[number, string[]]} */
function testsOf(dua) {
  const { names, lists } = (allTests ??= /** @type {Tests} */ (readBlock("tests")));
  const [count, first] = lists[dua.tests];
  return [count, first.map((index) => names[index])];
}

/** @param {Dua} dua */
function isOutstanding(dua) {
  return dua.status === "missed" || dua.status === "undecided";
}

/** How many of the DUAs are covered, and how many are required.
 * @param {Dua[]} duas @returns {[number, number]} */
function coverage(duas) {
  const covered = duas.filter((dua) => dua.status === "covered").length;
  return [covered, covered + duas.filter(isOutstanding).length];
}

/** The outcome that takes an edge, or "" if the edge is unconditional.
 * @param {Graph} graph @param {number} from @param {number} to */
function outcome(graph, from, to) {
  const node = graph.nodes[from];
  return node.outcomes[node.successors.indexOf(to)] ?? "";
}
