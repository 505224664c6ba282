"""A scenario that the page's controls can vary. Each scene is one ordinary run of the simulator."""

import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError
from ddps_sim.core.hooks import hooks
from ddps_sim.core.progress import Progress
from ddps_sim.core.units import significant
from ddps_sim.pilots import PILOTS
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.play.controls import EPSILONS, Controls, Inspection
from ddps_sim.play.presets import Preset, pinned
from ddps_sim.play.working import last_update
from ddps_sim.results.base import Number, Record
from ddps_sim.results.replay_records import Mark, ReplayRecord
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.paths import with_value
from ddps_sim.scenario.plugins import plugin_options
from ddps_sim.scenario.runs import Entry
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.scenario.writing import as_toml
from ddps_sim.study.execution.batch import run_batch
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.options import Options
from ddps_sim.study.execution.runner import Runner
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.inquiry import inquire
from ddps_sim.study.guard import guarded
from ddps_sim.study.replay.pictures import marks, with_plane
from ddps_sim.study.replay.recorder import MOST_AGENTS, ReplayPlan
from ddps_sim.study.summary import summary_of

MOST_MESSAGES, MOST_FEATURES, MOST_PRESETS, FRAMES = 200_000, 1000, 16, 700
RUNS_KEPT = 12
MODES = {"slotted": "slotted", "sync": "sync (wait)", "async": "async"}
RECOVERIES = {"none": "none", "running-sum": "running sums", "retransmit": "retransmit"}


class _Scene(Record):
    replay: ReplayRecord | None
    marks: list[Mark]
    residual: Number
    reference: dict[str, list[float]]  # the control's curve
    floor: float | None
    limit: float | None
    step: float
    others: list[str]  # the kinds of the faults that no control shows


class _Bench:
    """The scenario with one choice of starting points, and its latest runs."""

    def __init__(self, scenario: Scenario) -> None:
        # A pilot run would cost more than the run itself, so here the limit on ε is the spectrum's.
        pilots = PILOTS._replace(stable_range=lambda *_: None)
        self.scenario, self.planner = scenario, Planner(scenario, "auto", pilots, Progress())
        self.ideal, self._records = self.plan(scenario.entries[0]), dict[str, BatchRecord]()

    def plan(self, run: Entry | dict[str, Any]) -> Plan:
        entry = run if isinstance(run, Entry) else self.scenario.alone(run)
        plan = self.planner.plan(entry, many=False)
        return replace(plan, trials=1, engine=plan.conditions.quickest_engine)

    def run(self, plan: Plan, progress: Progress, replay: ReplayPlan | None = None) -> BatchRecord:
        """A scene's run is kept for its verdict, and a control for the next scene."""
        record = self._records.pop(plan.signature, None)
        if replay or not record:
            batch = cut_into_batches([plan], Options(), details=False)[0]
            record = run_batch(replace(batch, replay_plan=replay), progress.advance)
        self._records[plan.signature] = record.model_copy(update={"replay": None})
        self._records = dict(list(self._records.items())[-RUNS_KEPT:])
        return record


