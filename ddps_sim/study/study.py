"""A scenario made ready to run."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError, listing, located
from ddps_sim.core.parts import choose
from ddps_sim.core.progress import Progress
from ddps_sim.pilots import PILOTS
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.results.command_records import Analysis, CheckedRun, CheckRecord, LimitRecord
from ddps_sim.results.records import StudyRecord
from ddps_sim.results.saved import Histories
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.inputs import checksum
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.checkpoint import Checkpoint, study_digest
from ddps_sim.study.execution.options import Options
from ddps_sim.study.execution.runner import Runner
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.explain import explain
from ddps_sim.study.experiments.inquiry import inquire
from ddps_sim.study.experiments.limit import find_limit
from ddps_sim.study.experiments.search.budget import Budget
from ddps_sim.study.guard import guarded
from ddps_sim.study.overview import describe_study
from ddps_sim.study.summary import describe_plan, summarise


class Study:
    def __init__(
        self, scenario: Scenario, options: Options | None = None, progress: Progress | None = None
    ) -> None:
        self.scenario, self.options = scenario, options or Options()
        self.progress = progress or Progress()
        engine = "simpy" if self.options.trace else self.options.engine
        planner = Planner(scenario, engine, PILOTS, self.progress)
        with guarded(self.scenario):
            self.plans = planner.plan_all()
            self.batches = cut_into_batches(self.plans, self.options)
        where = Options(
            self.options.out, "auto", self.options.jobs, self.options.scheduler, self.options.resume
        )
        self.instance = self.plans[0].instance
        self.experiments = Experiments(scenario, planner, Runner(where, self.progress))
        self._overview = describe_study(self.instance, self.plans)
        self._inputs = scenario.files()

    @cached_property
    def digest(self) -> str:
        resolved = self._overview.scenario.plain() | (
            {"explain": True} if self.options.explain else {}
        )
        with guarded(self.scenario):
            return study_digest(resolved, self._overview.versions, self.batches)

    def files(self) -> list[Path]:
        """Those that it reads or streams to."""
        return [*filter(None, (self.scenario.file, self.options.trace)), *self._inputs.values()]

    def warnings(self) -> list[str]:
        """Each once, with the first run that it concerns."""
        runs: dict[str, list[str]] = {}
        for plan in self.plans:
            for warning in plan.setup.warnings:
                runs.setdefault(warning, []).append(plan.entry.name)
        objectives = dict.fromkeys(plan.task.objective for plan in self.plans)
        of_data = dict.fromkeys(words for each in objectives for words in each.warnings())
        return [*self.scenario.warnings, *of_data] + [
            f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {warning}"
            for warning, names in runs.items()
        ]

    def check(self) -> CheckRecord:
        """All that is known without simulating."""
        graph, spectrum = self.instance.topology.graph, self.instance.spectrum()
        with guarded(self.scenario):
            runs = [
                CheckedRun(
                    **dict(describe_plan(plan, plan.floor)),
                    epsilon_limit=plan.epsilon_limit,
                    memory=plan.memory,
                )
                for plan in self.plans
            ]
            analysis = Analysis(
                strongly_connected=True,  # any other graph has been refused
                unbalanced_agents=(graph.in_degree != graph.out_degree).sum(),
                doubly_stochastic=graph.doubly_stochastic,
                in_degree=(graph.in_degree.min(), graph.in_degree.max()),
                out_degree=(graph.out_degree.min(), graph.out_degree.max()),
                log10_paper_bound=spectrum.log10_paper_bound,
                epsilon_limit=spectrum.limit,
                epsilon_best=spectrum.best,
                mixing_rate=spectrum.rate(spectrum.best),
            )
        return CheckRecord(**dict(self._overview), analysis=analysis, runs=runs)

    def run(self, checkpoint: Checkpoint | None = None) -> tuple[StudyRecord, Histories, Any]:
        runner = Runner(self.options, self.progress)
        with guarded(self.scenario):
            outcomes = runner.run("Simulating", self.plans, self.batches, checkpoint)
            self.experiments.checkpoint = checkpoint
            found = inquire(self.plans, outcomes, self.experiments, self.options.explain)
            runs, histories = summarise(self.plans, outcomes, found)
            if self.options.explain:
                explain(runs, found, self.experiments)
        files = {word: checksum(path) for word, path in self._inputs.items()}
        folder = _from_here(self.scenario.folder) if files else ""
        record = StudyRecord(
            **dict(self._overview), digest=self.digest, files=files, folder=folder, runs=runs
        )
        return record, histories, list(map(_iterates, outcomes)) if self.options.iterates else None

    def named(self, names: list[str]) -> list[Plan]:
        """With no names, every run but the ideal, or that if it is alone."""
        plans = {plan.entry.name: plan for plan in self.plans}
        with located(self.scenario.file or "", "--run"):
            chosen = [plans[n if n in plans else choose(n, plans, "run")] for n in names]
        return chosen or [plan for plan in self.plans if not plan.entry.is_ideal] or self.plans

    def one(self, name: str | None) -> Plan:
        first, *others = plans = self.named([] if name is None else [name])
        if others:
            names = listing(f'"{plan.entry.name}"' for plan in plans)
            cause, file = f"it has {len(plans)} runs", str(self.scenario.file or "")
            raise InputError(cause, f"Choose one with --run: {names}.", file)
        return first

    def limits(
        self, plans: list[Plan], key: str, ends: tuple[str, str], budget: Budget | None = None
    ) -> list[LimitRecord]:
        with guarded(self.scenario):
            return [find_limit(plan, key, ends, self.experiments, budget) for plan in plans]


def _from_here(folder: Path) -> str:
    """As a relative path if it can be, which still holds when the whole folder is moved."""
    whole, here = folder.resolve(), Path.cwd()
    return (whole.relative_to(here) if whole.is_relative_to(here) else whole).as_posix()


def _iterates(batches: list[BatchRecord]) -> np.ndarray:
    """A trial that ended early is padded with NaN."""
    pairs = [pair for batch in batches for pair in zip(batch.iterates, batch.trials, strict=True)]
    kept = [own[: trial.rounds + 1] if trial.waits else own for own, trial in pairs]
    table = np.full((len(kept), max(map(len, kept)), *kept[0].shape[1:]), np.nan)
    for row, own in zip(table, kept, strict=True):
        row[: len(own)] = own
    return table
