// Each run's metrics, with the chosen run's events and a cursor at the slider's round.

const DASHES = ["solid", "dash", "dashdot", "dot"];
const NAMED_EVENTS = 12;
const hiddenGroups = new Set();

const lookOf = (group) => ({
  color: data.colours[group % data.colours.length],
  dash: DASHES[group % DASHES.length],
});
const viewEnd = () => (byId("whole").checked ? null : data.quantities[chosen("x")].viewEnd);
const placedEvents = () =>
  data.runs[chosen("run")].events.filter((event) => event.at[chosen("x")] !== null);

// The height of a curve at `x`, as it is drawn, or NaN beyond its ends.
function heightAt(xs, ys, x, log) {
  const after = xs.findIndex((value) => value >= x);
  if (xs[after] === x) return ys[after] ?? NaN;
  const [low, high] = [ys[after - 1] ?? NaN, ys[after] ?? NaN];
  const share = (x - xs[after - 1]) / (xs[after] - xs[after - 1]);
  return log ? low * (high / low) ** share : low + share * (high - low);
}

function curveOf(run, x, y) {
  const { log, ceiling, title } = data.quantities[y];
  const { color, dash } = lookOf(run.group);
  const xs = Array.from(run.columns[x] || []);
  let ys = Array.from(run.columns[y] || [], (value) =>
    Number.isFinite(value) && (value > 0 || !log) ? value : null,
  );
  // A diverged run is cut off, so that it does not flatten the others.
  const beyond = run.diverged ? ys.findIndex((value) => value > ceiling) : -1;
  const text = ys.map(
    (value, at) =>
      `${literal(run.name)}<br>round ${whole(run.columns[0][at])}<br>` +
      `${literal(title)} ${value === null ? "" : rounded(value)}`,
  );
  if (beyond >= 0) ys = [...ys.slice(0, beyond), ceiling];
  const last = ys.findLastIndex((value) => value !== null);
  const line = {
    x: xs,
    y: ys,
    text,
    hoverinfo: "text",
    mode: ys.length > 1 ? "lines" : "markers",
    marker: { color },
    line: { color, dash, width: run === data.runs[chosen("run")] ? 2.6 : 1.3 },
  };
  const mark = (symbol, x, y, words) => ({
    x: [x],
    y: [y],
    text: `${literal(run.name)}<br>${words}`,
    hoverinfo: "text",
    mode: "markers",
    marker: { color, symbol, size: 12 },
    cliponaxis: false,
  });
  if (last < 0) return [line];
  const end = viewEnd();
  if (end !== null && xs[last] > end) {
    const words = `goes on to round ${whole(run.columns[0][last])}`;
    return [line, mark("triangle-right", end, heightAt(xs, ys, end, log), words)];
  }
  return run.diverged ? [line, mark("x", xs[last], ys[last], "diverged")] : [line];
}

function cursorPlace() {
  const { columns } = data.runs[chosen("run")];
  return heightAt(columns[0], columns[chosen("x")] || [], currentRound(), false);
}

// The events' lines and labels, and the cursor's line and dot, which are all part of the layout.
// So Plotly can move the cursor without being given the curves again.
function overlay() {
  const [x, y] = [chosen("x"), chosen("y")];
  const { columns } = data.runs[chosen("run")];
  const { log, ceiling } = data.quantities[y];
  const places = [...new Set(placedEvents().map((event) => event.at[x]))].slice(0, 200);
  const shapes = places.map((at) => upright(at, { color: "#bbb", width: 1 }));
  const annotations = eventLabels(placedEvents(), x);
  const across = cursorPlace();
  if (!Number.isFinite(across)) return { shapes, annotations };
  shapes.push(upright(across, CURSOR));
  const value = heightAt(columns[0], columns[y] || [], currentRound(), log);
  const height = log ? Math.log10(value) : value;
  if (Number.isFinite(height) && value <= ceiling) {
    const font = { size: 18, color: CURSOR.color };
    annotations.push({ x: across, y: height, text: "●", font, showarrow: false });
  }
  return { shapes, annotations };
}

function moveCursor() {
  if (!(cursorPlace() > (viewEnd() ?? Infinity))) return Plotly.relayout("curves", overlay());
  byId("whole").checked = true;
  drawCurves();
}

function legendEntry(text, group) {
  const hasRuns = data.runs.some((run) => run.group === group);
  const button = document.createElement("button");
  button.append(keyEntry(text, hasRuns ? lookOf(group) : { color: "#666", sign: "–" }));
  Object.assign(button, { disabled: !hasRuns, ariaPressed: "true", title: "Hide or show" });
  button.onclick = () => {
    if (!hiddenGroups.delete(group)) hiddenGroups.add(group);
    button.ariaPressed = String(!hiddenGroups.has(group));
    drawCurves();
  };
  return button;
}

function drawCurves() {
  const [x, y] = [chosen("x"), chosen("y")];
  const events = placedEvents();
  const places = events.map((event) => event.at[x]);
  const marks = {
    x: places,
    y: places.map(() => 0.985),
    yaxis: "y2",
    text: events.map((event) => `${literal(event.text)}<br>after round ${whole(event.at[0])}`),
    hoverinfo: "text",
    mode: "markers",
    marker: { symbol: "triangle-down", size: 10, color: "#666" },
    name: "events",
  };
  const axis = (at) => ({ title: { text: literal(data.quantities[at].title) }, zeroline: false });
  const shown = data.runs.filter((run) => !hiddenGroups.has(run.group));
  const lines = shown.flatMap((run) => curveOf(run, x, y));
  const end = viewEnd();
  const range = end === null ? { autorange: true } : { range: [-0.015 * end, end] };
  byId("beyond").hidden = data.quantities[x].viewEnd === null;
  draw("curves", events.length ? [...lines, marks] : lines, {
    margin: { l: isNarrow() ? 50 : 65, r: 10, t: 26, b: 42 },
    xaxis: { ...axis(x), ...range, exponentformat: "SI", uirevision: `x${x} to ${end}` },
    yaxis: {
      ...axis(y),
      type: data.quantities[y].log ? "log" : "linear",
      exponentformat: "power",
      nticks: 7,
      uirevision: `y${y}`,
    },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    uirevision: "kept",
    ...overlay(),
  });
}

// Events that follow closely would overlap. Their triangles name them on hover.
function eventLabels(events, x) {
  const span =
    viewEnd() ?? Math.max(...data.runs.map((run) => run.columns[x]?.at?.(-1) || 0));
  const room = (18 / byId("curves").clientWidth) * span;
  const apart = events.filter((event, at) => !(events[at + 1]?.at[x] - event.at[x] < room));
  return apart.slice(0, NAMED_EVENTS).map((event) => ({
    text: literal(event.text.length > 28 ? `${event.text.slice(0, 27)}…` : event.text),
    x: event.at[x],
    y: 0,
    yref: "paper",
    xanchor: "left",
    yanchor: "bottom",
    textangle: -90,
    showarrow: false,
    font: { size: 11, color: "#666" },
  }));
}
