// Draws charts with Plotly. Their series, limits, ticks and marks come ready from the simulator.
"use strict";

const data = JSON.parse(byId("data").textContent);
const SHAPES = { "blows up": ["triangle-up", 14], strays: ["triangle-up-open", 11], stalls: ["x", 14], event: ["triangle-down", 12] };
const SIGNS = { "blows up": "▲", strays: "△", stalls: "✖", event: "▼" };
const OFF_THE_SCALE = "#9995";  // the grey of such a cell in a heat map

// Plotly reads tags and entities in any label, and templates in hover text.
const asText = (value) =>
  String(value).replace(/[&<>%$]/g, (mark) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[mark] ?? `&#${mark.charCodeAt(0)};`);
const themed = (name) => {  // the colour that a variable of the theme now stands for
  const sample = document.body.appendChild(Object.assign(document.createElement("i"), { style: `color: var(--${name})` }));
  const { color } = getComputedStyle(sample);
  sample.remove();
  return color;
};
const narrow = () => innerWidth < 700;
const typeset = (label) => asText(label).replace(/^(-?[\d.]+)e(-?\d+)$/, (_, digits, power) => `${digits === "1" ? "" : `${digits}×`}10<sup>${power.replace("-", "−")}</sup>`);

function axisOf({ title, low, high, log, ticks }) {
  return {
    title: { text: asText(title), standoff: 6 }, type: log ? "log" : "linear", range: log ? [low, high].map(Math.log10) : [low, high],
    tickvals: ticks.map((tick) => tick.at), ticktext: ticks.map((tick) => typeset(tick.label)),
    automargin: true, gridcolor: themed("rule"), zeroline: false,
  };
}

function valueAt(values, place) {
  const below = Math.floor(place), share = place - below;
  return share ? values[below] + share * (values[below + 1] - values[below]) : values[below];
}

// `more` is added to each trace, as whether it is visible.
function tracesOf(series, xAxis, yAxis, more = {}) {
  const { x, y, look, form = "line", low, high, floor, base, signs = [] } = series, color = look.colour ?? themed("ink");
  const line = { color, width: look.number ? 2 : 3, dash: look.dashes.length ? look.dashes.map((size) => `${size * 2}px`).join() : "solid" };
  if (form === "bars") return [{ type: "bar", x, y: y.map((height) => height - base), base, marker: { color } }];
  const quiet = { x, mode: "lines", showlegend: false, hoverinfo: "skip", ...more }, traces = [];
  const main = { x, y, line, name: asText(series.name), showlegend: Boolean(series.name), ...more };
  main.mode = { line: "lines", boundary: "lines+markers", "line and points": "lines+markers" }[form] ?? "markers";
  main.marker = form === "rings" ? { color, symbol: "circle-open", size: 13 } : { color, symbol: (look.number + 4) % 5, size: 8 };
  if (low && (form === "line" || form === "boundary")) {
    traces.push({ ...quiet, y: low, line: { width: 0 } }, { ...quiet, y: high, line: { width: 0 }, fill: "tonexty", fillcolor: `${look.colour ?? "#888888"}30` });
  } else if (low) {
    const reach = (ends) => ends.map((end, at) => Math.abs((end ?? y[at]) - y[at]));
    main.error_y = { symmetric: false, array: reach(high), arrayminus: reach(low), color };
  }
  if (floor) traces.push({ ...quiet, y: x.map(() => floor), line: { color, width: 1, dash: "dot" } });
  for (const { shape, meaning, place, detail, is_below } of signs) {
    const [symbol, size] = SHAPES[shape], marker = { symbol, size, color, line: { color: themed("paper"), width: 1 } };
    const edge = is_below ? yAxis.low : yAxis.high;
    const spot = { x: [Math.max(xAxis.low, valueAt(x, place))], y: [shape === "blows up" || shape === "strays" ? edge : valueAt(y, place)] };
    const hover = { hoverinfo: "text", hovertext: asText(`${series.name}: ${detail || meaning}`.replace(/^: /, "")) };
    if (spot.y[0] <= yAxis.high) traces.push({ ...quiet, ...spot, ...hover, mode: "markers", marker, cliponaxis: false, meta: shape });
  }
  return [...traces, main];
}

