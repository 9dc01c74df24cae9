// Builds elements. Strings become text nodes, so nothing from the project is ever read as markup.

/**
 * @typedef {Node | string | number | false | null | undefined} Child
 * @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>} Attributes
 */

/** Each status has a sign, so that none is told by its colour alone. @type {Record<Status, string>} */
const SIGNS = { covered: "✓", missed: "✗", undecided: "?", infeasible: "∅", waived: "~" };

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {(Child | Child[])[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  for (const child of children.flat()) {
    if (child || child === 0) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Attributes} attributes A function listens for the event of that name.
 * @param {...(Child | Child[])} children
 */
function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} T
 * @param {T} tag @param {Attributes} attributes @param {...(Child | Child[])} children
 */
function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {Element} parent @param {...(Child | Child[])} children */
function replace(parent, ...children) {
  parent.replaceChildren();
  fill(parent, {}, children);
}

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** Rounded down, so that 100% means all. @param {number} part @param {number} whole */
function percent(part, whole) {
  return whole ? `${(Math.floor((1000 * part) / whole) / 10).toFixed(1)}%` : "–";
}

/** @param {number} count */
function figure(count) {
  return count.toLocaleString("en");
}

/** @param {Status} status */
function sign(status) {
  return html("span", { class: `sign ${status}`, role: "img", "aria-label": status }, SIGNS[status]);
}

/** @param {number} part @param {number} whole */
function bar(part, whole) {
  const done = html("span", { style: `width: ${whole ? (100 * part) / whole : 0}%` });
  return html("span", { class: whole ? "bar" : "bar empty", "aria-hidden": true }, done);
}

/** The address of a place in the report. @param {Record<string, string | number | undefined>} place */
function address(place) {
  const given = Object.entries(place).filter(([, value]) => value !== undefined);
  return `#${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}
