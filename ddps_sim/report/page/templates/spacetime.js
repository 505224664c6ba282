// A space-time diagram of the window of a replay: who waited for whom.
"use strict";

class SpaceTime {
  constructor(svg, replay, names) {
    svg.replaceChildren();
    const { start, end, agents } = replay, left = 80, width = 1110;
    const x = (this.x = (time) => left + (width * (time - start)) / (end - start));
    const y = (agent) => 10 + (300 * (agent + 0.5)) / agents.length;
    shape(shape(svg, "clipPath", { id: "window" }), "rect", { x: left, y: 0, width, height: 315 });
    const plot = shape(svg, "g", { "clip-path": "url(#window)" });
    const bar = (agent, from, to, kind) =>
      shape(plot, "rect", { x: x(from), y: y(agent) - 4, width: Math.max(0, x(to) - x(from)), height: 8, class: kind });

    agents.forEach((agent, row) => shape(svg, "text", { x: left - 6, y: y(row) + 4, "text-anchor": "end" }, String(names[agent] ?? agent).replace(/^(.{8}).{2,}$/u, "$1…")));
    ["start", "middle", "end"].forEach((anchor, at) => {
      const time = start + ((end - start) * at) / 2;
      shape(svg, "text", { x: x(time), y: 334, "text-anchor": anchor }, showTime(time));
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
    this.cursor = shape(plot, "line", { y1: 0, y2: 315, class: "cursor" });
  }

  show(time) {
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.x(time));
  }
}
