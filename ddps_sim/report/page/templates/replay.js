// The replay in report.html.
"use strict";

const player = fillWithRuns(byId("replay-run"), "replay") && new Player(byId("replay"));
if (player) {
  const load = () => {
    const run = data.runs[byId("replay-run").value], { replay } = run;
    const { curves, columns } = data.runs.find((other) => other.name === run.ideal) ?? data.runs[0];
    const names = run.ideal === "ideal" ? data.names : [], places = run.ideal === "ideal" ? data.places : null;
    player.extras = [new SpaceTime(byId("spacetime"), replay, names)];
    player.load({ replay, names, places, reference: { round: curves.round, shortfall: columns[data.shortfall].median }, floor: run.predicted_residual, marks: run.marks }, false);
    const some = replay.agents.length < names.length ? `, for ${replay.agents.length} neighbouring agents of ${names.length}` : "";
    byId("replay-note").textContent = `The first trial${some}. Messages are kept from ${showTime(replay.start)} to ${showTime(replay.end)}, which report.replay_start moves.`;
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
