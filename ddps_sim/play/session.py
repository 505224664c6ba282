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
from ddps_sim.diagnosis import wording
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.play.controls import EPSILONS, Controls, Inspection
from ddps_sim.play.presets import Preset, Table, healthy_round, pinned
from ddps_sim.play.working import last_update
from ddps_sim.report.charts.replay import replay_scale
from ddps_sim.report.page.chart_data import plain
from ddps_sim.results.base import HowFarOff
from ddps_sim.results.replay_records import Mark, ReplayRecord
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
from ddps_sim.study.summary import Ideal, summary_of

MOST_MESSAGES = 200_000
MOST_FEATURES = 1000
MOST_PRESETS = 16
FRAMES = 700
RUNS_KEPT = 24
STARTS_KEPT = 4
LONGEST_DELAY = 10  # healthy rounds, on the slider
ANY_STEP = 1e-3  # for trying whether an algorithm can run, without choosing a step for it
MODES = {"slotted": "slotted", "sync": "sync (wait)", "async": "async"}
RECOVERIES = {"none": "none", "running-sum": "running sums", "retransmit": "retransmit"}
STOP_WAITING = "Change the mode to slotted or async, in which no agent waits for a message."


class _Scene(HowFarOff):
    """What the page draws of one run."""

    replay: ReplayRecord | None
    marks: list[Mark]
    reference: dict[str, list[float]]  # the control's curve
    scale: dict[str, Any]  # of that picture
    floor: float | None
    weights: list[float] | None  # of the agents, if they are unequal
    sent: int  # messages, in the whole run
    limit: float | None
    step: float
    others: list[str]  # the kinds of the faults that no control shows


def _experiments_on(scenario: Scenario) -> Experiments:
    planner = Planner(scenario, "auto", Progress())
    return Experiments(scenario, planner, Runner(Options(), Progress()))


def _plan(experiments: Experiments, run: Entry | Table) -> Plan:
    """Of one trial."""
    entry = run if isinstance(run, Entry) else experiments.scenario.alone(run)
    plan = experiments.planner.plan(entry, many=False)
    return replace(plan, trials=1, engine=plan.conditions.quickest_engine)


