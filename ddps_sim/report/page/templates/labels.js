// The agents' names and colours, and where a label can stand without covering anything.
"use strict";

const AGENT_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#3A9BD5", "#B8A000", "#7A5FC7", "#8C6D4F", "#2FA7A0", "#777"];
const LINE = 13;  // the height of a line of a label
const DIRECTIONS = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "600 12px system-ui, sans-serif" });

// If there are many, they go round the colour wheel, and neighbours differ in lightness too.
const agentColour = (agent, count) => (count <= AGENT_COLOURS.length ? AGENT_COLOURS[agent] : `oklch(${[0.52, 0.72, 0.62][agent % 3]} 0.14 ${250 + (360 * agent) / count})`);
const boxAround = ([x, y], halfWidth, halfHeight = halfWidth) => ({ left: x - halfWidth, right: x + halfWidth, top: y - halfHeight, bottom: y + halfHeight });
const overlap = (one, other) => one.left < other.right && other.left < one.right && one.top < other.bottom && other.top < one.bottom;

// Short labels that still differ. A long name loses its end, or its middle if another begins alike.
function shortNames(names, most = 11) {
  const cut = (name, kept) => {
    const letters = [...name];
    if (letters.length <= most) return name;
    return [...letters.slice(0, most - 1 - kept), "…", ...letters.slice(letters.length - kept)].join("");
  };
  const starts = names.map((name) => cut(name, 0));
  const short = starts.map((start, at) => (starts.indexOf(start) === starts.lastIndexOf(start) ? start : cut(names[at], 5)));
  return short.map((name, at) => (short.indexOf(name) === short.lastIndexOf(name) ? name : `${name} #${at}`));
}

// Moves a label to the nearest free place beside its point, which is then `taken`, and gives its box.
// With no such place, it is shown only while its agent is pointed at.
function placeLabel(label, [x, y], gaps, taken, directions = DIRECTIONS) {
  const lines = [...label.children].map((line) => line.textContent), halfWidth = Math.max(...lines.map((line) => ruler.measureText(line).width)) / 2 + 1, halfHeight = (LINE * lines.length + 2) / 2;
  const places = gaps.flatMap((gap) => directions.map(([right, down]) => [x + right * (gap + halfWidth), y + down * (gap + halfHeight)]));
  const inside = ([across, down]) => [Math.min(400 - halfWidth, Math.max(halfWidth, across)), Math.min(400 - halfHeight, Math.max(halfHeight, down))];
  const free = places.map(inside).find((place) => !taken.some((box) => overlap(box, boxAround(place, halfWidth, halfHeight))));
  const [across, down] = free ?? inside(places[0]);
  label.setAttribute("transform", `translate(${across} ${down - halfHeight})`);
  label.classList.toggle("crowded", !free);
  if (free) taken.push(boxAround(free, halfWidth, halfHeight));
  return free && boxAround(free, halfWidth, halfHeight);
}

// Each line is its words, and its class.
function newLabel(svg, agent, lines) {
  const label = shape(svg, "text", { class: "label", "data-agent": agent });
  lines.forEach(([words, kind], at) => shape(label, "tspan", { x: 0, y: LINE * (at + 1) - 2, class: kind ?? "" }, words));
  return label;
}

// Pointing at anything of an agent's, or moving the focus to it, marks that agent in every picture.
function pointAt({ target }) {
  const agent = target.closest?.("[data-agent]")?.dataset.agent;
  for (const element of document.querySelectorAll(".stage [data-agent]")) element.classList.toggle("pointed", element.dataset.agent === agent);
}
for (const event of ["pointerover", "focusin"]) document.addEventListener(event, pointAt);
