"""A scenario made ready to run."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.errors import InputError, listing, located
from ddps_sim.core.parts import choose
from ddps_sim.core.progress import Progress
from ddps_sim.diagnosis.findings import Finding
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.results.command_records import CheckRecord, LimitRecord
from ddps_sim.results.records import RemedyRecord, RunRecord, StudyRecord
from ddps_sim.results.saved import Histories
from ddps_sim.results.trial_records import BatchRecord
from ddps_sim.scenario.inputs import checksum
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.checkpoint import Checkpoint, study_digest
from ddps_sim.study.execution.options import Options
from ddps_sim.study.execution.runner import Runner
from ddps_sim.study.experiments.advice import advise
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.inquiry import inquire
from ddps_sim.study.experiments.limits.survey import Question, Survey
from ddps_sim.study.experiments.search.defences import try_defences
from ddps_sim.study.experiments.worst_links import find_worst_links
from ddps_sim.study.guard import guarded
from ddps_sim.study.measures import measure_of, typical
from ddps_sim.study.overview import describe_graph, describe_study
from ddps_sim.study.summary import Ideal, check_of, remedy_record, summary_of
from ddps_sim.study.tuning import standings


class Study:
    """The plans of a scenario's runs, and what each command does with them."""

    def __init__(
        self, scenario: Scenario, options: Options | None = None, progress: Progress | None = None
    ) -> None:
        self.scenario = scenario
        self.options = options or Options()
        self.progress = progress or Progress()
        engine = "simpy" if self.options.trace else self.options.engine
        planner = Planner(scenario, engine, self.progress)
        with guarded(scenario):
            self.plans = planner.plan_all()
            self.batches = cut_into_batches(self.plans, self.options)
        self.instance = self.plans[0].instance
        self.findings: list[Finding] = []  # one for each plan, once it has been run
        self.measure = measure_of(self.instance, self.options.metrics)
        # Experiments run where the study does, but keep nothing extra.
        needed = {name: f for name, f in self.options.metrics.items() if name == self.measure.name}
        plain = replace(self.options, engine="auto", trace=None, metrics=needed, iterates=False)
        self.experiments = Experiments(scenario, planner, Runner(plain, self.progress))
        self.overview = describe_study(self.instance, self.plans, self.measure)
        self._inputs = scenario.files()

    @cached_property
    def digest(self) -> str:
        resolved = self.overview.scenario.plain()
        if self.options.explain:
            resolved["explain"] = True
        with guarded(self.scenario):
            return study_digest(resolved, self.overview.versions, self.batches)

    def files(self) -> list[Path]:
        """Those that it reads or streams to."""
        return [*filter(None, (self.scenario.file, self.options.trace)), *self._inputs.values()]

    def warnings(self) -> list[str]:
        """Each once, with the first run that it concerns."""
        objectives = dict.fromkeys(plan.task.objective for plan in self.plans)
        of_the_data = dict.fromkeys(words for each in objectives for words in each.warnings())
        lines = [*self.scenario.warnings, *of_the_data]
        runs: dict[str, list[str]] = {}
        for plan in self.plans:
            for warning in plan.warnings:
                runs.setdefault(warning, []).append(plan.entry.name)
        for warning, (first, *others) in runs.items():
            who = f"{first} and {len(others)} more" if others else first
            lines.append(f"{who}: {warning}")
        return lines

    def check(self) -> CheckRecord:
        """All that is known before the runs are made."""
        with guarded(self.scenario):
            runs = list(map(check_of, self.plans))
            analysis = describe_graph(self.instance)
        return CheckRecord(**dict(self.overview), analysis=analysis, runs=runs)

    def run(self, checkpoint: Checkpoint | None = None) -> tuple[StudyRecord, Histories, Any]:
        """The results, the histories and, if they were asked for, the iterates."""
        runner = Runner(self.options, self.progress)
        self.experiments.checkpoint = checkpoint
        with guarded(self.scenario):
            records = runner.run("Simulating", self.plans, self.batches, checkpoint)
            runs = self._diagnose(records)
        files = {word: checksum(path) for word, path in self._inputs.items()}
        folder = _from_here(self.scenario.folder) if files else ""
        results = StudyRecord(
            **dict(self.overview), digest=self.digest, files=files, folder=folder, runs=runs
        )
        iterates = list(map(_iterates, records)) if self.options.iterates else None
        return results, [record.histories for record in records], iterates

    def _diagnose(self, records: list[BatchRecord]) -> list[RunRecord]:
        ideals: dict[str, Ideal] = {}
        for plan, record in zip(self.plans, records, strict=True):
            self.experiments.remember(plan, record)
            ideals.setdefault(plan.entry.ideal_name, Ideal(plan, record.trials))
        self.findings = inquire(self.plans, self.experiments, self.options.explain)
        controls = [finding.control_trials for finding in self.findings]
        places = standings(self.plans, [each.trials for each in records], controls, self.measure)
        explained = []
        for finding, standing in zip(self.findings, places, strict=True):
            explain = self.options.explain and (standing is None or standing.is_best)
            advise(finding, self.experiments, explain)
            if explain:
                explained.append(finding)
        find_worst_links(explained, self.experiments)
        runs = [
            summary_of(finding, record, ideals[finding.plan.entry.ideal_name], standing)
            for finding, record, standing in zip(self.findings, records, places, strict=True)
        ]
        if self.measure.column != self.instance.target.shortfall:
            for run in runs:
                run.measured = typical(self.measure, run.trials)
                if self.measure.higher_is_better:
                    run.higher_is_better = True
        return runs

    def named(self, names: list[str]) -> list[Plan]:
        """With no names, every run but the ideal, or that if it is alone.

        The name of a sweep stands for all its runs.
        """
        others = [plan for plan in self.plans if not plan.entry.is_ideal]
        if not names:
            return others or self.plans
        known: dict[str, list[Plan]] = {}
        for plan in others:
            known.setdefault(plan.entry.group or plan.entry.name, []).append(plan)
        known |= {plan.entry.name: [plan] for plan in self.plans}
        with located(self.scenario.file or "", "--run"):
            chosen = [name if name in known else choose(name, known, "run") for name in names]
        return [plan for name in chosen for plan in known[name]]

    def one(self, name: str | None) -> Plan:
        plans = self.named([] if name is None else [name])
        if len(plans) > 1:
            names = listing(f'"{plan.entry.name}"' for plan in plans)
            mend = f"Choose one with --run: {names}."
            raise InputError(f"it has {len(plans)} runs", mend, str(self.scenario.file or ""))
        return plans[0]

    def limits(
        self, plans: list[Plan], question: Question, checkpoint: Checkpoint | None = None
    ) -> list[LimitRecord]:
        with guarded(self.scenario):
            return list(Survey(question, self.experiments, checkpoint).limits(plans))

    def try_defences(self, plan: Plan) -> list[RemedyRecord]:
        with guarded(self.scenario):
            return list(map(remedy_record, try_defences(plan, self.experiments)))


def _from_here(folder: Path) -> str:
    """As a relative path if it can be, which still holds when the whole folder is moved."""
    whole = folder.resolve()
    if whole.is_relative_to(Path.cwd()):
        return whole.relative_to(Path.cwd()).as_posix()
    return whole.as_posix()


def _iterates(record: BatchRecord) -> np.ndarray:
    """[trial, round, agent, feature]. A trial that ended early is padded with NaN."""
    pairs = zip(record.iterates, record.trials, strict=True)
    kept = [own[: trial.rounds + 1] if trial.waits else own for own, trial in pairs]
    table = np.full((len(kept), max(map(len, kept)), *kept[0].shape[1:]), np.nan)
    for row, own in zip(table, kept, strict=True):
        row[: len(own)] = own
    return table
