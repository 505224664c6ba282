"""A run of the scenario as the page's controls show it, and the run that changed controls mean."""

from typing import Any

from ddps_sim.core.hooks import hooks
from ddps_sim.core.units import write_duration
from ddps_sim.faults.base import Fault
from ddps_sim.planning.plan import Plan
from ddps_sim.play.controls import Controls, Spell
from ddps_sim.scenario.writing import given_keys
from ddps_sim.study.experiments.search.spaces import agent_name, ends

Table = dict[str, Any]
CLICKABLE, MOST_SPELLS = (("crash", "agents"), ("outage", "links")), 30


def pinned(plan: Plan) -> Table:
    """Its `[[run]]` table, with the keys that were given or chosen, and no others."""
    resolved, given = plan.resolved()["protocol"], given_keys(plan.entry.run.protocol)
    chosen = {key: resolved[key] for key in ("mode", "period") if resolved[key] != "auto"}
    return {
        "name": "live",
        "faults": list(map(given_keys, plan.entry.run.faults)),
        "protocol": {key: v for key, v in (given | chosen).items() if v != "auto"},
        "algorithm": given_keys(plan.task.algorithm),
    }


class Preset:
    def __init__(self, plan: Plan, number: int) -> None:
        self.plan, faults, graph = plan, plan.entry.run.faults, plan.task.graph
        self._round = max(plan.conditions.topology.healthy_round, 1000) / 1e9
        loss, delay = (
            next(filter(test, faults), None) for test in (_is_plain_loss, _is_plain_delay)
        )
        crashes, cuts = ([f for f in faults if _is_clickable(f, *kind)] for kind in CLICKABLE)
        self._sliders = {"loss": loss, "delay": delay}
        # The scenario's own crashes and cuts are handed to the page, so that a click can mend them.
        self._clickable = [*crashes, *cuts]
        self.others = [f.kind for f in faults if f not in (loss, delay, *crashes, *cuts)]
        self.controls = Controls(
            preset=number,
            loss=vars(loss)["rate"] if loss else 0.0,
            delay=vars(delay)["time"].longest if delay else 0.0,
            epsilon=hooks(plan.task.algorithm).surplus_gain or plan.setup.safe_epsilon()[0],
            algorithm=plan.task.algorithm.kind,
            mode=plan.task.rules.mode,
            recovery=plan.entry.run.protocol.recovery,
            crashes=[_spell(f, graph.agent(name)) for f in crashes for name in vars(f)["agents"]],
            cuts=[_spell(f, graph.link(*pair)) for f in cuts for pair in vars(f)["links"]],
        )

    def before_clicks(self, controls: Controls, gain_key: str | None) -> Table:
        """The run whose automatic choices are kept, so that a click leaves the past as it was."""
        table, faults = pinned(self.plan), self.plan.entry.run.faults
        values: dict[str, Table] = {
            "loss": {"rate": controls.loss},
            "delay": {"time": write_duration(controls.delay)},
        }
        for kind, fault in self._sliders.items():
            if fault:
                table["faults"][faults.index(fault)] |= values[kind]
            elif getattr(controls, kind):
                table["faults"].append({"kind": kind, **values[kind]})
        for fault in self._clickable:
            table["faults"].remove(given_keys(fault))
        table["protocol"] = self._protocol(controls, table["protocol"])
        if controls.algorithm != self.controls.algorithm:
            table["algorithm"] = {"kind": controls.algorithm}
        if gain_key:
            table["algorithm"][gain_key] = controls.epsilon
        if controls.step:
            table["algorithm"]["step"] = table["algorithm"].get("step", {}) | {
                "scale": controls.step
            }
        return table

    def _protocol(self, controls: Controls, own: Table) -> Table:
        if controls.recovery != self.controls.recovery or controls.mode != own["mode"]:
            own = {key: own[key] for key in own if key not in ("retry", "retries", "ack_loss")}
        if controls.mode != own["mode"]:
            own = {key: own[key] for key in own if key not in ("timeout", "period")}
            own |= {} if controls.mode == "sync" else {"period": write_duration(self._round)}
        if (controls.mode, controls.delay) != (self.controls.mode, self.controls.delay):
            own = own | {"late": "use"}  # or the slightest delay would lose every message
        own |= {"mode": controls.mode, "recovery": controls.recovery}
        return {key: value for key, value in own.items() if value != "none"}

    def clicked(self, controls: Controls) -> list[Table]:
        """The faults that stand for the crashes, the cuts and the dropped messages."""
        graph, rounds = self.plan.task.graph, dict[int, list[int]]()
        for drop in controls.drops:
            rounds.setdefault(drop.link, []).append(drop.round)
        return [
            *(_fault("crash", s, agents=[agent_name(graph, s.target)]) for s in controls.crashes),
            *(_fault("outage", s, links=[ends(graph, s.target)]) for s in controls.cuts),
            *({"kind": "drop", "links": [ends(graph, k)], "rounds": v} for k, v in rounds.items()),
        ]


def _is_clickable(fault: Fault, kind: str, key: str) -> bool:
    aims, plain = getattr(fault, key), {key, "start", "end", "state"} >= fault.model_fields_set
    return fault.kind == kind and plain and isinstance(aims, list) and len(aims) <= MOST_SPELLS


def _strikes_everything(fault: Fault) -> bool:
    return fault.links is None and fault.agents is None and not fault.timed


def _is_plain_loss(fault: Fault) -> bool:
    return fault.kind == "loss" and _strikes_everything(fault)


def _is_plain_delay(fault: Fault) -> bool:
    fixed = fault.kind == "delay" and isinstance(fault.model_dump()["time"], str)
    return fixed and _strikes_everything(fault)


def _spell(fault: Fault, target: int) -> Spell:
    forgets = vars(fault).get("state") == "forget"
    return Spell(target=target, start=fault.start, end=fault.end, forgets=forgets)


def _fault(kind: str, spell: Spell, **aim: Any) -> Table:
    keys = {} if spell.end is None else {"end": write_duration(spell.end)}
    keys |= {"state": "forget"} if spell.forgets else {}
    return {"kind": kind, **aim, "start": write_duration(spell.start), **keys}
