// The sliders and menus. Each slider steps through a list of values, which an exported page supplies.
"use strict";

const twoFigures = (value) => Number(value.toPrecision(2));
const spread = (count, value) => [...Array(count + 1).keys()].map((k) => value(k / count));
const logSpread = (low, high) => spread(80, (share) => twoFigures(low * (high / low) ** share));

class Knobs {
  constructor(onChange) {
    this.sliders = { loss: "loss", delay: "delay", epsilon: "epsilon", scale: "step" };  // by the element's id
    this.values = {};
    byId("knobs").addEventListener("input", ({ target: { id, value } }) => onChange(this.sliders[id] ?? id, this.values[id]?.[value] ?? value));
  }

  // For a run of the scenario. A control that has only one setting is left out.
  offer(own) {
    const usual = {
      loss: spread(100, (share) => Number(share.toFixed(2))),
      delay: spread(50, (share) => Number((share * lab.longest_delay).toPrecision(3))),
      epsilon: logSpread(...lab.epsilons),
    };
    for (const [id, values] of Object.entries(usual)) this.setStops(id, source.stops(own.preset, id) ?? [...values, own[id]]);
    this.setStops("scale", []);
    for (const [id, words] of Object.entries(lab.options)) {
      const values = source.stops(own.preset, id) ?? Object.keys(words);
      byId(id).replaceChildren(...values.map((value) => new Option(words[value], value)));
      byId(id).closest("label").hidden = values.length < 2;
    }
  }

  setStops(id, values) {
    this.values[id] = [...new Set(values)].sort((a, b) => a - b);
    byId(id).max = this.values[id].length - 1;
    byId(id).closest("label").hidden = this.values[id].length < 2 && !(id === "scale" && source.live);
  }

  show(controls) {
    const words = { loss: `${Number((100 * controls.loss).toPrecision(3))}%`, delay: showTime(controls.delay), epsilon: Number(controls.epsilon.toPrecision(3)), scale: controls.step };
    for (const [id, key] of Object.entries(this.sliders)) {
      if (controls[key] === null) continue;
      byId(id).value = placeOf(this.values[id], controls[key]);
      byId(id).ariaValueText = byId(`${id}-value`).textContent = words[id];
    }
    for (const id of Object.keys(lab.options)) byId(id).value = controls[id];
  }

  // What only the run can say: its automatic step, and the limit on its ε.
  showScene({ step, limit }, controls, hidesOutcome) {
    if (controls.step === null && source.live) this.setStops("scale", [...logSpread(step / 100, step * 100), step]);
    this.show({ ...controls, step });
    byId("epsilon").disabled = limit === null;
    byId("limit").hidden = limit === null || hidesOutcome;
    if (limit === null) byId("epsilon-value").textContent = "(this algorithm has none)";
    if (byId("limit").hidden) return;
    byId("epsilon-value").textContent += `, limit about ${twoFigures(limit)}`;
    const stops = this.values.epsilon, place = between(stops.map(Math.log), [...stops.keys()], Math.log(Math.max(limit, stops[0])));
    byId("limit").style.left = `calc(7px + ${place / (stops.length - 1)} * (100% - 16px))`;
  }
}
