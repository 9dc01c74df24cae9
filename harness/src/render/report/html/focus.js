// What the reader has chosen in a file, and the lines, nodes and edges that the choice highlights.

/**
 * @typedef {{func: Func, variable?: string, line?: number, dua?: Dua}} Choice
 * @typedef {"def" | "use" | "path" | "approach" | "rival"} Role
 * @typedef {{role: Role, tags: string[]}} Mark
 * @typedef {{graph: Graph, name?: string, lines: Map<number, Mark>, nodes: Map<number, Mark>,
 *   edges: Map<string, Role>}} Focus
 */

/** The name that stands in the source: `p` for the field `p.x`. @param {string} name */
function stem(name) {
  return name.split(".")[0];
}

/** The function's DUAs that match the chosen variable and line. @param {Choice} choice */
function chosenDuas({ func, variable, line }) {
  return func.duas.filter(
    (dua) =>
      (variable === undefined || dua.name === variable || stem(dua.name) === variable) &&
      (line === undefined || dua.useLine === line || dua.defLine === line),
  );
}

/** @param {Choice} choice @returns {Focus} */
function focusOf(choice) {
  const { func, variable, dua } = choice;
  const name = dua?.name ?? variable;
  /** @type {Focus} */
  const focus = { graph: dua?.graph ?? func.graphs[0], name, lines: new Map(), nodes: new Map(), edges: new Map() };
  const duas = dua ? [dua] : variable === undefined ? [] : chosenDuas({ func, variable });
  for (const { graph, def, defLine } of duas) mark(focus, graph, def, [defLine], "def", "def");
  for (const { graph, use, useLine } of duas) mark(focus, graph, use, [useLine], "use", "use");
  if (dua) markRoute(focus, func, dua);
  return focus;
}

/** @param {Focus} focus @param {Func} func @param {Dua} dua */
function markRoute(focus, func, dua) {
  const { graph } = dua;
  const [toDef, toUse] = overview.targets.find(({ id }) => id === dua.id)?.segments ?? shortestSegments(dua);
  markSegment(focus, dua.to === undefined ? toUse : [...toUse, dua.to], "path");
  markSegment(focus, toDef, "approach");
  for (const other of func.duas) {
    const sameUse = other.graph === graph && other.variable === dua.variable && other.use === dua.use;
    if (sameUse && other.def !== dua.def) mark(focus, graph, other.def, [other.defLine], "rival", "other def");
  }
}

/** Marks a path segment. Its last node is not marked, only the edge into that node.
 * @param {Focus} focus @param {number[]} segment @param {Role} role */
function markSegment(focus, segment, role) {
  const { graph } = focus;
  segment.slice(0, -1).forEach((node, at) => {
    const { lines } = graph.nodes[node];
    const [edge, word] = [`${node} ${segment[at + 1]}`, outcome(graph, node, segment[at + 1])];
    mark(focus, graph, node, lines, role);
    if (word) put(focus.lines, lines[lines.length - 1], role, role === "path" ? word : `first ${word}`);
    if (!focus.edges.has(edge)) focus.edges.set(edge, role);
  });
}

/**
 * @param {Focus} focus @param {Graph} graph @param {number} node @param {number[]} lines
 * @param {Role} role @param {string} [tag]
 */
function mark(focus, graph, node, lines, role, tag) {
  if (graph === focus.graph) put(focus.nodes, node, role, tag);
  for (const line of lines) put(focus.lines, line, role, tag);
}

/** Marks a line or a node. One that is marked already keeps its first role.
 * @param {Map<number, Mark>} marks @param {number} key @param {Role} role @param {string} [tag] */
function put(marks, key, role, tag) {
  const found = marks.get(key) ?? { role, tags: [] };
  if (tag && !found.tags.includes(tag)) found.tags.push(tag);
  marks.set(key, found);
}

/** The nodes from the entry to the definition, and from there to the use. @param {Dua} dua */
function shortestSegments({ graph, variable, def, use, to }) {
  /** Prefers code that has run. A `clear` path passes no other definition of the variable.
   * @param {number} start @param {number} goal @param {boolean} clear */
  const segment = (start, goal, clear) => {
    /** @param {FlowNode} node */
    const open = (node) => !(clear && node.defs.includes(variable));
    return search(graph, start, goal, (node) => open(node) && node.ran) ?? search(graph, start, goal, open) ?? [];
  };
  const toDef = def === graph.entry ? [def] : segment(graph.entry, def, false);
  return [toDef, to !== undefined && use === def ? [def] : segment(def, use, true)];
}

/**
 * A shortest path of one edge or more, by breadth-first search through the nodes that `passes` accepts.
 * @param {Graph} graph @param {number} start @param {number} goal @param {(node: FlowNode) => boolean} passes
 */
function search(graph, start, goal, passes) {
  const before = new Map([[start, start]]);
  for (const node of before.keys()) {
    for (const next of graph.nodes[node].successors) {
      if (next === goal) {
        const path = [goal, node];
        for (let at = node; at !== start; path.push(at)) at = before.get(at) ?? start;
        return path.reverse();
      }
      if (!before.has(next) && passes(graph.nodes[next])) before.set(next, node);
    }
  }
  return null;
}
