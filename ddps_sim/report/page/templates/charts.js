// The Plotly charts: convergence, sweeps, and each agent's curves, weight and loss.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);

// Plotly reads tags and entities in any label, and templates in hover text.
const asText = (value) =>
  String(value).replace(/[&<>%$]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark] ?? `&#${mark.charCodeAt(0)};`);
const themed = (name) => {  // the colour that a variable of the theme now stands for
  const sample = document.body.appendChild(Object.assign(document.createElement("i"), { style: `color: var(--${name})` }));
  const { color } = getComputedStyle(sample);
  sample.remove();
  return color;
};
const lineOf = ([colour, dashes], width = 2) => ({ color: colour ?? themed("ink"), width, dash: dashes.length ? dashes.map((size) => `${size * 2}px`).join() : "solid" });
const narrow = () => innerWidth < 700;
const axis = (title, type) => ({ title: { text: title, standoff: 6 }, type, tickformat: ",~g", automargin: true, gridcolor: themed("rule"), zerolinecolor: themed("faint") });

// Plotly labels every digit of a short log axis, and the labels collide. Use 1, 2 and 5.
function withTicks(layout, traces, along) {
  const logs = traces.flatMap((trace) => trace[along]).filter((value) => value > 0).map(Math.log10);
  const span = logs.reduce((a, b) => Math.max(a, b), -Infinity) - logs.reduce((a, b) => Math.min(a, b), Infinity);
  const dtick = span < 0.6 ? undefined : span < 2.2 ? "D2" : Math.ceil(span / 10);
  return layout.type === "log" ? { ...layout, dtick, minorloglabels: "complete" } : layout;
}

// The legend is below, so that the plot keeps the whole width of a phone. The chart grows for it.
function draw(element, traces, layout) {
  const names = traces.filter((trace) => trace.name).map((trace) => trace.name.length);
  const across = Math.max(1, Math.floor(element.clientWidth / (60 + 7 * largest(names, 1))));
  const room = layout.showlegend === false ? 0 : 20 * Math.min(Math.ceil(names.length / across), 14) + 10;
  const height = (narrow() ? 300 : 390) + room, clear = "rgba(0,0,0,0)";
  element.style.height = `${height}px`;
  const common = {
    height, margin: { t: layout.title ? 35 : 12, r: 8, l: 45, b: 48 + room }, paper_bgcolor: clear, plot_bgcolor: clear, hoverlabel: { namelength: -1 },
    font: { family: "system-ui, sans-serif", color: themed("ink") }, dragmode: narrow() ? false : "zoom",
    legend: { orientation: "h", x: 0, xref: "container", y: 0, yref: "container", yanchor: "bottom", maxheight: Math.max(room, 2), tracegroupgap: 0, ...layout.legend },
  };
  const config = { responsive: true, displaylogo: false, displayModeBar: narrow() ? false : "hover", showSendToCloud: false, toImageButtonOptions: { format: "svg" } };
  const axes = { xaxis: withTicks(layout.xaxis, traces, "x"), yaxis: withTicks(layout.yaxis, traces, "y") };
  element.role = "img";
  element.ariaLabel = `${layout.title?.text ?? "Chart"}: ${layout.yaxis.title.text} against ${layout.xaxis.title.text}. The tables give the figures.`;
  Plotly.react(element, traces, { ...layout, ...common, ...axes }, config);
}

function fill(select, entries) {
  select.replaceChildren(...entries.map(([value, label]) => new Option(label, value)));
}

// The runs that have this kind of detail. The menu starts at the first that went wrong.
function fillWithRuns(select, detail) {
  const runs = [...data.runs.entries()].filter(([, run]) => run[detail]);
  fill(select, runs.map(([index, run]) => [index, run.name]));
  if (runs.length) select.value = (runs.find(([, run]) => run.verdict !== "converging") ?? runs.at(-1))[0];
  return runs.length > 0;
}

