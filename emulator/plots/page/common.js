"use strict";
// The data, and what all charts share. The other scripts follow this one in the same element.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent, (_, value) => {
  if (!value?.packed) return value;
  const bytes = Uint8Array.from(atob(value.base64), (letter) => letter.charCodeAt(0));
  return new window[`${value.packed}Array`](bytes.buffer);
});

const CONFIG = {
  displaylogo: false,
  typesetMath: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]],
};
const isNarrow = () => document.body.clientWidth < 640;
const sharedLayout = () => ({
  font: { family: "system-ui, sans-serif", size: isNarrow() ? 11 : 13 },
  hovermode: "closest",
  hoverlabel: { align: "left" },
  showlegend: false,
  dragmode: isNarrow() ? false : "zoom", // on a phone, a drag must scroll the page
});

// Plotly reads tags and entities in any text, so users' names go through this.
const literal = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const whole = (value) => value.toLocaleString("en");
const bit = (bits, at) => (bits[at >> 3] >> (7 - (at & 7))) & 1;
const indices = (length) => Array.from({ length }, (_, at) => at);
const chosen = (id) => Number(byId(id).value);
const shortened = (name) => (name.length > 20 ? `${name.slice(0, 10)}…${name.slice(-9)}` : name);
const upright = (x, line) => ({ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line });
const CURSOR = { color: "#222", width: 1.5 };

function draw(id, traces, layout) {
  const size = { width: byId(id).clientWidth, height: byId(id).clientHeight };
  Plotly.react(id, traces, { ...sharedLayout(), ...size, ...layout }, CONFIG);
}

// The round of the slider, unless the chosen run has no network to slide through.
const currentRound = () => data.networks[chosen("run")]?.rounds[chosen("frame")];

// Unlike Plotly's legends, a key in HTML wraps on a narrow screen and takes no room from the chart.
function keyEntry(text, { color, dash = "solid", sign }) {
  const [entry, sample] = [document.createElement("span"), document.createElement("i")];
  const stroke = { solid: "solid", dot: "dotted" }[dash] ?? "dashed";
  Object.assign(sample.style, sign ? { color } : { borderTop: `3px ${stroke} ${color}` });
  sample.textContent = sign ?? "";
  entry.append(sample, text);
  return entry;
}

function rounded(value) {
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e6);
  return plain ? String(Number(value.toPrecision(4))) : value.toExponential(2);
}
