// The replay in report.html.
"use strict";

const player = fillWithRuns(byId("replay-run"), "replay") && new Player(byId("replay"));
if (player) {
  const load = () => {
    const run = data.runs[byId("replay-run").value], { replay } = run;
    const names = run.ideal === "ideal" ? data.names : [], places = run.ideal === "ideal" ? data.places : null;
    player.extras = [new SpaceTime(byId("spacetime"), replay, names)];
    player.load({ replay, names, places, reference: data.references[run.ideal], floor: run.predicted_residual, scale: run.scale, weights: run.predicted_residual > 1e-6 && run.weights, marks: run.marks }, false);
    const some = replay.agents.length < run.agent_count ? `, for ${replay.agents.length} neighbouring agents of ${run.agent_count}` : "";
    const stall = run.stall === undefined ? "" : ` It stalls after round ${run.stall.toLocaleString("en")}.`;
    byId("replay-note").textContent = `The first trial${some}.${stall} Messages are kept from ${showTime(replay.start)} to ${showTime(replay.end)}, which report.replay_start moves.`;
  };
  byId("replay-run").addEventListener("change", load);
  byId("to-window").addEventListener("click", () => {
    byId("speed").value = 1;
    player.jump(player.scene.replay.start);
    player.play(true);
  });
  load();
  byId("speed").value = SPEEDS.find((speed) => player.rounds / speed <= 25) ?? SPEEDS.at(-1);
  player.seek(player.end);
} else {
  byId("replay").hidden = true;
}
