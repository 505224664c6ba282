// The replay of a window of the real timeline: messages on the digraph, and a space-time diagram.
"use strict";

const MARKS = { deliver: "●", redundant: "●", late: "◆", drop: "✕" };
const LOST_AT = 0.55;  // how far along its link a lost message is shown to get
const SECONDS_TO_PLAY = 20;
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];  // viridis

function shape(parent, tag, attributes, text) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

function rampColour(share) {
  const at = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1), low = Math.floor(at);
  return `rgb(${RAMP[low].map((value, channel) => Math.round(value + (at - low) * (RAMP[low + 1][channel] - value)))})`;
}

const shortName = (agent) => data.names[agent].replace(/^(.{11}).{2,}$/u, "$1…");

function showTime(seconds, { start, end }) {
  const span = end - start, [size, unit] = end >= 1 ? [1, "s"] : span >= 1e-3 ? [1e-3, "ms"] : [1e-6, "µs"];
  return `${(seconds / size).toFixed(Math.min(9, Math.max(0, 2 - Math.floor(Math.log10(span / size)))))} ${unit}`;
}

// By their coordinates if all have some of their own, and otherwise round a circle.
function layOut(agents) {
  const places = agents.map((agent) => data.places?.[agent] ?? [null]);
  if (places.some(([x]) => x === null) || new Set(places.map(String)).size < Math.max(2, agents.length)) {
    const angle = (index) => (2 * Math.PI * index) / agents.length;
    return agents.map((_, index) => [260 + 195 * Math.sin(angle(index)), 232 - 195 * Math.cos(angle(index))]);
  }
  const scaled = (coordinate) => {
    const values = places.map((place) => place[coordinate]), low = Math.min(...values);
    return values.map((value) => (value - low) / (Math.max(...values) - low || 1));
  };
  const up = scaled(1);
  return scaled(0).map((right, index) => [45 + 430 * right, 425 - 385 * up[index]]);
}

class Digraph {
  constructor(svg, replay) {
    svg.replaceChildren();
    this.replay = replay;
    this.points = layOut(replay.agents);
    this.radius = replay.agents.length > 15 ? 9 : 14;
    const marker = { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, orient: "auto" };
    shape(shape(svg, "marker", marker), "path", { d: "M0 0 8 4 0 8z", fill: "#8793a3" });
    for (const [from, to] of replay.links) {
      const d = `M${[0, 0.25, 0.5, 0.75, 1].map((share) => this.along(from, to, share)).join("L")}`;
      shape(svg, "path", { d, class: "link", "marker-end": "url(#arrow)" });
    }
    this.circles = this.points.map(([cx, cy], index) => {
      const y = cy + (cy < 232 ? -this.radius - 5 : this.radius + 13);
      shape(svg, "text", { x: cx, y, "text-anchor": "middle" }, shortName(replay.agents[index]));
      return shape(svg, "circle", { cx, cy, r: this.radius, class: "agent" });
    });
    this.messages = shape(svg, "g", {});
    this.drawScale(svg);
  }

  drawScale(svg) {
    const errors = [...this.replay.errors, ...this.replay.cycles.map((cycle) => cycle[4])].filter((error) => error > 0);
    this.low = Math.log10(errors.reduce((a, b) => Math.min(a, b), errors[0] ?? 1));
    this.high = Math.max(this.low + 0.01, Math.log10(errors.reduce((a, b) => Math.max(a, b), errors[0] ?? 1)));
    for (let at = 0; at < 40; at++) shape(svg, "rect", { x: 200 + 4 * at, y: 480, width: 4.5, height: 10, fill: rampColour(at / 39) });
    shape(svg, "text", { x: 194, y: 489, "text-anchor": "end" }, `residual ${(10 ** this.low).toPrecision(2)}`);
    shape(svg, "text", { x: 366, y: 489 }, (10 ** this.high).toPrecision(2));
  }

  // Links bow to one side, so that the two directions of an edge stay apart.
  along(from, to, share) {
    const [[x0, y0], [x1, y1]] = [this.points[from], this.points[to]], [dx, dy] = [x1 - x0, y1 - y0];
    const rim = Math.min(0.4, this.radius / Math.hypot(dx, dy)), at = rim + share * (1 - 2 * rim), bow = 0.16 * at * (1 - at);
    return [x0 + at * dx + bow * dy, y0 + at * dy - bow * dx];
  }

  show(time) {
    const errors = [...this.replay.errors], down = errors.map(() => false);
    for (const [agent, , , updated, error] of this.replay.cycles) if (updated !== null && updated <= time) errors[agent] = error;
    for (const [agent, at, alive] of this.replay.changes) if (at <= time) down[agent] = !alive;
    this.circles.forEach((circle, agent) => {
      const error = errors[agent] === null ? this.high : Math.log10(errors[agent]);
      circle.setAttribute("fill", rampColour((error - this.low) / (this.high - this.low)));
      circle.classList.toggle("down", down[agent]);
    });
    this.messages.replaceChildren();
    for (const [from, to, sent, due, outcome] of this.replay.messages) {
      if (time < sent || time > due) continue;
      const share = (time - sent) / (due - sent || 1), lost = outcome === "drop" && share >= LOST_AT;
      const kind = outcome === "drop" && !lost ? "deliver" : outcome;
      const [x, y] = this.along(from, to, lost ? LOST_AT : share);
      shape(this.messages, "text", { x, y, class: `mark ${kind}` }, MARKS[kind]);
    }
  }
}

