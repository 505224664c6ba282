"""A run of the scenario as the page's controls show it, and the run that changed controls mean."""

from typing import Any

from ddps_sim.core.units import write_duration
from ddps_sim.faults.base import Fault
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.plan import Plan
from ddps_sim.play.controls import Controls, Spell
from ddps_sim.scenario.paths import with_value
from ddps_sim.scenario.writing import given_keys
from ddps_sim.study.experiments.search.spaces import agent_name, ends

Table = dict[str, Any]
MOST_SPELLS = 30  # a fault that strikes more agents or links is not handed to the page
SHORTEST_ROUND = 1e-6  # seconds


def healthy_round(plan: Plan) -> float:
    """In seconds."""
    return max(plan.conditions.topology.healthy_round / 1e9, SHORTEST_ROUND)


def pinned(plan: Plan) -> Table:
    """Its `[[run]]` table, with the keys that were given or chosen, and no others."""
    resolved = plan.resolved()["protocol"]
    given = given_keys(plan.entry.run.protocol)
    chosen = {key: resolved[key] for key in ("mode", "period") if resolved[key] != "auto"}
    own_length = {"rounds": plan.entry.run.rounds} if plan.entry.run.rounds else {}
    return {
        "name": "live",
        **own_length,
        "faults": list(map(given_keys, plan.entry.run.faults)),
        "protocol": {key: v for key, v in (given | chosen).items() if v != "auto"},
        "algorithm": given_keys(plan.task.algorithm),
    }


class Preset:
    """One run of the scenario, and the positions of the controls that stand for it."""

    def __init__(self, plan: Plan, number: int) -> None:
        self.plan = plan
        graph = plan.task.graph
        faults = Faults(plan.entry.run.faults)
        loss = next(filter(_is_plain_loss, faults), None)
        delay = next(filter(_is_plain_delay, faults), None)
        self._sliders = {"loss": loss, "delay": delay}
        # The scenario's own crashes and cuts are handed to the page, so that a click can mend them.
        crashes = faults.of_kind("crash").which(lambda fault: _is_clickable(fault, "agents"))
        cuts = faults.of_kind("outage").which(lambda fault: _is_clickable(fault, "links"))
        self._clickable = [*crashes, *cuts]
        shown = Faults((loss, delay, *crashes, *cuts))
        self.others = faults.without(shown).kinds
        self.controls = Controls(
            preset=number,
            loss=loss.rate if loss else 0.0,
            delay=delay.time.longest if delay else 0.0,
            epsilon=plan.gain or plan.stability.safe_epsilon[0],
            algorithm=plan.task.algorithm.kind,
            mode=plan.task.rules.mode,
            recovery=plan.entry.run.protocol.recovery,
            crashes=[_spell(each, graph.agent(name)) for each in crashes for name in each.agents],
            cuts=[_spell(each, graph.link(*pair)) for each in cuts for pair in each.links],
        )

    def before_clicks(self, controls: Controls, gain_key: str | None) -> Table:
        """The run whose automatic choices are kept, so that a click leaves the past as it was."""
        table = pinned(self.plan)
        faults = self.plan.entry.run.faults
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
            table = with_value(table, "algorithm.step.scale", controls.step)
        return table

    def _protocol(self, controls: Controls, own: Table) -> Table:
        if controls.recovery != self.controls.recovery or controls.mode != own["mode"]:
            own = {key: own[key] for key in own if key not in ("retry", "retries", "ack_loss")}
        if controls.mode != own["mode"]:
            own = {key: own[key] for key in own if key not in ("timeout", "period")}
            if controls.mode != "sync":
                own["period"] = write_duration(healthy_round(self.plan))
        if (controls.mode, controls.delay) != (self.controls.mode, self.controls.delay):
            own = own | {"late": "use"}  # or the slightest delay would lose every message
        own |= {"mode": controls.mode, "recovery": controls.recovery}
        return {key: value for key, value in own.items() if value != "none"}

    def clicked(self, controls: Controls) -> list[Table]:
        """The faults that stand for the crashes, the cuts and the messages that were clicked."""
        graph = self.plan.task.graph
        faults = []
        for spell in controls.crashes:
            faults.append(_fault("crash", spell, agents=[agent_name(graph, spell.target)]))
        for spell in controls.cuts:
            faults.append(_fault("outage", spell, links=[ends(graph, spell.target)]))
        for kind, messages in (("spare", controls.spares), ("drop", controls.drops)):
            rounds_of: dict[int, list[int]] = {}
            for message in messages:
                rounds_of.setdefault(message.link, []).append(message.round)
            for link, rounds in rounds_of.items():
                faults.append({"kind": kind, "links": [ends(graph, link)], "rounds": rounds})
        return faults


def _is_clickable(fault: Fault, aim: str) -> bool:
    targets = getattr(fault, aim)
    is_plain = fault.model_fields_set <= {aim, "start", "end", "state"}
    return is_plain and isinstance(targets, list) and len(targets) <= MOST_SPELLS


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