class LiveSession:
    """What the live page can ask for: scenes, verdicts, worked updates and scenario files."""

    def __init__(self, scenario: Scenario, plugins: list[str]) -> None:
        self._scenario = scenario
        self._plugins = plugins
        self._experiments = _experiments_on(scenario)
        self._experiments_from = lru_cache(STARTS_KEPT)(self._with_another_start)
        self.rounds = scenario.keys.rounds
        ideal, *entries = (entry for entry in scenario.entries if not entry.world)
        self.leaves_runs_out = any(entry.world for entry in scenario.entries)
        longest = max([self.rounds, *(entry.run.rounds or 0 for entry in entries[:MOST_PRESETS])])
        with guarded(scenario):
            _refuse_if_large(scenario.keys.network.agents or 1, 0, 0)
            self._ideal = _plan(self._experiments, ideal)
            self._graph = self._ideal.task.graph
            self._features = self._ideal.task.objective.features
            _refuse_if_large(self._graph.agents, self._graph.links * longest, self._features)
            plans = [_plan(self._experiments, entry) for entry in entries[:MOST_PRESETS] or [ideal]]
            self.presets = [Preset(plan, number) for number, plan in enumerate(plans)]
            self.round = healthy_round(self._ideal)
            delays = [preset.controls.delay for preset in self.presets]
            self._longest_delay = max(significant(LONGEST_DELAY * self.round), *delays)
            self._algorithms = list(filter(self._can_run, scenario.kinds("algorithm")))
            self._experiments.run("Running", [self._ideal])  # so that the loops are compiled

    def _can_run(self, kind: str) -> bool:
        if any(preset.controls.algorithm == kind for preset in self.presets):
            return True
        try:
            _plan(self._experiments, {"algorithm": {"kind": kind, "step": {"scale": ANY_STEP}}})
        except InputError:
            return False
        return True

    def gain_key(self, algorithm: str) -> str | None:
        return hooks(self._scenario.kinds("algorithm")[algorithm]).gain_key

    def description(self) -> dict[str, Any]:
        places = self._ideal.conditions.topology.places
        return {
            "names": self._graph.names,
            "places": places.tolist() if np.isfinite(places).all() else None,
            "rounds": self.rounds,
            "features": self._features,
            "shortfall": self._ideal.target.shortfall,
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

    def _with_another_start(self, start: str) -> Experiments:
        keys = with_value(self._scenario.shared_keys(), "problem.start", json.loads(start))
        return _experiments_on(self._scenario.with_keys(keys))

    def _run_of(self, controls: Controls, progress: Progress) -> tuple[Experiments, Table]:
        """The `[[run]]` table that the controls mean, and the experiments that can run it."""
        self._check(controls)
        experiments = self._experiments
        if controls.start:
            experiments = self._experiments_from(json.dumps(controls.start))
        experiments.forget_all_but(RUNS_KEPT)
        experiments.runner.progress = progress
        preset = self.presets[controls.preset]
        before_clicks = preset.before_clicks(controls, self.gain_key(controls.algorithm))
        table = pinned(_plan(experiments, before_clicks))
        table["faults"] += preset.clicked(controls)
        return experiments, table

    def _check(self, controls: Controls) -> None:
        agents = self._graph.agents
        links = self._graph.links
        for name, fits in (
            ("preset", controls.preset < len(self.presets)),
            ("algorithm", controls.algorithm in self._algorithms),
            ("delay", controls.delay <= self._longest_delay),
            ("crashes", all(spell.target < agents for spell in controls.crashes)),
            ("cuts", all(spell.target < links for spell in controls.cuts)),
            ("drops", all(drop.link < links for drop in controls.drops)),
            ("spares", all(spare.link < links for spare in controls.spares)),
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
            experiments, table = self._run_of(controls, progress)
            plan = _plan(experiments, table)
            (batch,) = cut_into_batches([plan], Options(), details=False)
            whole_run = ReplayPlan(0, plan.conditions.rounds, frames, messages, cycles=False)
            record = run_batch(replace(batch, replay_plan=whole_run), progress.advance)
            experiments.remember(plan, record.model_copy(update={"replay": None}))
            (control,) = experiments.run("Running the control", [plan.control])
            reference = getattr(control.histories[0], plan.target.shortfall)
            floor = plan.floor
            level = floor.residual if floor else None
            assert record.replay and record.replay.frames
            return _Scene(
                replay=with_plane(record, plan, plan.floor),
                marks=marks(record, plan),
                **record.trials[0].reading,
                reference={"round": control.histories[0].round, "shortfall": reference},
                scale=plain(replay_scale(record.replay.frames, reference, level)),
                floor=level,
                weights=floor.weights.tolist() if floor and floor.matters else None,
                sent=record.trials[0].messages.sent,
                limit=plan.gain_limit,
                step=plan.task.step_scale,
                others=self.presets[controls.preset].others,
            ).model_dump_json()

    def verdict(self, controls: Controls, progress: Progress) -> str:
        """It takes longer runs than the scene does, so the page asks for it afterwards."""
        with guarded(self._scenario):
            experiments, table = self._run_of(controls, progress)
            ideal = _plan(experiments, experiments.scenario.entries[0])
            plan = _plan(experiments, table)
            ideals_record, record = experiments.run("Running", [ideal, plan])
            (finding,) = inquire([plan], experiments)
            run = summary_of(finding, record, Ideal(ideal, ideals_record.trials))
        if survivors := run.trials[0].survivors:
            run.summary += f" {wording.about_the_survivors(survivors.residual)}"
        if run.trials[0].waits:
            run.summary += f" {STOP_WAITING}"
        return run.model_dump_json(include={"verdict", "summary"})

    def working(self, asked: Inspection, progress: Progress) -> str:
        with guarded(self._scenario):
            plan = _plan(*self._run_of(asked, progress))
            return json.dumps(last_update(plan, asked.agent, asked.round, progress))

    def saved(self, controls: Controls, progress: Progress | None = None) -> str:
        """It will be saved far from the scenario, so its paths are whole."""
        options = plugin_options(Path(file).resolve() for file in self._plugins)
        comment = f"Saved from the live page. Run it with: ddps-sim live.toml{options}"
        with guarded(self._scenario):
            experiments, table = self._run_of(controls, progress or Progress())
            keys = experiments.scenario.shared_keys() | {"run": [table]}
            keys.pop("trials", None)
            return as_toml(self._scenario.relocated(keys, None), comment)


def _refuse_if_large(agents: int, messages: int, features: int) -> None:
    for amount, most, what, key in (
        (agents, MOST_AGENTS, "agents", "network.agents"),
        (messages, MOST_MESSAGES, "messages in a run", "rounds"),
        (features, MOST_FEATURES, "features", "problem.features"),
    ):
        if amount > most:
            cause = f"{amount:,} {what} is past the live page's limit of {most:,}"
            raise InputError(cause, f"Use fewer, as with --set {key}=..., or run it without play.")
