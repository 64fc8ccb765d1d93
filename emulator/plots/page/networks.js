// The chosen run's agents and arcs in the slider's round.

const NAMED_AGENTS = 30;
const MOST_ARROWS = 1500;
const LIAR = "#D00000";
// Later looks are drawn over earlier ones. All but the first of each view stand out.
const ARCS_BY_ROUND = [
  { name: "open", color: "#9a9a9a", dash: "solid" },
  { name: "has lost messages", color: "#CC79A7", dash: "solid" },
  { name: "open again after a break", color: "#0072B2", dash: "solid" },
  { name: "closed", color: "#E69F00", dash: "dot" },
  { name: "carrying lies", color: LIAR, dash: "solid" },
];
const ARCS_BY_LOSS = [
  { name: "lost nothing", color: "#9a9a9a", dash: "solid", most: 0 },
  { name: "lost up to 5%", color: "#F2C04D", dash: "solid", most: 0.05 },
  { name: "lost 5 to 20%", color: "#D9730D", dash: "solid", most: 0.2 },
  { name: "lost over 20%", color: "#7A1F5C", dash: "solid", most: Infinity },
];

const pointOf = (view, agent) => [view.points[2 * agent], view.points[2 * agent + 1]];
const endsOf = (view, arc) => [view.ends[2 * arc], view.ends[2 * arc + 1]];
const segmentOf = (view, arc) => endsOf(view, arc).map((agent) => pointOf(view, agent));
// In pixels, the side of the square in which the agents stand.
const side = () => Math.min(byId("network").clientWidth - 20, byId("network").clientHeight - 70);
const dotSize = (view) => Math.max(3, Math.min(20, (0.3 * side()) / Math.sqrt(view.names.length)));

const hasLostBy = (round, firstLoss) => firstLoss > 0 && firstLoss <= round;

// An arc that has not been open yet has no look.
function lookInFrame(view, frame, arc) {
  const pattern = view.patterns[view.patternInFrame[frame]];
  const flag = (at) => bit(pattern, at * view.messages.length + arc);
  const [isOpen, wasClosed, isFromLiar] = [0, 1, 2].map(flag);
  const [open, lossy, openAgain, closed, lying] = ARCS_BY_ROUND;
  if (!isOpen) return wasClosed ? closed : null;
  if (isFromLiar) return lying;
  if (wasClosed) return openAgain;
  return hasLostBy(view.rounds[frame], view.firstLosses[arc]) ? lossy : open;
}

const lookOfLoss = (view, arc) =>
  ARCS_BY_LOSS.find(({ most }) => (view.lost[arc] / view.messages[arc] || 0) <= most);

// A trace knows when an arc first lost a message, but how many it lost only for the whole run.
function arcLayers(view, frame, byLoss) {
  const looks = byLoss ? ARCS_BY_LOSS : ARCS_BY_ROUND;
  const arcs = new Map(looks.map((look) => [look, []]));
  view.messages.forEach((_, arc) => {
    arcs.get(byLoss ? lookOfLoss(view, arc) : lookInFrame(view, frame, arc))?.push(arc);
  });
  const layers = { traces: [], paths: [], key: [] };
  for (const [look, own] of [...arcs].filter(([, own]) => own.length)) {
    // Lines thin out as they crowd, and so the exceptions stand out among any number of others.
    const crowd = look === looks[0] ? view.messages.length : own.length;
    const weight = Math.max(0.25, Math.min(1, side() / 40 / Math.sqrt(crowd)));
    const line = { color: look.color, dash: look.dash, width: 1.4 * weight };
    layers.key.push(keyEntry(`${look.name} (${whole(own.length)})`, look));
    if (own.length > MOST_ARROWS) {
      layers.paths.push(svgPath(view, own, line));
    } else {
      const path = own.flatMap((arc) => [...segmentOf(view, arc), [null, null]]);
      const lines = { x: path.map(([x]) => x), y: path.map(([, y]) => y), mode: "lines", line };
      layers.traces.push({ ...lines, hoverinfo: "skip" }, arrowTrace(view, own, look, 9 * weight));
    }
  }
  return { ...layers, images: layers.paths.length ? [imageOf(layers.paths)] : [] };
}

function svgPath(view, arcs, { color, width }) {
  const place = ([x, y]) => `${x.toFixed(5)} ${(1 - y).toFixed(5)}`;
  const path = arcs.map((arc) => `M${segmentOf(view, arc).map(place).join("L")}`).join("");
  const stroke = `stroke="${color}" stroke-width="${width}" vector-effect="non-scaling-stroke"`;
  return `<path d="${path}" ${stroke} opacity="0.6"/>`;
}

// Plotly would work through every line again for each frame, but leaves an image as it is.
// It draws only one of several images in the same place, so all paths share this one.
function imageOf(paths) {
  const picture = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1">${paths.join("")}</svg>`;
  const square = { xref: "x", yref: "y", x: 0, y: 1, sizex: 1, sizey: 1, sizing: "stretch" };
  return { ...square, layer: "below", source: `data:image/svg+xml;base64,${btoa(picture)}` };
}

