"""Runs variants of a run on the same random streams."""

from dataclasses import replace
from typing import Any

from ddps_sim.core.progress import Progress
from ddps_sim.planning.plan import Plan
from ddps_sim.planning.planner import Planner
from ddps_sim.results.records import Run
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.study.batching import cut_into_batches
from ddps_sim.study.options import Options
from ddps_sim.study.runner import Runner
from ddps_sim.study.summary import summarise


class Laboratory:
    def __init__(
        self, scenario: Scenario, planner: Planner, options: Options, progress: Progress
    ) -> None:
        self._scenario, self._planner = scenario, planner
        self._runner = Runner(Options(jobs=options.jobs, scheduler=options.scheduler), progress)

    def varied(self, plan: Plan, changes: dict[str, Any]) -> Plan:
        """Just what a sweep with these values would run, automatic choices and all."""
        return self._planner.plan(self._scenario.varied(plan.entry, changes), many=True)

    def run(self, stage: str, plans: list[Plan], diagnose: bool = True) -> list[Run]:
        plans = [replace(plan, probed=plan.probed and diagnose) for plan in plans]
        batches = cut_into_batches(plans, self._runner.options, details=False)
        records = self._runner.run(stage, plans, batches)
        return [summarise([plan], [own])[0][0] for plan, own in zip(plans, records, strict=True)]
