// The menus of report.html, and which charts they show.
"use strict";

function fill(select, entries) {
  select.replaceChildren(...entries.map(([value, label]) => new Option(label, value)));
}

// The runs that have this kind of detail. The menu starts at the first that went wrong.
function fillWithRuns(select, detail) {
  const runs = [...data.runs.entries()].filter(([, run]) => run[detail]);
  fill(select, runs.map(([index, run]) => [index, run.label]));
  if (runs.length) select.value = (runs.find(([, run]) => run.verdict !== "converging") ?? runs.at(-1))[0];
  return runs.length > 0;
}

// Of the axes that the simulator made for some groups of runs, the shortest that suits all of these.
function axisFor(runs, axes) {
  const own = (run) => axes[data.groups.findLastIndex((group) => group.length === 1 && group[0] === run)];
  const holds = (axis, other) => other && axis.log === other.log && axis.low <= other.low && other.high <= axis.high;
  const exact = data.groups.findIndex((group) => group.length === runs.length && runs.every((run) => group.includes(run)));
  if (exact >= 0) return axes[exact];
  const suiting = axes.filter((axis, at) => runs.every((run) => data.groups[at].includes(run) || holds(axis, own(run))));
  const length = ({ low, high, log }) => (log ? Math.log(high / low) : high - low);
  return suiting.reduce((best, axis) => (axis.log === best.log && length(axis) < length(best) ? axis : best));
}

// What the menus ask for, with axes for these runs.
function chosen(runs) {
  const column = data.columns.find((each) => each.name === byId("measure").value), along = data.alongs.find((each) => each?.name === byId("axis").value);
  const seriesOf = (run, changes) => (column.series[run] ? [{ ...column.series[run], x: along.places[run], name: data.runs[run].label, look: data.runs[run].look, ...changes }] : []);
  return { column, along, seriesOf, x: axisFor(runs, byId("log-x").checked ? along.log : along.linear), y: axisFor(runs, column.axes) };
}

function drawConvergence() {
  const shown = [...data.runs.keys()].filter((run) => data.runs[run].shown), { column, along, seriesOf, x, y } = chosen(shown);
  const traces = data.runs.flatMap((run, at) => seriesOf(at).flatMap((series) => tracesOf(series, x, y, { legendgroup: at, visible: run.shown || "legendonly" })));
  if (column.name === "best gap so far" && along.name === "round") traces.push(...tracesOf(data.envelope, x, y));
  draw(byId("convergence"), traces, x, y);
  byId("convergence-key").textContent = keyTo(shown.flatMap((run) => seriesOf(run)), column.caption);
}

function drawPanels() {
  if (!data.panels.length) return;
  const { column, seriesOf, x, y } = chosen([...new Set(data.panels.flatMap((panel) => panel.runs.map(([run]) => run)))]);
  const panels = data.panels.map((panel) => panel.runs.flatMap(([run, name, look]) => seriesOf(run, { name, look })));
  while (byId("panels").children.length < panels.length) byId("panels").append(document.createElement("div"));
  panels.forEach((series, at) => draw(byId("panels").children[at], series.flatMap((each) => tracesOf(each, x, y, { legendgroup: each.name })), x, y, { title: data.panels[at].title, plotHeight: 300 }));
  byId("panels-key").textContent = keyTo(panels.flat(), column.caption);
}

function drawAgents() {
  const run = data.runs[byId("agents-run").value], { curves, bars } = run.agents, menu = byId("agents-curve"), before = menu.value;
  fill(menu, curves.map((chart) => [chart.y.title, chart.y.title]));
  if (curves.some((chart) => chart.y.title === before)) menu.value = before;
  const { x, y, rounds, series } = curves[menu.selectedIndex];
  draw(byId("agents"), series.flatMap((each) => tracesOf({ ...each, x: rounds }, x, y, { legendgroup: each.name })), x, y);
  for (const id of ["weights", "own-loss"]) {
    byId(id).hidden = !bars[id];
    if (bars[id]) drawFigure(byId(id), 0, bars[id]);
  }
  const none = run.agents.out_of_bounds ? "It ends too far off for bars to mean anything." : bars.weights ? "" : "No unequal weights are known for this run.";
  byId("agents-note").textContent = keyTo(series, `The first trial, for ${series.length} agents. ${none}`);
}

fill(byId("axis"), data.alongs.filter(Boolean).map((along) => [along.name, along.log[0].title]));
fill(byId("measure"), data.columns.map((column) => [column.name, column.title]));
byId("measure").value = data.column;
byId("log-x").checked = data.logarithmic;
fillWithRuns(byId("agents-run"), "agents");
for (const id of ["measure", "axis", "log-x"]) byId(id).addEventListener("change", () => (drawConvergence(), drawPanels()));
for (const id of ["agents-run", "agents-curve"]) byId(id).addEventListener("change", drawAgents);
keepDrawn(() => {
  drawConvergence();
  drawPanels();
  data.sweeps.forEach(([name, chart], at) => drawFigure(byId("sweeps"), at, chart, name));
  drawAgents();
});
byId("convergence").on("plotly_restyle", () => {  // the reader has toggled a run
  for (const trace of byId("convergence").data) if (trace.showlegend && trace.legendgroup !== undefined) data.runs[trace.legendgroup].shown = trace.visible === true;
  drawConvergence();
});
