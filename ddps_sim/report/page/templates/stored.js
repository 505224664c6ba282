// Where an exported page gets its scenes: from the runs that were made beforehand and packed into it.
"use strict";

const lab = JSON.parse(byId("data").textContent);
const KNOBS = ["preset", "algorithm", "recovery", "loss", "delay", "epsilon"];
const sceneNumbers = new Map(lab.index.map(([knobs, number]) => [JSON.stringify(knobs), number]));

class Refusal extends Error {}

async function unpack(controls, signal) {
  const packed = lab.scenes[sceneNumbers.get(JSON.stringify(KNOBS.map((knob) => controls[knob])))];
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const scene = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  signal.throwIfAborted();
  if (scene.error) throw new Refusal(scene.error);
  return scene;
}

const source = {
  live: false,
  stops: (preset, knob) => lab.stops[preset][knob] ?? [],
  scene: unpack,
  finding: async (controls, signal) => (await unpack(controls, signal)).finding,
};
