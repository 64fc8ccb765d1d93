// What only some runs have: an optimum that moves, and the agents' own decisions.

const ANSWER_MARGIN = { l: 50, r: 10, t: 10, b: 42 };

function drawTrack({ rounds, dim, coordinates, optima, means }) {
  const lines = coordinates.flatMap((coordinate, at) => {
    const { color } = lookOf(at);
    const line = (name, y, look) => ({
      x: rounds,
      y: Array.from(y),
      mode: "lines",
      hovertemplate: `${name}, coordinate ${coordinate}<br>round %{x}: %{y}<extra></extra>`,
      ...look,
    });
    return [
      line("optimum", optima[at], { line: { color, width: 7 }, opacity: 0.3 }),
      line("mean", means[at], { line: { color, width: 1.5 } }),
    ];
  });
  // The optimum sets the scale, which agents that diverge or are misled would flatten.
  const known = optima.flatMap((column) => Array.from(column)).filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = 0.25 * (high - low);
  draw("track", lines, {
    margin: ANSWER_MARGIN,
    xaxis: { title: { text: "round" }, zeroline: false },
    yaxis: { range: [low - room, high + room], zeroline: false },
  });
  const choice = dim > coordinates.length ? ` Of ${whole(dim)} coordinates, it moves most in:` : "";
  byId("track-key").replaceChildren(
    `Broad lines are the optimum, and thin ones the mean of the honest agents.${choice}`,
    ...coordinates.map((one, at) => keyEntry(`coordinate ${one}`, { color: lookOf(at).color })),
  );
}

function drawDecisions({ names, values, count }) {
  const some = count > names.length ? `: the largest ${whole(names.length)} of ${whole(count)}` : "";
  byId("decisions-title").textContent = `Decisions in the last round${some}`;
  const places = indices(names.length);
  const gap = Math.ceil((22 * names.length) / byId("decisions").clientWidth);
  const tickvals = places.filter((at) => at % gap === 0);
  const ticktext = tickvals.map((at) => literal(shortened(names[at])));
  const bars = {
    type: "bar",
    x: places,
    y: Array.from(values),
    hovertext: places.map((at) => `${literal(names[at])}<br>${rounded(values[at])}`),
    hoverinfo: "text",
    marker: { color: data.colours[0] },
  };
  const xaxis = { title: { text: "agent" }, tickvals, ticktext, automargin: true };
  draw("decisions", [bars], { margin: ANSWER_MARGIN, xaxis });
}

function drawAnswers(view) {
  byId("with-track").hidden = !view?.track;
  byId("with-decisions").hidden = !view?.decisions;
  if (view?.track) drawTrack(view.track);
  if (view?.decisions) drawDecisions(view.decisions);
}
