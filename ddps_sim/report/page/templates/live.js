// Where the live page gets its scenes: from the simulator, which can run anything.
"use strict";

const lab = JSON.parse(byId("data").textContent);
const TAB = Math.random().toString(36).slice(2);  // so that a change here ends no other tab's run

class Refusal extends Error {}

async function ask(path, body, signal) {
  const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/json", "X-Tab": TAB }, body: JSON.stringify(body), signal });
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

const source = {
  live: true,
  stops: () => null,
  scene: async (controls, signal) => (await ask("simulate", controls, signal)).json(),
  finding: async (controls, signal) => (await ask("verdict", controls, signal)).json(),
  working: async (question, signal) => (await ask("working", question, signal)).json(),
  scenario: async (controls) => (await ask("scenario", controls)).blob(),
};
