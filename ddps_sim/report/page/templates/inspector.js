// The panel that a click on an agent opens: its last update, worked out by the simulator.
"use strict";

class Inspector {
  constructor({ player, controls, onCrash, onMessage, onChoice }) {
    Object.assign(this, { player, controls, onMessage, onChoice, agent: null });
    byId("inspector-close").addEventListener("click", () => this.choose(null));
    byId("crash").addEventListener("click", () => onCrash(this.agent));
    document.addEventListener("keydown", (event) => event.key === "Escape" && this.agent !== null && this.choose(null));
  }

  // A second click on the same agent closes the panel.
  choose(agent) {
    const before = this.agent;
    this.agent = agent === before ? null : agent;
    byId("inspector").hidden = this.agent === null;
    this.onChoice();
    if (agent === null) document.querySelectorAll("#digraph .agent")[before]?.focus();
  }

  forget() { this.shown = null; }

  show() {
    if (this.agent === null) return;
    const { player, agent } = this, round = player.roundShown;
    byId("crash").textContent = openSpell(this.controls().crashes, agent, player.time) ? "Mend its crash" : "Crash it from now on";
    if (this.asking || this.shown === `${agent}/${round}`) return;
    this.asking = true;  // one question at a time, however fast the run plays
    this.shown = `${agent}/${round}`;
    byId("working").classList.add("stale");
    source.working({ ...this.controls(), agent, round }).then((working) => this.draw(agent, working), () => {}).finally(() => {
      this.asking = false;
      this.show();
    });
  }

  draw(agent, { round, lines }) {
    const element = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });
    byId("inspector-title").textContent = `Agent ${lab.names[agent]}: ${round ? `its update in round ${round.toLocaleString("en")}` : "before its first update"}`;
    byId("working").replaceChildren();
    byId("working").classList.remove("stale");
    for (const [name, value, how] of lines) {
      const row = byId("working").insertRow();
      row.append(element("th", name));
      row.insertCell().append(`${value} `, element("span", how));
    }
    const focused = [...byId("incoming").children].indexOf(document.activeElement);
    const links = [...this.player.scene.replay.links.entries()].filter(([, [, to]]) => round && to === agent);
    byId("incoming").replaceChildren(...links.map(([link, [from]]) => {
      const dropped = isLost(this.player.scene.replay, link, round);
      return Object.assign(element("button", `${dropped ? "Bring back" : "Drop"} the message from ${lab.names[from]}`), { onclick: () => this.onMessage(link, round, dropped) });
    }));
    byId("incoming").children[focused]?.focus();
  }
}

// Whether the first try of that message is.
function isLost({ links, messages }, link, round) {
  const [from, to] = links[link];
  return messages.find((message) => message[0] === from && message[1] === to && message[5] === round)?.[4] === "drop";
}

// The crash or cut of this target that has no end yet, or that covers this moment.
function openSpell(spells, target, now) {
  return spells.find((spell) => spell.target === target && (spell.end === null || (spell.start <= now && now < spell.end)));
}