class SpaceTime {
  constructor(svg, replay) {
    svg.replaceChildren();
    const { start, end, agents } = replay, left = 80, width = 465;
    const x = (this.x = (time) => left + (width * (time - start)) / (end - start));
    const y = (agent) => 10 + (455 * (agent + 0.5)) / agents.length;
    shape(shape(svg, "clipPath", { id: "window" }), "rect", { x: left, y: 0, width, height: 470 });
    const plot = shape(svg, "g", { "clip-path": "url(#window)" });
    const bar = (agent, from, to, kind) =>
      shape(plot, "rect", { x: x(from), y: y(agent) - 4, width: Math.max(0, x(to) - x(from)), height: 8, class: kind });

    agents.forEach((agent, row) => shape(svg, "text", { x: left - 6, y: y(row) + 4, "text-anchor": "end" }, shortName(agent)));
    ["start", "middle", "end"].forEach((anchor, at) => {
      const time = start + ((end - start) * at) / 2;
      shape(svg, "text", { x: x(time), y: 486, "text-anchor": anchor }, showTime(time, replay));
    });
    const waitsEnd = new Set();
    for (const [agent, began, sent, updated] of replay.cycles) {
      bar(agent, began, sent, "computing");
      bar(agent, sent, updated ?? end, "waiting");
      if (replay.waits && updated > sent) waitsEnd.add(`${agent} ${updated}`);
    }
    replay.changes.forEach(([agent, at, alive], index) => {
      const restart = replay.changes.slice(index + 1).find((change) => change[0] === agent);
      if (!alive) bar(agent, at, restart?.[1] ?? end, "down");
    });
    for (const [from, to, sent, due, outcome] of replay.messages) {
      const share = outcome === "drop" ? LOST_AT : 1, awaited = outcome === "deliver" && waitsEnd.has(`${to} ${due}`);
      const x2 = x(sent + share * (due - sent)), y2 = y(from + share * (to - from));
      shape(plot, "line", { x1: x(sent), y1: y(from), x2, y2, class: awaited ? "awaited" : outcome });
      if (outcome === "drop") shape(plot, "text", { x: x2, y: y2, class: "mark drop" }, MARKS.drop);
    }
    this.cursor = shape(svg, "line", { y1: 0, y2: 470, class: "cursor" });
  }

  show(time) {
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.x(time));
  }
}

class Player {
  load() {
    const replay = (this.replay = data.runs[byId("replay-run").value].replay);
    this.views = [new Digraph(byId("digraph"), replay), new SpaceTime(byId("spacetime"), replay)];
    // Step stops at each event, and halfway through each message's flight if few events are near.
    const times = [...replay.cycles.flatMap((cycle) => cycle.slice(2, 4)), ...replay.messages.map((m) => m[3]), ...replay.changes.map((c) => c[1])];
    const events = [...new Set([replay.start, ...times, replay.end])].filter((t) => t !== null && t >= replay.start && t <= replay.end).sort((a, b) => a - b);
    const wide = (replay.end - replay.start) / 50;
    this.stops = events.flatMap((time, at) => (events[at + 1] - time > wide ? [time, time + 0.6 * (events[at + 1] - time)] : [time]));
    const some = replay.agents.length < data.names.length ? `, for ${replay.agents.length} neighbouring agents of ${data.names.length}` : "";
    byId("replay-note").textContent = `The first trial${some}. Set report.replay_start in the scenario to move the window.`;
    this.play(false);
    this.seek(replay.start);
  }

  seek(time) {
    const { start, end } = this.replay;
    this.time = Math.min(Math.max(time, start), end);
    byId("slider").value = (this.time - start) / (end - start);
    byId("clock").textContent = showTime(this.time, this.replay);
    for (const view of this.views) view.show(this.time);
  }

  jump(time) {
    this.play(false);
    this.seek(time ?? this.time);
  }

  play(on) {
    cancelAnimationFrame(this.frame);
    this.playing = on;
    byId("play").textContent = on ? "Pause" : "Play";
    if (!on) return;
    const { start, end } = this.replay, from = this.time < end ? this.time : start, began = performance.now();
    const advance = () => {
      this.seek(from + ((end - start) * (performance.now() - began)) / 1000 / SECONDS_TO_PLAY);
      if (this.time < end) this.frame = requestAnimationFrame(advance);
      else this.play(false);
    };
    advance();
  }
}

if (fillWithRuns(byId("replay-run"), "replay")) {
  const player = new Player(), on = (id, event, act) => byId(id).addEventListener(event, act);
  on("replay-run", "change", () => player.load());
  on("play", "click", () => player.play(!player.playing));
  on("step", "click", () => player.jump(player.stops.find((time) => time > player.time)));
  on("step-back", "click", () => player.jump(player.stops.findLast((time) => time < player.time)));
  on("slider", "input", ({ target }) => player.jump(player.replay.start + target.value * (player.replay.end - player.replay.start)));
  player.load();
} else {
  byId("replay").hidden = true;
}
