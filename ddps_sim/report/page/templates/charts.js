// The Plotly charts: convergence, sweeps, and each agent's curves and paths.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

// Plotly reads tags and entities in any label, and templates in hover text.
const asText = (value) =>
  String(value).replace(/[&<>%$]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark] ?? `&#${mark.charCodeAt(0)};`);
const colour = (index) => data.colours[index % data.colours.length];
const dash = (index) => ["solid", "dash", "solid", "dashdot", "dot"][index % 5];
const axis = (title, type) => ({ title: { text: title }, type, tickformat: ",~g", automargin: true });

// Plotly labels every digit of a short log axis, and the labels collide. Use 1, 2 and 5.
function withTicks(layout, traces, along) {
  const logs = traces.flatMap((trace) => trace[along]).filter((value) => value > 0).map(Math.log10);
  const span = logs.reduce((a, b) => Math.max(a, b), -Infinity) - logs.reduce((a, b) => Math.min(a, b), Infinity);
  const dtick = span < 0.6 ? undefined : span < 2.2 ? "D2" : Math.ceil(span / 10);
  return layout.type === "log" ? { ...layout, dtick, minorloglabels: "complete" } : layout;
}

function draw(element, traces, layout) {
  const common = { margin: { t: 30, r: 10 }, font: { family: "system-ui, sans-serif" }, hoverlabel: { namelength: -1 } };
  const config = { responsive: true, displaylogo: false, showSendToCloud: false, toImageButtonOptions: { format: "svg" } };
  const axes = { xaxis: withTicks(layout.xaxis, traces, "x"), yaxis: withTicks(layout.yaxis, traces, "y") };
  Plotly.react(element, traces, { ...common, ...layout, ...axes }, config);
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
  const curve = measure === "rate" ? { median: [null, ...run.rate.best_gap] } : run.curves[measure];
  const shared = { x, mode: "lines", legendgroup: index, visible: run.shown || "legendonly" };
  const quiet = { ...shared, showlegend: false, hoverinfo: "skip" };
  const traces = [];
  if (curve.low) {
    traces.push({ ...quiet, y: curve.low.slice(1), line: { width: 0 } });
    traces.push({ ...quiet, y: curve.high.slice(1), line: { width: 0 }, fill: "tonexty", fillcolor: `${colour(index)}30` });
  }
  if (measure === "residual" && run.predicted_residual > 1e-6) {
    const line = { color: colour(index), width: 1, dash: "dot" };
    traces.push({ ...quiet, y: x.map(() => run.predicted_residual), line });
  }
  const line = { color: colour(index), dash: dash(index), width: index ? 2 : 3.5 };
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
    yaxis: axis(measure.selectedOptions[0].text, "log"),
    showlegend: true,
    legend: { tracegroupgap: 0 },
  });
}

function sweepCurves(sweep) {
  const numeric = sweep.rows.every((row) => typeof row === "number");
  const x = numeric ? sweep.rows : sweep.rows.map(asText);
  const traces = sweep.columns.flatMap((column, index) => {
    const cells = sweep.cells.map((row) => row[index]), color = colour(index + 1);
    const reach = (end) => cells.map((cell) => Math.abs((cell.residual_interval?.[end] ?? cell.residual) - cell.residual));
    const measured = {
      x, y: cells.map((cell) => cell.residual), text: cells.map((cell) => cell.verdict), name: asText(column),
      mode: numeric ? "lines+markers" : "markers", line: { color, dash: dash(index) }, marker: { symbol: index, size: 8 },
      error_y: { symmetric: false, array: reach(1), arrayminus: reach(0) },
    };
    const floors = cells.map((cell) => (cell.predicted_residual > 1e-6 ? cell.predicted_residual : null));
    const marker = { color: "#000", symbol: "circle-open", size: 13 };
    const predicted = { x, y: floors, name: `${asText(column)}: predicted`, mode: "markers", marker };
    return floors.some(Boolean) ? [measured, predicted] : [measured];
  });
  const xaxis = axis(asText(sweep.down), numeric ? "linear" : "category");
  return [traces, { xaxis, yaxis: axis("median residual", "log"), legend: { title: { text: asText(sweep.across) } } }];
}

