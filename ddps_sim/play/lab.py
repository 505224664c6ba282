"""A scenario that the page's controls can vary. Each scene is one ordinary run of the simulator."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.progress import Progress
from ddps_sim.core.units import parse_duration, significant, write_duration
from ddps_sim.pilots import PILOTS
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.play.controls import EPSILONS, Controls, Spell
from ddps_sim.play.saving import as_toml
from ddps_sim.results.base import Record
from ddps_sim.results.replay_records import Mark, Replay
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study.execution.batch import run_batch
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.options import Options
from ddps_sim.study.execution.runner import Runner
from ddps_sim.study.experiments.inquiry import inquire
from ddps_sim.study.experiments.laboratory import Laboratory
from ddps_sim.study.guard import guarded
from ddps_sim.study.replay.pictures import marks, with_plane
from ddps_sim.study.replay.recorder import MOST_AGENTS, ReplayPlan
from ddps_sim.study.summary import summary_of

MOST_MESSAGES, MOST_FEATURES, MOST_PRESETS, FRAMES = 200_000, 1000, 16, 700
MODES = {"slotted": "slotted", "sync": "sync (wait)", "async": "async"}
RECOVERIES = {"none": "none", "running-sum": "running sums", "retransmit": "retransmit"}


class _Scene(Record):
    replay: Replay | None
    marks: list[Mark]
    residual: float
    reference: dict[str, list[float]]  # the control's curve
    floor: float | None
    limit: float | None
    others: list[str]  # the kinds of the faults that no slider shows


class Lab:
    def __init__(self, scenario: Scenario, plugins: list[str]) -> None:
        self._scenario, self._plugins = scenario, plugins
        # A pilot run would cost more than the run itself, so here the limit on ε is the spectrum's.
        self._planner = Planner(
            scenario, "auto", PILOTS._replace(stable_range=lambda *_: None), Progress()
        )
        entries = [entry for entry in scenario.entries if not entry.world]
        keys = scenario.keys
        with guarded(self._scenario):
            self._refuse_if_large(keys.network.agents or 1, 0, 0)
            self._ideal = self._single(self._planner.plan(entries[0], many=False))
            self._graph, features = self._ideal.task.graph, self._ideal.task.objective.features
            self._refuse_if_large(self._graph.agents, self._graph.links * keys.rounds, features)
            chosen = entries[1 : MOST_PRESETS + 1] or entries
            self._presets = [self._planner.plan(entry, many=False) for entry in chosen]
            self._round = max(self._ideal.conditions.topology.healthy_round, 1000) / 1e9
            delays = [self._start(at).delay for at in range(len(self._presets))]
            self._longest_delay = max(significant(10 * self._round), *delays)
            self._algorithms = list(filter(self._can_run, scenario.kinds("algorithm")))
            self._ideal_record = self._run(self._ideal, Progress(), film=False)
        self._controls: dict[str, BatchRecord] = {}

    @staticmethod
    def _refuse_if_large(agents: int, messages: int, features: int) -> None:
        for amount, most, what, key in (
            (agents, MOST_AGENTS, "agents", "network.agents"),
            (messages, MOST_MESSAGES, "messages in a run", "rounds"),
            (features, MOST_FEATURES, "features", "problem.features"),
        ):
            if amount > most:
                cause = f"{amount:,} {what} is past the live page's limit of {most:,}"
                raise InputError(
                    cause, f"Use fewer, as with --set {key}=..., or run it without play."
                )

    @staticmethod
    def _single(plan: Plan) -> Plan:
        return replace(plan, trials=1)

    def _can_run(self, kind: str) -> bool:
        if any(plan.task.algorithm.kind == kind for plan in self._presets):
            return True
        try:
            self._plan({"algorithm": {"kind": kind}})
        except InputError:
            return False
        return True

    def _plan(self, table: dict[str, Any]) -> Plan:
        return self._single(self._planner.plan(self._scenario.alone(table), many=False))

    def _start(self, preset: int) -> Controls:
        """The controls as one of the scenario's runs has them."""
        plan = self._presets[preset]
        table = plan.resolved()
        loss, delay = (_on_a_slider(table["faults"], kind) for kind in ("loss", "delay"))
        gain = plan.task.algorithm.surplus_gain or plan.setup.safe_epsilon()[0]
        return Controls(
            preset=preset,
            loss=loss["rate"] if loss else 0.0,
            delay=parse_duration(delay["time"]) if delay else 0.0,
            epsilon=float(np.clip(gain, *EPSILONS)),
            algorithm=plan.task.algorithm.kind,
            mode=plan.task.rules.mode,
            recovery=table["protocol"]["recovery"],
        )

    def description(self) -> dict[str, Any]:
        places = self._ideal.conditions.topology.places
        presets = enumerate(self._presets)
        return {
            "names": self._graph.names,
            "places": places.tolist() if np.isfinite(places).all() else None,
            "rounds": self._scenario.keys.rounds,
            "epsilons": EPSILONS,
            "longest_delay": self._longest_delay,
            "presets": [
                {"name": p.entry.name, "controls": self._start(at).model_dump()}
                for at, p in presets
            ],
            "options": {
                "algorithm": {k: k for k in self._algorithms},
                "mode": MODES,
                "recovery": RECOVERIES,
            },
        }

    def _table(self, controls: Controls) -> dict[str, Any]:
        """The run. Its choices are made before a click's fault is added, so the past stands."""
        self._check(controls)
        preset = self._presets[controls.preset]
        table: dict[str, Any] = preset.resolved() | {"name": "live"}
        sliders = {
            "loss": ("rate", controls.loss),
            "delay": ("time", write_duration(controls.delay)),
        }
        for kind, (key, value) in sliders.items():
            if fault := _on_a_slider(table["faults"], kind):
                fault[key] = value
            elif getattr(controls, kind):
                table["faults"].append({"kind": kind, key: value})
        table["protocol"] = self._protocol(controls, table["protocol"])
        if controls.algorithm != preset.task.algorithm.kind:
            table["algorithm"] = {"kind": controls.algorithm}
        if key := self._scenario.kinds("algorithm")[controls.algorithm].gain_key:
            table["algorithm"][key] = controls.epsilon
        table = self._plan(table).resolved()

        names, pairs = self._graph.names, self._graph.pairs
        table["faults"] += [_spell("crash", s, agents=[names[s.target]]) for s in controls.crashes]
        for cut in controls.cuts:
            table["faults"].append(
                _spell("outage", cut, links=[[names[a] for a in pairs[cut.target]]])
            )
        return table

    def _protocol(self, controls: Controls, own: dict[str, Any]) -> dict[str, Any]:
        if controls.recovery != own["recovery"] or controls.mode != own["mode"]:
            own = {key: own[key] for key in own if key not in ("retry", "retries", "ack_loss")}
        if controls.mode != own["mode"]:
            own = {key: own[key] for key in own if key not in ("timeout", "period")} | {
                "late": "use"
            }
            own |= {} if controls.mode == "sync" else {"period": write_duration(self._round)}
        if controls.delay != self._start(controls.preset).delay:
            own = own | {"late": "use"}  # or the slightest delay would lose every message
        return own | {"mode": controls.mode, "recovery": controls.recovery}

    def _check(self, controls: Controls) -> None:
        for name, fits in (
            ("preset", controls.preset < len(self._presets)),
            ("algorithm", controls.algorithm in self._algorithms),
            ("delay", controls.delay <= self._longest_delay),
            ("crashes", all(spell.target < self._graph.agents for spell in controls.crashes)),
            ("cuts", all(spell.target < self._graph.links for spell in controls.cuts)),
        ):
            if not fits:
                raise InputError(
                    "it is outside what the page offers", "Load the page again.", place=name
                )

    def _run(self, plan: Plan, progress: Progress, film: bool) -> BatchRecord:
        batch = cut_into_batches([plan], Options(), details=False)[0]
        rounds = plan.conditions.rounds
        replay_plan = ReplayPlan(0, rounds, FRAMES, MOST_MESSAGES, cycles=False) if film else None
        return run_batch(replace(batch, replay_plan=replay_plan), progress.advance)

    def _control(self, plan: Plan, progress: Progress) -> BatchRecord:
        """The last one is kept, since most changes leave it as it was."""
        if (name := plan.control.signature) not in self._controls:
            self._controls = {name: self._run(plan.control, progress, film=False)}
        return self._controls[name]

    def scene(self, controls: Controls, progress: Progress) -> str:
        """What the page draws, as JSON."""
        with guarded(self._scenario):
            plan = self._plan(self._table(controls))
            record = self._run(plan, progress, film=True)
            (control,) = self._control(plan, progress).histories
            replay, limit = with_plane(record, plan, plan.floor), plan.epsilon_limit
        own = self._presets[controls.preset].resolved()["faults"]
        on_sliders = [_on_a_slider(own, kind) for kind in ("loss", "delay")]
        return _Scene(
            replay=replay,
            marks=marks(record, plan),
            residual=record.trials[0].residual,
            reference={"round": control.round, "residual": control.residual},
            floor=plan.floor.residual if plan.floor else None,
            limit=limit,
            others=[fault["kind"] for fault in own if fault not in on_sliders],
        ).model_dump_json()

    def verdict(self, controls: Controls, progress: Progress) -> str:
        """It takes longer runs than the scene does, so the page asks for it afterwards."""
        with guarded(self._scenario):
            plans = [self._ideal, self._plan(self._table(controls))]
            records = [[self._ideal_record], [self._run(plans[1], progress, film=False)]]
            laboratory = Laboratory(self._scenario, self._planner, Runner(Options(), progress))
            laboratory.remember(plans, records)
            (finding,) = inquire(plans[1:], records[1:], laboratory, advise=False)
            run = summary_of(plans[1], records[1], finding, self._ideal, records[0][0].trials)
        return run.model_dump_json(include={"verdict", "summary"})

    def saved(self, controls: Controls) -> str:
        with guarded(self._scenario):
            folder = self._scenario.file.parent if self._scenario.file else Path()
            return as_toml(
                self._scenario.shared_keys(), self._table(controls), folder, self._plugins
            )


def _on_a_slider(faults: list[dict[str, Any]], kind: str) -> dict[str, Any] | None:
    """The first fault of this kind that strikes every link, always, by one fixed amount."""
    plain = {"kind", "start", "rate", "time"}
    own = (f for f in faults if f["kind"] == kind and set(f) <= plain | {"both_ways"})
    return next(
        (f for f in own if f["start"] == "0s" and not isinstance(f.get("time"), dict)), None
    )


def _spell(kind: str, spell: Spell, **aim: Any) -> dict[str, Any]:
    end = {} if spell.end is None else {"end": write_duration(spell.end)}
    return {"kind": kind, **aim, "start": write_duration(spell.start), **end}
