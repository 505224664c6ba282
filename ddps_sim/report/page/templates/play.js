// The page for a lecture or a lab. It holds the controls, and gets everything else from its source.
"use strict";

const player = new Player(document), knobs = new Knobs(turn);
const inspector = new Inspector({ player, controls: () => controls, onCrash: (agent) => toggle("crashes", agent), onMessage: drop, onChoice: () => draw(true) });
let controls, asGiven, scene, finding, request, tourStop = 0, hidesOutcome = lab.asks;
player.extras = [inspector];

function say(verdict, sentence) {
  byId("verdict").textContent = byId("verdict").dataset.word = verdict;
  byId("sentence").textContent = sentence;
  byId("finding").classList.remove("stale");
}

function showFinding() {
  byId("reveal").hidden = !hidesOutcome;
  if (hidesOutcome) say("", "Make your prediction first. Then press Play, and watch.");
  else if (finding) say(finding.verdict, finding.summary);
}

// A caption and a run's name describe the controls as they were given, and nothing else.
function showCaption() {
  const changes = Object.keys(controls).filter((key) => JSON.stringify(controls[key]) !== JSON.stringify(asGiven[key]));
  const changed = changes.length > 0, stop = lab.tour[tourStop], invited = changes.every((key) => stop?.invites_changes?.includes(key));
  const undo = "You have changed the run. “Undo changes” brings back the one that this";
  if (stop) byId("caption").textContent = `${tourStop + 1}/${lab.tour.length}  ${invited ? stop.caption : `${undo} stop of the tour describes.`}`;
  else byId("caption").textContent = `${lab.introduction} ${changed ? `(${undo} describes.)` : ""}`;
  byId("reset").disabled = !changed;
  [...byId("preset").options].forEach((option, at) => (option.text = `${changed && at === controls.preset ? "(changed) " : ""}${lab.presets[at].name}`));
}

function draw(keepsTime) {
  const clicks = source.live && {
    onAgent: (agent) => inspector.choose(agent),
    onLink: (link) => toggle("cuts", link),
    onMessage: drop,
    onStart: lab.features <= 2 && ((points) => turn("start", points.map((point) => point.slice(0, lab.features)))),
  };
  inspector.forget();
  const { cuts, crashes } = structuredClone(controls), weights = hidesOutcome ? null : scene.weights;
  player.load({ ...scene, ...clicks, names: lab.names, places: lab.places, cuts, crashes, weights, chosen: inspector.agent, hidesOutcome }, keepsTime);
  knobs.showScene(scene, controls, hidesOutcome);
  const kept = scene.replay.messages.at(-1)?.[5], some = !source.live && kept < 0.9 * player.rounds && scene.replay.messages.length > 10000;
  const cost = hidesOutcome ? "" : `The whole run sends ${scene.sent.toLocaleString("en")} messages in ${showTime(player.end)}. `;
  byId("digraph-note").textContent = `${cost}${scene.others.length ? `Also: ${scene.others.join(", ")}. ` : ""}${some ? `Messages are shown up to round ${kept}.` : ""}`;
}

// `clicked` keeps the clock's time, since the past stays as it was. Other changes keep its round.
async function simulate({ clicked = false, then = () => {} } = {}) {
  request?.abort();
  const { signal } = (request = new AbortController());
  knobs.show(controls);
  showCaption();
  finding = null;
  byId("finding").classList.add("stale");
  try {
    scene = await source.scene(controls, signal);
    const atEnd = player.scene && player.time >= player.end;
    draw(clicked);
    if (atEnd && !clicked) player.seek(player.end);
    then();
    if (hidesOutcome) showFinding();
    finding = await source.finding(controls, signal);
    showFinding();
  } catch (error) {
    if (error instanceof Refusal) say("refused:", error.message);
    else if (!signal.aborted) say("stopped:", source.live ? "The simulator does not answer. Start ddps-sim play again." : "This browser is too old for the page.");
  }
}

