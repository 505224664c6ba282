// Three views of one replay, for report.html and for the live page. They draw, and compute nothing.
"use strict";

const MARKS = { deliver: "●", redundant: "●", late: "◆", drop: "✕" };
const LOST_AT = 0.55;  // how far along its link a lost message is shown to get
const TRAIL = 15;  // frames of each path that are shown if the optimum moves, since it goes over them again
const PILE = 30;  // the height of the largest triangle of mass
const largest = (values, least = 0) => values.reduce((a, b) => (b > a ? b : a), least);
const smallest = (values, most = Infinity) => values.reduce((a, b) => (b < a ? b : a), most);
const isPoint = (point) => point?.[0] != null && point[1] != null;
const shortfalls = (frames) => frames.stationarity ?? frames.residual;
const pointerIn = (svg, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

function shape(parent, tag, attributes = {}, text = undefined) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

// The last place in a sorted list whose value is at most this one.
function placeOf(sorted, value) {
  let [low, high] = [0, sorted.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    [low, high] = sorted[middle] <= value ? [middle, high] : [low, middle - 1];
  }
  return low;
}

function between(from, to, value) {
  const at = placeOf(from, value), span = from[at + 1] - from[at];
  return span > 0 ? to[at] + ((to[at + 1] - to[at]) * (value - from[at])) / span : to[at];
}

// By their coordinates if all have some of their own, and otherwise round a circle.
function layOut(places) {
  if (!places.every(isPoint) || new Set(places.map(String)).size < Math.max(2, places.length)) {
    const angle = (index) => (2 * Math.PI * index) / places.length;
    return places.map((_, index) => [200 + 142 * Math.sin(angle(index)), 205 - 142 * Math.cos(angle(index))]);
  }
  const [right, up] = [0, 1].map((coordinate) => {
    const values = places.map((place) => place[coordinate]), low = smallest(values);
    return values.map((value) => (value - low) / (largest(values, low) - low || 1));
  });
  return right.map((share, index) => [55 + 290 * share, 350 - 290 * up[index]]);
}

class NetworkView {
  constructor(svg, { replay, names, places, weights, cuts = [], crashes = [], chosen, onAgent, onLink, onMessage }) {
    const focused = svg.contains(document.activeElement) ? document.activeElement.ariaLabel : null;
    svg.replaceChildren();
    svg.classList.toggle("clickable", Boolean(onAgent));
    Object.assign(this, { replay, cuts, crashes, onMessage, points: layOut(replay.agents.map((agent) => places?.[agent])) });
    this.radius = replay.agents.length > 15 ? 10 : 16;
    const marker = { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, orient: "auto" };
    shape(shape(svg, "marker", marker), "path", { d: "M0 0 8 4 0 8z", fill: "context-stroke" });
    const name = (agent) => String(names[replay.agents[agent]] ?? replay.agents[agent]);
    this.labels = shortNames(replay.agents.map((_, agent) => name(agent)));
    this.links = replay.links.map(([from, to], link) => {
      const d = `M${[0, 0.25, 0.5, 0.75, 1].map((share) => this.along(from, to, share)).join("L")}`;
      if (onLink) pressable(shape(svg, "path", { d, class: "grip" }), `Cut or mend the link from ${name(from)} to ${name(to)}`, () => onLink(link));
      return shape(svg, "path", { d, class: "link", "marker-end": "url(#arrow)", "pointer-events": "none" });
    });
    this.piles = shape(svg, "g");
    const { lost, waiting } = replay.frames, hasPiles = [lost, waiting].some((sizes) => sizes?.flat().some(Boolean));
    const taken = this.points.flatMap((point) => [boxAround(point, this.radius), ...(hasPiles ? [boxAround(this.pileAt(point), 0.55 * PILE, PILE / 2)] : [])]);
    this.circles = this.points.map(([cx, cy], agent) => {
      const circle = shape(svg, "circle", { cx, cy, r: this.radius, class: "agent", fill: agentColour(agent, this.points.length), "data-agent": agent });
      const short = name(agent).length <= 2, weight = weights?.[replay.agents[agent]];
      if (short) shape(svg, "text", { x: cx, y: cy + 5, "text-anchor": "middle", class: "inside" }, name(agent));
      const roles = (replay.roles ?? []).filter(([who]) => who === agent).map(([, role]) => role);
      const lines = [!short && [this.labels[agent]], roles.length && [roles.join(", "), "role"], weight !== undefined && [`×${weight.toFixed(2)}`, "weight"]].filter(Boolean);
      const outwards = ([right, down]) => (right * (cx - 200) + down * (cy - 205)) / Math.hypot(right, down), inwardsFirst = [...DIRECTIONS].sort((a, b) => outwards(a) - outwards(b));
      if (lines.length) placeLabel(newLabel(svg, agent, lines), [cx, cy], [this.radius + 1, this.radius + 8], taken, inwardsFirst);
      circle.classList.toggle("marked", roles.length > 0);
      circle.classList.toggle("chosen", agent === chosen);
      if (onAgent) pressable(circle, `Look at agent ${name(agent)}`, () => onAgent(agent));
      else shape(circle, "title", {}, name(agent));
      return circle;
    });
    byId("weights-key").hidden = !weights;
    this.messages = shape(svg, "g");
    svg.append(...svg.querySelectorAll(".label"));  // over the messages
    if (focused) [...svg.querySelectorAll("[role=button]")].find((element) => element.ariaLabel === focused)?.focus();
    this.anyLate = replay.messages.some((message) => message[4] === "late");
    this.flights = [...replay.messages].sort((a, b) => a[2] - b[2]);
    this.departures = this.flights.map((message) => message[2]);
    this.slowest = largest(this.flights.map((message) => message[3] - message[2]));
    // Mass that comes back never piles up, and must not be blown up to look as if it did.
    this.fullPile = Math.max(largest((lost ?? []).flat()), 3 * largest((waiting ?? []).flat()), 1e-12);
  }

  // The middle of an agent's largest triangle, which stands on its outer side.
  pileAt([x, y]) {
    const [dx, dy] = x === 200 && y === 205 ? [0, -1] : [x - 200, y - 205], reach = (this.radius + 21) / Math.hypot(dx, dy);
    return [x + reach * dx, Math.min(398 - PILE / 2, y + reach * dy)];
  }

  // Links bow to one side, so that the two directions of an edge stay apart.
  along(from, to, share) {
    const [[x0, y0], [x1, y1]] = [this.points[from], this.points[to]], [dx, dy] = [x1 - x0, y1 - y0];
    const rim = Math.min(0.4, this.radius / Math.hypot(dx, dy)), at = rim + share * (1 - 2 * rim), bow = 0.16 * at * (1 - at);
    return [x0 + at * dx + bow * dy, y0 + at * dy - bow * dx];
  }

  show(time, frame, messageTime) {
    const down = this.circles.map(() => false), { lost, waiting, round: rounds, time: times } = this.replay.frames;
    for (const [agent, at, alive] of this.replay.changes) if (at <= time) down[agent] = !alive;
    // A click shows at once, even if it stalls the run before the moment of the click.
    const now = time + 1e-9, isOver = now >= times.at(-1);
    const isStruck = (spells, target) => spells.some((spell) => spell.target === target && (spell.start <= now || isOver) && now < (spell.end ?? Infinity));
    this.circles.forEach((circle, agent) => circle.classList.toggle("down", (down[agent] ||= isStruck(this.crashes, agent))));
    this.links.forEach((line, link) => line.classList.toggle("cut", isStruck(this.cuts, link)));
    this.piles.replaceChildren();
    this.points.forEach((point, agent) => {
      const [left, middle] = this.pileAt(point), base = middle + PILE / 2;
      for (const [sizes, kind] of [[lost, "lost-mass"], [waiting, "waiting-mass"]]) {
        const size = PILE * Math.sqrt((sizes?.[frame][agent] ?? 0) / this.fullPile);
        if (size > 1) shape(this.piles, "path", { d: `M${left - 0.55 * size} ${base}h${1.1 * size}l${-0.55 * size} ${-size}z`, class: kind });
      }
    });
    this.messages.replaceChildren();
    const recent = this.flights.slice(placeOf(this.departures, messageTime - this.slowest - 1e-9), placeOf(this.departures, messageTime) + 1);
    for (const [from, to, sent, due, outcome, round] of recent) {
      if (messageTime < sent || messageTime >= due) continue;
      // All messages look the same until something has happened to them.
      const share = (messageTime - sent) / (due - sent), gone = outcome === "drop" && share >= LOST_AT;
      const mayBeLate = outcome === "late" || (outcome === "drop" && this.anyLate);
      const kind = gone ? "drop" : mayBeLate && messageTime > between(rounds, times, round) ? "late" : "deliver";
      const [x, y] = this.along(from, to, gone ? LOST_AT : share);
      shape(this.messages, "text", { x, y, class: `mark ${kind}` }, MARKS[kind]);
      if (!this.onMessage) continue;
      const link = this.replay.links.findIndex(([a, b]) => a === from && b === to);
      shape(this.messages, "circle", { cx: x, cy: y, r: 9, class: "catch" }).onpointerdown = () => this.onMessage(link, round, gone);
    }
    return down;
  }
}

function pressable(element, label, act) {
  for (const [name, value] of Object.entries({ role: "button", tabindex: 0, "aria-label": label })) element.setAttribute(name, value);
  shape(element, "title", {}, label);
  element.addEventListener("click", act);
  element.addEventListener("keydown", (event) => event.key === "Enter" && act());
}

class PlaneView {
  constructor(svg, { replay: { frames, plane }, hidesOutcome, onStart }, names, zoomed) {
    svg.replaceChildren();
    this.frames = frames;
    const predicted = hidesOutcome ? null : plane.predicted, landmarks = [plane.optimum, ...(frames.optimum ?? []), plane.survivors, predicted];
    byId("end-key").hidden = !predicted;
    byId("survivors-key").hidden = !plane.survivors;
    byId("own-key").hidden = !plane.own;
    byId("start-key").hidden = !onStart;
    const ends = frames.points.at(-1), overview = [...landmarks, ...frames.points[0], ...(plane.own ?? [])];
    this.fit(overview, 40);
    // An end that is very far away would shrink everything else to a dot.
    const nearEnds = ends.filter((end) => isPoint(end) && Math.hypot(...this.at(end)) < 4000);
    this.fit(zoomed ? [...landmarks, ...ends] : [...overview, ...nearEnds], zoomed ? 110 : 40);
    if (plane.outline) shape(svg, "path", { d: `M${plane.outline.map((point) => this.at(point)).join("L")}z`, class: "set" });
    plane.own?.forEach((point, agent) => {
      const [cx, cy] = this.at(point);
      shape(svg, "circle", { cx, cy, r: 8, class: "own", stroke: agentColour(agent, names.length), "data-agent": agent });
    });
    const each = (tag, attributes) => names.map((_, agent) => shape(svg, tag, { ...attributes(agentColour(agent, names.length)), "data-agent": agent }));
    this.trails = each("path", (stroke) => ({ class: "trail", stroke }));
    const star = [...Array(10).keys()].map((k) => [Math.sin, (a) => -Math.cos(a)].map((f) => (k % 2 ? 6 : 15) * f((k * Math.PI) / 5)));
    if (plane.optimum) this.star = shape(svg, "path", { d: `M${star.join("L")}z`, class: "optimum", transform: `translate(${this.at(plane.optimum)})` });
    if (plane.survivors) shape(svg, "path", { d: `M${star.join("L")}z`, class: "survivors", transform: `translate(${this.at(plane.survivors)}) scale(0.8)` });
    if (predicted) shape(svg, "path", { d: "M-12-12 12 12M-12 12 12-12", class: "predicted", transform: `translate(${this.at(predicted)})` });
    this.arrows = each("path", () => ({ class: "surplus" }));
    this.leaders = each("path", (stroke) => ({ class: "leader", stroke }));
    this.dots = each("circle", (fill) => ({ r: 5, class: "estimate", fill }));
    this.labels = names.map((name, agent) => newLabel(svg, agent, [[name]]));
    this.labels.forEach((label, agent) => label.style.setProperty("fill", agentColour(agent, names.length)));
    this.landmarks = [plane.optimum, plane.survivors, predicted].filter(isPoint).map((point) => boxAround(this.at(point), 14));
    if (onStart) for (const point of new Map(frames.points[0].map((each) => [String(each), each])).values()) this.startHandle(svg, point, onStart);
    // The surplus shrinks with the steps, so it is magnified to be seen halfway through the run.
    const typical = largest((frames.arrows?.[frames.arrows.length >> 1] ?? []).map((arrow) => Math.hypot(...arrow)));
    this.magnified = Math.min(1000, Math.max(1, Number((40 / this.scale / typical).toPrecision(1)) || 1));
    byId("arrow-note").textContent = frames.arrows ? `→ surplus y${this.magnified > 1 ? ` (×${this.magnified})` : ""}` : "";
    byId("plane-note").textContent = plane.projected ? `Projected onto the plane through the start, ${plane.optimum ? "the optimum" : "an early point"} and the end.` : "";
  }

  // Agents that start at one point are dragged together.
  startHandle(svg, from, onStart) {
    const handle = shape(svg, "rect", { x: -8, y: -8, width: 16, height: 16, class: "start", transform: `translate(${this.at(from)})` });
    handle.onpointerdown = (pressed) => {
      handle.setPointerCapture(pressed.pointerId);
      handle.onpointermove = (event) => {
        const { x, y } = pointerIn(svg, event), to = [this.centre[0] + (x - 200) / this.scale, this.centre[1] - (y - 200) / this.scale];
        handle.setAttribute("transform", `translate(${x} ${y})`);
        handle.onpointerup = () => onStart(this.frames.points[0].map((own) => (String(own) === String(from) ? to.map((value) => Number(value.toPrecision(3))) : own)));
      };
    };
    handle.onlostpointercapture = () => (handle.onpointermove = handle.onpointerup = null);
  }

  fit(points, margin) {
    const known = points.filter((point) => isPoint(point) && Math.hypot(...point) < 1e12);
    const [low, high] = [(values) => smallest(values), (values) => largest(values, -Infinity)].map((end) => [0, 1].map((c) => end(known.map((point) => point[c]))));
    this.centre = [0, 1].map((c) => (low[c] + high[c]) / 2);
    this.scale = (400 - 2 * margin) / (Math.max(high[0] - low[0], high[1] - low[1]) || 1);
  }

  at(point) {
    const clip = (value) => Math.round(10 * Math.max(-1e5, Math.min(1e5, value))) / 10;
    return [clip(200 + this.scale * (point[0] - this.centre[0])), clip(200 - this.scale * (point[1] - this.centre[1]))];
  }

  show(time, frame, down) {
    const { points, arrows, optimum } = this.frames, next = Math.min(frame + 1, points.length - 1);
    const share = next > frame ? (time - this.frames.time[frame]) / (this.frames.time[next] - this.frames.time[frame] || 1) : 0;
    const onItsWay = (from, to) => this.at(from.map((value, c) => value + share * (to[c] - value)));
    if (optimum) this.star.setAttribute("transform", `translate(${onItsWay(optimum[frame], optimum[next])})`);
    const spots = this.dots.map((dot, agent) => {
      const [from, to] = [points[frame][agent], points[next][agent]], known = isPoint(from) && isPoint(to);
      const [x, y] = known ? onItsWay(from, to) : [-99, -99];
      for (const [name, value] of [["cx", x], ["cy", y], ["opacity", down[agent] ? 0.35 : 1]]) dot.setAttribute(name, value);
      const past = points.slice(optimum ? Math.max(0, frame - TRAIL) : 0, frame + 1).map((each) => each[agent]).filter(isPoint).map((point) => this.at(point));
      this.trails[agent].setAttribute("d", `M${[...past, ...(known ? [[x, y]] : [])].join("L")}`);
      const [dx, dy] = (arrows?.[frame][agent] ?? [0, 0]).map((value) => value * this.scale * this.magnified);
      const length = Math.min(Math.hypot(dx, dy), 90);
      this.arrows[agent].setAttribute("d", length > 6 ? `M0 0H${length}m-6-4 6 4-6 4` : "");
      this.arrows[agent].setAttribute("transform", `translate(${x} ${y}) rotate(${(-180 * Math.atan2(dy, dx)) / Math.PI || 0})`);
      return [x, y];
    });
    const taken = [...this.landmarks, ...spots.map((spot) => boxAround(spot, 5))];
    spots.forEach((spot, agent) => {
      const isSeen = spot.every((value) => value >= 0 && value <= 400);
      this.labels[agent].toggleAttribute("hidden", !isSeen);
      const box = isSeen && placeLabel(this.labels[agent], spot, [6, 16, 30, 45, 60], taken), within = (value, low, high) => Math.min(high, Math.max(low, value));
      this.leaders[agent].setAttribute("d", box ? `M${spot}L${within(spot[0], box.left, box.right)} ${within(spot[1], box.top, box.bottom)}` : "");
    });
  }
}

class ResidualView {
  constructor(svg, { replay: { frames }, reference, scale: { axis, leaves }, floor, marks = [], hidesOutcome, onRound }) {
    svg.replaceChildren();
    if (hidesOutcome) floor = null;
    byId("floor-key").hidden = !(floor > 1e-6);
    byId("survivors-curve-key").hidden = !frames.survivors;
    const last = Math.max(frames.round.at(-1), reference.round.at(-1), 1), { low, high } = axis;
    const x = (this.x = (round) => 52 + (336 * round) / last);
    const y = (value) => 12 + (346 * Math.log(high / Math.min(high, Math.max(low, value ?? Infinity)))) / Math.log(high / low);
    for (const { at, label } of axis.ticks) {
      shape(svg, "line", { x1: 52, x2: 388, y1: y(at), y2: y(at), class: "grid" });
      shape(svg, "text", { x: 47, y: y(at) + 4, "text-anchor": "end", class: "faint" }, label);
    }
    byId("leaves-key").hidden = leaves === undefined || Boolean(hidesOutcome);
    if (!byId("leaves-key").hidden) shape(svg, "text", { x: x(leaves), y: 10, class: "mark drop leaves" }, "▲");
    ["start", "middle", "end"].forEach((anchor, at) => shape(svg, "text", { x: x((at * last) / 2), y: 377, "text-anchor": anchor, class: "faint" }, Math.round((at * last) / 2).toLocaleString("en")));
    shape(svg, "text", { x: 220, y: 395, "text-anchor": "middle", class: "faint" }, "round");
    for (const mark of marks) shape(shape(svg, "line", { x1: x(mark.round), x2: x(mark.round), y1: 12, y2: 358, class: "event" }), "title", {}, mark.what);
    if (floor > 1e-6) shape(svg, "line", { x1: 52, x2: 388, y1: y(floor), y2: y(floor), class: "predicted" });
    const points = (curve) => curve.round.map((round, at) => [x(round).toFixed(1), y(curve.shortfall[at]).toFixed(1)]);
    this.points = points({ round: frames.round, shortfall: shortfalls(frames) });
    this.survivors = points({ round: frames.survivors ? frames.round : [], shortfall: frames.survivors });
    if (!hidesOutcome) shape(svg, "path", { d: `M${this.points.join("L")}`, class: "curve ahead" });
    this.survivorsPast = shape(svg, "path", { class: "curve survivors" });
    this.past = shape(svg, "path", { class: "curve" });
    this.reference = shape(svg, "path", { class: "curve ideal" });
    // With no fault, the curve of a perfect network is the outcome, so a lab shows only its past.
    const compared = points(reference);
    this.referenceBy = (round) => (hidesOutcome ? compared.slice(0, placeOf(reference.round, round) + 1) : compared);
    this.cursor = shape(svg, "line", { y1: 12, y2: 358, class: "cursor" });
    svg.onpointerdown = svg.onpointermove = (event) => {
      if (event.buttons) onRound(((pointerIn(svg, event).x - 52) * last) / 336);
    };
  }

  show(round, frame) {
    this.past.setAttribute("d", `M${this.points.slice(0, frame + 1).join("L")}`);
    this.reference.setAttribute("d", `M${this.referenceBy(round).join("L")}`);
    if (this.survivors.length) this.survivorsPast.setAttribute("d", `M${this.survivors.slice(0, frame + 1).join("L")}`);
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.x(round));
  }
}

class Stage {
  // A scene has a replay, the agents' names and places, a curve to compare with, a floor and marks.
  constructor(scene) {
    this.frames = scene.replay.frames;
    this.network = new NetworkView(byId("digraph"), scene);
    for (const id of ["plane", "residual"]) byId(id).parentElement.hidden = !scene.replay.plane;
    if (!scene.replay.plane) return;
    this.plane = new PlaneView(byId("plane"), scene, this.network.labels, byId("zoom").checked);
    this.residual = new ResidualView(byId("residual"), scene);
  }

  show(time, messageTime) {
    const { frames } = this, frame = placeOf(frames.time, time + 1e-9), down = this.network.show(time, frame, messageTime);
    this.down = down;
    if (!this.plane) return;
    this.plane.show(time, frame, down);
    this.residual.show(between(frames.time, frames.round, time), frame);
    byId("residual-now").textContent = byId("residual-beside").textContent = shortfalls(frames)[frame]?.toPrecision(3) ?? "overflow";
    const pile = (sizes) => largest(sizes?.[frame] ?? []);
    byId("mass").textContent = pile(frames.lost) ? `largest ▲: ${pile(frames.lost).toPrecision(2)}` : pile(frames.waiting) ? "nothing lost for good" : "";
  }
}
