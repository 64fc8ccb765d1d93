// The menus and the slider.

let player = null;

function showRound() {
  const view = data.networks[chosen("run")];
  const time = view.times[chosen("frame")];
  const clock = view.times.at(-1) && !Number.isNaN(time) ? `, ${rounded(time)} s` : "";
  byId("clock").textContent = `round ${whole(currentRound())}${clock}`;
  drawNetwork();
  moveCursor();
  if (view.track) Plotly.relayout("track", { shapes: [upright(currentRound(), CURSOR)] });
}

function pause() {
  clearTimeout(player);
  player = null;
  byId("play").textContent = "Play";
}

function play() {
  const slider = byId("frame");
  slider.value = slider.value === slider.max ? 0 : chosen("frame") + 1;
  showRound();
  if (slider.value === slider.max) return pause();
  byId("play").textContent = "Pause";
  player = setTimeout(play, 80);
}

function showRun() {
  const view = data.networks[chosen("run")];
  document.querySelectorAll(".run").forEach((section, at) => {
    section.hidden = at !== chosen("run");
  });
  byId("no-network").hidden = Boolean(view);
  byId("with-network").hidden = byId("slider").hidden = !view;
  byId("frame").max = view ? view.rounds.length - 1 : 0;
  drawCurves();
  drawAnswers(view);
  if (!view) return;
  byId("with-losses").hidden = !view.lost.some(Boolean);
  if (byId("with-losses").hidden) byId("losses").checked = false;
  const remarks = [...view.remarks];
  if (view.messages.length > MOST_ARROWS) {
    remarks.push(`Arcs of a kind with over ${whole(MOST_ARROWS)} have no arrows and no details.`);
  }
  byId("remarks").textContent = remarks.join(" ");
  showRound();
}

// A drag sends more positions than a large network can be drawn in.
let drawing = false;
function slide() {
  pause();
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    showRound();
  });
}

data.runs.forEach((run, at) => byId("run").add(new Option(run.name, at)));
data.quantities.forEach(({ cost, title }, at) => byId(cost ? "x" : "y").add(new Option(title, at)));
byId("legend").append(...data.legend.map(legendEntry));
byId("choice").hidden = data.runs.length === 1;
byId("run").value = data.first;
byId("run").onchange = () => {
  pause();
  byId("frame").value = 0;
  showRun();
};
byId("x").onchange = byId("y").onchange = byId("whole").onchange = drawCurves;
byId("losses").onchange = drawNetwork;
byId("frame").oninput = slide;
byId("play").onclick = () => (player === null ? play() : pause());
// A phone also resizes as its address bar slides away, which changes nothing here.
let width = innerWidth;
onresize = () => {
  if (width !== innerWidth) showRun();
  width = innerWidth;
};
showRun();