function sweepHeatMap(sweep) {
  const each = (read) => sweep.cells.map((row) => row.map(read));
  const map = {
    type: "heatmap", x: sweep.columns.map(asText), y: sweep.rows.map(asText), colorscale: "Viridis",
    z: each((cell) => (cell.residual > 0 ? Math.log10(cell.residual) : null)),
    text: each((cell) => (cell.verdict === "converging" ? "" : cell.verdict)), texttemplate: "%{text}", textfont: { size: 9 },
    hovertext: each((cell) => `${cell.residual?.toPrecision(3) ?? "overflow"}, ${cell.verdict}`), hoverinfo: "x+y+text",
    colorbar: { title: { text: "log₁₀ residual" } },
  };
  return [[map], { xaxis: axis(asText(sweep.across), "category"), yaxis: axis(asText(sweep.down), "category") }];
}

function drawSweep(sweep) {
  const chart = byId("sweeps").appendChild(document.createElement("div"));
  const [traces, layout] = sweep.columns.length > 5 ? sweepHeatMap(sweep) : sweepCurves(sweep);
  chart.className = "chart";
  draw(chart, traces, { ...layout, title: { text: asText(sweep.name) } });
}

function drawAgents() {
  const agents = data.runs[byId("agents-run").value].agents, menu = byId("agents-curve"), chosen = menu.value;
  fill(menu, ["residual", "disagreement", "surplus"].filter((key) => agents[key]).map((key) => [key, data.agentCurves[key]]));
  if (agents[chosen]) menu.value = chosen;
  const look = (index) => ({ name: asText(agents.names[index]), line: { color: colour(index + 1), width: 1.5, dash: index < 8 ? "solid" : "dash" } });
  byId("paths").hidden = !agents.x1;
  const traces = agents[menu.value].map((y, index) => ({ x: agents.round.slice(1), y: y.slice(1), mode: "lines", ...look(index) }));
  draw(byId("agents"), traces, { xaxis: axis("round", "log"), yaxis: axis(data.agentCurves[menu.value], "log") });
  byId("agents-note").textContent = `The first trial, for ${agents.names.length} of ${data.names.length} agents.`;
  if (agents.x1) drawPaths(agents, look);
}

function drawPaths(agents, look) {
  const traces = agents.x1.map((x, index) => {
    const marker = { size: x.map((_, at) => (at === x.length - 1 ? 9 : 3)), line: { width: 0 } };
    return { x, y: agents.x2[index], mode: "lines+markers", marker, showlegend: false, ...look(index) };
  });
  if (data.outline) {
    const [x, y] = [0, 1].map((coordinate) => data.outline.map((point) => point[coordinate]));
    traces.unshift({ x, y, name: "the set", mode: "lines", fill: "toself", fillcolor: "#eef2f6", line: { color: "#8793a3" }, hoverinfo: "skip" });
  }
  const marker = { symbol: "star", size: 15, color: "#F0E442", line: { color: "#000", width: 1 } };
  traces.push({ x: [data.optimum[0]], y: [data.optimum[1]], name: "optimum", mode: "markers", marker });
  draw(byId("paths"), traces, { xaxis: axis("x₁", "linear"), yaxis: { ...axis("x₂", "linear"), scaleanchor: "x" } });
}

fill(byId("axis"), ["round", "time", "messages", "bytes"].filter((key) => data.runs[0].curves[key]).map((key) => [key, data.axes[key]]));
byId("measure").value = data.measure;
fillWithRuns(byId("agents-run"), "agents");
for (const id of ["measure", "axis", "log-x"]) byId(id).addEventListener("change", drawConvergence);
for (const id of ["agents-run", "agents-curve"]) byId(id).addEventListener("change", drawAgents);
drawConvergence();
data.sweeps.forEach(drawSweep);
drawAgents();