class LiveSession:
    def __init__(self, scenario: Scenario, plugins: list[str]) -> None:
        self._scenario, self._plugins = scenario, plugins
        self._bench_with = lru_cache(4)(self._new_bench)
        entries, keys = [entry for entry in scenario.entries if not entry.world], scenario.keys
        with guarded(scenario):
            _refuse_if_large(keys.network.agents or 1, 0, 0)
            self._bench = _Bench(scenario)
            task, self.rounds = self._bench.ideal.task, keys.rounds
            self._graph, self._features = task.graph, task.objective.features
            _refuse_if_large(self._graph.agents, self._graph.links * keys.rounds, self._features)
            plans = map(self._bench.plan, entries[1 : MOST_PRESETS + 1] or entries)
            self.presets = [Preset(plan, number) for number, plan in enumerate(plans)]
            self.round = max(self._bench.ideal.conditions.topology.healthy_round, 1000) / 1e9
            delays = (preset.controls.delay for preset in self.presets)
            self._longest_delay = max(significant(10 * self.round), *delays)
            self._algorithms = list(filter(self._can_run, scenario.kinds("algorithm")))
            self._bench.run(self._bench.ideal, Progress())  # so that the loops are compiled

    def _can_run(self, kind: str) -> bool:
        if any(preset.controls.algorithm == kind for preset in self.presets):
            return True
        try:
            self._bench.plan({"algorithm": {"kind": kind, "step": {"scale": 1e-3}}})
        except InputError:
            return False
        return True

    def gain_key(self, algorithm: str) -> str | None:
        return hooks(self._scenario.kinds("algorithm")[algorithm]).gain_key

    def description(self) -> dict[str, Any]:
        places = self._bench.ideal.conditions.topology.places
        return {
            "names": self._graph.names,
            "places": places.tolist() if np.isfinite(places).all() else None,
            "rounds": self.rounds,
            "features": self._features,
            "epsilons": EPSILONS,
            "longest_delay": self._longest_delay,
            "presets": [
                {"name": preset.plan.entry.name, "controls": preset.controls.model_dump()}
                for preset in self.presets
            ],
            "options": {
                "algorithm": {kind: kind for kind in self._algorithms},
                "mode": MODES,
                "recovery": RECOVERIES,
            },
        }

    def _new_bench(self, start: str) -> _Bench:
        keys = with_value(self._scenario.shared_keys(), "problem.start", json.loads(start))
        return _Bench(self._scenario.with_keys(keys))

    def _run_of(self, controls: Controls) -> tuple[_Bench, dict[str, Any]]:
        self._check(controls)
        bench = self._bench_with(json.dumps(controls.start)) if controls.start else self._bench
        preset = self.presets[controls.preset]
        table = pinned(
            bench.plan(preset.before_clicks(controls, self.gain_key(controls.algorithm)))
        )
        table["faults"] += preset.clicked(controls)
        return bench, table

    def _check(self, controls: Controls) -> None:
        agents, links = self._graph.agents, self._graph.links
        for name, fits in (
            ("preset", controls.preset < len(self.presets)),
            ("algorithm", controls.algorithm in self._algorithms),
            ("delay", controls.delay <= self._longest_delay),
            ("crashes", all(spell.target < agents for spell in controls.crashes)),
            ("cuts", all(spell.target < links for spell in controls.cuts)),
            ("drops", all(drop.link < links for drop in controls.drops)),
            ("agent", getattr(controls, "agent", 0) < agents),
        ):
            if not fits:
                cause = "it is outside what the page offers"
                raise InputError(cause, "Load the page again.", place=name)

    def scene(
        self,
        controls: Controls,
        progress: Progress,
        frames: int = FRAMES,
        messages: int = MOST_MESSAGES,
    ) -> str:
        """What the page draws, as JSON."""
        with guarded(self._scenario):
            bench, table = self._run_of(controls)
            plan, kept = bench.plan(table), ReplayPlan(0, self.rounds, frames, messages, False)
            record = bench.run(plan, progress, kept)
            (control,) = bench.run(plan.control, progress).histories
            return _Scene(
                replay=with_plane(record, plan, plan.floor),
                marks=marks(record, plan),
                residual=record.trials[0].residual,
                reference={"round": control.round, "residual": control.residual},
                floor=plan.floor.residual if plan.floor else None,
                limit=plan.epsilon_limit,
                step=plan.task.algorithm.step.scale,
                others=list(dict.fromkeys(self.presets[controls.preset].others)),
            ).model_dump_json()

    def verdict(self, controls: Controls, progress: Progress) -> str:
        """It takes longer runs than the scene does, so the page asks for it afterwards."""
        with guarded(self._scenario):
            bench, table = self._run_of(controls)
            ideal, plan = bench.ideal, bench.plan(table)
            plans = [ideal, plan.control, plan]
            records = [[bench.run(each, progress)] for each in plans]
            experiments = Experiments(bench.scenario, bench.planner, Runner(Options(), progress))
            experiments.remember(plans, records)
            (finding,) = inquire([plan], records[2:], experiments, advise=False)
            run = summary_of(plan, records[2], finding, ideal, records[0][0].trials)
        if others := run.trials[0].survivors:
            run.summary += " From the optimum without the dead and the liars, the residual is"
            run.summary += f" {others.residual:.2g}."
        return run.model_dump_json(include={"verdict", "summary"})

    def working(self, asked: Inspection, progress: Progress) -> str:
        with guarded(self._scenario):
            bench, table = self._run_of(asked)
            return json.dumps(last_update(bench.plan(table), asked.agent, asked.round, progress))

    def saved(self, controls: Controls, progress: Progress | None = None) -> str:
        """It will be saved far from the scenario, so its paths are whole."""
        options = plugin_options(Path(file).resolve() for file in self._plugins)
        comment = f"Saved from the live page. Run it with: ddps-sim live.toml{options}"
        with guarded(self._scenario):
            bench, table = self._run_of(controls)
            keys = {key: v for key, v in bench.scenario.shared_keys().items() if key != "trials"}
            return as_toml(self._scenario.relocated(keys | {"run": [table]}, None), comment)


def _refuse_if_large(agents: int, messages: int, features: int) -> None:
    for amount, most, what, key in (
        (agents, MOST_AGENTS, "agents", "network.agents"),
        (messages, MOST_MESSAGES, "messages in a run", "rounds"),
        (features, MOST_FEATURES, "features", "problem.features"),
    ):
        if amount > most:
            cause = f"{amount:,} {what} is past the live page's limit of {most:,}"
            raise InputError(cause, f"Use fewer, as with --set {key}=..., or run it without play.")
