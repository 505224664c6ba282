// The live page. It holds the controls, and asks the simulator for everything else.
"use strict";

const lab = JSON.parse(byId("data").textContent);
const player = new Player(document);
const SWITCHES = ["algorithm", "mode", "recovery"];
const [LOW, HIGH] = lab.epsilons.map(Math.log10);
let controls, request, tourStop = 0;

const post = (path, signal) => fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(controls), signal });

function say(verdict, sentence) {
  byId("verdict").textContent = byId("verdict").dataset.word = verdict;
  byId("sentence").textContent = sentence;
  byId("finding").classList.remove("stale");
}

// `clicked` keeps the clock's time, since the past stays as it was. Other changes keep its round.
async function simulate({ clicked = false, then = () => {} } = {}) {
  request?.abort();
  const { signal } = (request = new AbortController());
  showControls();
  byId("finding").classList.add("stale");
  try {
    const response = await post("simulate", signal), scene = await response.json();
    if (!response.ok) return say("refused:", scene.error);
    const onAgent = (agent) => toggle("crashes", agent), onLink = (link) => toggle("cuts", link);
    const atEnd = player.scene && player.time >= player.end;
    player.load({ ...scene, names: lab.names, places: lab.places, cuts: structuredClone(controls.cuts), onAgent, onLink }, clicked);
    if (atEnd && !clicked) player.seek(player.end);
    byId("digraph-note").textContent = scene.others.length ? `Also: ${scene.others.join(", ")}.` : "";
    showLimit(scene.limit);
    then();
    const answer = await post("verdict", signal), finding = await answer.json();
    if (!answer.ok) return say("refused:", finding.error);
    say(finding.verdict, finding.summary);
  } catch (error) {
    if (!signal.aborted) say("stopped:", "The simulator does not answer. Start ddps-sim play again.");
  }
}

function toggle(kind, target) {
  if (player.time >= player.end) player.seek(player.end / 2);  // at the end there is no future to change
  const now = Math.round(player.time * 1e6) / 1e6;
  const own = controls[kind].filter((spell) => spell.target === target), open = own.find((spell) => spell.start <= now && now < (spell.end ?? Infinity));
  controls[kind] = controls[kind].filter((spell) => spell.target !== target || spell.start < now);
  if (open) open.end = now;
  else controls[kind].push({ target, start: now, end: null });
  simulate({ clicked: true });
}

function showControls() {
  byId("loss").value = controls.loss;
  byId("delay").value = controls.delay;
  byId("epsilon").value = Math.log10(controls.epsilon);
  byId("loss-value").textContent = `${Math.round(100 * controls.loss)}%`;
  byId("delay-value").textContent = showTime(controls.delay);
  byId("epsilon-value").textContent = controls.epsilon;
  byId("clear").disabled = !controls.crashes.length && !controls.cuts.length;
  for (const id of SWITCHES) byId(id).value = controls[id];
}

function showLimit(limit) {
  byId("epsilon").disabled = byId("limit").hidden = limit === null;
  byId("epsilon-value").textContent = limit === null ? "(this algorithm has none)" : `${controls.epsilon}, limit about ${Number(limit.toPrecision(2))}`;
  const share = Math.max(0, Math.min(1, (Math.log10(limit) - LOW) / (HIGH - LOW)));
  byId("limit").style.left = `calc(7px + ${share} * (100% - 16px))`;
}

function choose(preset, changes = {}) {
  controls = { ...structuredClone(lab.presets[preset].controls), ...changes };
  byId("preset").value = preset;
  simulate({ then: () => (player.jump(0), player.play(true)) });
}

function visit(stop) {
  if (!lab.tour[stop]) return;
  tourStop = stop;
  byId("caption").textContent = `${stop + 1}/${lab.tour.length}  ${lab.tour[stop].caption}`;
  byId("tour-back").disabled = !stop;
  byId("tour-next").disabled = stop === lab.tour.length - 1;
  choose(0, lab.tour[stop].controls);
}

const readers = {
  loss: (value) => Number(value),
  delay: (value) => Math.min(lab.longest_delay, Number((Math.round((60 * value) / lab.longest_delay) * (lab.longest_delay / 60)).toPrecision(3))),
  epsilon: (value) => Math.max(lab.epsilons[0], Math.min(lab.epsilons[1], Number((10 ** value).toPrecision(2)))),
};
Object.assign(byId("epsilon"), { min: LOW, max: HIGH });
byId("delay").max = lab.longest_delay;
for (const id of SWITCHES) byId(id).replaceChildren(...Object.entries(lab.options[id]).map(([value, words]) => new Option(words, value)));
byId("preset").replaceChildren(...lab.presets.map((preset, at) => new Option(preset.name, at)));
byId("presets").hidden = lab.presets.length < 2;
byId("preset").addEventListener("change", ({ target }) => choose(Number(target.value)));
byId("knobs").addEventListener("input", ({ target: { id, value } }) => {
  controls[id] = readers[id]?.(value) ?? value;
  simulate();
});
byId("clear").addEventListener("click", () => {
  Object.assign(controls, { crashes: [], cuts: [] });
  simulate({ clicked: true });
});
byId("save").addEventListener("click", async () => {
  const response = await post("scenario");
  if (!response.ok) return say("refused:", (await response.json()).error);
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(await response.blob()), download: "live.toml" }).click();
});
byId("tour-back").addEventListener("click", () => visit(tourStop - 1));
byId("tour-next").addEventListener("click", () => visit(tourStop + 1));
document.addEventListener("keydown", (event) => {  // as a presenter's clicker sends them
  const by = { PageDown: 1, PageUp: -1 }[event.key];
  if (by && lab.tour.length) event.preventDefault(), visit(tourStop + by);
});

byId("speed").value = SPEEDS.find((speed) => lab.rounds / speed <= 25) ?? SPEEDS.at(-1);
if (lab.tour.length) {
  visit(0);
} else {
  byId("caption").textContent = lab.introduction;
  byId("tour-back").hidden = byId("tour-next").hidden = true;
  byId("tour").hidden = !lab.introduction;
  choose(0);
}
