// The whole project's coverage after each session.

const CHART = { width: 520, height: 130, left: 44, right: 12, top: 10, bottom: 22 };
/** With more sessions than this, the line has no dots and the table lists only the latest. */
const MOST_SESSIONS = 40;

/** @param {Session[]} sessions */
function trendCard(sessions) {
  const measured = sessions.filter((session) => session.required > 0);
  const heading = html("h2", {}, "The whole project, by session");
  if (measured.length === 0) return html("section", { class: "card trend" }, heading, "No session has been stored.");
  const rows = sessions
    .slice(-MOST_SESSIONS)
    .reverse()
    .map((session) => {
      const { number, time, label, command, added } = session;
      const cells = [number, time, percent(session.covered, session.required), `+${figure(added)}`, label ?? command];
      return html(
        "tr",
        {},
        cells.map((cell) => html("td", {}, cell)),
      );
    });
  const names = ["Session", "Started", "All-uses", "Added", "Run"].map((name) => html("th", { scope: "col" }, name));
  const table = html("div", { class: "scroll" }, html("table", {}, html("tr", {}, names), rows));
  const list = html("details", {}, html("summary", {}, "Latest sessions"), table);
  return html("section", { class: "card trend" }, heading, trendChart(measured), list);
}

/** @param {Session[]} sessions At least one. */
function trendChart(sessions) {
  const { width, height, left, right, top, bottom } = CHART;
  const values = sessions.map((session) => (100 * session.covered) / session.required);
  const low = Math.min(90, Math.floor(values.reduce((a, b) => Math.min(a, b)) / 10) * 10);
  const high = Math.max(low + 10, Math.ceil(values.reduce((a, b) => Math.max(a, b)) / 10) * 10);
  /** @param {number} at */
  const x = (at) => left + (width - left - right) * (sessions.length > 1 ? at / (sessions.length - 1) : 0.5);
  /** @param {number} value */
  const y = (value) => top + ((height - top - bottom) * (high - value)) / (high - low);

  const grid = [low, (low + high) / 2, high].flatMap((value) => [
    svg("line", { x1: left, x2: width - right, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, `${value}%`),
  ]);
  const ends = [...new Set([0, sessions.length - 1])].map((at) =>
    svg("text", { x: x(at), y: height - 4, "text-anchor": "middle" }, sessions[at].number),
  );
  /** @param {Session} session */
  const words = (session) => `${percent(session.covered, session.required)} after session ${session.number}`;
  const dots = (sessions.length > MOST_SESSIONS ? [] : sessions).map((session, at) =>
    svg("circle", { cx: x(at), cy: y(values[at]), r: 3.5 }, svg("title", {}, words(session))),
  );
  const line = svg("polyline", { points: values.map((value, at) => `${x(at)},${y(value)}`).join(" ") });
  const label = `From ${words(sessions[0])} to ${words(sessions[sessions.length - 1])}`;
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, grid, ends, line, dots);
}