function turn(key, value) {
  controls[key] = value;
  if (key === "algorithm") controls.step = null;  // each has a step of its own
  simulate();
}

// A second click mends it from now on. If the run has not gone on since, it is as if nothing had happened.
function toggle(kind, target) {
  const atEnd = player.time >= player.end, open = openSpell(controls[kind], target, player.time);
  if (atEnd && !open) player.seek(player.end / 2);  // at the end there is no future to change
  const now = Math.floor(player.time * 1e6 + 1e-3) / 1e6;
  if (!open) controls[kind] = [...controls[kind].filter((spell) => spell.target !== target || spell.start < now), { target, start: now, end: null, forgets: false }];
  else if (atEnd || now <= open.start) controls[kind] = controls[kind].filter((spell) => spell !== open);
  else open.end = now;
  simulate({ clicked: true });
}

// A click undoes an earlier one on that message. Otherwise it drops it, or brings it back.
function drop(link, round, bringsBack) {
  const [undone, done] = bringsBack ? ["drops", "spares"] : ["spares", "drops"];
  const others = controls[undone].filter((each) => each.link !== link || each.round !== round);
  if (others.length < controls[undone].length) controls[undone] = others;
  else if (bringsBack || !isLost(scene.replay, link, round)) controls[done] = [...controls[done], { link, round }];
  simulate({ clicked: true });
}

function choose(preset, changes = {}) {
  asGiven = { ...lab.presets[preset].controls, ...changes };
  controls = structuredClone(asGiven);
  byId("preset").value = preset;
  knobs.offer(controls);
  simulate({ then: () => (player.jump(0), player.play(!hidesOutcome)) });
}

function visit(stop) {
  if (!lab.tour[stop]) return;
  tourStop = stop;
  byId("tour-back").disabled = !stop;
  byId("tour-next").disabled = stop === lab.tour.length - 1;
  choose(0, lab.tour[stop].controls);
}

function showView(id) {
  document.body.dataset.view = id;
  for (const button of byId("views").children) button.ariaPressed = button.value === id;
}

byId("preset").replaceChildren(...lab.presets.map((preset, at) => new Option(preset.name, at)));
byId("presets").hidden = lab.presets.length < 2;
byId("preset").addEventListener("change", ({ target }) => {
  hidesOutcome = lab.asks;
  choose(Number(target.value));
});
byId("reset").addEventListener("click", () => {
  controls = structuredClone(asGiven);
  simulate();
});
byId("reveal").addEventListener("click", () => {
  hidesOutcome = false;
  draw(true);
  say("", "");
  byId("finding").classList.toggle("stale", !finding);
  showFinding();
});
byId("save").hidden = !source.live;
byId("save").addEventListener("click", () => source.scenario(controls).then(
  (file) => Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "live.toml" }).click(),
  (error) => say("refused:", error.message),
));
byId("views").addEventListener("click", ({ target }) => target.value && showView(target.value));
byId("tour-back").addEventListener("click", () => visit(tourStop - 1));
byId("tour-next").addEventListener("click", () => visit(tourStop + 1));
document.addEventListener("keydown", (event) => {  // as a presenter's clicker sends them
  const by = { PageDown: 1, PageUp: -1 }[event.key];
  if (by && lab.tour.length) event.preventDefault(), visit(tourStop + by);
});

byId("hint").textContent = `${source.live ? "Click an agent to look inside, a link to cut it, or a message to drop it or bring it back. " : ""}Space plays or pauses, ← and → step, and Home rewinds.`;
byId("speed").value = SPEEDS.find((speed) => lab.rounds / speed <= 30) ?? SPEEDS.at(-1);
showView("plane-view");
if (lab.tour.length) {
  visit(0);
} else {
  byId("tour-back").hidden = byId("tour-next").hidden = true;
  byId("tour").hidden = !lab.introduction;
  choose(0);
}
