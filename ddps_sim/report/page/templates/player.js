// The one clock of the views: play, pause, step, speed and rewind, by button and by key.
"use strict";

const SPEEDS = [1, 3, 10, 30, 100, 300, 1000];  // rounds a second
const WATCHABLE = 3;  // the most rounds a second whose messages the eye can follow

function showTime(seconds) {
  const [size, unit] = seconds >= 1 || !seconds ? [1, "s"] : seconds >= 1e-3 ? [1e-3, "ms"] : [1e-6, "µs"];
  return `${Number((seconds / size).toPrecision(4))} ${unit}`;
}

class Player {
  constructor(keyboard) {
    this.time = 0;
    this.extras = [];
    byId("speed").replaceChildren(...SPEEDS.map((speed) => new Option(`${speed} round${speed > 1 ? "s" : ""}/s`, speed)));
    const faster = (by) => (byId("speed").selectedIndex = Math.max(0, Math.min(SPEEDS.length - 1, byId("speed").selectedIndex + by)));
    const keys = {
      " ": () => this.play(!this.playing), ArrowRight: () => this.step(1), ArrowLeft: () => this.step(-1),
      Home: () => this.jump(0), End: () => this.jump(this.end), "+": () => faster(1), "=": () => faster(1), "-": () => faster(-1),
    };
    for (const [id, key] of [["play", " "], ["step", "ArrowRight"], ["step-back", "ArrowLeft"], ["rewind", "Home"]]) byId(id).addEventListener("click", keys[key]);
    keyboard.addEventListener("keydown", (event) => {
      // Whatever was clicked last, these keys move the clock. Only a slider or a menu keeps the arrows.
      const taken = event.key.startsWith("Arrow") ? event.target.matches("select, input:not(#slider)") : event.target.matches("[type=checkbox]:focus-visible") && event.key === " ";
      if (!keys[event.key] || taken || event.ctrlKey || event.metaKey || event.altKey || !this.scene) return;
      event.preventDefault();
      keys[event.key]();
    });
    keyboard.addEventListener("keyup", (event) => event.key === " " && event.target.matches("button") && event.preventDefault());  // on which Firefox would press it
    byId("slider").addEventListener("input", ({ target }) => this.jump(this.timeOf(target.value * this.rounds)));
    byId("zoom").addEventListener("change", () => this.load(this.scene));
  }

  // The clock stays at its round, so that a change is seen at the present moment.
  load(scene, sameTime = true) {
    const round = this.scene ? this.round : 0, { replay } = scene;
    replay.frames ??= { round: [0, 12], time: [replay.start, replay.end] };  // results of an early release
    this.scene = { ...scene, onRound: (to) => this.jump(this.timeOf(to)) };
    this.frames = replay.frames;
    this.rounds = Math.max(this.frames.round.at(-1), 1);
    this.end = this.frames.round.at(-1) ? this.frames.time.at(-1) : replay.end;
    if (!this.frames.round.at(-1)) this.frames = { round: [0, 1], time: [0, this.end] };  // it stalled at once
    this.stage = new Stage(this.scene);
    this.seek(sameTime ? this.time : this.timeOf(round));
  }

  get round() { return between(this.frames.time, this.frames.round, this.time); }

  // The round that is under way, or that has just ended. Its messages are the ones that are shown.
  get roundShown() { return Math.max(0, Math.ceil(this.round - 1e-6)); }

  timeOf(round) { return between(this.frames.round, this.frames.time, Math.max(0, round)); }

  seek(time, messageTime = undefined) {
    this.time = Math.min(Math.max(time, this.frames.time[0]), this.end);
    byId("slider").value = this.round / this.rounds;
    byId("clock").textContent = `round ${this.roundShown.toLocaleString("en")}, ${showTime(this.time)}`;
    this.stage.show(this.time, messageTime ?? this.time);
    for (const view of this.extras) view.show(this.time);
  }

  jump(time) {
    this.play(false);
    this.seek(time);
  }

  // By thirds of a round, so that a step catches the messages on their way.
  step(by) { this.jump(this.timeOf((Math.round(3 * this.round) + by) / 3)); }

  play(on) {
    cancelAnimationFrame(this.frame);
    this.playing = on;
    byId("play").textContent = on ? "Pause" : "Play";
    if (!on) return;
    if (this.time >= this.end) this.seek(0);
    let before = performance.now(), phase = 0, shown = Math.floor(this.round);
    const advance = () => {
      const now = performance.now(), seconds = Math.min(0.1, (now - before) / 1000), speed = Number(byId("speed").value);
      const round = this.round + seconds * speed;
      // Like a stroboscope: at speed, the network shows only some rounds, each slowly enough to follow.
      phase += (seconds * WATCHABLE) / 2;
      if (phase >= 1) [phase, shown] = [0, Math.floor(round)];
      before = now;
      this.seek(Math.max(this.timeOf(round), this.time + 1e-9), speed > WATCHABLE ? this.timeOf(shown + phase) : undefined);
      if (this.time < this.end) this.frame = requestAnimationFrame(advance);
      else this.jump(this.end);
    };
    advance();
  }
}