function runTraces(run, index, measure, along) {
  const x = (along === "round" ? run.curves.round : run.curves[along].median).slice(1);
  const curve = measure === "rate" ? { median: [null, ...run.rate.best_gap] } : run.columns[measure];
  if (!curve) return [];
  const shared = { x, mode: "lines", legendgroup: index, visible: run.shown || "legendonly" };
  const quiet = { ...shared, showlegend: false, hoverinfo: "skip" };
  const traces = [], line = lineOf(run.look, index ? 2 : 3.5);
  if (curve.low) {
    traces.push({ ...quiet, y: curve.low.slice(1), line: { width: 0 } });
    traces.push({ ...quiet, y: curve.high.slice(1), line: { width: 0 }, fill: "tonexty", fillcolor: `${run.look[0] ?? "#888888"}30` });
  }
  if (measure === "residual" && run.predicted_residual > 1e-6) {
    traces.push({ ...quiet, y: x.map(() => run.predicted_residual), line: { ...line, width: 1, dash: "dot" } });
  }
  if (run.marks.length) {
    const at = run.marks.map((mark) => Math.max(0, placeOf(run.curves.round, mark.round) - 1));
    const spot = (values) => run.marks.map((mark, k) => (values[at[k] + 1] == null ? values[at[k]] : between(run.curves.round.slice(1), values, Math.max(1, mark.round))));
    const marker = { symbol: "triangle-down", size: 13, color: line.color, line: { color: themed("paper"), width: 1 } };
    traces.push({ ...quiet, x: spot(x), y: spot(curve.median.slice(1)), mode: "markers", marker, hoverinfo: "text", hovertext: run.marks.map((mark) => asText(mark.what)) });
  }
  if (run.stalls) {  // or other curves would hide where it ends
    const marker = { symbol: "x", size: 14, color: line.color, line: { color: themed("paper"), width: 1 } };
    traces.push({ ...quiet, x: x.slice(-1), y: curve.median.slice(-1), mode: "markers", marker, zorder: 1, hoverinfo: "text", hovertext: `${asText(run.name)} stalls` });
  }
  return [...traces, { ...shared, y: curve.median.slice(1), name: asText(run.name), line }];
}

function drawConvergence() {
  const chart = byId("convergence"), measure = byId("measure"), along = byId("axis").value;
  for (const trace of chart.data ?? []) {  // keep what the reader has toggled
    if (trace.name && trace.legendgroup !== undefined) data.runs[trace.legendgroup].shown = trace.visible === true;
  }
  const traces = data.runs.flatMap((run, index) => runTraces(run, index, measure.value, along));
  if (measure.value === "rate" && along === "round") {
    const line = { color: "#777", dash: "dot" };
    traces.push({ x: data.envelope.round, y: data.envelope.gap, name: "c ln k/√k", mode: "lines", line });
  }
  draw(chart, traces, {
    xaxis: axis(data.axes[along], byId("log-x").checked ? "log" : "linear"),
    yaxis: axis(measure.selectedOptions[0].text, measure.value.startsWith("held-out") ? "linear" : "log"),
    showlegend: true,
  });
}

function sweepCurves(sweep) {
  const numeric = sweep.rows.every((row) => typeof row === "number");
  const x = numeric ? sweep.rows : sweep.rows.map(asText);
  const traces = sweep.columns.flatMap((column, index) => {
    const cells = sweep.cells.map((row) => row[index]), line = lineOf(data.looks[index]);
    const reach = (end) => cells.map((cell) => Math.abs((cell.interval[end] ?? cell.value) - cell.value));
    const measured = {
      x, y: cells.map((cell) => cell.value), text: cells.map((cell) => cell.verdict), name: asText(column),
      mode: numeric ? "lines+markers" : "markers", line, marker: { symbol: index, size: 8 },
      error_y: { symmetric: false, array: reach(1), arrayminus: reach(0) },
    };
    const floors = cells.map((cell) => (cell.floor > 1e-6 ? cell.floor : null));
    const marker = { color: themed("ink"), symbol: "circle-open", size: 13 };
    const predicted = { x, y: floors, name: `${asText(column)}: predicted`, mode: "markers", marker };
    return floors.some(Boolean) ? [measured, predicted] : [measured];
  });
  const xaxis = axis(asText(sweep.down), numeric ? "linear" : "category");
  return [traces, { xaxis, yaxis: axis(sweep.quantity, "log"), showlegend: true, legend: { title: { text: asText(sweep.across) } } }];
}