function arrowTrace(view, arcs, look, size) {
  const marker = { color: look.color, symbol: "arrow", size, angle: [] };
  const arrows = { x: [], y: [], text: [], mode: "markers", marker };
  // Plotly prefers the smaller marker, so an arrow beneath a large dot would take its details.
  const reach = dotSize(view) > size ? dotSize(view) / 2 / side() : 0;
  const dots = reach ? view.names.map((_, agent) => pointOf(view, agent)) : [];
  for (const arc of arcs) {
    const [[x0, y0], [x1, y1]] = segmentOf(view, arc);
    const [x, y] = [0.3 * x0 + 0.7 * x1, 0.3 * y0 + 0.7 * y1];
    if (dots.some((dot) => Math.hypot(dot[0] - x, dot[1] - y) < reach)) continue;
    const [sent, lost] = [view.messages[arc], view.lost[arc]];
    arrows.x.push(x);
    arrows.y.push(y);
    marker.angle.push((Math.atan2(x1 - x0, y1 - y0) * 180) / Math.PI);
    arrows.text.push(
      `${endsOf(view, arc).map((agent) => literal(view.names[agent])).join(" → ")}<br>` +
        `${look.name}<br>In the whole run: ${whole(sent)} messages` +
        (lost ? `, ${whole(lost)} lost (${((100 * lost) / sent).toFixed(1)}%)` : ""),
    );
  }
  return { ...arrows, hoverinfo: "text" };
}

function agentLayers(view, frame) {
  const count = view.names.length;
  const [low, high] = view.range;
  const digits = (agent) => view.digits[frame * count + agent];
  const alone = (agent) => count > 1 && !bit(view.linked, frame * count + agent);
  const lies = (agent) => bit(view.lying, frame * count + agent);
  const size = dotSize(view);
  const areNamed = count <= Math.min(NAMED_AGENTS, side() / 20);
  const describe = (agent) => {
    const weight = view.weights[frame * count + agent];
    const lines = [`<b>${literal(view.names[agent])}</b>`];
    if (Number.isNaN(digits(agent))) return `${lines[0]}<br>not in the network`;
    lines.push(`${view.quantity} ${rounded(10 ** digits(agent))}`);
    if (!Number.isNaN(weight)) lines.push(`weight w ${rounded(weight)}`);
    if (alone(agent)) lines.push("no open arcs");
    if (lies(agent)) lines.push("lying");
    return lines.join("<br>");
  };
  const dots = (agents, name, marker) => ({
    name,
    marker: { size, line: { color: "#333", width: size > 8 ? 1 : 0.3 }, ...marker },
    x: agents.map((agent) => view.points[2 * agent]),
    y: agents.map((agent) => view.points[2 * agent + 1]),
    mode: areNamed ? "markers+text" : "markers",
    text: agents.map((agent) => literal(shortened(view.names[agent]))),
    textposition: "top center",
    cliponaxis: false,
    hovertext: agents.map(describe),
    hoverinfo: "text",
  });
  const coloured = (agents) => ({
    color: agents.map((agent) => Math.max(low, Math.min(high, digits(agent)))),
    coloraxis: "coloraxis",
  });
  const absent = indices(count).filter((agent) => Number.isNaN(digits(agent)));
  const present = indices(count).filter((agent) => !Number.isNaN(digits(agent)));
  const [linked, cutOff] = [present.filter((agent) => !alone(agent)), present.filter(alone)];
  const cross = { symbol: "x", size: Math.max(size, 12) };
  const liars = present.filter(lies);
  const ring = { symbol: "circle-open", size: size + 9, color: LIAR, line: { width: 3 } };
  const signs = [
    [liars, "lying agents", { color: LIAR, sign: "◯" }],
    [cutOff, "agents with no open arcs", { color: "#666", sign: "✖" }],
    [absent, "absent agents", { color: "#333", sign: "○" }],
  ];
  return {
    traces: [
      dots(linked, "agents", coloured(linked)),
      dots(cutOff, "cut off", { ...coloured(cutOff), ...cross }),
      dots(absent, "absent", { color: "white" }),
      { ...dots(liars, "liars", ring), mode: "markers" },
    ],
    key: signs
      .filter(([agents]) => agents.length)
      .map(([agents, name, look]) => keyEntry(`${name} (${whole(agents.length)})`, look)),
  };
}

function colourAxis({ range: [low, high], quantity }) {
  const gap = Math.ceil((high - low) / 6);
  const tickvals = indices(Math.floor((high - low) / gap) + 1).map((at) => high - at * gap);
  const ticktext = tickvals.map((power) => `10<sup>${power}</sup>`);
  const title = { text: `Agents: ${quantity}`, side: "top", font: { size: 12 } };
  const below = { orientation: "h", y: 0, yanchor: "top", ypad: 0, thickness: 9, len: 0.8 };
  const colorbar = { title, tickvals, ticktext, outlinewidth: 0, ...below };
  return { colorscale: "Viridis", cmin: low, cmax: high, colorbar };
}

function drawNetwork() {
  const [at, frame] = [chosen("run"), chosen("frame")];
  const view = data.networks[at];
  const [round, byLoss] = [view.rounds[frame], byId("losses").checked];
  const lossy = view.firstLosses.filter((first) => hasLostBy(round, first)).length;
  const kind = `${byLoss ? "loss" : [view.patternInFrame[frame], lossy]} in ${side()} pixels`;
  view.layers ??= {};
  const arcs = (view.layers[kind] ??= arcLayers(view, frame, byLoss));
  const agents = agentLayers(view, frame);
  draw("network", [...arcs.traces, ...agents.traces], {
    margin: { l: 10, r: 10, t: 14, b: 56 },
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: "x" },
    images: arcs.images,
    coloraxis: colourAxis(view),
    uirevision: `run${at}`,
  });
  const heading = byLoss ? "Arcs over the whole run:" : `Arcs in round ${whole(round)}:`;
  byId("key").replaceChildren(heading, ...arcs.key, ...agents.key);
  const event = data.runs[at].events.findLast((one) => one.at[0] < round);
  const lost = view.lostSoFar[frame];
  const news = [
    event && `Latest event: ${event.text}, after round ${whole(event.at[0])}.`,
    lost && `Messages lost so far: ${whole(lost)}.`,
  ];
  byId("news").textContent = news.filter(Boolean).join(" ");
}