// What the marks on these series mean.
function keyTo(series, caption = "") {
  const meanings = new Set(series.flatMap((each) => (each.signs ?? []).map((sign) => `${SIGNS[sign.shape]} ${sign.meaning}.`)));
  if (series.some((each) => each.floor)) meanings.add("A thin dotted level is a floor, predicted or measured.");
  return [caption, ...meanings].join(" ").trim();
}

// The legend is below, so that the plot keeps the whole width of a phone. The chart grows for it.
function draw(element, traces, xAxis, yAxis, { title, legend = true, plotHeight = narrow() ? 300 : 390 } = {}) {
  const names = legend ? traces.filter((trace) => trace.showlegend).map((trace) => trace.name.length) : [];
  const across = Math.max(1, Math.floor(element.clientWidth / (60 + 7 * Math.max(1, ...names))));
  const room = names.length ? 20 * Math.min(Math.ceil(names.length / across), 14) + 10 : 0, clear = "rgba(0,0,0,0)";
  const layout = {
    xaxis: axisOf(xAxis), yaxis: axisOf(yAxis), title: title && { text: asText(title), font: { size: 15 } }, showlegend: room > 0,
    height: plotHeight + room, margin: { t: title ? 38 : 12, r: 12, l: 45, b: 48 + room }, paper_bgcolor: clear, plot_bgcolor: clear,
    font: { family: "system-ui, sans-serif", color: themed("ink") }, dragmode: narrow() ? false : "zoom", hoverlabel: { namelength: -1 },
    legend: { orientation: "h", x: 0, xref: "container", y: 0, yref: "container", yanchor: "bottom", maxheight: Math.max(room, 2), tracegroupgap: 0 },
  };
  const config = { responsive: true, displaylogo: false, displayModeBar: narrow() ? false : "hover", showSendToCloud: false, toImageButtonOptions: { format: "svg" } };
  element.style.height = `${layout.height}px`;
  element.role = "img";
  element.ariaLabel = `${title || "Chart"}: ${yAxis.title} against ${xAxis.title}. The tables give the figures.`;
  Plotly.react(element, traces, layout, config);
}

function heatMapTraces({ values, marks, colours }) {
  const scaled = (value) => (value === null ? null : colours.log ? Math.log10(value) : value);
  const each = (read) => values.map((row, down) => row.map((value, across) => read(value, marks[down][across])));
  const colorbar = { title: { text: asText(colours.title), side: "right" }, tickvals: colours.ticks.map((tick) => scaled(tick.at)), ticktext: colours.ticks.map((tick) => typeset(tick.label)) };
  const cells = { type: "heatmap", texttemplate: "%{text}", hoverinfo: "text", hoverongaps: false };
  return [
    { ...cells, z: each((value) => (value === null ? 1 : null)), text: each((value, mark) => (value === null ? mark : "")), colorscale: [[0, OFF_THE_SCALE], [1, OFF_THE_SCALE]], showscale: false, textfont: { color: themed("ink") } },
    { ...cells, z: each(scaled), zmin: scaled(colours.low), zmax: scaled(colours.high), text: each((value, mark) => (value === null ? "" : mark)), hovertext: each((value) => value?.toPrecision(3)), colorscale: "Viridis", colorbar },
  ];
}

// A chart with one panel, or a heat map, with its caption. It is the child `at` of its parent.
function drawFigure(parent, at, chart, title) {
  const figure = parent.children[at] ?? parent.appendChild(document.createElement("figure"));
  if (!figure.children.length) figure.append(document.createElement("div"), Object.assign(document.createElement("figcaption"), { className: "note" }));
  const series = chart.panels?.[0].series ?? [], named = new Set();
  const once = (name) => ({ legendgroup: name, ...(named.has(name) ? { showlegend: false } : (named.add(name), {})) });
  const traces = chart.panels ? series.flatMap((each) => tracesOf(each, chart.x, chart.y, once(each.name))) : heatMapTraces(chart);
  draw(figure.firstChild, traces, chart.x, chart.y, { title: title ?? chart.panels[0].title });
  figure.lastChild.textContent = keyTo(series, chart.caption);
}

function keepDrawn(drawAll) {
  addEventListener("theme", drawAll);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
  drawAll();
}