function sweepHeatMap(sweep) {
  const each = (read) => sweep.cells.map((row) => row.map(read));
  const map = {
    type: "heatmap", x: sweep.columns.map(asText), y: sweep.rows.map(asText), colorscale: "Viridis",
    z: each((cell) => (cell.value > 0 ? Math.log10(cell.value) : null)),
    text: each((cell) => (["converging", "tracking"].includes(cell.verdict) ? "" : cell.verdict)), texttemplate: "%{text}", textfont: { size: 9 },
    hovertext: each((cell) => `${cell.value?.toPrecision(3) ?? "none"}, ${cell.verdict}`), hoverinfo: "x+y+text",
    colorbar: { title: { text: "log₁₀" } },
  };
  return [[map], { xaxis: axis(asText(sweep.across), "category"), yaxis: axis(asText(sweep.down), "category"), showlegend: false }];
}

function drawSweep(sweep, at) {
  const chart = byId("sweeps").children[at] ?? byId("sweeps").appendChild(document.createElement("div"));
  const [traces, layout] = sweep.columns.length > 5 ? sweepHeatMap(sweep) : sweepCurves(sweep);
  chart.className = "chart";
  draw(chart, traces, { ...layout, title: { text: `${asText(sweep.name)}: ${sweep.quantity}` } });
}

function drawAgents() {
  const run = data.runs[byId("agents-run").value], { agents } = run, menu = byId("agents-curve"), chosen = menu.value;
  fill(menu, ["residual", "disagreement", "surplus"].filter((key) => agents[key]).map((key) => [key, data.agentCurves[key]]));
  if (agents[chosen]) menu.value = chosen;
  const names = agents.names.map(asText), x = agents.round.slice(1);
  const traces = agents[menu.value].map((y, at) => ({ x, y: y.slice(1), mode: "lines", name: names[at], line: lineOf(data.looks[at], 1.5) }));
  draw(byId("agents"), traces, { xaxis: axis("round", "log"), yaxis: axis(data.agentCurves[menu.value], "log"), showlegend: true });
  const bars = (id, heights, base, title, label) => {
    byId(id).hidden = !heights;
    if (!heights) return;
    const trace = { type: "bar", x: names, y: heights.map((height) => height - base), base, marker: { color: names.map((_, at) => data.looks[at][0]) } };
    draw(byId(id), [trace], { title: { text: title, font: { size: 15 } }, xaxis: axis("agent", "category"), yaxis: axis(label, "linear"), showlegend: false });
  };
  bars("weights", run.weights && agents.numbers?.map((agent) => run.weights[agent]), 1, "How much its data counts", "weight (1 is fair)");
  bars("own-loss", agents.own_loss?.map((loss, at) => loss - agents.optimal_loss[at]), 0, "Its own loss where the agents end", "above its loss at the optimum");
  byId("agents-note").textContent = `The first trial, for ${names.length} agents.${run.weights ? "" : " No unequal weights are known for this run."}`;
}

function drawAll() {
  drawConvergence();
  data.sweeps.forEach(drawSweep);
  drawAgents();
}

fill(byId("axis"), ["round", "time", "messages", "bytes", "gradients"].filter((key) => data.runs[0].curves[key]).map((key) => [key, data.axes[key]]));
fill(byId("measure"), Object.entries(data.measures));
byId("measure").value = data.measure;
byId("log-x").checked = data.logarithmic;
fillWithRuns(byId("agents-run"), "agents");
for (const id of ["measure", "axis", "log-x"]) byId(id).addEventListener("change", drawConvergence);
for (const id of ["agents-run", "agents-curve"]) byId(id).addEventListener("change", drawAgents);
addEventListener("theme", drawAll);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
drawAll();
